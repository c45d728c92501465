"""Have one process compile the CUDA kernels while the others wait, and say that it does."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from filelock import FileLock

from oxbatch import kernels
from oxbatch.system.hashing import checksum, fingerprint
from oxbatch.version import __version__

COMPILING = (
    "Compiling the CUDA kernels for this kind of card, which may take a minute. "
    "They are kept for later runs."
)
_LONGEST_WAIT_S = 300
"""After this, a process gives up on the one that compiles, and compiles for itself."""

_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


@contextmanager
def announced_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Within this, the news goes to ``listener`` in place of standard error."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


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
    with ExitStack() as turn:
        if not os.path.exists(mark):
            # A cache that cannot be written or locked costs time, and nothing else.
            with suppress(OSError, NotImplementedError):
                folder.mkdir(parents=True, exist_ok=True)
                turn.enter_context(FileLock(f"{mark}.lock", timeout=_LONGEST_WAIT_S))
        if os.path.exists(mark):
            turn.close()
        elif listener := _listener.get():
            listener(COMPILING)
        else:
            print(COMPILING, file=sys.stderr)
        yield
        with suppress(OSError):
            mark.touch()
