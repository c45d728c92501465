"""The median of a few values by a sorting network.

It has no branch and no varying index, so a CPU takes eight items at once where their values lie
side by side. That is ten times as fast as `library.median`, which suits larger and rarer work.
"""

from collections.abc import Callable

import numpy as np

from ..loops.library import single, where

_LARGEST = 17


def _exchanges(size: int) -> tuple[tuple[int, int], ...]:
    """Batcher's odd-even merge sort."""
    pairs, merged = [], 1
    while merged < size:
        apart = merged
        while apart:
            for first in range(apart % merged, size - apart, 2 * apart):
                for place in range(first, min(first + apart, size - apart)):
                    if place // (2 * merged) == (place + apart) // (2 * merged):
                        pairs.append((place, place + apart))
            apart //= 2
        merged *= 2
    return tuple(pairs)


# Tuples, so that the loops over them are unrolled.
_EXCHANGES = tuple(map(_exchanges, range(_LARGEST + 1)))
_PLACES = tuple(tuple(range(size)) for size in range(_LARGEST + 1))


def median_of(value: Callable[[int], float], size: int) -> float:
    """For an item: of ``value(0)`` to ``value(size - 1)``, passing over NaN. ``size`` is fixed."""
    held, count = np.empty(size, np.float32), single(0)
    for place in _PLACES[size]:
        own = value(place)
        held[place] = where(np.isnan(own), np.inf, own)
        count += not np.isnan(own)
    for low, high in _EXCHANGES[size]:
        held[low], held[high] = min(held[low], held[high]), max(held[low], held[high])
    lower = upper = single(np.nan)
    for place in _PLACES[size // 2 + 1]:
        lower = where(2 * place < count, held[place], lower)
        upper = where(2 * place <= count, held[place], upper)
    return (lower + upper) / 2


def median_within(values: np.ndarray, item: int, radius: int, start: int, stop: int) -> float:
    """For an item: of the values within a fixed ``radius`` of it, from ``start`` until ``stop``."""

    def value(place: int) -> float:
        other = item - radius + place
        return values[other] if (start <= other) & (other < stop) else np.nan

    return median_of(value, 2 * radius + 1)
