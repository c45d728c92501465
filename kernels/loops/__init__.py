"""Loops that are written once, as a function of one item, and run on every back end.

    @each(backend, timeline.seconds)
    def calm(second: int) -> bool:
        return not any(moving[other] for other in timeline.around(second, 4))

`calm` is then an array of booleans. On the CPU that is one compiled loop, on a card one kernel with
a thread for each item, and on ``numpy`` array operations that check every index. docs/loops.md
lists the subset of Python that an item function may use.

| Module | Job |
|---|---|
| `sources`, `captures` | The function's source, and its closure and module |
| `reader`, `builder` | From those to a `program` |
| `library` | Sums, means and medians, for use within item functions |
| `on_numpy`, `on_cpu`, `on_cuda` | From a program to each back end |
| `turns`, `machine_code` | What the first two of those need |
| `translations`, `cache` | Keep all that work for later processes |
"""

# Without this, each launch would evaluate the annotations of its decorator.
from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np

from ..backend import Backend, CudaBackend
from . import on_cuda, on_numpy
from .captures import Fetch
from .captures import Settled as Settled
from .translations import Translation, translated

_ItemFunction = Callable[..., Any]
"""Named once, since an inner function's annotations are evaluated at every launch."""


@dataclass(frozen=True)
class _Loop:
    """A function, made ready for one back end and for the types of what it captures."""

    code: CodeType
    translation: Translation
    fetch: Fetch
    launch: Callable[..., None]


def each(backend: Backend, *counts: int) -> Callable[[Callable[..., Any]], Any]:
    """Run the decorated function for every index of an array of shape ``counts``, in any order.

    Its name is bound to an array of what it returns, or to a tuple of arrays. It may also store
    into arrays that it captures, at places that no other item reads or writes.
    """

    def run(function: _ItemFunction) -> Any:
        # Code is hashed anew each time, which takes longer than all the rest.
        ready = backend.loops.setdefault(id(function.__code__), [])
        for loop in ready:
            if found := loop.fetch(function):
                break
        else:
            loop = _prepare(backend, function, len(counts))
            ready.append(loop)
            found = loop.fetch(function)
        scalars, arrays = found
        results = [backend.xp.empty(counts, dtype=dtype) for dtype in loop.translation.dtypes]
        for number in loop.translation.stored:
            if not arrays[number].flags.c_contiguous:
                raise ValueError(f"{function.__name__} stores into an array that is not contiguous")
        if all(counts):
            loop.launch(counts, scalars, (*arrays, *results))
        return tuple(results) if loop.translation.several else results[0] if results else None

    return run


def each_in_turn(backend: Backend, *counts: int) -> Callable[[Callable[..., None]], None]:
    """As `each`, for a few items that each walk a long way, store what they find, and use nothing
    from `library`. Arrays would gain nothing there, so on ``numpy`` Python calls the function.
    """
    if backend.compiled or backend.on_device:
        return each(backend, *counts)

    def run(function: Callable[..., None]) -> None:
        with np.errstate(all="ignore"):
            for item in np.ndindex(counts):
                function(*item)

    return run


def _prepare(backend: Backend, function: Callable[..., Any], dimensions: int) -> _Loop:
    if isinstance(backend, CudaBackend):
        translation, fetch = translated(function, dimensions, "cuda", on_cuda.translate)
        launch = on_cuda.launcher(backend, *translation.made)
    elif backend.compiled:
        from . import machine_code, on_cpu

        target = machine_code.target()
        translation, fetch = translated(function, dimensions, target, on_cpu.translate)
        launch = on_cpu.launcher(*translation.made)
    else:
        translation, fetch = translated(function, dimensions, "numpy", on_numpy.translate)
        launch = on_numpy.launcher(*translation.made)
    return _Loop(function.__code__, translation, fetch, launch)
