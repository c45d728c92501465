"""The one Numba configuration that the CPU twins share."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN must keep its meaning, so `nnan` and `ninf` stay off.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def jit(function: Function) -> Function:
    return _cached(function, _OPTIONS)


def in_order(function: Function) -> Function:
    """For code on `vectors_cpu`, whose arithmetic must stay as it is written."""
    return _cached(function, _OPTIONS | {"fastmath": False})


_CAN_LOAD_ALONE = hasattr(FunctionCache, "_load_overload")


class _Cache(FunctionCache):
    """Before it loads anything, Numba's own cache imports all that compiling could need, which
    takes over half a second. Compiled code needs only the runtime that allocates its arrays.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with suppress(OSError):  # Then it is compiled.
            return self._load_overload(sig, target_context)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # No writable folder for the cache: compile in each process.
        compiled.enable_caching()
        # A Numba that is arranged otherwise keeps its own way.
        if type(getattr(compiled, "_cache", None)) is FunctionCache and _CAN_LOAD_ALONE:
            compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
