"""The one Numba configuration that the CPU twins share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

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


def _cached(function: Function, options: dict[str, Any]) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable folder for the cache: compile in each process.
        return cast(Function, numba.njit(**options)(function))


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
