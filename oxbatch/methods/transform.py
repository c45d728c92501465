"""WO 2006/016948: demodulation, the saturation transform, and the cleaned pleth."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.inputs import Calibration, as_channels
from oxbatch.analysis.published.dst import (
    DstSettings,
    Transform,
    bin_is_window,
    scan_arguments,
    scan_axis,
    transform,
)
from oxbatch.analysis.settings import Settings
from oxbatch.backends.choice import resolve
from oxbatch.kernels.backend import Array
from oxbatch.kernels.published.dst import power_curve, scan
from oxbatch.kernels.published.dst.waveforms import cancel
from oxbatch.sensors.multiplexing import Multiplexing

from ._whole import Wavelengths, Whole, whole

_WAVEFORM_BAND = Settings(low_bpm=20, high_bpm=600, dst=DstSettings(low_bpm=20))
"""Wide enough to keep the shape of a beat."""


def demodulate(
    stream: ArrayLike, rate_hz: float, multiplexing: Multiplexing, *, backend: str = "auto"
) -> tuple[np.ndarray, float]:
    """Turn a detector's time-multiplexed stream into one signal for each wavelength.

    Each slot's settling samples are dropped, the dark slots are subtracted, and the result is
    low-passed at 7.5 Hz and decimated, as in WO 2006/016948 [0054] to [0060].

    Parameters
    ----------
    stream : array_like, shape (sample,)
        The detector's readings, in any unit, from the first sample of a cycle.
    rate_hz : float
        The stream's sample rate, in Hz.
    multiplexing : Multiplexing
        The order and the length of the slots.
    backend : str, optional
        "auto", "numpy", "numba" or "cupy".

    Returns
    -------
    light : numpy.ndarray, shape (wavelength, sample)
        The light in the stream's unit, in the order of ``multiplexing.wavelengths_nm``.
    rate_hz : float
        The sample rate of that light, in Hz.

    Examples
    --------
    >>> from oxbatch import Multiplexing, methods
    >>> from oxbatch.simulator import Scenario, multiplexed_stream
    >>> slots = Multiplexing((660, 940))
    >>> chunk = next(multiplexed_stream(Scenario(duration_s=4, rate_hz=625), slots, seed=1))
    >>> light, rate_hz = methods.demodulate(chunk.signal[0], 20_000, slots)
    >>> light.shape, rate_hz
    ((2, 250), 62.5)
    """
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
    """Run the saturation transform of WO 2006/016948, and return every stage of it.

    Unlike ``spo2_dst`` in `analyze`, nothing here is capped at 100, or withheld for a fault of the
    sensor such as clipping.

    Parameters
    ----------
    signal : array_like, shape (channel, sample)
        Raw light, in any unit.
    rate_hz : float
        The sample rate, in Hz.
    wavelengths_nm : sequence of float or str
        Each channel's wavelength in nm, or its role. A red and an infrared are needed.
    calibration : Curve or path, optional
        The curve that turns each trial saturation into a ratio.
    settings : Settings, optional
        Its ``dst`` section, ``low_bpm`` and ``high_bpm`` are used.
    backend : str, optional
        "auto", "numpy", "numba" or "cupy".

    Returns
    -------
    xarray.Dataset
        By ``time``, in seconds:

        - ``power``: the master power curve, over ``saturation``.
        - ``arterial``, ``venous``: its peaks of highest and of lowest saturation, in %.
        - ``peak_width``: its width by [0089] when scaled to a height of one, in points.
        - ``rms``, ``correlation``, ``seed``: the statistics of the bins together. ``seed`` is the
          saturation from the ratio of the RMS values, in %.
        - ``bin_power``, ``bin_arterial``, ``bin_peak_width``, ``bin_rms``, ``bin_correlation``,
          ``bin_seed``: the same for each ``bin``.
        - ``bin_peak_area``: the width of [0089] with no scaling, in the units of ``bin_power``.
        - ``bin_qualified``: whether the bin may vote.
        - ``voted``: the mean of the three highest bins, in %.
        - ``confident``: whether every bin's peak is narrow, which selects the fast smoother.
        - ``spo2``: the vote, clipped and smoothed, in %.
        - ``pulse_rate``: the first harmonic of the infrared, in beats a minute.

    Examples
    --------
    >>> from oxbatch import methods
    >>> from oxbatch.simulator import Scenario, matching_curve, simulate
    >>> light = simulate(Scenario(duration_s=60, spo2=95, motion="tapping"), seed=1).signal
    >>> found = methods.saturation_transform(
    ...     light, 62.5, wavelengths_nm=(660, 940), calibration=matching_curve()
    ... )
    >>> round(float(found["spo2"].median()))
    95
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
        stages = transform(w.light, w.settings.dst)
        power, peaks = _master_curve(w, stages, interpolate=w.settings.dst.interpolate_peaks)
        bins, snapshot = stages.bins, stages.snapshot
        return w.dataset(
            {
                "power": (("time", "saturation"), w.by_second(power, 0), "1"),
                "arterial": ("time", w.by_second(peaks.arterial), "%"),
                "venous": ("time", w.by_second(peaks.venous), "%"),
                "peak_width": ("time", w.by_second(peaks.width), "%"),
                "rms": (("time", "wavelength"), w.by_second(snapshot.rms).T, "1"),
                "correlation": ("time", w.by_second(snapshot.correlation), "1"),
                "seed": ("time", w.by_second(snapshot.seed), "%"),
                "bin_power": (("bin", "time", "saturation"), w.by_second(stages.power, 1), "1"),
                "bin_arterial": (("bin", "time"), w.by_second(stages.peaks.arterial), "%"),
                "bin_peak_width": (("bin", "time"), w.by_second(stages.peaks.width), "%"),
                "bin_peak_area": (("bin", "time"), w.by_second(stages.peaks.area), "1"),
                "bin_rms": (("wavelength", "bin", "time"), w.by_second(bins.rms), "1"),
                "bin_correlation": (("bin", "time"), w.by_second(bins.correlation), "1"),
                "bin_seed": (("bin", "time"), w.by_second(bins.seed), "%"),
                "bin_qualified": (("bin", "time"), w.by_second(stages.qualified), "1"),
                "voted": ("time", w.by_second(stages.voted), "%"),
                "confident": ("time", w.by_second(stages.confident), "1"),
                "spo2": ("time", w.by_second(stages.smoothed), "%"),
                "pulse_rate": ("time", w.by_second(stages.pulse.bpm), "1/min"),
            },
            saturation=scan_axis(w.settings.dst.axis),
        )


def clean_pleth(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths,
    calibration: Calibration = None,
    settings: Settings | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """Part the pulse from motion with the two references of WO 2006/016948 [0024].

    The reference at the power curve's arterial peak holds the motion alone, and cancelling it
    leaves the pulse. That at the venous peak holds the pulse alone, and cancelling it leaves the
    motion. Under strong broadband motion the arterial peak vanishes, and ``cleaned`` is then the
    motion: trust it only where ``arterial`` is plausible.

    Parameters
    ----------
    signal : array_like, shape (channel, sample)
        Raw light, in any unit.
    rate_hz : float
        The sample rate, in Hz.
    wavelengths_nm : sequence of float or str
        Each channel's wavelength in nm, or its role. A red and an infrared are needed.
    calibration : Curve or path, optional
        The curve that turns each trial saturation into a ratio.
    settings : Settings, optional
        Its ``dst`` section, ``low_bpm`` and ``high_bpm`` are used. With none, the band is 20 to
        600 a minute, which keeps the shape of a beat.
    backend : str, optional
        "auto", "numpy", "numba" or "cupy".

    Returns
    -------
    xarray.Dataset
        By ``sample_time`` at 62.5 Hz, in % of the light, with more blood upward:

        - ``pleth``: the selected signal, band-passed. By default it is the infrared.
        - ``secondary_reference``, ``cleaned``: the reference at the arterial peak, and what
          cancelling it leaves of ``pleth``. They are NaN where the transform declines.
        - ``primary_reference``, ``motion``: the same at the venous peak. They are also NaN where
          the curve has only one peak, as it often has at rest.

        By ``time``, ``arterial`` and ``venous`` are those two peaks, in %.

    Examples
    --------
    >>> from oxbatch import methods
    >>> from oxbatch.simulator import Scenario, simulate
    >>> light = simulate(Scenario(duration_s=60, motion="tapping"), seed=1).signal
    >>> found = methods.clean_pleth(light, 62.5, wavelengths_nm=(660, 940))
    >>> round(float(found["motion"].std() / found["cleaned"].std()))
    3
    """
    with whole(
        signal,
        rate_hz,
        wavelengths_nm,
        backend,
        pair=True,
        calibration=calibration,
        settings=settings or _WAVEFORM_BAND,
    ) as w:
        stages = transform(w.light, w.settings.dst)
        rows = stages.rows
        # A ratio that is half a step of the axis off would cancel much of the pulse itself.
        _, peaks = _master_curve(w, stages, interpolate=True)
        xp = w.backend.xp
        arterial, venous = (
            xp.where(xp.isnan(stages.voted), np.nan, peak)
            for peak in (peaks.arterial, peaks.venous)
        )
        secondary, cleaned = _cancelled_at(w, rows, arterial)
        primary, motion = _cancelled_at(w, rows, venous)
        waveforms = {
            "pleth": rows[scan.selected_row(rows)],
            "cleaned": cleaned,
            "motion": motion,
            "primary_reference": primary,
            "secondary_reference": secondary,
        }
        return w.dataset(
            {name: ("sample_time", 100 * w.by_sample(row), "%") for name, row in waveforms.items()}
            | {
                "arterial": ("time", w.by_second(arterial), "%"),
                "venous": ("time", w.by_second(venous), "%"),
            }
        )


def _master_curve(
    w: Whole, stages: Transform, *, interpolate: bool
) -> tuple[Array, power_curve.Peaks]:
    """[0083]. The adaptive canceller's is that of its bins, since it must first settle."""
    light, options = w.light, w.settings.dst
    if options.canceller == "adaptive" or bin_is_window(options):
        power = stages.power.sum(axis=0)
    else:
        rows, windows = stages.rows, light.timeline.windows(options.window)
        power = scan.scan_power(w.backend, rows, windows, *scan_arguments(light, options))
    axis = w.backend.constant(scan_axis, options.axis)
    return power, power_curve.find_peaks(w.backend, power, axis, interpolate=interpolate)


def _cancelled_at(w: Whole, rows: Array, saturation: Array) -> tuple[Array, Array]:
    """The reference at each second's saturation, and what cancelling it leaves."""
    timeline, options = w.light.timeline, w.settings.dst
    ratio = w.backend.upload(w.sensor.curve.ratio_at(w.backend.download(saturation)))
    windows = timeline.windows(options.window)
    return cancel(timeline, rows, windows, ratio, options.lags, options.lag_step, options.damping)
