"""The rows' spectra in each window. A bin's number is its rate a minute."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..loops import each
from ..loops.library import clip, operation, single, where
from ..signal.spectra import hann_tapers, real_fft
from . import tuning
from .series import ROWS, Series
from .windows import SERIES_HZ, Windows, points_around

RATES = 120
LOWEST, HIGHEST = 3, 118
POINTS = tuning.WINDOW_S * SERIES_HZ
LINE_WIDTH = 2.5
"""A line's power over that of its peak."""
_FFT_SIZE = 60 * SERIES_HZ
_BREATHS = 2.5
"""In the short window. With fewer, a vascular wave leaks in."""
_SHORTEST_S = 8


def bin_of(rate: float) -> int:
    """For an item: the nearest bin that holds anything. A NaN gives the first."""
    return clip(int(rate + 0.5), LOWEST, HIGHEST)


def undifferenced() -> np.ndarray:
    """For each rate, the gain that gives back the power that differencing took."""
    rate = np.arange(RATES)
    gain = 2 * np.sin(np.maximum(rate, 1) * np.pi / _FFT_SIZE)
    return (((rate >= LOWEST) & (rate <= HIGHEST)) / gain**2).astype(np.float32)


@dataclass(frozen=True)
class Spectra:
    windows: Windows
    parts: Array
    """(row, window, 2 rate) real and imaginary parts of the changes' spectra, in turn."""
    power: Array
    """(row, window, rate) square of the depth."""
    least: Array
    """(row, window) power below which a line means nothing."""

    @classmethod
    def of(cls, series: Series) -> "Spectra":
        backend = series.windows.timeline.backend
        parts = real_fft(backend, _tapered(series), _FFT_SIZE).view(np.float32)
        gain = backend.constant(undifferenced)

        @each(backend, len(ROWS), series.windows.count, RATES)
        def power(row: int, window: int, rate: int) -> float:
            own = parts[row, window]
            return (own[2 * rate] ** 2 + own[2 * rate + 1] ** 2) * gain[rate]

        return cls(series.windows, parts, power, series.least)

    def phasor(self, row: int, window: int, rate: float) -> tuple[float, float]:
        """For an item: the cosine and the sine of a wave's phase in the middle of the window."""
        at = bin_of(rate)
        real, imaginary = self.parts[row, window, 2 * at], self.parts[row, window, 2 * at + 1]
        # The middle lies half-way through the transform, which turns every other bin over.
        scale = where(at % 2, -1, 1) / (np.hypot(real, imaginary) + TINY)
        return real * scale, imaginary * scale


@dataclass(frozen=True)
class ShortWindow:
    """The power at one rate over a few breaths, about every other second."""

    windows: Windows
    waves: Array

    @classmethod
    def of(cls, windows: Windows) -> "ShortWindow":
        return cls(windows, windows.timeline.backend.constant(_waves))

    def span(self, period: int, rate: float) -> range:
        """For an item: its points, for breathing at that rate."""
        seconds = clip(_BREATHS * 60 / rate, _SHORTEST_S, tuning.WINDOW_S)
        span = points_around(self.windows.timeline, 2 * period, 8 * round(seconds * SERIES_HZ / 8))
        return range(span.start, span.start + len(span) // 8 * 8)

    def power(self, change: Callable[[int], float], count: int, rate: int) -> float:
        """For an item: of that many changes."""
        cos, sin = self.waves[0, count // 8, rate], self.waves[1, count // 8, rate]
        real = imaginary = single(0)
        for k in range(count):
            real = operation("sum", real, change(k) * cos[k])
            imaginary = operation("sum", imaginary, change(k) * sin[k])
        return real**2 + imaginary**2


def _waves() -> np.ndarray:
    """(2, count in eights, rate, point) tapered cosines and sines. With no mean, they pass over
    any steady drift.
    """
    angle = np.outer(np.arange(RATES), np.arange(POINTS)) * (2 * np.pi / _FFT_SIZE)
    tapers = hann_tapers(POINTS, POINTS)[::8, None]
    waves = np.array([np.cos(angle), np.sin(angle)])[:, None] * tapers
    return (waves - tapers * waves.sum(axis=-1, keepdims=True) / 2).astype(np.float32)


def _tapered(series: Series) -> Array:
    """(row, window, point), less any steady drift, scaled so that a sine gives its amplitude."""
    windows, change = series.windows, series.change
    backend = windows.timeline.backend
    tapers = backend.constant(hann_tapers, POINTS, POINTS)
    frames = backend.xp.empty((len(ROWS), windows.count, _FFT_SIZE), dtype=np.float32)

    @each(backend, len(ROWS), windows.count)
    def _fill(row: int, window: int) -> None:
        for k in range(_FFT_SIZE):
            frames[row, window, k] = 0
        if windows.is_spare(window):
            return
        span = points_around(windows.timeline, windows.second[window], POINTS)
        taper, first = tapers[len(span)], (_FFT_SIZE - len(span)) // 2
        drift = sum(change[row, span.start + k] * taper[k] for k in range(len(span))) / 2
        for k in range(len(span)):
            frames[row, window, first + k] = (change[row, span.start + k] - drift) * taper[k]

    return frames
