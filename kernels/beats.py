"""Beats, and their values gathered by second."""

from dataclasses import dataclass

import numpy as np

from .backend import TINY, Array, Backend
from .filters import convolve, gaussian_taps
from .interpolate import smoothly_at
from .moving import finite_median
from .peaks import on_grid
from .timeline import RATE_HZ, Timeline

UPSTROKE_SIGMA_S = 0.03
"""Four of these span the 80 to 140 ms upstroke of WO 03/022141 [0089]."""

_FOOT_SLOPE = 0.05
"""A rise begins and ends where its slope is this share of the steepest."""
_LONGEST_HALF_RISE = 24
_SLOTS = 16


@dataclass(frozen=True)
class Beats:
    """One value a beat. Positions are samples of the batch."""

    upstroke: Array
    """The steepest point of the rise, fractional."""
    onset: Array
    """Where the rise begins, fractional."""
    peak: Array
    run: Array
    joined: Array
    """Whether the next beat lies in the same run."""
    likeness: Array
    """The correlation of its shape with the more similar of its two neighbours."""

    def __len__(self) -> int:
        return int(self.upstroke.shape[0])

    @property
    def foot(self) -> Array:
        """The last sample before the rise."""
        return self.onset.astype(self.peak.dtype)


def upstrokes(backend: Backend, slope: Array) -> Array:
    """The output of that publication's Gaussian-derivative filter, from a signal's slope."""
    return convolve(backend, slope, gaussian_taps, UPSTROKE_SIGMA_S * RATE_HZ)


def outline(
    timeline: Timeline, slope: Array, index: Array, upstroke: Array, likeness: Array
) -> Beats:
    """Give a foot and a peak to the upstrokes of a ``slope`` that are steepest at ``index``."""
    backend = timeline.backend
    xp = backend.xp
    rising, run = upstrokes(backend, slope), timeline.run_at(index)

    threshold = _FOOT_SLOPE * smoothly_at(backend, rising, upstroke)

    def end(direction: int) -> Array:
        """Between samples, or the grid would beat against a steady pulse as breathing does."""
        near = index[:, None] + direction * xp.arange(_LONGEST_HALF_RISE + 1)
        excess = rising[xp.clip(near, 0, len(slope) - 1)] - threshold[:, None]
        ended = excess[:, 1:] < 0
        ended[:, -1] = True
        last = ended.argmax(axis=1)
        inside, outside = (excess[xp.arange(len(index)), last + step] for step in (0, 1))
        part = xp.clip(inside / xp.maximum(inside - outside, TINY), 0, 1)
        reach = direction * (index - upstroke) + last + on_grid(backend, part)
        return upstroke + direction * xp.minimum(reach, _LONGEST_HALF_RISE - 1)

    low, high = timeline.bounds(run)
    joined = xp.zeros(index.shape, dtype=bool)
    joined[:-1] = run[1:] == run[:-1]
    onset, peak = (
        xp.maximum(end(-1), low),
        xp.minimum(xp.ceil(end(1)), high - 1).astype(index.dtype),
    )
    return Beats(upstroke, onset, peak, run, joined, likeness)


def median_per_second(timeline: Timeline, beats: Beats, values: Array, reach_s: float) -> Array:
    """The median of the ``values`` of the beats within ``reach_s`` of each second, in its run.

    At fast rates every second or third beat is taken, so that a few slots span the window.
    """
    xp = timeline.backend.xp
    low, high = timeline.bounds(timeline.run)
    first, last = (
        xp.searchsorted(beats.upstroke, xp.clip(timeline.centre + shift_s * RATE_HZ, low, high))
        for shift_s in (-reach_s, reach_s)
    )
    index = first[:, None] + xp.arange(_SLOTS) * ((last - first) // (_SLOTS + 1) + 1)[:, None]
    padded = xp.concatenate([values, xp.full(1, np.nan, dtype=values.dtype)])
    return finite_median(
        timeline.backend, padded[xp.where(index < last[:, None], index, len(beats))]
    )
