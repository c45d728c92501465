"""Single breaths: the crests of the rows' weighted sum, band-passed around the rate."""

import numpy as np

from ..backend import Array
from ..loops import each
from ..loops.library import clip, mean, single
from ..signal.filters import gaussian_band_taps
from . import tuning
from .pooling import Pooled
from .rate import Rhythm
from .series import BASELINE, ROWS, Series
from .spectra import RATES, Spectra, bin_of
from .windows import SERIES_HZ, STRIDE, points_of_run, whole_vectors

_SLOWEST_BAND = 5
_NARROW, _WIDE = 0.16, 0.32
"""The band-pass's two Gaussians, in breaths."""
_LONGEST_REACH = 54


def crests(
    series: Series, spectra: Spectra, pooled: Pooled, rhythm: Rhythm, rate: Array
) -> tuple[Array, Array]:
    """Each breath's fractional sample, and its run. ``rate`` is one a second."""
    timeline = series.windows.timeline
    backend = timeline.backend
    wave = _band_passed(series, _row_gains(spectra, pooled, rhythm), rate)

    def is_maximum(point: int) -> bool:
        return wave[point] > 0 and wave[point] > wave[point - 1] and wave[point] >= wave[point + 1]

    @each(backend, len(wave))
    def is_crest(point: int) -> bool:
        """A maximum gives way to a higher one within half a breath, or a far higher one near."""
        run = points_of_run(timeline, point // SERIES_HZ)
        if not (run.start < point < run.stop - 1 and is_maximum(point)):
            return False
        period = 60 * SERIES_HZ / rate[point // SERIES_HZ]
        reach = int(0.7 * period)
        for other in range(max(point - reach, run.start + 1), min(point + reach + 1, run.stop - 1)):
            rival = wave[other] * (1 if abs(other - point) < period / 2 else single(0.4))
            higher = rival > wave[point] or (rival == wave[point] and other < point)
            if higher and is_maximum(other):
                return False
        return True

    points = backend.xp.flatnonzero(is_crest)

    @each(backend, len(points))
    def breaths(breath: int) -> tuple[float, int]:
        point = points[breath]
        before, middle, after = wave[point - 1], wave[point], wave[point + 1]
        shift = clip((before - after) / (2 * (before - 2 * middle + after)), -0.5, 0.5)
        # On a binary grid, so that the sum is exact wherever in a batch it lies.
        position = (point + np.float64(np.rint(shift * 1024)) / 1024) * STRIDE
        return position, timeline.run[point // SERIES_HZ]

    return breaths


def _row_gains(spectra: Spectra, pooled: Pooled, rhythm: Rhythm) -> Array:
    """(row, window) gains that line the rows up with the baseline and favour the clear ones."""
    windows = spectra.windows

    def in_phase(row: int, window: int) -> float:
        cos, sin = spectra.phasor(row, window, rhythm.rate[window])
        base_cos, base_sin = spectra.phasor(BASELINE, window, rhythm.rate[window])
        return cos * base_cos + sin * base_sin

    def depth(row: int, window: int) -> float:
        return np.sqrt(spectra.power[row, window, bin_of(rhythm.rate[window])])

    @each(windows.timeline.backend, len(ROWS), windows.count)
    def gains(row: int, window: int) -> float:
        if windows.is_spare(window):
            return 0
        near = windows.around(window, tuning.WINDOW_S)
        usual = mean(depth(row, other) for other in near) + 2 * tuning.LEAST_DEPTH
        return mean(in_phase(row, other) for other in near) * pooled.weight[row, window] / usual

    return gains


def _band_passed(series: Series, gains: Array, rate: Array) -> Array:
    windows, timeline = series.windows, series.windows.timeline
    backend, points = timeline.backend, series.change.shape[1]
    taps = backend.constant(_taps)

    @each(backend, points)
    def change(point: int) -> float:
        window = windows.nearest(point // SERIES_HZ)
        if window < 0:
            return 0
        return sum(gains[row, window] * series.change[row, point] for row in ROWS)

    @each(backend, points)
    def wave(point: int) -> float:
        second = point // SERIES_HZ
        if np.isnan(rate[second]):
            return np.nan
        band, run = max(bin_of(rate[second]), _SLOWEST_BAND), points_of_run(timeline, second)
        reach = min(_LONGEST_REACH * _SLOWEST_BAND // band + 1, _LONGEST_REACH)
        first = max(point - reach, run.start)
        near = range(first, min(first + whole_vectors(point + reach + 1 - first), run.stop))
        return sum(change[other] * taps[band, other - point + _LONGEST_REACH] for other in near)

    return wave


def _taps() -> np.ndarray:
    """(rate, point) weights of the changes around a point, for the band-passed level there."""
    table = np.zeros((RATES, 2 * _LONGEST_REACH + 1 + whole_vectors(1)), dtype=np.float32)
    for rate in range(_SLOWEST_BAND, RATES):
        period = 60 * SERIES_HZ / rate
        taps = np.cumsum(gaussian_band_taps(_NARROW * period, _WIDE * period))[::-1]
        table[rate, : 2 * _LONGEST_REACH + 1] = np.pad(taps, _LONGEST_REACH - len(taps) // 2)
    return table
