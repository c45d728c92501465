"""The rate at which a separated component repeats (claims 3 and 18).

The publication does not say how to find it. This takes the period from the autocorrelation, to
which all of a slope's harmonics add, where the spectrum's highest line is often not the first.
"""

from dataclasses import dataclass

import numpy as np

from ...backend import Array, Backend
from ...loops import Settled, each
from ...loops.library import median, single
from ...signal.filters import product
from ...signal.spectra import BIN_HZ, FFT_SIZE, WINDOW, hann_tapers, short_time
from ...timeline import RATE_HZ, Timeline, Windows
from .separation import CLEAN_PULSE_SKEW, MOST_OF_CHANNEL, Separation

LEAST_PULSE_SKEW = 0.15
"""Above that of a sinusoid which a window cuts off in mid-cycle."""
NEARBY_S = 8
"""A window's length."""

_PLAIN_PULSE_SKEW = 0.55
"""The more skewed of two noises reaches it in a window now and then, but not in most of those
nearby."""
_BRIDGED_S = 4
"""A second with no sign of a pulse needs one so near on both sides. One side alone would carry a
pulse on after it has stopped."""
_BINS = 96
_SHORTEST_LAG, _LAGS = 13, 144
"""In samples: 288 to 26 a minute."""
_BAND_HZ = (0.7, 2.0, 8.0, _BINS * BIN_HZ)
"""The weights rise between the first two and fall between the last two. Breathing lies below, and
a slow pulse is still found by its harmonics."""
_SHARE_OF_HIGHEST = 0.7
"""Two periods can correlate a little better than one, and a dicrotic wave far worse."""
_LEAST_CORRELATION = 0.6
"""Noise that fills the pulse's band seldom reaches it in 8 s."""
_FASTEST_BREATHING_BPM = 70
_AGREEING_S, _AGREEMENT = 3, 0.1


@dataclass(frozen=True)
class Rhythm:
    """One value a second."""

    bpm: Array
    """The pulse rate; NaN where the pulse's component is not regular."""
    likeliest_bpm: Array
    """However weak the sign of it; NaN only if the autocorrelation has no peak."""
    present: Array
    """Whether there is a rate, or else a plain skew, as uneven beats have; short lapses aside."""


def rhythm(timeline: Timeline, signal: Array, windows: Windows, separated: Separation) -> Rhythm:
    """Of the component of a (channel, sample) signal whose skewness is greatest in size ([39]).

    The sign is passed over. It comes from the mixing matrix, which a strong interference near one
    of the pulse's harmonics spoils long before it spoils the pulse's waveform. A clean
    pulse that is most of the first channel is taken whatever the others' skewness.
    """
    backend, skewness, mixing = timeline.backend, separated.skewness, separated.mixing

    @each(backend, timeline.seconds)
    def most_skewed(second: int) -> int:
        sizes = mixing[second, 0]
        most = sizes[0] ** 2 > MOST_OF_CHANNEL * sum(size * size for size in sizes)
        if most and skewness[second, 0] > CLEAN_PULSE_SKEW:
            return 0
        best = 0
        for other in range(1, len(skewness[second])):
            if abs(skewness[second, other]) > abs(skewness[second, best]):
                best = other
        return best

    autocorrelation = _autocorrelation(backend, signal, windows, separated.unmixing, most_skewed)

    @each(backend, timeline.seconds)
    def by_window(second: int) -> tuple[float, float]:
        lag, correlation = _period(autocorrelation[second])
        rate = 60 * RATE_HZ / lag
        skew = abs(skewness[second, most_skewed[second]])
        breath = rate < _FASTEST_BREATHING_BPM and skew < LEAST_PULSE_SKEW
        return rate, rate if correlation > _LEAST_CORRELATION and not breath else np.nan

    likeliest, regular = by_window

    @each(backend, timeline.seconds)
    def bpm(second: int) -> float:
        near, own = timeline.around(second, _AGREEING_S), regular[second]
        agreeing = sum(abs(regular[other] - own) < _AGREEMENT * own for other in near)
        return own if agreeing > _AGREEING_S else np.nan

    @each(backend, timeline.seconds)
    def sign_of_pulse(second: int) -> bool:
        if np.isfinite(bpm[second]):
            return True
        # Not a mean: a window that holds one last beat, or a step, is skewed without limit.
        near = timeline.around(second, NEARBY_S)
        usual = median((skewness[other, 0] for other in near), 2 * NEARBY_S + 1)
        return min(abs(usual), abs(skewness[second, 0])) > _PLAIN_PULSE_SKEW

    @each(backend, timeline.seconds)
    def present(second: int) -> bool:
        near = timeline.around(second, _BRIDGED_S)
        before = any(sign_of_pulse[other] and other <= second for other in near)
        return before and any(sign_of_pulse[other] and other >= second for other in near)

    return Rhythm(bpm, likeliest, present)


def _autocorrelation(
    backend: Backend, signal: Array, windows: Windows, unmixing: Array, component: Array
) -> Array:
    """(window, lag), of one ``component`` for each window, within the band."""
    spectra, channels = short_time(backend, signal, windows), Settled(len(signal))

    @each(backend, len(windows), _BINS)
    def power(window: int, bin: int) -> float:
        weights = unmixing[window, component[window]]
        real = imaginary = single(0)
        for channel in range(channels):
            real += weights[channel] * spectra[channel, 0, window, bin]
            imaginary += weights[channel] * spectra[channel, 1, window, bin]
        return real * real + imaginary * imaginary

    return product(backend, power, backend.constant(_to_autocorrelation))


def _period(autocorrelation: Array) -> tuple[float, float]:
    """The fractional lag of the first peak that is nearly the highest, and its correlation."""
    lags = range(_SHORTEST_LAG, _LAGS - 1)
    least = _SHARE_OF_HIGHEST * max(autocorrelation[lag] for lag in lags)
    for lag in lags:
        top = autocorrelation[lag]
        if top > least and autocorrelation[lag - 1] < top >= autocorrelation[lag + 1]:
            rise, fall = top - autocorrelation[lag - 1], top - autocorrelation[lag + 1]
            return single(lag) + (rise - fall) / (2 * (rise + fall)), top / autocorrelation[0]
    return single(np.nan), single(0)


def _to_autocorrelation() -> np.ndarray:
    """(bin, lag): from a power spectrum, with the taper's own autocorrelation divided out."""
    bins, lags = np.arange(_BINS), np.arange(_LAGS)
    hertz = bins * BIN_HZ
    # Dividing by the frequency lets the lower harmonics lead, which uneven beats blur the least.
    weights = np.interp(hertz, _BAND_HZ, (0, 1, 1, 0)) / np.hypot(hertz, _BAND_HZ[1])
    taper = hann_tapers(WINDOW, WINDOW)[-1].astype(float)
    overlap = np.correlate(taper, taper, "full")[WINDOW - 1 :][:_LAGS]
    cosines = np.cos(2 * np.pi * np.outer(bins, lags) / FFT_SIZE)
    return (weights[:, None] * cosines * overlap[0] / overlap).astype(np.float32)
