"""Summaries of the level in short windows.

``windows`` is (2, window): the first sample of each and the one past its last, less the two ends
of its block, so that every sample has a neighbour on each side.
"""

import numpy as np

from ..backend import Array, Backend
from ..loops import each
from ..loops.library import operation


def extremes(backend: Backend, level: Array, windows: Array) -> tuple[Array, Array, Array]:
    """(row, window): the least and greatest level, the neighbours' included, and the worst jerk."""

    @each(backend, len(level), windows.shape[1])
    def extreme(row: int, window: int) -> tuple[float, float, np.float32]:
        own, first, last = level[row], windows[0, window], windows[1, window]
        low, high = min(own[first - 1], own[last]), max(own[first - 1], own[last])
        jerk = np.float32(0)
        # One loop for the three takes less than half the time of one for each.
        for sample in range(first, last):
            low = operation("least", low, own[sample])
            high = operation("greatest", high, own[sample])
            jerk = operation("greatest", jerk, _jerk(own, sample))
        return low, high, jerk

    return extreme[0], extreme[1], extreme[2]


def swing_and_roughness(
    backend: Backend, level: Array, windows: Array, ends: Array, lag: int
) -> tuple[Array, Array]:
    """(row, window) sums: of the change over ``lag`` samples, which stops short of the window's
    block's end, and of the jerk.
    """

    @each(backend, len(level), windows.shape[1])
    def summed(row: int, window: int) -> tuple[float, float]:
        own, first, last = level[row], windows[0, window], windows[1, window]
        with_room = range(first, min(last, ends[window] - lag))
        return (
            sum(abs(own[sample + lag] - own[sample]) for sample in with_room),
            sum(_jerk(own, sample) for sample in range(first, last)),
        )

    return summed[0], summed[1]


def _jerk(level: Array, sample: int) -> float:
    return abs((level[sample + 1] - level[sample]) - (level[sample] - level[sample - 1]))
