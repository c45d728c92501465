"""What breathing modulates, as evenly sampled rows: the baseline, and features of each beat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..beats.outline import Beats
from ..loops import each
from ..loops.library import clip, first_at_least, gather, operation, ranked, single, where
from ..timeline import PERIOD, RATE_HZ
from . import tuning
from .windows import SERIES_HZ, STRIDE, Windows, points_of_run, whole_vectors

BASELINE, INTERVAL, HEIGHT, FOOT, MEAN_HEIGHT, WIDTH = range(6)
ROWS = (BASELINE, INTERVAL, HEIGHT, FOOT, MEAN_HEIGHT, WIDTH)
_NEIGHBOURS = 16
"""Beats, or periods, of which a median is taken."""


@dataclass(frozen=True)
class Features:
    """One value a beat, which may be NaN. Levels are in the pleth's units."""

    interval_s: Array
    height: Array
    foot: Array
    mean_height: Array
    width_s: Array

    def of(self, row: int, beat: int) -> float:
        """For an item: the value in a row after the baseline."""
        return in_row(
            row - INTERVAL,
            (
                self.interval_s[beat], self.height[beat], self.foot[beat],
                self.mean_height[beat], self.width_s[beat],
            ),
        )  # fmt: skip


@dataclass(frozen=True)
class Series:
    windows: Windows
    change: Array
    """(row, point) from each point to the next, against the pulse's size or interval.

    Differencing removes the level and most drift, which would otherwise leak into slow rates.
    """
    least: Array
    """(row, window) power below which a line means nothing."""


def in_row(row: int, values: tuple[float, ...]) -> float:
    """For an item: ``values[row]``, for a row that is not known when compiling."""
    found, number = single(0), 0
    for value in values:
        found = where(number == row, value, found)
        number += 1  # noqa: SIM113
    return found


def modulations(
    windows: Windows,
    level: Array,
    beats: Beats,
    features: Features,
    pulse_bpm: Array,
    source_hz: float,
) -> Series:
    timeline = windows.timeline
    usual, limit, least = _usual_beats(
        windows, beats, features, _roughness(windows, level, source_hz)
    )
    rows = timeline.backend.xp.empty((len(ROWS), timeline.seconds * SERIES_HZ), dtype=np.float32)
    _fill_rows(windows, _baseline(windows, level, pulse_bpm), beats, features, usual, limit, rows)
    change = timeline.backend.xp.empty(rows.shape, dtype=np.float32)

    @each(timeline.backend, timeline.seconds)
    def _fill_change(second: int) -> None:
        window, run = windows.nearest(second), points_of_run(timeline, second)
        height = interval = single(np.nan)
        if window >= 0:
            height, interval = usual[HEIGHT, window], usual[INTERVAL, window]
        for row in ROWS:
            scale = 1 / ((height, interval, height, height, 1 + 0 * height, interval)[row] + TINY)
            for point in range(SERIES_HZ * second, SERIES_HZ * (second + 1)):
                step = (rows[row, point] - rows[row, max(point - 1, 0)]) * scale
                known = (run.start < point < run.stop) & (abs(step) < 100)
                change[row, point] = where(known, step, 0)

    return Series(windows, change, least)


def beats_around(windows: Windows, beats: Beats, window: int, count: int) -> range:
    """For an item: that many beats about a window's middle, moved inward at its run's ends."""
    second, timeline = windows.second[window], windows.timeline
    first = first_at_least(beats.upstroke, timeline.low[second])
    last = first_at_least(beats.upstroke, timeline.high[second])
    middle = beats.following[second]
    start = max(min(middle - count // 2, last - count), first)
    return range(start, min(start + count, last))


def _usual_beats(
    windows: Windows, beats: Beats, features: Features, roughness: Callable[[int], float]
) -> tuple[Array, Array, Array]:
    """(row, window) median of each feature, how far from it a beat may lie, and the power of the
    largest line that sampling alone could put there.
    """
    backend = windows.timeline.backend
    usual, limit, least = (
        backend.xp.empty((len(ROWS), windows.count), np.float32) for _ in range(3)
    )

    @each(backend, windows.count)
    def _fill(window: int) -> None:
        if windows.is_spare(window):
            for row in ROWS:
                least[row, window] = tuning.LEAST_DEPTH**2
            return
        near = beats_around(windows, beats, window, _NEIGHBOURS)
        for row in range(INTERVAL, len(ROWS)):
            centre = _middle(features.of(row, beat) for beat in near)
            deviation = _middle(abs(features.of(row, beat) - centre) for beat in near)
            usual[row, window], limit[row, window] = centre, tuning.WILD_DEVIATIONS * deviation
        rough = roughness(window) / usual[HEIGHT, window] ** 2
        for each_row in ROWS:
            least[each_row, window] = max(
                tuning.LEAST_DEPTH**2, tuning.ALIASED[each_row] ** 2 * rough
            )

    return usual, limit, least


def _middle(values: Array) -> float:
    """For an item: the upper median of the known values."""
    held = np.empty(_NEIGHBOURS, np.float32)
    count = gather(values, held)
    return ranked(held, count // 2) if count else np.nan


def _baseline(windows: Windows, level: Array, pulse_bpm: Array) -> Callable[[int], float]:
    """An item function of a point: the mean over exactly one beat. No pulse is left, and breaths
    faster than half of it stay.

    Its ends slope over one point, or what is left of a fast pulse would fold into slow rates.
    """
    timeline = windows.timeline
    ramp = timeline.backend.constant(_ramp)

    def at(point: int) -> float:
        second, middle = point // SERIES_HZ, point * STRIDE
        period = 60 * RATE_HZ / max(tuning.SLOWEST_PULSE, pulse_bpm[second])
        reach = (period + STRIDE) / 2
        first = max(int(middle) - int(reach), timeline.low[second])
        count = min(
            whole_vectors(int(middle) + int(reach) + 2 - first), timeline.high[second] - first
        )
        before, total, weights = single(middle - first), single(0), single(0)
        for k in range(count):
            weight = clip(reach - abs(ramp[k] - before), 0, STRIDE)
            total = operation("sum", total, weight * level[first + k])
            weights = operation("sum", weights, weight)
        return total / weights

    return at


def _ramp() -> np.ndarray:
    """The numbers of the samples in the longest beat. To read them is faster than to convert."""
    return np.arange(60 * RATE_HZ / tuning.SLOWEST_PULSE + 2 * STRIDE, dtype=np.float32)


def _fill_rows(
    windows: Windows,
    baseline: Callable[[int], float],
    beats: Beats,
    features: Features,
    usual: Array,
    limit: Array,
    rows: Array,
) -> None:
    """Features are straight lines from beat to beat, held level beyond a run's outer beats."""
    timeline, time = windows.timeline, beats.upstroke

    def tamed(row: int, beat: int, window: int) -> float:
        """A wild beat, such as an ectopic, is pulled toward its neighbours."""
        centre, most = usual[row, window], limit[row, window]
        value = clip(features.of(row, beat), centre - most, centre + most)
        return where(np.isnan(value), centre, value)

    def own(beat: int, run: int) -> bool:
        return 0 <= beat < len(time) and beats.run[beat] == run

    @each(timeline.backend, timeline.seconds)
    def _fill(second: int) -> None:
        window, run = windows.nearest(second), timeline.run[second]
        following = beats.following[second]
        for point in range(SERIES_HZ * second, SERIES_HZ * (second + 1)):
            rows[BASELINE, point] = baseline(point)
        for point in range(SERIES_HZ * second, SERIES_HZ * (second + 1)):
            while following < len(time) and time[following] < point * STRIDE:
                following += 1
            before = following - 1 if own(following - 1, run) else following
            after = following if own(following, run) else before
            if window < 0 or not own(before, run):
                for row in range(INTERVAL, len(ROWS)):
                    rows[row, point] = np.nan
                continue
            part = single((point * STRIDE - time[before]) / max(time[after] - time[before], 1))
            for row in (INTERVAL, HEIGHT, FOOT, MEAN_HEIGHT, WIDTH):
                first = tamed(row, before, window)
                rows[row, point] = first + part * (tamed(row, after, window) - first)


def _roughness(windows: Windows, level: Array, source_hz: float) -> Callable[[int], float]:
    """An item function of a window: the power of the pleth's fourth difference.

    What a beat holds near half the recording's rate makes it look different wherever it falls
    between the samples. With a steady pulse that is a rhythm, and no interpolation removes it.
    """
    timeline, lag = windows.timeline, max(round(RATE_HZ / source_hz), 1)

    def fourth_difference(at: int) -> float:
        outer, inner = level[at - 2 * lag] + level[at + 2 * lag], level[at - lag] + level[at + lag]
        return outer - 4 * inner + 6 * level[at]

    @each(timeline.backend, timeline.seconds // 2)
    def roughness(period: int) -> float:
        start = max(period * PERIOD, timeline.low[2 * period] + 2 * lag)
        stop = min((period + 1) * PERIOD, timeline.high[2 * period] - 2 * lag)
        if stop - start < PERIOD:
            return np.nan
        return sum(fourth_difference(at) ** 2 for at in range(start, stop)) / PERIOD

    def around(window: int) -> float:
        near = timeline.around(windows.second[window], tuning.HOP_S)
        return _middle(roughness[period] for period in range((near.start + 1) // 2, near.stop // 2))

    return around
