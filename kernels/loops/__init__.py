"""Loops that are written once, as a function of one item, and run on every back end.

    @each(backend, timeline.seconds)
    def calm(second: int) -> bool:
        return not any(moving[other] for other in timeline.around(second, 4))

`calm` is then an array of booleans. On the CPU that is one compiled loop, on a card one kernel with
a thread for each item, and on ``numpy`` array operations that check every index. docs/loops.md
lists the subset of Python that an item function may use.

| Module | Job |
|---|---|
| `reader`, `captures` | From the function's source and closure to a `program` |
| `library` | Sums, means and medians, for use within item functions |
| `on_numpy`, `on_cpu`, `on_cuda` | From a program to each back end |
| `turns`, `machine_code` | What the first two of those need |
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
from .reader import read

_ItemFunction = Callable[..., Any]
"""Named once, since an inner function's annotations are evaluated at every launch."""


@dataclass(frozen=True)
class _Loop:
    """A function, made ready for one back end and for the types of what it captures."""

    code: CodeType
    dtypes: tuple[np.dtype, ...]
    """Of its results."""
    stored: tuple[int, ...]
    """Which of the captured arrays it stores into."""
    fetch: Fetch
    several: bool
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
        results = [backend.xp.empty(counts, dtype=dtype) for dtype in loop.dtypes]
        for number in loop.stored:
            if not arrays[number].flags.c_contiguous:
                raise ValueError(f"{function.__name__} stores into an array that is not contiguous")
        if all(counts):
            loop.launch(counts, scalars, (*arrays, *results))
        return tuple(results) if loop.several else results[0] if results else None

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
    program, fetch, several = read(function, dimensions)
    if isinstance(backend, CudaBackend):
        launch = on_cuda.launcher(backend, program)
    elif backend.compiled:
        from . import on_cpu

        launch = on_cpu.launcher(program)
    else:
        launch = on_numpy.launcher(program)
    captured = program.arrays[: len(program.arrays) - len(program.results)]
    stored = tuple(number for number, buffer in enumerate(captured) if buffer.written)
    dtypes = tuple(buffer.dtype for buffer in program.results)
    return _Loop(function.__code__, dtypes, stored, fetch, several, launch)
