"""Where the modulation is lost, against the patient's own depth of breathing."""

import numpy as np

from ..backend import TINY, Array
from ..loops import each
from ..loops.library import clip, single
from ..signal.moving import moving_median
from ..signal.spectra import hann_tapers
from . import tuning
from .pooling import Pooled, Pulse
from .rate import Rhythm
from .series import ROWS, Series
from .spectra import POINTS, RATES, Spectra, bin_of, undifferenced
from .windows import SERIES_HZ, Windows, points_around

_BREATHS = 2.5
"""In the short window. With fewer, a vascular wave leaks in."""
_SHORTEST_S = 8
_RATE, _LINE = range(2)


def stopped(
    series: Series, spectra: Spectra, pooled: Pooled, pulse: Pulse, rhythm: Rhythm, pulsing: Array
) -> Array:
    """For each second. A window sees half the depth when half of it lies in a pause."""
    windows = series.windows
    timeline, backend = windows.timeline, windows.timeline.backend

    def is_plain(window: int) -> bool:
        return (
            rhythm.found[window] & pulse.pulsing[window] & (rhythm.clarity[window] > tuning.CLEAR)
        )

    @each(backend, 2, windows.count)
    def plain_rates(which: int, window: int) -> float:
        rate = rhythm.rate[window] if which == _RATE else rhythm.line[window]
        return rate if is_plain(window) else np.nan

    usual = _over_history(windows, plain_rates)
    power = _short_power(series, usual)

    @each(backend, len(ROWS), windows.count)
    def plain_power(row: int, window: int) -> float:
        return power[row, windows.second[window] // 2] if is_plain(window) else np.nan

    own = _over_history(windows, plain_power)

    @each(backend, len(ROWS), windows.count)
    def say(row: int, window: int) -> float:
        """A row has its say by how steadily, and how clearly, it shows the breathing."""
        if windows.is_spare(window) or not own[row, window] > spectra.least[row, window]:
            return 0
        unsteady, weight, count = single(0), single(0), single(0)
        for other in windows.history(window):
            apart = abs(plain_power[row, other] / own[row, window] - 1)
            if apart >= 0 and windows.sitting[other] == windows.sitting[window]:
                unsteady += min(apart, 1)
                weight += pooled.weight(row, other)
                count += 1
        return (weight / count) ** 2 / (unsteady / count + 0.1) ** 3

    def has_changed(witness: int, window: int) -> bool:
        """Breathing that has only changed its rate goes on."""
        rate = rhythm.rate[witness] / usual[_RATE, window]
        line = rhythm.line[witness] / usual[_LINE, window]
        return is_plain(witness) and min(abs(rate - 1), abs(line - 1)) > 0.25

    @each(backend, timeline.seconds)
    def depth(second: int) -> float:
        """Against the patient's own; NaN where no plain breathing is near."""
        window = windows.nearest(second)
        if window < 0 or not pulsing[second]:
            return np.nan
        witness = window if has_changed(window, window) else windows.next_nearest(second, window)
        changed = has_changed(witness, window)
        before, after = second // 2, min(second + 1, timeline.last[second] - 1) // 2
        before = after if 2 * before < timeline.first[second] else before

        def of_row(row: int) -> float:
            now = (power[row, before] + power[row, after]) / 2
            if changed:
                now = spectra.power[row, witness, bin_of(rhythm.line[witness])]
            return say[row, window] * np.sqrt(now / (own[row, window] + TINY))

        return sum(of_row(row) for row in ROWS) / sum(say[row, window] for row in ROWS)

    return _lasting_losses(windows, depth, usual[_RATE])


def _over_history(windows: Windows, values: Array) -> Array:
    """The median of the known (row, window) values."""
    reach = tuning.HISTORY_S // tuning.HOP_S
    return moving_median(windows.timeline.backend, values, windows.sitting, reach)


def _short_power(series: Series, usual: Array) -> Array:
    """(row, every other second) power at the usual line, over a few usual breaths."""
    windows, timeline = series.windows, series.windows.timeline
    backend = timeline.backend
    tapers, waves = backend.constant(hann_tapers, POINTS, POINTS), backend.constant(_waves)
    gain = backend.constant(undifferenced)
    power = backend.xp.empty((len(ROWS), timeline.seconds // 2), dtype=np.float32)

    @each(backend, timeline.seconds // 2)
    def _fill(period: int) -> None:
        window = windows.nearest(2 * period)
        if window < 0 or np.isnan(usual[_RATE, window]):
            for row in ROWS:
                power[row, period] = np.nan
            return
        seconds = clip(_BREATHS * 60 / usual[_RATE, window], _SHORTEST_S, tuning.WINDOW_S)
        span = points_around(timeline, 2 * period, 8 * round(seconds * SERIES_HZ / 8))
        line, taper = bin_of(usual[_LINE, window]), tapers[len(span)]

        cos, sin, points = waves[0, line], waves[1, line], range(len(span))
        # Waves with no mean pass over any steady drift.
        mean_cos = sum(taper[k] * cos[k] for k in points) / 2
        mean_sin = sum(taper[k] * sin[k] for k in points) / 2
        for row in range(len(ROWS)):
            change = series.change[row]
            real = sum(change[span.start + k] * taper[k] * (cos[k] - mean_cos) for k in points)
            imaginary = sum(change[span.start + k] * taper[k] * (sin[k] - mean_sin) for k in points)
            power[row, period] = (real**2 + imaginary**2) * gain[line]

    return power


def _lasting_losses(windows: Windows, depth: Array, usual_rate: Array) -> Array:
    """The stretches of under half the depth in which breathing stops."""
    backend = windows.timeline.backend
    lost = backend.xp.empty(len(depth), dtype=bool)

    @each(backend, len(depth))
    def _walk_stretch(first: int) -> None:
        if not depth[first] < 0.5:
            lost[first] = False
        elif first == 0 or not depth[first - 1] < 0.5:
            last, lowest = first, first
            while last < len(depth) and depth[last] < 0.5:
                lowest = last if depth[last] < depth[lowest] else lowest
                last += 1
            # The stillness between two slow breaths is no pause.
            lasting = last - first + 1 > 60 / usual_rate[windows.nearest(lowest)]
            for second in range(first, last):
                lost[second] = lasting and depth[lowest] < tuning.STOPPED

    return lost


def _waves() -> np.ndarray:
    """(2, rate, point) cosines and sines."""
    angle = np.outer(np.arange(RATES), np.arange(POINTS)) * (2 * np.pi / 60 / SERIES_HZ)
    return np.array([np.cos(angle), np.sin(angle)], dtype=np.float32)
