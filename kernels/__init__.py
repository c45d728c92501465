"""Array maths over batches of windows. No files, no settings objects, no Dask.

Each algorithm is written once, as `loops` or over ``backend.xp`` (NumPy or CuPy). A few dense or
sequential kernels in ``name.py`` have twins: ``name_cpu.py`` for Numba and ``name.cu`` for CUDA.
These modules are internal; `oxbatch.methods` is their public face.
"""
