"""The state of the process in which kernels run."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> ThreadpoolController:
    # Freeing one large block also teaches glibc to keep such memory, and not to fault in every
    # batch's arrays anew.
    np.empty(30 << 20, dtype=np.uint8)
    return ThreadpoolController()


@contextmanager
def kernel_conditions() -> Iterator[None]:
    """One BLAS thread, so core count changes no rounding; and NaN in idle seconds is no news."""
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        yield
