"""WO 03/039340: blind source separation."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.inputs import Calibration
from oxbatch.analysis.published.ica import separation
from oxbatch.analysis.settings import Settings
from oxbatch.errors import require
from oxbatch.kernels.published.ica.separation import with_lags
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
    """Split a signal into its pulse and the interference, each second by the 8 s around it.

    Parameters
    ----------
    signal
        (channel, sample) raw light. One channel will do if ``settings`` has ``ica.lags``.
    rate_hz
        Samples a second.
    wavelengths_nm
        One for each channel, in any order.
    calibration
        A fitted curve or its file. By default SpO2 is 110 - 25 R.
    settings
        Its ``ica`` section is used.
    backend
        ``"auto"``, ``"numpy"``, ``"numba"`` or ``"cupy"``.

    Returns
    -------
    xarray.Dataset
        ``pleth``, ``pulse``, ``interference`` (sample_time)
            The first (infrared) channel at 62.5 Hz, in % of the light, and its two parts.
        ``mixing`` (time, wavelength, component)
            The size of each source's slope in each channel. The pulse is component 0.
        ``skewness`` (time, component)
            Of each source's slope.
        ``pulse_rate`` (time)
            The pulse's rate a minute, and NaN where it is not regular.
        ``spo2`` (time)
            With a red and infrared pair, each single window's saturation in %, unguarded and
            unsmoothed.

    Examples
    --------
    >>> from oxbatch import methods
    >>> from oxbatch.simulator import Scenario, simulate
    >>> moving = Scenario(duration_s=60, pulse_rate=72, pulse_swing=0, motion="random")
    >>> light = simulate(moving, seed=1).signal
    >>> found = methods.separate_sources(light, 62.5, wavelengths_nm=(660, 940))
    >>> round(float(found["pulse_rate"].median()))
    72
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
        separated, rhythm = separation(w.light, w.settings.ica)
        band_passed = w.light.aligned(band_pass(w.backend, w.light.change, 20, 600))
        inputs = 100 * with_lags(w.backend, band_passed, lags)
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
            "pulse_rate": ("time", w.by_second(rhythm.bpm), "1/min"),
        }
        if w.sensor.has_pair:
            variables["spo2"] = (
                "time",
                w.sensor.curve(w.sensor.curve_ratio(np.moveaxis(mixing[..., 0], 1, 0))),
                "%",
            )
        return w.dataset(variables)
