"""WO 2006/016948: demodulation, the saturation transform, and the cleaned pleth."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.inputs import Calibration, as_channels
from oxbatch.analysis.published.dst import (
    bin_is_window,
    composite,
    scan_arguments,
    scan_axis,
    transform,
)
from oxbatch.analysis.settings import Settings
from oxbatch.backends.choice import resolve
from oxbatch.kernels.estimator import cleaned
from oxbatch.kernels.published.dst import power_curve, scan
from oxbatch.kernels.signal import statistics
from oxbatch.kernels.signal.filters import band_pass
from oxbatch.sensors.multiplexing import Multiplexing

from ._whole import Wavelengths, whole


def demodulate(
    stream: ArrayLike, rate_hz: float, multiplexing: Multiplexing, *, backend: str = "auto"
) -> tuple[np.ndarray, float]:
    """A raw detector stream as (wavelength, sample) light, and that light's rate."""
    samples = as_channels(stream, None)[0][0].astype(float)
    stride = multiplexing.stride(rate_hz)
    light = multiplexing.light(
        lambda a, b: samples[a:b],
        len(samples),
        rate_hz,
        0,
        len(samples) // stride,
        resolve(backend),
    )
    return light, rate_hz / stride


def saturation_transform(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths,
    calibration: Calibration = None,
    settings: Settings | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """The master power curve of each second, its peaks, and every stage from the bins to ``spo2``.

    Unlike ``spo2_dst`` in `analyze`, nothing here is withheld for want of a pulse or capped at 100.
    """
    with whole(
        signal,
        rate_hz,
        wavelengths_nm,
        backend,
        pair=True,
        calibration=calibration,
        settings=settings,
    ) as w:
        published, options = w.light, w.settings.dst
        stages = transform(published, options)
        windows = w.light.timeline.windows(options.window)
        power = stages.power.sum(axis=0)
        if options.canceller != "adaptive" and not bin_is_window(options):
            power = scan.scan_power(
                w.backend,
                composite(published, published.band_passed),
                windows,
                *scan_arguments(published, options),
            )
        peaks = power_curve.find_peaks(
            w.backend, power, w.backend.constant(scan_axis, options.axis)
        )
        products = statistics.moments(w.backend, published.band_passed, windows)
        correlation = statistics.agreement(
            w.backend, products, eigenvalue=options.correlation_test == "eigenvalue"
        )
        return w.dataset(
            {
                "power": (("time", "saturation"), w.by_second(power, 0), "1"),
                "arterial": ("time", w.by_second(peaks.arterial), "%"),
                "venous": ("time", w.by_second(peaks.venous), "%"),
                "peak_width": ("time", w.by_second(peaks.width), "%"),
                "rms": (
                    ("time", "wavelength"),
                    w.by_second(statistics.rms(w.backend, products), 0),
                    "1",
                ),
                "correlation": ("time", w.by_second(correlation), "1"),
                "bin_power": (("bin", "time", "saturation"), w.by_second(stages.power, 1), "1"),
                "bin_arterial": (("bin", "time"), w.by_second(stages.peaks.arterial), "%"),
                "bin_rms": (("wavelength", "bin", "time"), w.by_second(stages.rms), "1"),
                "bin_correlation": (("bin", "time"), w.by_second(stages.correlation), "1"),
                "bin_seed": (("bin", "time"), w.by_second(stages.seed), "%"),
                "bin_qualified": (("bin", "time"), w.by_second(stages.qualified), "1"),
                "voted": ("time", w.by_second(stages.voted), "%"),
                "spo2": ("time", w.by_second(stages.smoothed), "%"),
            },
            saturation=scan_axis(options.axis),
        )


def clean_pleth(
    signal: ArrayLike, rate_hz: float, *, wavelengths_nm: Wavelengths, backend: str = "auto"
) -> xr.Dataset:
    """The infrared pulse at 62.5 Hz, as it is (``pleth``) and with motion cancelled (``cleaned``).

    Both are in % of the light, from 20 to 600 a minute, and rise in systole.
    """
    with whole(signal, rate_hz, wavelengths_nm, backend, pair=True) as w:
        change = w.light.change
        rows = {
            "pleth": change[0],
            "cleaned": cleaned(w.light.timeline, change, w.light.found.cleaning),
        }
        return w.dataset(
            {
                name: ("sample_time", 100 * w.by_sample(band_pass(w.backend, row, 20, 600)), "%")
                for name, row in rows.items()
            }
        )
