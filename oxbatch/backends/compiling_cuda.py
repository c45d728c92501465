"""Have one process compile the CUDA kernels while the others wait, and say that it does."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from oxbatch import kernels
from oxbatch.system.hashing import checksum, fingerprint
from oxbatch.version import __version__

from .compiling import Turn, announce

COMPILING = (
    "Compiling the CUDA kernels for this kind of card, which may take a minute. "
    "They are kept for later runs."
)


@contextmanager
def first_use(cupy: Any) -> Iterator[None]:
    """Around work that launches every kernel. A mark in CuPy's cache says that it has been done."""
    folder = Path(os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache"))
    # The loops' CUDA is made from Python, so a change to either kind of source can need compiling.
    top = Path(kernels.__file__).parent
    sources = [checksum(path.read_bytes()) for path in sorted(top.rglob("*.[pc][yu]"))]
    build = cupy.__version__, cupy.cuda.runtime.runtimeGetVersion()
    key = fingerprint(__version__, sources, build, cupy.cuda.Device().compute_capability)
    mark = folder / f"oxbatch-{key}"
    turn = Turn(folder / f"{mark.name}.lock")
    try:
        if not os.path.exists(mark):
            turn.take_or_wait()
        if not os.path.exists(mark):
            announce(COMPILING)
        yield
        with suppress(OSError):
            mark.touch()
    finally:
        turn.end()
