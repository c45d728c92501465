"""WO 03/022141: envelopes, the Gaussian-derivative filter, and the probe check."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.api import analyze
from oxbatch.analysis.blocks import seconds_in
from oxbatch.analysis.published.envelope import find_extremes, find_pulse, modulation
from oxbatch.analysis.settings import Settings
from oxbatch.errors import require
from oxbatch.kernels.published import envelope
from oxbatch.kernels.timeline import RATE_HZ
from oxbatch.sensors.channels import INFRARED_NM, RED_NM

from ._whole import NoUsableStretch, Wavelengths, whole


def envelopes(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths,
    settings: Settings | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """Each channel's upper and lower envelopes, and AC over DC from them.

    This is WO 03/022141 [0074] to [0087]. Draw the result with `oxbatch.plots.envelopes`.

    Parameters
    ----------
    signal : array_like
        Raw light with its DC, as (channel, sample), or as (sample,) for one channel.
    rate_hz : float
        Samples a second.
    wavelengths_nm : sequence of float
        Each channel's wavelength in nm.
    settings : Settings, optional
        Its ``envelope`` section sets the filter, the interpolation, the window and the DC.
    backend : str
        Where to compute, as for `oxbatch.analyze`.

    Returns
    -------
    xarray.Dataset
        ``light`` (wavelength, sample_time)
            The light against its usual level.
        ``filtered`` (wavelength, sample_time)
            The same after the low-pass.
        ``upper``, ``lower`` (wavelength, sample_time)
            The envelopes of the band-passed light, with what lies below the band added back, so
            that they touch ``filtered``.
        ``modulation`` (wavelength, time)
            AC over DC, as a fraction; NaN where the channel has no pulse.

    Examples
    --------
    >>> from oxbatch import methods
    >>> from oxbatch.simulator import Scenario, simulate
    >>> light = simulate(Scenario(duration_s=60, perfusion=2), seed=1).signal
    >>> found = methods.envelopes(light, 62.5, wavelengths_nm=(660, 940))
    >>> round(float(found["modulation"].sel(wavelength=940).median()), 2)
    0.02
    """
    with whole(signal, rate_hz, wavelengths_nm, backend, pair=False, settings=settings) as w:
        require(w.sensor.is_light, "Envelopes need raw light, with its DC. Give wavelengths_nm.")
        light, options = w.light, w.settings.envelope
        pulse = find_pulse(light, options.sigma_s)
        extremes = find_extremes(light, pulse, options)
        upper, lower = envelope.envelopes(extremes, 1, spline=options.interpolation == "spline")
        depth = modulation(extremes, pulse, options)
        by_sample = ("wavelength", "sample_time")
        return w.dataset(
            {
                "light": (by_sample, np.exp(-w.by_sample(light.level)), "1"),
                "filtered": (by_sample, 1 + w.by_sample(extremes.light.smooth), "1"),
                "upper": (by_sample, w.by_sample(upper), "1"),
                "lower": (by_sample, w.by_sample(lower), "1"),
                "modulation": (("wavelength", "time"), w.by_second(depth), "1"),
            }
        )


def derivative_pulse_rate(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths = None,
    sigma_s: float = 0.08,
    backend: str = "auto",
) -> xr.Dataset:
    """The Gaussian-derivative filter's output, and the pulse rate from its spectrum.

    This is WO 03/022141 [0076] and [0088] to [0098]. Of a pair, the infrared is used; of other
    channels, the shortest wavelength.

    Parameters
    ----------
    signal : array_like
        Raw light as (channel, sample), or one channel of light or pleth as (sample,).
    rate_hz : float
        Samples a second.
    wavelengths_nm : sequence of float, optional
        Each channel's wavelength in nm. Leave it out for a pleth.
    sigma_s : float
        The Gaussian's width in seconds, from 0.01 to 0.5.
    backend : str
        Where to compute, as for `oxbatch.analyze`.

    Returns
    -------
    xarray.Dataset
        ``filtered`` (sample_time)
            The filter's output, in 1/s. It is positive in systole.
        ``biggest_peak`` (time)
            The frequency, a minute, of the biggest peak in the spectrum of the 8 s around each
            second. It is unchecked: it may be a harmonic of the pulse, or noise.
        ``pulse_rate`` (time)
            The rate a minute of which that peak is a harmonic; NaN where the signal does not
            repeat as a pulse does.

    Examples
    --------
    >>> from oxbatch import methods
    >>> from oxbatch.simulator import Scenario, simulate
    >>> light = simulate(Scenario(duration_s=60, pulse_rate=90, pulse_swing=0), seed=1).signal
    >>> found = methods.derivative_pulse_rate(light, 62.5, wavelengths_nm=(660, 940))
    >>> round(float(found["pulse_rate"].median()))
    90
    """
    require(0.01 <= sigma_s <= 0.5, f"sigma_s must be from 0.01 to 0.5; got {sigma_s}.")
    with whole(signal, rate_hz, wavelengths_nm, backend, pair=False) as w:
        pulse = find_pulse(w.light, sigma_s)
        return w.dataset(
            {
                "filtered": ("sample_time", w.by_sample(pulse.filtered) * RATE_HZ, "1/s"),
                "biggest_peak": ("time", w.by_second(pulse.peak_bpm), "1/min"),
                "pulse_rate": ("time", w.by_second(pulse.rate_bpm), "1/min"),
            }
        )


def detect_qrs(ecg: ArrayLike, rate_hz: float, *, backend: str = "auto") -> np.ndarray:
    """Find the QRS complexes in one ECG lead, with the Gaussian-derivative filter.

    This is WO 03/022141 [0095] and [0099]. The lead's polarity does not matter.

    Parameters
    ----------
    ecg : array_like
        One lead as (sample,), in any unit.
    rate_hz : float
        Samples a second.
    backend : str
        Where to compute, as for `oxbatch.analyze`.

    Returns
    -------
    numpy.ndarray
        The time of each complex, in seconds from the first sample.

    Examples
    --------
    >>> import numpy as np
    >>> from oxbatch import methods
    >>> time_s = np.arange(60 * 250) / 250
    >>> ecg = np.exp(-0.5 * ((time_s % 1 - 0.5) / 0.012) ** 2) + 0.1 * np.sin(time_s)
    >>> methods.detect_qrs(ecg, 250)[:3].round(1).tolist()
    [0.5, 1.5, 2.5]
    """
    return analyze(ecg, rate_hz, wavelengths_nm=["ecg"], backend=backend)["qrs_time"].to_numpy()


def probe_check(
    detectors: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Sequence[float],
    expected: float = 1.0,
    tolerance: float = 0.1,
    largest_difference: float = 0.06,
    settings: Settings | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """Accept or reject each detector of a red and two-infrared probe, second by second.

    This is WO 03/022141 [0069]. W1, W2 and W3 are AC over DC, from `envelopes`, at the red, the
    shorter infrared and the longer one. A detector is accepted if all three have a pulse and both
    tests below are passed.

    Parameters
    ----------
    detectors : array_like
        Raw light as (detector, channel, sample), or as (channel, sample) for one detector.
    rate_hz : float
        Samples a second.
    wavelengths_nm : sequence of float
        The three channels' wavelengths in nm, in their order.
    expected : float
        W2/W3 for a well-placed probe.
    tolerance : float
        The first test: how far W2/W3 may lie from ``expected``, as a share of it.
    largest_difference : float
        The second test: the limit on ``abs(expected * W1/W2 - W1/W3)``.
    settings : Settings, optional
        As for `envelopes`.
    backend : str
        Where to compute, as for `oxbatch.analyze`.

    Returns
    -------
    xarray.Dataset
        ``infrared_ratio``, ``difference`` (detector, time)
            What the two tests look at; NaN with no pulse.
        ``accepted`` (detector, time)
            Whether the detector passed.
        ``chosen`` (time)
            The accepted detector whose W2/W3 is nearest to ``expected``, counted from 0, or -1 if
            the probe needs adjusting.
        ``ratio`` (time)
            That detector's W1/W3, to be turned into saturation by a calibration curve.

    Examples
    --------
    >>> from oxbatch import methods
    >>> from oxbatch.simulator import Scenario, simulate
    >>> three = (660, 880, 940)
    >>> good = simulate(Scenario(duration_s=60, wavelengths_nm=three), seed=1).signal
    >>> shunted = good + [[0], [1e5], [0]]
    >>> found = methods.probe_check([shunted, good], 62.5, wavelengths_nm=three)
    >>> found["accepted"].sel(time=30).values.tolist()
    [False, True]
    """
    stack = np.asarray(detectors, dtype=float)
    stack = stack[None] if stack.ndim == 2 else stack
    red, near, far = sorted(wavelengths_nm) if len(wavelengths_nm) == 3 else (0, 0, 0)
    require(
        stack.ndim == 3
        and stack.size > 0
        and RED_NM[0] <= red <= RED_NM[1]
        and INFRARED_NM[0] <= near < far,
        "The check needs (detector, channel, sample) light at one red and two infrared "
        f"wavelengths; got {stack.shape} at {tuple(wavelengths_nm)}.",
    )
    require(expected > 0, f"expected must be above zero; got {expected}.")

    def depths(light: np.ndarray) -> xr.DataArray:
        try:
            found = envelopes(
                light, rate_hz, wavelengths_nm=wavelengths_nm, settings=settings, backend=backend
            )
        except NoUsableStretch:  # A dead detector must not cost the others their verdict.
            time_s = np.arange(seconds_in(light.shape[1], rate_hz))
            return xr.DataArray(np.nan, [("wavelength", [red, near, far]), ("time", time_s)])
        return found["modulation"].sel(wavelength=[red, near, far])

    depth = xr.concat([depths(light) for light in stack], "detector")
    w1, w2, w3 = (depth.sel(wavelength=nm, drop=True) for nm in (red, near, far))
    departure, difference = abs(w2 / w3 / expected - 1), abs(w1 / w2 * expected - w1 / w3)
    accepted = (departure <= tolerance) & (difference <= largest_difference)
    best = departure.where(accepted, np.inf).argmin("detector")
    checked = xr.Dataset(
        {
            "infrared_ratio": w2 / w3,
            "difference": difference,
            "accepted": accepted,
            "chosen": best.where(accepted.any("detector"), -1),
            "ratio": (w1 / w3).isel(detector=best).where(accepted.any("detector")),
        }
    )
    return checked.map(lambda variable: variable.assign_attrs(units="1"), keep_attrs=True)
