"""The pulse rate from the Gaussian-derivative filter: WO 03/022141 [0076] and [0088] to [0098]."""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array, Backend
from ..beats.outline import upstrokes
from ..loops import each
from ..loops.library import clip, median, single
from ..signal import spectra
from ..signal.filters import convolve, gaussian_taps, low_pass_taps
from ..signal.peaks import highest_peak
from ..signal.statistics import skewness
from ..timeline import RATE_HZ, Timeline, Windows, centre_of

_LOW_HZ = 0.5
"""The lower edge of [0090]. The Gaussian sets the upper one."""
_SMOOTH_SIGMA_S = 0.08
"""Repetition is judged through a Gaussian at least this wide, since a slope is mostly noise above
a few hertz."""

_SLOWEST_BPM, _FASTEST_BPM = 27, 290
"""The 40 to 280 of [0089], and a pulse that wanders about 30."""
_FASTEST_BREATHING_BPM = 55
_BIN_BPM = 60 * spectra.BIN_HZ
_FIRST_BIN, _BREATHING_BIN, _LAST_BIN = (
    round(bpm / _BIN_BPM) for bpm in (_SLOWEST_BPM, _FASTEST_BREATHING_BPM, _FASTEST_BPM)
)
_LONGEST_PERIOD = 60 * RATE_HZ / _SLOWEST_BPM
_LEAKAGE = 0.01
"""A peak with less than this share of the biggest's power is its side lobe, or noise."""
_HARMONIC = 0.7
"""A lag is a fraction of the period if its autocorrelation is under this share of the period's."""
_PERIODIC, _PERIODIC_NOW = 0.5, 0.35
"""The least autocorrelation, usually and in the second itself. Noise usually gives 0.2."""
_EXACT = 0.87
"""A lag with this autocorrelation over a sway is a period. A dicrotic wave gives less."""
_SWAY_LEFT = 0.01
"""Of a sway's power: more than a running mean leaves, so that a sway alone has no likeness."""
_JUMP, _JUMPS = 0.25, 2
"""If more seconds around differ from a period by more than this share, its multiple is in doubt."""
_ASYMMETRIC, _STEEP = 0.2, 0.6
"""The least skewness of a periodic pulse's slope, and of an irregular one's. A sine gives 0, and
noise 0 with an SD of 0.15."""
_QUIET = 0.05
"""With less than this share of the power to one side, a second lies beside the pulse, not in it."""
_REACH_S = 4
_SECONDS = 2 * _REACH_S + 1


@dataclass(frozen=True)
class Pulse:
    """One value a second, but for ``filtered``."""

    filtered: Array
    """The filter's output at each sample."""
    peak_bpm: Array
    """The biggest peak of its spectrum, whatever that may be."""
    rate_bpm: Array
    """NaN unless the signal is periodic as a pulse is."""
    period: Array
    """The usual period in the seconds around, in samples, even where it is no pulse's."""
    present: Array
    """Whether there is a rate, or else the steep rises of an irregular pulse."""


def kernel_taps(sigma_s: float) -> np.ndarray:
    """The high-pass and then the Gaussian. On a slope, that is the kernel of [0092]."""
    high_pass = -low_pass_taps(_LOW_HZ / RATE_HZ, np.hamming(301))
    high_pass[len(high_pass) // 2] += 1
    return np.convolve(high_pass, gaussian_taps(sigma_s * RATE_HZ))


def find_pulse(timeline: Timeline, windows: Windows, change: Array, sigma_s: float) -> Pulse:
    """From the slope of one channel that rises in systole."""
    backend = timeline.backend
    filtered = convolve(backend, change, kernel_taps, sigma_s)
    smooth = filtered
    if sigma_s < _SMOOTH_SIGMA_S:
        smooth = convolve(backend, change, kernel_taps, _SMOOTH_SIGMA_S)
    peak_bpm, period, likeness = _periods(backend, filtered, smooth, windows)
    rising = upstrokes(backend, change)

    @each(backend, timeline.seconds)
    def nearby(second: int) -> tuple[float, float]:
        start, stop = windows.start[second], windows.stop[second]
        if not period[second] <= stop - start:
            return np.nan, np.nan
        # Whole periods, about two seconds of them: part of a sine is skewed.
        periods = max(int(min(_LONGEST_PERIOD, stop - start) / period[second]), 1)
        length = round(periods * period[second])
        first = clip(centre_of(second) - length // 2, start, stop - length)
        near = range(first, first + length)
        return skewness(rising, near), sum(filtered[n] ** 2 for n in near) / length

    skews, power = nearby

    def usual(values: Array, second: int) -> float:
        return median((values[other] for other in timeline.around(second, _REACH_S)), _SECONDS)

    @each(backend, timeline.seconds)
    def judged(second: int) -> tuple[float, float, bool]:
        near = timeline.around(second, _REACH_S)
        if len(near) == 0:
            return np.nan, np.nan, False
        active = power[second] > _QUIET * max(usual(power, near.start), usual(power, near.stop - 1))
        rate, skew = 60 * RATE_HZ / period[second], usual(skews, second)
        periodic = usual(likeness, second) > _PERIODIC and likeness[second] > _PERIODIC_NOW
        steady = sum(abs(period[other] / period[second] - 1) > _JUMP for other in near) <= _JUMPS
        # Breathing and strides repeat too, but lack the asymmetric shape of [0090].
        doubtful = rate < _FASTEST_BREATHING_BPM or rate < 0.75 * peak_bpm[second]
        regular = active and periodic and steady and (skew > _ASYMMETRIC or not doubtful)
        fast = usual(peak_bpm, second) > _FASTEST_BREATHING_BPM
        irregular = active and fast and skew > _STEEP
        return rate if regular else np.nan, usual(period, second), regular or irregular

    return Pulse(filtered, peak_bpm, *judged)


def _periods(
    backend: Backend, filtered: Array, smooth: Array, windows: Windows
) -> tuple[Array, ...]:
    """Each window's biggest peak, its period, and the autocorrelation at that lag.

    The filter favours a slow pulse's harmonics, and lets fast breathing through. So the period is
    a multiple of the cycle of the biggest peak above breathing, and the autocorrelation of [0088]
    says which.
    """
    spectrum = spectra.short_time(backend, filtered[None], windows)[0]

    @each(backend, len(windows))
    def found(window: int) -> tuple[float, float, float]:
        start, stop = windows.start[window], windows.stop[window]

        def power(bin: int) -> float:
            return spectra.cross(spectrum, spectrum, window, bin)

        biggest = highest_peak(power, range(_FIRST_BIN, _LAST_BIN + 1))
        peak = highest_peak(power, range(_BREATHING_BIN, _LAST_BIN + 1))
        if np.isnan(peak) or power(round(peak)) < _LEAKAGE * power(round(biggest)):
            return biggest * _BIN_BPM, spectra.FFT_SIZE / biggest, 0
        cycle, longest = spectra.FFT_SIZE / peak, min(_LONGEST_PERIOD, (stop - start) / 2)
        period, best = cycle, _autocorrelation_over_sway(smooth, start, stop, round(cycle))
        if best < _EXACT:
            best, multiple = single(0), 1
            while multiple * cycle <= longest and best < _HARMONIC:
                likeness = _autocorrelation(smooth, start, stop, round(multiple * cycle))
                if best < _HARMONIC * likeness:
                    period, best = multiple * cycle, likeness
                multiple += 1
        # Noise repeats by chance more easily in a window that is cut short.
        weight = np.sqrt(np.float32(stop - start) / spectra.WINDOW)
        return biggest * _BIN_BPM, period, weight * best

    return found


def _autocorrelation(signal: Array, start: int, stop: int, lag: int) -> float:
    """Of the signal's slope, less its mean over the lag so that a drift is no likeness."""
    samples, per_sample = range(start, stop - lag - 1), 1 / np.float32(lag)

    def slope(sample: int, shift: int) -> float:
        drift = (signal[sample + lag] - signal[sample]) * per_sample
        return signal[sample + shift + 1] - signal[sample + shift] - drift

    early, late = sum(slope(n, 0) ** 2 for n in samples), sum(slope(n, lag) ** 2 for n in samples)
    shared = sum(slope(n, 0) * slope(n, lag) for n in samples)
    return shared / (np.sqrt(early) * np.sqrt(late) + TINY)


def _autocorrelation_over_sway(signal: Array, start: int, stop: int, lag: int) -> float:
    """Of the slope less its running mean, which takes out a sway only a few lags long.

    That takes out a fundamental too, so this cannot tell which harmonic a peak is.
    """
    reach = lag // 2
    samples = range(max(start, reach), min(stop, len(signal) - reach) - lag - 1)
    per_sample = 1 / np.float32(2 * reach + 1)

    def sway(sample: int) -> float:
        return (signal[sample + reach + 1] - signal[sample - reach]) * per_sample

    def rest(sample: int) -> float:
        return signal[sample + 1] - signal[sample] - sway(sample)

    power = sum(rest(n) ** 2 + rest(n + lag) ** 2 + _SWAY_LEFT * sway(n) ** 2 for n in samples)
    return 2 * sum(rest(n) * rest(n + lag) for n in samples) / (power + single(TINY))
