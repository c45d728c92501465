"""A lamp's flicker, aliased into the band of the pulse.

Room light adds the same counts to red and infrared, which a pulse does only by chance. It also
keeps to the mains' frequency, and mostly rises as it falls, which a pulse does not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..backend import Array, Backend
from ..loops import Settled, each
from ..loops.library import argmax, clip, median, where
from ..signal.spectra import real_fft

WINDOW_S = 16
_SLOWEST_HZ, _FASTEST_HZ = 0.3, 5.2
_EQUAL = 0.07
"""The LEDs' slots are lit equally long, so the same light gives the same counts within this."""
_LEAST_SHARE = 0.02
"""Of the strongest line's power. A weaker one is never taken for the pulse."""
_SKEWED = 0.25
"""Light falls fast in a pulse, so its slope is more skewed than this unless damped to a sine."""
_STEADY, _STEADY_ALONE, _METRONOMIC = 0.9, 0.997, 0.999
"""The share of the power near a line that lies on it."""
_NOISE_BINS = 16
"""On each side of a line."""
_HARMONICS = 8


@dataclass(frozen=True)
class Framing:
    """Windows that overlap by half, of ``length`` changes between sums of ``step`` samples."""

    step: int
    length: int
    bin_hz: float
    first_bin: int
    last_bin: int
    """The one after the last at which a line is sought."""

    @property
    def hop(self) -> int:
        """In samples."""
        return self.length // 2 * self.step

    def starts(self, samples: int) -> np.ndarray:
        return np.arange(0, samples - self.step * (self.length + 1) + 1, self.hop)


@lru_cache(64)
def framing(rate_hz: float) -> Framing:
    from scipy.fft import next_fast_len

    step = max(int(rate_hz / (4 * _FASTEST_HZ)), 1)
    length = 2 * next_fast_len(round(WINDOW_S * rate_hz / step / 2), real=True)
    hertz = np.fft.rfftfreq(length, step / rate_hz)
    band = np.flatnonzero((hertz >= _SLOWEST_HZ) & (hertz <= min(_FASTEST_HZ, hertz[-1] * 0.9)))
    return Framing(Settled(step), length, float(hertz[1]), int(band[0]), int(band[-1]) + 1)


def flicker_hz(backend: Backend, light: Array, starts: Array, frame: Framing) -> Array:
    """The flicker in each window of (2, sample) counts, or NaN.

    The starts, and the number of samples, are multiples of the step.
    """
    slopes = _tapered_slopes(backend, light, starts, frame)
    parts = real_fft(backend, slopes, frame.length).view(np.float32)

    @each(backend, 2, len(starts), min(frame.last_bin + _NOISE_BINS, frame.length // 2 + 1))
    def power(row: int, window: int, line: int) -> float:
        return parts[row, window, 2 * line] ** 2 + parts[row, window, 2 * line + 1] ** 2

    hertz, steadiness = _lone_lines(backend, power[0], _equal_lines(backend, power, frame), frame)
    hertz = _unless_folded(backend, light[0], starts, slopes[0], hertz, frame)
    return _unless_shaped_as_a_pulse(backend, slopes[0], hertz, steadiness, frame)


def _taper(length: int) -> np.ndarray:
    return np.hanning(length).astype(np.float32)


def _tapered_slopes(backend: Backend, light: Array, starts: Array, frame: Framing) -> Array:
    taper, step = backend.constant(_taper, frame.length), frame.step

    @each(backend, 2, light.shape[1] // step)
    def summed(row: int, item: int) -> float:
        total = light[row, item * step]
        for later in range(1, step):
            total += light[row, item * step + later]
        return total

    @each(backend, 2, len(starts), frame.length)
    def slopes(row: int, window: int, item: int) -> float:
        at = starts[window] // step + item
        return np.float32(summed[row, at + 1] - summed[row, at]) * taper[item]

    return slopes


def _size(power: Array, line: int) -> float:
    """A line's power in the light itself, from that in its slope."""
    return power[line] / np.float32(line * line)


def _equal_lines(backend: Backend, power: Array, frame: Framing) -> Array:
    """(window, bin): the size of each strong peak that both channels have alike, or zero."""

    @each(backend, power.shape[1], frame.last_bin)
    def equal(window: int, line: int) -> float:
        own, band = power[0, window], range(frame.first_bin, frame.last_bin)
        unlike = abs(own[line] - power[1, window, line])
        if line < band.start or not unlike < 4 * _EQUAL * own[line]:
            return 0
        if not own[line] > max(own[line - 1], own[line + 1]):
            return 0
        # In the slope, where the wave of breathing is small.
        if not own[line] > _LEAST_SHARE * max(own[other] for other in band):
            return 0
        # Noise makes a weak line's two sizes differ too, by four times the root of its share.
        excess = unlike / own[line] - 2 * _EQUAL
        if excess < 0 or _median_exceeds(own, band, _size(own, line) * (excess / 4) ** 2):
            return _size(own, line)
        return 0

    return equal


def _median_exceeds(power: Array, band: range, size: float) -> bool:
    larger = sum(np.float32(_size(power, line) > size) for line in band)
    if 2 * larger != len(band):
        return bool(2 * larger > len(band))
    below = max(where(_size(power, line) > size, 0, _size(power, line)) for line in band)
    above = min(where(_size(power, line) > size, _size(power, line), np.inf) for line in band)
    return below + above > 2 * size


def _lone_lines(backend: Backend, power: Array, equal: Array, frame: Framing) -> Array:
    """The frequency and steadiness of each window's largest equal line, if it is steady and no
    harmonic; or else NaN.
    """

    @each(backend, len(power))
    def lone(window: int) -> tuple[float, float]:
        own, peak = power[window], argmax(equal[window])
        size = equal[window, peak]
        if not size > 0:
            return np.nan, np.nan

        def near(away: int) -> float:
            return own[clip(peak + away, 0, len(own) - 1)]

        on_line = sum(near(away) for away in range(-2, 3))
        centre = peak + sum(near(away) * away for away in range(-2, 3)) / on_line
        for harmonic in (2, 3, 4):
            slower = clip(round(centre / harmonic), 1, len(own) - 1)
            if _size(own, slower) > size and slower * frame.bin_hz > 1.5 * _SLOWEST_HZ:
                return np.nan, np.nan
        wider = range(-_NOISE_BINS, _NOISE_BINS + 1)
        noise = 4 * median((near(away) for away in wider), 2 * _NOISE_BINS + 1)
        # The pulse may lie on one side.
        flank = min(near(-5) + near(-4) + near(-3), near(3) + near(4) + near(5))
        steadiness = on_line / (on_line + 2 * max(flank - noise, 0))
        # The strongest line has little beside it, so it can be held to more.
        strongest = size >= max(_size(own, k) for k in range(frame.first_bin, frame.last_bin))
        # Less the noise, any peak of noise is steady, so a line must also stand well above it.
        if on_line > 10 * noise and steadiness > where(strongest, _STEADY_ALONE, _STEADY):
            return np.float64(centre) * frame.bin_hz, steadiness
        return np.nan, np.nan

    return lone


def _unless_folded(
    backend: Backend, light: Array, starts: Array, slopes: Array, hertz: Array, frame: Framing
) -> Array:
    """Summing the samples folds faster lines into the band, such as 120 Hz recorded at 100. Those
    do the pulse no harm, and the samples themselves have nothing at the folded frequency.
    """
    taper, step = backend.constant(_taper, frame.length), frame.step

    @each(backend, len(starts))
    def real(window: int) -> float:
        if np.isnan(hertz[window]):
            return np.nan
        first, cycles = starts[window], hertz[window] / (frame.bin_hz * frame.length)

        def change(sample: int) -> float:
            return (light[first + sample + 1] - light[first + sample]) * taper[sample // step]

        summed = _line(lambda item: slopes[window, item], frame.length, cycles)
        own = _line(change, frame.length * step, cycles / step)
        there = 2 * step * np.hypot(own[0], own[1]) > np.hypot(summed[0], summed[1])
        return hertz[window] if there else np.nan

    return real


def _line(value: Callable[[int], float], count: int, cycles: float) -> tuple[float, float]:
    """One term of a Fourier transform, by Goertzel's recurrence, but for a shift in time."""
    cosine, last, before = np.cos(2 * np.pi * cycles), 0.0, 0.0
    for item in range(count):
        last, before = 2 * cosine * last + (np.float64(value(item)) - before), last
    return last - cosine * before, np.sin(2 * np.pi * cycles) * before


def _unless_shaped_as_a_pulse(
    backend: Backend, slopes: Array, hertz: Array, steadiness: Array, frame: Framing
) -> Array:
    """By the skewness of whatever repeats at that frequency in (window, sample) slopes."""

    @each(backend, len(slopes), _HARMONICS)
    def harmonics(window: int, number: int) -> tuple[float, float]:
        cycles = (number + 1) * hertz[window] / (frame.bin_hz * frame.length)
        if not cycles < 0.5:
            return np.float64(0), np.float64(0)
        return _line(lambda item: slopes[window, item], frame.length, cycles)

    @each(backend, len(slopes))
    def flicker(window: int) -> float:
        if np.isnan(hertz[window]):
            return np.nan
        real, imaginary = harmonics[0][window], harmonics[1][window]
        square = sum(real[k] ** 2 + imaginary[k] ** 2 for k in range(_HARMONICS)) / 2
        # The mean of a wave's cube comes from each two harmonics and the one at their sum.
        cube = 0.75 * sum(
            (real[j] * real[k] - imaginary[j] * imaginary[k]) * real[j + k + 1]
            + (real[j] * imaginary[k] + imaginary[j] * real[k]) * imaginary[j + k + 1]
            for j in range(_HARMONICS)
            for k in range(_HARMONICS - 1 - j)
        )
        skew = cube / (square * np.sqrt(square))
        if skew > -_SKEWED and (skew < _SKEWED or steadiness[window] > _METRONOMIC):
            return hertz[window]
        return np.nan

    return flicker
