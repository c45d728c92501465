"""WO 03/039340: blind source separation."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.inputs import Calibration
from oxbatch.analysis.published.ica import separation
from oxbatch.analysis.settings import Settings
from oxbatch.errors import require
from oxbatch.kernels.published import ica
from oxbatch.kernels.signal.filters import band_pass
from oxbatch.kernels.timeline import second_of

from ._whole import Wavelengths, whole


def separate_sources(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths,
    calibration: Calibration = None,
    settings: Settings | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """The ``pulse`` and the ``interference`` in the first (infrared) channel, which sum to
    ``pleth``.

    Each second is separated by the window centred on it. ``mixing`` has the pulse as component 0.
    With a red and infrared pair, ``spo2`` is each single window's, unguarded and unsmoothed.
    """
    with whole(
        signal,
        rate_hz,
        wavelengths_nm,
        backend,
        pair=False,
        calibration=calibration,
        settings=settings,
    ) as w:
        xp, lags, channels = w.backend.xp, w.settings.ica.lags, len(w.light.change)
        require(
            channels > 1 or lags, "Separation needs two channels, or one with lags in the settings."
        )
        separated = separation(w.light, w.settings.ica)
        inputs = 100 * ica.with_lags(w.backend, band_pass(w.backend, w.light.change, 20, 600), lags)
        # The part of the first channel that is pulse, as a weight for each input.
        weights = separated.mixing[:, 0, 0, None] * separated.unmixing[:, 0]
        second = xp.minimum(second_of(w.backend, xp.arange(inputs.shape[1])), len(weights) - 1)
        pulse = (weights[second].T * inputs).sum(axis=0)
        mixing = w.by_second(separated.mixing[:, :channels], 0)
        variables = {
            "pleth": ("sample_time", w.by_sample(inputs[0]), "%"),
            "pulse": ("sample_time", w.by_sample(pulse), "%"),
            "interference": ("sample_time", w.by_sample(inputs[0] - pulse), "%"),
            "mixing": (("time", "wavelength", "component"), mixing, "1"),
            "skewness": (("time", "component"), w.by_second(separated.skewness, 0), "1"),
        }
        if w.sensor.has_pair:
            variables["spo2"] = (
                "time",
                w.sensor.curve(w.sensor.curve_ratio(np.moveaxis(mixing[..., 0], 1, 0))),
                "%",
            )
        return w.dataset(variables)
