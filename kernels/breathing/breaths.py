"""Single breaths: the crests of the rows' weighted sum, band-passed around the rate."""

import numpy as np

from ..backend import Array
from ..loops import each
from ..loops.library import clip, mean, operation, single, where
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
_MIDDLE = _LONGEST_REACH + SERIES_HZ
"""Of a row of taps, which has zeros beyond their reach."""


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

    backend = windows.timeline.backend

    @each(backend, len(ROWS), windows.count)
    def waves(row: int, window: int) -> tuple[float, float]:
        rate = rhythm.rate[window]
        cos, sin = spectra.phasor(row, window, rate)
        base_cos, base_sin = spectra.phasor(BASELINE, window, rate)
        return cos * base_cos + sin * base_sin, np.sqrt(spectra.power[row, window, bin_of(rate)])

    in_phase, depth = waves

    @each(backend, len(ROWS), windows.count)
    def gains(row: int, window: int) -> float:
        if windows.is_spare(window):
            return 0
        near = windows.around(window, tuning.WINDOW_S)
        usual = mean(depth[row, other] for other in near) + 2 * tuning.LEAST_DEPTH
        return mean(in_phase[row, other] for other in near) * pooled.weight[row, window] / usual

    return gains


def _band_passed(series: Series, gains: Array, rate: Array) -> Array:
    windows, timeline = series.windows, series.windows.timeline
    backend, points = timeline.backend, series.change.shape[1]
    taps = backend.constant(_taps)

    change, wave = (backend.xp.empty(points, dtype=np.float32) for _ in range(2))

    @each(backend, timeline.seconds)
    def _add_rows(second: int) -> None:
        window = windows.nearest(second)
        for point in range(SERIES_HZ * second, SERIES_HZ * (second + 1)):
            total = single(0)
            for row in ROWS:
                total += gains[row, max(window, 0)] * series.change[row, point]
            change[point] = where(window < 0, 0, total)

    @each(backend, timeline.seconds)
    def _filter(second: int) -> None:
        """A second's four points share their rate, and so one pass over the changes."""
        point, run = SERIES_HZ * second, points_of_run(timeline, second)
        band = max(bin_of(rate[second]), _SLOWEST_BAND)
        reach = min(_LONGEST_REACH * _SLOWEST_BAND // band + 1, _LONGEST_REACH)
        first = max(point - reach, run.start)
        last = min(first + whole_vectors(point + SERIES_HZ + reach - first), run.stop)
        own = taps[band]
        a = b = c = d = single(np.nan if np.isnan(rate[second]) else 0)
        for other in range(first, first if np.isnan(rate[second]) else last):
            at = other - point + _MIDDLE
            a = operation("sum", a, change[other] * own[at])
            b = operation("sum", b, change[other] * own[at - 1])
            c = operation("sum", c, change[other] * own[at - 2])
            d = operation("sum", d, change[other] * own[at - 3])
        wave[point], wave[point + 1], wave[point + 2], wave[point + 3] = a, b, c, d

    return wave


def _taps() -> np.ndarray:
    """(rate, point) weights of the changes around a point, for the band-passed level there."""
    table = np.zeros((RATES, 2 * _MIDDLE + 1 + whole_vectors(1)), dtype=np.float32)
    for rate in range(_SLOWEST_BAND, RATES):
        period = 60 * SERIES_HZ / rate
        taps = np.cumsum(gaussian_band_taps(_NARROW * period, _WIDE * period))[::-1]
        table[rate, : 2 * _MIDDLE + 1] = np.pad(taps, _MIDDLE - len(taps) // 2)
    return table
