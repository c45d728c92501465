"""The rate of breathing: follow the clearest line, then ask what that line is."""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..loops import each
from ..loops.library import argmax, mean, single, where
from ..signal import tracker
from . import tuning
from .harmonics import find_harmonics
from .pooling import Pooled, Pulse
from .series import FOOT, ROWS, Series
from .spectra import HIGHEST, LOWEST, Spectra, bin_of
from .windows import SERIES_HZ, Windows, points_around

RATE, LINE = range(2)
_VASCULAR = int(tuning.VASCULAR)
_LATER = 3
"""Windows so far apart share next to nothing."""


@dataclass(frozen=True)
class Rhythm:
    """One value a window."""

    rate: Array
    line: Array
    """The rate that was followed: that one, or a harmonic of it."""
    found: Array
    """Whether that rhythm is breathing, wherever sound beats bear it out."""
    plain: Array
    """(2, window) rate and line where the breathing is clear enough to compare with, or NaN."""


def follow(series: Series, spectra: Spectra, pooled: Pooled, pulse: Pulse) -> Rhythm:
    windows = spectra.windows
    backend = windows.timeline.backend
    line, certainty = _clearest_line(windows, pooled)
    harmonics = find_harmonics(spectra, line, pulse.bpm)

    @each(backend, windows.count)
    def measured(window: int) -> tuple[float, float, float, float, float]:
        if windows.is_spare(window):
            return np.nan, np.nan, np.nan, np.nan, np.nan
        rate = line[window] / harmonics.divisor(window)
        at, followed = bin_of(rate), bin_of(line[window])
        clarity = max(_clarity(pooled, window, at), _clarity(pooled, window, followed))
        contrast = max(_contrast(pooled, window, at), _contrast(pooled, window, followed))
        slow = sum(spectra.power[row, window, k] for row in ROWS for k in range(LOWEST, _VASCULAR))
        if not pulse.pulsing[window]:
            return rate, clarity, np.nan, slow, np.nan
        size = _log_depth(spectra, window, at) if rate < tuning.VASCULAR else np.nan
        return rate, clarity, np.log(contrast), slow, size

    rate, clarity, contrast, slow, size = measured

    @each(backend, windows.count)
    def stands_out(window: int) -> bool:
        if windows.is_spare(window) or not clarity[window] > tuning.FAINT:
            return False
        near = windows.around(window, tuning.LINE_CONTEXT_S)
        seconds = windows.timeline.around(windows.second[window], tuning.LINE_CONTEXT_S)
        seen_s = len(seconds) * mean(single(pulse.pulsing[other]) for other in near)
        if seen_s <= tuning.WINDOW_S * pulse.irregular[window]:
            return False
        # Harmonics crowd the spectrum around each other, but to keep step is evidence enough.
        if rate[window] < line[window]:
            return True
        # The shorter the context, the more of the contrast is chance.
        chance = tuning.CHANCE_LINE * np.sqrt(2 * tuning.CONTEXT_S / seen_s)
        # A slow pulse shows so narrow a band that its noise is a hump, much like a line.
        chance *= max(tuning.SLOW_PULSE / single(pulse.bpm[window]), 1)
        usual = mean(contrast[other] for other in near)
        # A doubt between a slow line and its own harmonic is no doubt about the breathing.
        certain = certainty[window] > tuning.CERTAIN or harmonics.has_double(window)
        return certain and usual > tuning.NOISE_LINE + chance

    def is_vascular(window: int) -> bool:
        """Whether a slow rhythm is not very clear, or also goes on beside faster breathing."""
        if clarity[window] < min(0.55 - 0.35 * (rate[window] - 5), 0.55):
            return True
        total, count = single(0), 0
        for other in windows.history(window):
            faster = stands_out[other] & pulse.pulsing[other] & (rate[other] > tuning.VASCULAR + 2)
            if faster and windows.sitting[other] == windows.sitting[window]:
                total += np.log(slow[other])
                count += 1
        here = mean(slow[other] for other in windows.around(window, tuning.WINDOW_S // 2))
        return count > 0 and here < 2 * np.exp(total / count)

    def has_shape(window: int) -> bool:
        return rate[window] < line[window] or harmonics.has_double(window)

    def wanders(window: int) -> bool:
        """A vascular wave is a band of noise, whose depth and phase wander all the time.
        Breathing keeps its time, or its depth but for pauses, or has a shape.
        """
        near = windows.history(window)

        def depth(other: int) -> float:
            return where(windows.sitting[other] == windows.sitting[window], size[other], np.nan)

        usual = mean(depth(other) for other in near)
        spread = mean(abs(depth(other) - usual) for other in near)
        later = range(near.start + _LATER, near.stop)
        step = mean(min(abs(depth(other) - depth(other - _LATER)), 0.4) for other in later)
        shaped = mean(where(np.isnan(depth(other)), np.nan, has_shape(other)) for other in near)
        if not (spread > tuning.WANDERS[0] and step > tuning.WANDERS[1] and shaped < 0.45):
            return False

        def keeps_time(row: int) -> float:
            """How alike the turns of its phase are, from each window to a later one."""
            along = across = count = single(0)
            for other in later:
                if np.isfinite(depth(other) - depth(other - _LATER)):
                    cos, sin = spectra.phasor(row, other, rate[window])
                    old_cos, old_sin = spectra.phasor(row, other - _LATER, rate[window])
                    along += cos * old_cos + sin * old_sin
                    across += sin * old_cos - cos * old_sin
                    count += 1
            return np.hypot(along, across) / count

        return not max(keeps_time(row) for row in range(FOOT + 1)) > tuning.KEEPS_TIME

    def is_breathing(window: int) -> bool:
        if not stands_out[window]:
            return False
        if rate[window] == line[window] and harmonics.is_in_doubt(window):
            return False
        if rate[window] >= tuning.VASCULAR:
            return True
        if (not has_shape(window) and is_vascular(window)) or wanders(window):
            return False
        return _repeats(series, pooled.weight, window, rate[window])

    plain = backend.xp.empty((2, windows.count), dtype=np.float32)

    @each(backend, windows.count)
    def found(window: int) -> bool:
        breathing = is_breathing(window)
        clear = breathing and pulse.pulsing[window] and clarity[window] > tuning.CLEAR
        plain[RATE, window] = rate[window] if clear else np.nan
        plain[LINE, window] = line[window] if clear else np.nan
        return breathing

    return Rhythm(rate, line, found, plain)


def _repeats(series: Series, weight: Array, window: int, rate: float) -> bool:
    """For an item: whether the rows are like themselves one breath later.

    Breaths too far apart for a window to hold two give lines at faster rates, but no such likeness.
    """
    windows, half = series.windows, round(30 * SERIES_HZ / rate)
    span = points_around(windows.timeline, windows.second[window], 2 * tuning.CONTEXT_S * SERIES_HZ)

    def likeness(row: int) -> float:
        """Of the rise over half a breath, which passes over drift."""
        change = series.change[row]
        rise = later = alike = power = single(0)
        for point in range(span.start, span.stop - 2 * half):
            rise += change[point]
            later += change[point + 2 * half]
            if point >= span.start + half:
                rise -= change[point - half]
                later -= change[point + half]
                alike += 2 * rise * later
                power += rise**2 + later**2
        return alike / (power + TINY)

    return sum(weight[row, window] * likeness(row) for row in range(len(ROWS))) > tuning.REPEATS


def _clearest_line(windows: Windows, pooled: Pooled) -> tuple[Array, Array]:
    """The rate of the likeliest path through the spectra, and the chance that it lies there."""
    backend = windows.timeline.backend
    drift = backend.constant(_drift_taps)
    posterior, _ = tracker.track(backend, pooled.likelihood, windows.runs, drift, tuning.JUMP)

    @each(backend, windows.count)
    def found(window: int) -> tuple[float, float]:
        chance = posterior[window]
        near = _line_at(bin_of(argmax(chance)))
        mass = sum(chance[rate] for rate in near)
        return sum(chance[rate] * single(rate) for rate in near) / mass, mass

    return found


def _drift_taps() -> np.ndarray:
    """With tails light enough that the path does not wander from one harmonic to the next."""
    apart = np.abs(np.arange(-tracker.MAX_REACH, tracker.MAX_REACH + 1))
    taps = np.exp(-((apart / tuning.DRIFT) ** 1.3))
    return (taps / taps.sum()).astype(np.float32)


def _line_at(rate: int) -> range:
    """The rates that a line covers. Fast breathing wanders further within a window."""
    reach = 2 if rate < 40 else 4
    return range(max(rate - reach, LOWEST), min(rate + reach, HIGHEST) + 1)


def _clarity(pooled: Pooled, window: int, rate: int) -> float:
    """The share of the power in the line at a rate."""
    return sum(pooled.share[window, other] for other in _line_at(rate))


def _log_depth(spectra: Spectra, window: int, rate: int) -> float:
    """Of the line at a rate, in the rows that slow waves sway."""
    return mean(
        np.log(sum(spectra.power[row, window, k] for k in _line_at(rate))) / 2
        for row in range(FOOT + 1)
    )


def _contrast(pooled: Pooled, window: int, rate: int) -> float:
    """The peak of the line at a rate, over the power around it."""
    reach, power, band = max(6, rate // 4), single(0), single(TINY)
    for other in range(max(rate - reach, LOWEST), min(rate + reach, HIGHEST) + 1):
        if abs(other - rate) > 2:
            power += pooled.share[window, other]
            # Beside the edge of the band, the power around a line is that of its inner side.
            band += pooled.band[window, other]
    least = pooled.least_share(window, rate) + single(TINY)
    return max(pooled.share[window, rate], least) / max(power / band, least)
