"""Array maths over batches of windows. No files, no settings objects, no Dask.

Each algorithm is written once over ``backend.xp`` (NumPy or CuPy). A hot or sequential loop in
``name.py`` has compiled twins beside it: ``name_cpu.py`` for Numba and ``name.cu`` for CUDA.
These modules are internal; `oxbatch.methods` is their public face.
"""
