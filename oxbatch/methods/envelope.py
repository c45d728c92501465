"""WO 03/022141: envelopes, the Gaussian-derivative filter, and the probe check."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.api import analyze
from oxbatch.analysis.published.envelope import modulation
from oxbatch.analysis.settings import Settings
from oxbatch.errors import require
from oxbatch.kernels.published import envelope
from oxbatch.kernels.signal import spectra
from oxbatch.kernels.signal.filters import convolve, gaussian_taps
from oxbatch.kernels.signal.peaks import vertex
from oxbatch.kernels.timeline import RATE_HZ
from oxbatch.sensors.channels import INFRARED_NM, RED_NM

from ._whole import Wavelengths, whole

_SLOWEST_BIN, _FASTEST_BIN = 4, 39


def envelopes(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths,
    settings: Settings | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """Each channel's ``light`` against its usual level, its two envelopes, and AC over DC."""
    with whole(signal, rate_hz, wavelengths_nm, backend, pair=False, settings=settings) as w:
        require(w.sensor.is_light, "Envelopes need raw light, with its DC. Give wavelengths_nm.")
        found, options, xp = w.light.found, w.settings, w.backend.xp
        upper, lower = envelope.envelopes(
            found.timeline,
            found.level,
            found.beats,
            xp.arange(found.timeline.samples),
            spline=options.envelope.interpolation == "spline",
        )
        curves = {"light": xp.exp(-found.level), "upper": upper, "lower": lower}
        return w.dataset(
            {
                name: (("wavelength", "sample_time"), w.by_sample(values), "1")
                for name, values in curves.items()
            }
            | {
                "modulation": (
                    ("wavelength", "time"),
                    w.by_second(modulation(w.light, options.envelope)),
                    "1",
                )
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
    """[0076]: the ``filtered`` signal, and the highest peak of its spectrum as ``pulse_rate``."""
    require(0.01 <= sigma_s <= 0.5, f"sigma_s must be from 0.01 to 0.5; got {sigma_s}.")
    with whole(signal, rate_hz, wavelengths_nm, backend, pair=False) as w:
        xp = w.backend.xp
        filtered = convolve(w.backend, w.light.found.change[:1], gaussian_taps, sigma_s * RATE_HZ)
        spectrum = spectra.short_time(w.backend, xp.ascontiguousarray(filtered), w.light.windows)[0]
        power = xp.log((spectrum * spectrum).sum(axis=0) + 1e-30)
        top = power[:, _SLOWEST_BIN:_FASTEST_BIN].argmax(axis=1) + _SLOWEST_BIN
        near = xp.take_along_axis(power, top[:, None] + xp.arange(-1, 2), axis=1)
        rate = (top + vertex(w.backend, near[:, 0], near[:, 1], near[:, 2])) * 60 * spectra.BIN_HZ
        return w.dataset(
            {
                "filtered": ("sample_time", w.by_sample(filtered[0]) * RATE_HZ, "1/s"),
                "pulse_rate": ("time", w.by_second(rate), "1/min"),
            }
        )


def detect_qrs(ecg: ArrayLike, rate_hz: float, *, backend: str = "auto") -> np.ndarray:
    """The time of each QRS complex in one ECG lead, in seconds."""
    return analyze(ecg, rate_hz, wavelengths_nm=["ecg"], backend=backend)["qrs_time"].to_numpy()


def probe_check(
    detectors: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Sequence[float],
    expected: float = 1.0,
    tolerance: float = 0.1,
    largest_difference: float = 0.06,
    backend: str = "auto",
) -> xr.Dataset:
    """[0069]: accept or reject each detector of a red and two-infrared probe, second by second.

    ``detectors`` is (detector, channel, sample). A detector is ``accepted`` if it has a pulse, if
    the shorter infrared's AC/DC over the longer's is within ``tolerance`` of ``expected``, and if
    red's ratios to the two, scaled alike, differ by at most ``largest_difference``. ``chosen`` is
    the accepted detector nearest to expectation, or -1 if the probe needs adjusting; ``ratio`` is
    its red over longer infrared.
    """
    stack = np.asarray(detectors, dtype=float)
    stack = stack[None] if stack.ndim == 2 else stack
    red, near, far = sorted(wavelengths_nm) if len(wavelengths_nm) == 3 else (0, 0, 0)
    require(
        stack.ndim == 3 and RED_NM[0] <= red <= RED_NM[1] and INFRARED_NM[0] <= near < far,
        "The check needs (detector, channel, sample) light at one red and two infrared "
        f"wavelengths; got {stack.shape} at {tuple(wavelengths_nm)}.",
    )
    depth = xr.concat(
        [
            envelopes(light, rate_hz, wavelengths_nm=wavelengths_nm, backend=backend)["modulation"]
            for light in stack
        ],
        "detector",
    )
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
