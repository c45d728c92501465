"""Find each beat's upstroke with the Gaussian-derivative filter of WO 03/022141, and time it."""

from dataclasses import dataclass

import numpy as np

from . import peaks
from .backend import Array, Backend
from .filters import convolve, gaussian_taps
from .moving import finite_median, moving_median
from .timeline import PERIOD, RATE_HZ, Timeline, sample_at

UPSTROKE_SIGMA_S = 0.03
"""Four of these span the 80 to 140 ms upstroke of [0089]."""

_LONGEST_SEARCH = 24
_SHAPE_POINTS = 16
_SLOTS = 16


@dataclass(frozen=True)
class Beats:
    """One value a beat. Positions are samples of the batch."""

    upstroke: Array
    """The steepest point of the rise, fractional."""
    foot: Array
    peak: Array
    run: Array
    joined: Array
    """Whether the next beat lies in the same run."""
    likeness: Array
    """The correlation of its shape with the more similar of its two neighbours."""

    def __len__(self) -> int:
        return int(self.upstroke.shape[0])


def upstrokes(backend: Backend, slope: Array) -> Array:
    """The Gaussian-derivative filter's output, from a signal's slope."""
    return convolve(backend, slope, gaussian_taps, UPSTROKE_SIGMA_S * RATE_HZ)


def second_of(backend: Backend, position: Array) -> Array:
    return (position * (1 / RATE_HZ) + 0.5 + 1e-7).astype(backend.xp.int64)


def find_beats(timeline: Timeline, rising: Array, rate_bpm: Array) -> Beats:
    """The beats in `upstrokes` output. The rate, one a second, says what is too soon for a beat."""
    backend = timeline.backend
    xp = backend.xp
    index = peaks.local_maxima(backend, rising)
    run = timeline.run_at(index)
    low, high = timeline.bounds(run)
    inside = xp.flatnonzero((index > low + 4) & (index < high - 4))
    index, run = index[inside], run[inside]
    second = xp.clip(second_of(backend, index), *_second_bounds(timeline, run))
    # A brief run has no trustworthy rate, so heights alone must sort its peaks.
    brief = timeline.brief[second]
    period = (60 * RATE_HZ) / xp.where(brief, 85, rate_bpm[second])
    # A reflected wave comes soon and is lower; a premature beat comes later or is as high.
    rules = [
        (xp.clip(0.36 * period, 10, 28), 1.0, 1.0),
        (xp.minimum(0.52 * period, 0.45 * RATE_HZ), 0.7, 0.62),
        (xp.maximum(0.39 * period, 0.4 * RATE_HZ), 0.5, 0.52),
        (1.1 * period, 0.06, 0.06),
        (brief * (1.3 * RATE_HZ), 0.5, 0.5),
    ]
    # The rise over a tenth of a second ranks peaks better in noise than the steepest point does.
    height = xp.maximum(rising[index - 2] + rising[index] + rising[index + 2], 0)
    kept = xp.flatnonzero(peaks.unrivalled(backend, index, height, run, rules, 6))
    kept = kept[
        xp.flatnonzero(height[kept] > 0.12 * moving_median(backend, height[kept], run[kept], 5))
    ]
    index, run, period = index[kept], run[kept], period[kept]

    low, high = timeline.bounds(run)
    joined = xp.zeros(index.shape, dtype=bool)
    joined[:-1] = run[1:] == run[:-1]
    upstroke = peaks.refined(backend, rising, index)
    return Beats(
        upstroke,
        xp.maximum(index - _rise_extent(backend, rising, index, -1), low),
        xp.minimum(index + _rise_extent(backend, rising, index, 1), high - 1),
        run,
        joined,
        _likeness(backend, rising, upstroke, period, joined),
    )


def _second_bounds(timeline: Timeline, run: Array) -> tuple[Array, Array]:
    steps = timeline.run_steps()
    return steps[0][run], steps[1][run] - 1


def _rise_extent(backend: Backend, rising: Array, index: Array, direction: int) -> Array:
    """Samples from each upstroke to where the rise has all but ended."""
    xp = backend.xp
    near = xp.clip(index[:, None] + direction * xp.arange(_LONGEST_SEARCH), 0, len(rising) - 1)
    ended = rising[near] < 0.05 * rising[index][:, None]
    ended[:, -1] = True
    return ended.argmax(axis=1)


def _likeness(
    backend: Backend, rising: Array, upstroke: Array, period: Array, joined: Array
) -> Array:
    xp = backend.xp
    offset = xp.rint(period[:, None] * backend.constant(_shape_phases) * 64) / 64
    shape = sample_at(backend, rising, upstroke[:, None] + offset)
    shape -= shape.mean(axis=1, keepdims=True)
    shape /= xp.sqrt((shape**2).sum(axis=1, keepdims=True)) + np.float32(1e-18)
    with_next = (shape[:-1] * shape[1:]).sum(axis=1) * joined[:-1]
    likeness = xp.zeros(upstroke.shape, dtype=xp.float32)
    likeness[:-1] = with_next
    likeness[1:] = xp.maximum(likeness[1:], with_next)
    return likeness


def _shape_phases() -> np.ndarray:
    return np.linspace(-0.25, 0.5, _SHAPE_POINTS, dtype=np.float32)


def _beat_range(timeline: Timeline, beats: Beats, reach_s: float) -> tuple[Array, Array]:
    """For each second, the first beat within ``reach_s`` in its run, and the one past the last."""
    xp = timeline.backend.xp
    low, high = timeline.bounds(timeline.run)
    start = xp.clip(timeline.centre - reach_s * RATE_HZ, low, high)
    stop = xp.clip(timeline.centre + reach_s * RATE_HZ, low, high)
    return xp.searchsorted(beats.upstroke, start), xp.searchsorted(beats.upstroke, stop)


def _per_second(timeline: Timeline, beats: Beats, values: Array, reach_s: float) -> Array:
    """(second, slot) values of the beats within ``reach_s``; NaN in the slots left over.

    At fast rates every second or third beat is taken, so that a few slots span the window.
    """
    xp = timeline.backend.xp
    first, last = _beat_range(timeline, beats, reach_s)
    index = first[:, None] + xp.arange(_SLOTS) * ((last - first) // (_SLOTS + 1) + 1)[:, None]
    padded = xp.concatenate([values, xp.full(1, np.nan, dtype=values.dtype)])
    return padded[xp.where(index < last[:, None], index, len(beats))]


def mean_per_second(timeline: Timeline, beats: Beats, values: Array, reach_s: float) -> Array:
    xp = timeline.backend.xp
    near = _per_second(timeline, beats, values, reach_s)
    known = ~xp.isnan(near)
    return xp.where(known, near, 0).sum(axis=1) / known.sum(axis=1).astype(xp.float32)


def median_per_second(timeline: Timeline, beats: Beats, values: Array, reach_s: float) -> Array:
    return finite_median(timeline.backend, _per_second(timeline, beats, values, reach_s))


def counted_rate(timeline: Timeline, beats: Beats, reach_s: float = 4.0) -> Array:
    """Beats a minute around each second, counting the parts of beats at the window's ends."""
    xp = timeline.backend.xp
    if len(beats) < 2:
        return xp.full(timeline.seconds, np.nan, dtype=xp.float32)
    low, high = timeline.bounds(timeline.run)
    first = xp.minimum(xp.searchsorted(beats.upstroke, low.astype(xp.float64)), len(beats) - 1)
    last = xp.maximum(xp.searchsorted(beats.upstroke, high.astype(xp.float64)) - 1, first)

    def count_at(shift_s: float) -> tuple[Array, Array, Array]:
        at = xp.clip(
            timeline.centre + shift_s * RATE_HZ, beats.upstroke[first], beats.upstroke[last]
        )
        before = xp.minimum(xp.searchsorted(beats.upstroke, at, side="right") - 1, len(beats) - 2)
        interval = beats.upstroke[before + 1] - beats.upstroke[before]
        return at, before, (at - beats.upstroke[before]) / interval

    start, whole_start, part_start = count_at(-reach_s)
    stop, whole_stop, part_stop = count_at(reach_s)
    count = (whole_stop - whole_start) + (part_stop - part_start)
    return xp.where(count > 0.99, count * (60 * RATE_HZ) / (stop - start), np.nan).astype(
        xp.float32
    )


def skewness(timeline: Timeline, rising: Array) -> Array:
    """The skewness of the slope over about 6 s around each second.

    A pulse rises fast, falls slowly.
    """
    xp = timeline.backend.xp
    rows = rising.reshape(-1, PERIOD) * np.float32(1e3)
    square = rows * rows
    mean, second, third = (
        timeline.mean(xp.repeat(power.mean(axis=1), 2), 3)
        for power in (rows, square, square * rows)
    )
    variance = xp.maximum(second - mean**2, 1e-18)
    return (third - 3 * mean * variance - mean**3) / variance**1.5
