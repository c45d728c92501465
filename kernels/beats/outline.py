"""Beats, and their values gathered by second."""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array, Backend
from ..loops import each
from ..loops.library import clip, first_at_least, single
from ..signal.filters import convolve, gaussian_taps
from ..signal.medians import median_of
from ..timeline import RATE_HZ, Timeline, centre_of, second_from

HEIGHT_OVER_RMS = 2.9
"""A beat from foot to peak, against its RMS."""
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
    foot: Array
    """The last sample before that."""
    peak: Array
    run: Array
    likeness: Array
    """The correlation of its shape with the more similar of its two neighbours."""
    following: Array
    """For each second, the first beat whose upstroke is at or after it."""

    def __len__(self) -> int:
        return int(self.upstroke.shape[0])

    def between(self, start: float, stop: float) -> range:
        """For an item: the beats whose upstrokes lie between two positions."""
        return range(first_at_least(self.upstroke, start), first_at_least(self.upstroke, stop))


def upstrokes(backend: Backend, slope: Array) -> Array:
    """The output of that publication's Gaussian-derivative filter, from a signal's slope."""
    return convolve(backend, slope, gaussian_taps, UPSTROKE_SIGMA_S * RATE_HZ)


def on_grid(offset: float) -> float:
    """For an item: an offset in samples, rounded so that its sum with any position is exact."""
    return np.rint(offset * 1024) / 1024


def value_at(signal: Array, position: float, offset: float) -> float:
    """For an item: the quadratic B-spline of a signal, at an ``offset`` from a float64 position.

    It blurs by half a sample wherever it is read. A straight line blurs only between samples, so
    that equal beats would differ by where they fall on the grid.
    """
    whole = int(position)
    offset += single(position - whole)
    shift = offset - np.floor(offset + 0.5)
    nearest = clip(whole + int(np.floor(offset + 0.5)), 1, len(signal) - 2)
    before, middle, after = signal[nearest - 1], signal[nearest], signal[nearest + 1]
    bend = before + after - 2 * middle
    return middle + shift * (after - before) / 2 + (shift * shift / 2 + 0.125) * bend


def outline(
    timeline: Timeline, slope: Array, index: Array, upstroke: Array, likeness: Array
) -> Beats:
    """Give a foot and a peak to the upstrokes of a ``slope`` that are steepest at ``index``."""
    rising = upstrokes(timeline.backend, slope)

    def end(beat: int, direction: int) -> float:
        """Between samples, or the grid would beat against a steady pulse as breathing does."""
        threshold = _FOOT_SLOPE * value_at(rising, upstroke[beat], single(0))

        def excess(steps: int) -> float:
            return rising[clip(index[beat] + direction * steps, 0, len(rising) - 1)] - threshold

        last = 0
        while last < _LONGEST_HALF_RISE - 1 and not excess(last + 1) < 0:
            last += 1
        part = clip(excess(last) / max(excess(last) - excess(last + 1), single(TINY)), 0, 1)
        reach = direction * (index[beat] - upstroke[beat]) + last + max(0, on_grid(part))
        return upstroke[beat] + direction * min(reach, _LONGEST_HALF_RISE - 1)

    @each(timeline.backend, len(index))
    def found(beat: int) -> tuple[float, int, int, int]:
        run = max(timeline.run_of(index[beat]), 0)
        onset = max(end(beat, -1), timeline.runs[0, run])
        return onset, int(onset), min(int(np.ceil(end(beat, 1))), timeline.runs[1, run] - 1), run

    following = timeline.backend.xp.empty(timeline.seconds, dtype=np.int32)

    @each(timeline.backend, len(index) + 1)
    def _mark_seconds(beat: int) -> None:
        def seconds_until(other: int) -> int:
            return second_from(int(upstroke[other]) + 1) if other < len(index) else len(following)

        for second in range(seconds_until(beat - 1) if beat else 0, seconds_until(beat)):
            following[second] = beat

    onset, foot, peak, run = found
    return Beats(upstroke, onset, foot, peak, run, likeness, following)


def median_near(
    timeline: Timeline, beats: Beats, values: Array, second: int, reach_s: int
) -> float:
    """For an item: the median of the ``values`` of the beats within reach, in the second's run.

    At fast rates every second or third beat is taken, so that a few slots span the window.
    """
    if len(timeline.around(second, reach_s)) > 2 * reach_s:
        first, last = beats.following[second - reach_s], beats.following[second + reach_s]
    else:
        start = max(centre_of(second - reach_s), timeline.low[second])
        stop = min(centre_of(second + reach_s), timeline.high[second])
        first, last = first_at_least(beats.upstroke, start), first_at_least(beats.upstroke, stop)
    step = max(last - first, 0) // (_SLOTS + 1) + 1
    return median_of(
        lambda slot: values[first + slot * step] if first + slot * step < last else np.nan, _SLOTS
    )
