"""Single breaths: the crests of the rows' weighted sum, band-passed around the rate."""

import numpy as np

from .. import peaks
from ..backend import Array
from ..filters import convolve, gaussian_band_taps
from . import tuning
from .rate import Rhythm
from .series import BASELINE, HOP, SERIES_HZ, STRIDE
from .spectra import Spectra

_FIRST_BAND, _BAND_STEP, _BANDS = 5.0, 1.5, 8


def crests(spectra: Spectra, change: Array, rhythm: Rhythm) -> tuple[Array, Array]:
    """Each breath's fractional sample, and its run."""
    timeline = spectra.timeline
    backend = timeline.backend
    xp = backend.xp
    run = timeline.run_at((xp.arange(change.shape[1]) * STRIDE).astype(xp.int32))
    change = (change * xp.repeat(_row_gains(spectra, rhythm), HOP, axis=1)).sum(axis=0)
    change = xp.where(xp.isfinite(change), change, 0)
    rate = xp.repeat(rhythm.rate, HOP)
    band = xp.clip(xp.log(rate / _FIRST_BAND) / float(np.log(_BAND_STEP)), 0, _BANDS - 1)
    wave = xp.zeros(change.shape, dtype=xp.float32)
    for number in range(_BANDS):
        part = xp.maximum(1 - xp.abs(band - number), 0)
        wave += part * convolve(backend, change, _taps, _FIRST_BAND * _BAND_STEP**number)

    index = peaks.local_maxima(backend, wave)
    index = index[xp.flatnonzero(run[index] >= 0)]
    period = 60 * SERIES_HZ / rate[index]
    rules = [(0.5 * period, 1.0, 1.0), (0.7 * period, 0.4, 0.4)]
    index = index[
        xp.flatnonzero(peaks.unrivalled(backend, index, wave[index], run[index], rules, 3))
    ]
    return peaks.refined(backend, wave, index) * STRIDE, run[index]


def _row_gains(spectra: Spectra, rhythm: Rhythm) -> Array:
    """(row, window) gains that line the rows up with the baseline and favour the clear ones."""
    xp = spectra.timeline.backend.xp
    real, imaginary = (spectra.at(part, rhythm.rate) for part in (spectra.real, spectra.imaginary))
    size = xp.hypot(real, imaginary) + np.float32(1e-12)
    in_phase = (real * real[BASELINE] + imaginary * imaginary[BASELINE]) / (size * size[BASELINE])
    steady, usual = spectra.mean(xp.stack([in_phase, size]), tuning.WINDOW_S)
    return steady * rhythm.weight / (usual + 2 * tuning.LEAST_DEPTH)


def _taps(per_minute: float) -> np.ndarray:
    period = 60 * SERIES_HZ / per_minute
    return np.cumsum(gaussian_band_taps(0.16 * period, 0.32 * period))
