"""The rows' spectra in each window. A bin's number is its rate a minute."""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..loops import each
from ..loops.library import clip, where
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
