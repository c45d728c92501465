"""What a file of named arrays holds, whichever library read it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .limits import MAX_CHUNK_BYTES, MAX_UNWRITTEN_CHUNKS, check_nesting
from .table import MAX_COLUMNS, ROWS_AT_ONCE

Place = tuple[str, ...]
"""The names of the groups that lead to something, and then its own."""
Index = tuple[int | slice, ...]
PICKLED = "holds pickled objects, which are never loaded"
_SMALL_BYTES = 2**20


@dataclass
class Variable:
    place: Place
    shape: tuple[int, ...]
    dtype: np.dtype
    column: Callable[[int, int], Iterator[np.ndarray]]
    """Given the long axis and a position across it, that column in pieces. Unwritten is masked."""
    attributes: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Contents:
    variables: list[Variable] = field(default_factory=list)
    facts: dict[Place, Any] = field(default_factory=dict)
    """Small variables, and attributes, which are placed inside what they describe."""
    unreadable: dict[Place, str] = field(default_factory=dict)
    """Why each cannot be read, as words that follow "it"."""
    links: list[Place] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _items: int = 0

    def enter(self, place: Place) -> None:
        """Count a group or an array against the limits."""
        self._items += 1
        check_nesting(len(place), self._items)

    def learn(self, place: Place, attributes: Mapping[str, Any]) -> None:
        self.facts |= {(*place, name): value for name, value in attributes.items()}

    def add(
        self,
        place: Place,
        array: Any,
        attributes: Mapping[str, Any] | None = None,
        *,
        get: Callable[[Index], np.ndarray] | None = None,
        chunks: tuple[int, ...] | None = None,
    ) -> None:
        """``array`` slices like NumPy's. ``get`` does so too, and masks what was never written."""
        self.learn(place, attributes or {})
        if is_small(array.shape, array.dtype):
            self.facts[place] = np.asarray(array[...])
        column = partial(_sliced, get or array.__getitem__, array.shape, chunks)
        self.variables.append(Variable(place, array.shape, array.dtype, column, attributes or {}))


def is_small(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    size = math.prod(shape)
    return size <= MAX_COLUMNS and size * dtype.itemsize <= _SMALL_BYTES


def chunk_count(shape: tuple[int, ...], chunks: tuple[int, ...]) -> int:
    return math.prod(-(-size // max(chunk, 1)) for size, chunk in zip(shape, chunks, strict=True))


def badly_chunked(chunk_bytes: int, declared: int, written: int) -> str | None:
    if chunk_bytes > MAX_CHUNK_BYTES:
        return f"has chunks of {chunk_bytes:,} bytes, and the limit is {MAX_CHUNK_BYTES:,}"
    if declared and not written:
        return "was declared and never written"
    if declared - written > MAX_UNWRITTEN_CHUNKS:
        return (
            f"has {declared - written:,} chunks that were never written, and the limit is "
            f"{MAX_UNWRITTEN_CHUNKS:,}"
        )
    return None


def masked(values: np.ndarray, unwritten: np.ndarray, fill: Any) -> np.ndarray:
    """Mask unwritten chunks, and the padding that adjoins them in chunks written in part."""
    blank = unwritten | (values == fill)
    stretch = np.cumsum(~blank)
    return np.ma.masked_array(values, blank & np.isin(stretch, stretch[unwritten]))


def _sliced(
    get: Callable[[Index], np.ndarray],
    shape: tuple[int, ...],
    chunks: tuple[int, ...] | None,
    axis: int,
    position: int,
) -> Iterator[np.ndarray]:
    # Whole chunks, so that none is unpacked twice.
    chunk = chunks[axis] if chunks else 1
    step = max(min(ROWS_AT_ONCE // chunk, 4096) if chunks else ROWS_AT_ONCE, 1) * chunk
    for first in range(0, shape[axis], step):
        index: list[int | slice] = [position if size > 1 else 0 for size in shape]
        index[axis] = slice(first, min(first + step, shape[axis]))
        yield np.asanyarray(get(tuple(index)))
