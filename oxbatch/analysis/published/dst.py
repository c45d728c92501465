"""The saturation transform: WO 2006/016948."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np

from oxbatch.config.checking import Numbers, Switch, among, checked, needs, number, whole
from oxbatch.kernels.backend import Array
from oxbatch.kernels.published.dst import power_curve, scan
from oxbatch.kernels.published.dst.smoother import clip_and_smooth
from oxbatch.kernels.signal import statistics
from oxbatch.kernels.timeline import sample_at
from oxbatch.sensors.curve import Curve

from .light import ScreenedLight
from .method import Method, Reading


def _is_axis(values: tuple[float, ...]) -> bool:
    return not values or (11 <= len(values) <= 1024 and all(a < b for a, b in pairwise(values)))


@checked(kw_only=True)
class DstSettings:
    """The saturation transform of WO 2006/016948. Sizes are samples at 62.5 Hz."""

    window: Annotated[int, whole(100, 2000)] = 500
    span: Annotated[int, whole(24, 2000)] = 500
    bins: Annotated[int, whole(1, 20)] = 1
    lags: Annotated[int, whole(1, 8)] = 6
    lag_step: Annotated[int, whole(1, 12)] = 6
    damping: Annotated[float, number(1e-9, 1)] = 1e-4
    axis: Annotated[Numbers, needs("a list of 11 to 1024 rising saturations", _is_axis)] = ()
    canceller: Annotated[str, among("canceller", ("pseudo-inverse", "adaptive"))] = "pseudo-inverse"
    correlation_test: Annotated[str, among("test", ("entry", "eigenvalue"))] = "entry"
    least_correlation: Annotated[float, number(-1, 1)] = 0.75
    least_rms: Annotated[float, number(0, 1)] = 1e-5
    widest_peak: Annotated[float, number(0, 100)] = 8.0
    causal: Switch = False

    @classmethod
    def published(cls) -> Self:
        """The sizes of the publication's own embodiment, with its one-way smoother."""
        return cls(window=270, span=120, bins=5, causal=True)


def scan_axis(axis: tuple[float, ...]) -> np.ndarray:
    """The saturations to scan: those given, or the 117 of WO 2006/016948 [0073]."""
    return np.array(axis or np.linspace(34.8, 105.0, 117), dtype=np.float32)


def _scan_ratios(curve: Curve, axis: tuple[float, ...]) -> np.ndarray:
    return curve.ratio_at(scan_axis(axis))


def _curve_table(curve: Curve) -> np.ndarray:
    return curve.unbounded(np.linspace(*curve.ratio_range, 257)).astype(np.float32)


@dataclass(frozen=True)
class Transform:
    """The saturation transform's stages. Leading axes are (bin, second)."""

    power: Array
    peaks: power_curve.Peaks
    rms: Array
    correlation: Array
    seed: Array
    qualified: Array
    voted: Array
    smoothed: Array


def composite(light: ScreenedLight, rows: Array) -> Array:
    """(channel, ...) to the curve's denominator and numerator, (2, ...)."""
    xp = light.backend.xp
    if not light.sensor.curve.numerator:
        return xp.ascontiguousarray(rows[:2])
    return xp.stack(
        [
            sum(float(w) * row for w, row in zip(weights, rows, strict=True))
            for weights in light.sensor.weights
        ]
    )


def scan_arguments(light: ScreenedLight, options: DstSettings) -> tuple[Array, int, int, float]:
    ratios = light.backend.constant(_scan_ratios, light.sensor.curve, options.axis)
    return ratios, options.lags, options.lag_step, options.damping


def bin_is_window(options: DstSettings) -> bool:
    """Whether one bin covers the window, so that its curve is the master curve."""
    return options.bins == 1 and options.span >= options.window


def transform(light: ScreenedLight, options: DstSettings) -> Transform:
    timeline, curve = light.timeline, light.sensor.curve
    backend = timeline.backend
    xp = backend.xp
    pair, windows = composite(light, light.band_passed), timeline.windows(options.window)
    bins = scan.split_bins(
        backend, windows, options.span, options.bins, options.lags, options.lag_step
    )
    if options.canceller == "adaptive":
        power = scan.adaptive_bin_power(
            backend, pair, windows, bins, *scan_arguments(light, options)
        )
    elif not bin_is_window(options):
        power = scan.bin_power(backend, pair, windows, bins, *scan_arguments(light, options))
    else:
        power = scan.scan_power(backend, pair, windows, *scan_arguments(light, options))[None]
    peaks = power_curve.find_peaks(backend, power, backend.constant(scan_axis, options.axis))

    products = xp.concatenate(
        [statistics.moments(backend, light.band_passed, part) for part in bins]
    )
    shape = (options.bins, timeline.seconds)
    rms = statistics.rms(backend, products).T.reshape(-1, *shape)
    by_eigenvalue = options.correlation_test == "eigenvalue"
    correlation = statistics.agreement(backend, products, eigenvalue=by_eigenvalue).reshape(shape)
    denominator, numerator = composite(light, rms)
    low, high = curve.ratio_range
    along = (numerator / (denominator + np.float32(1e-20)) - low) * (256 / (high - low))
    seed = sample_at(backend, backend.constant(_curve_table, curve), along)
    qualified = (correlation >= options.least_correlation) & (
        rms.min(axis=(0, 1)) > options.least_rms
    )
    voted = power_curve.vote(backend, peaks.arterial, seed, qualified)

    confident = peaks.width.max(axis=0) <= options.widest_peak
    smoothed = clip_and_smooth(backend, voted, confident, timeline.steps)
    if not options.causal:
        smoothed = (smoothed + clip_and_smooth(backend, voted, confident, timeline.steps, -1)) / 2
    return Transform(power, peaks, rms, correlation, seed, qualified, voted, smoothed)


def measure(light: ScreenedLight, options: DstSettings) -> Reading:
    return Reading(spo2=transform(light, options).smoothed)


METHOD = Method(
    name="dst",
    publication="WO 2006/016948",
    measure=measure,
    defaults=DstSettings(),
    published=DstSettings.published(),
)
