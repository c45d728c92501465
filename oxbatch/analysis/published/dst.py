"""The saturation transform: WO 2006/016948."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np

from oxbatch.config.checking import Finite, Numbers, Switch, among, checked, needs, number, whole
from oxbatch.kernels.backend import TINY, Array
from oxbatch.kernels.loops import each
from oxbatch.kernels.loops.library import clip
from oxbatch.kernels.published.dst import power_curve, scan
from oxbatch.kernels.published.dst.pulse_rate import REACH_S, TOP_BPM, PulseRate, first_harmonic
from oxbatch.kernels.published.dst.smoother import clip_and_smooth
from oxbatch.kernels.signal import statistics
from oxbatch.kernels.signal.filters import band_pass
from oxbatch.kernels.signal.statistics import skewness
from oxbatch.kernels.timeline import Windows, centre_of
from oxbatch.sensors.curve import Curve

from .light import ScreenedLight
from .method import Method, Reading

_STEEP = 0.5
"""The least skewness of an irregular pulse's slope. Drift gives 0, with an SD of about 0.13."""


def _is_axis(values: tuple[float, ...]) -> bool:
    return not values or (11 <= len(values) <= 1024 and all(a < b for a, b in pairwise(values)))


def _is_wavelength(nm: float) -> bool:
    return nm == 0 or 300 <= nm <= 2500


@checked(kw_only=True)
class DstSettings:
    """The saturation transform of WO 2006/016948. Sizes are samples at 62.5 Hz."""

    window: Annotated[int, whole(100, 2000)] = 500
    """The samples in each second's snapshot."""
    span: Annotated[int, whole(24, 2000)] = 500
    """The samples at the end of that snapshot which are cut into bins."""
    bins: Annotated[int, whole(1, 20)] = 1
    """The number of bins. Each has its own power curve, and they vote."""
    lags: Annotated[int, whole(1, 8)] = 6
    """The number of shifted copies of the reference that are fitted to the signal."""
    lag_step: Annotated[int, whole(1, 12)] = 6
    """The samples from one of those copies to the next."""
    damping: Annotated[float, number(1e-9, 1)] = 1e-4
    """The penalty on the fit's weights, as a share of the first channel's energy."""
    axis: Annotated[Numbers, needs("a list of 11 to 1024 rising saturations", _is_axis)] = ()
    """The saturations to scan, in %. Leave it empty for the publication's 117."""
    canceller: Annotated[str, among("canceller", ("pseudo-inverse", "adaptive"))] = "pseudo-inverse"
    """``"pseudo-inverse"`` fits by least squares, and ``"adaptive"`` by a noise canceller."""
    correlation_test: Annotated[str, among("test", ("entry", "eigenvalue"))] = "entry"
    """How the channels' correlation is measured: by an ``"entry"`` of its matrix, or by
    ``"eigenvalue"``, as one less the least.
    """
    least_correlation: Annotated[float, number(-1, 1)] = 0.75
    """A bin votes only if its correlation, and its snapshot's, is at least this."""
    least_rms: Annotated[float, number(0, 1)] = 1e-5
    """A bin votes only if each band-passed channel's RMS is above this share of its light."""
    widest_peak: Annotated[float, number(0, 100)] = 8.0
    """A power curve's peak that is wider than this many points selects the slow smoother."""
    causal: Switch = False
    """Whether to smooth one way only, as a monitor must. The value then lags."""
    selected_nm: Annotated[Finite, needs("0 or a wavelength from 300 to 2500", _is_wavelength)] = (
        0.0
    )
    """The wavelength in nm of the signal that the reference is fitted to; 0 for the infrared."""
    interpolate_peaks: Switch = True
    """Whether a peak may lie between the saturations that are scanned."""
    low_bpm: Annotated[float, number(15, 60)] = 34.0
    """The scan's band starts here, or at the general ``low_bpm`` if that is higher."""

    @classmethod
    def published(cls) -> Self:
        """The publication's own embodiment: its sizes, peaks on the axis, a one-way smoother."""
        return cls(window=270, span=120, bins=5, causal=True, interpolate_peaks=False)


def scan_axis(axis: tuple[float, ...]) -> np.ndarray:
    """The saturations to scan: those given, or the 117 of WO 2006/016948 [0073]."""
    return np.array(axis or np.linspace(34.8, 105.0, 117), dtype=np.float32)


def _scan_ratios(curve: Curve, axis: tuple[float, ...]) -> np.ndarray:
    return curve.ratio_at(scan_axis(axis))


def _curve_table(curve: Curve) -> np.ndarray:
    return curve.unbounded(np.linspace(*curve.ratio_range, 257)).astype(np.float32)


@dataclass(frozen=True)
class Statistics:
    """[0065] to [0068]. The last axes are (bin, second), or a snapshot's (second,)."""

    rms: Array
    """Of each channel, which is its first axis."""
    correlation: Array
    seed: Array
    """The saturation by the ratio of the RMS values."""


@dataclass(frozen=True)
class Transform:
    """The stages. Leading axes are (bin, second), and from the vote on (second,)."""

    rows: Array
    """The `scan_rows`, by sample."""
    power: Array
    peaks: power_curve.Peaks
    bins: Statistics
    snapshot: Statistics
    qualified: Array
    voted: Array
    confident: Array
    smoothed: Array
    pulse: PulseRate


def composite(light: ScreenedLight, rows: Array) -> Array:
    """(channel, ...) to the curve's denominator and numerator, (2, ...)."""
    xp = light.backend.xp
    if not light.sensor.curve.numerator:
        return xp.ascontiguousarray(rows[:2])
    return xp.stack(
        [
            sum(float(w) * row for w, row in zip(weights, rows, strict=True) if w)
            for weights in light.sensor.weights
        ]
    )


def _selected(light: ScreenedLight, options: DstSettings) -> int:
    return int(np.argmin(np.abs(np.subtract(light.sensor.wavelengths_nm, options.selected_nm))))


def _scanned_channels(light: ScreenedLight, options: DstSettings) -> tuple[int, ...]:
    """Those that the `scan_rows` are made of. No other has a say in which bins qualify."""
    used = np.count_nonzero(light.sensor.weights, axis=0) > 0
    if options.selected_nm:
        used[_selected(light, options)] = True
    return tuple(np.flatnonzero(used).tolist())


def scan_rows(light: ScreenedLight, options: DstSettings, channels: Array) -> Array:
    """What the reference is made of, and after it the selected signal if that is not the first."""
    pair = composite(light, channels)
    if not options.selected_nm:
        return pair
    nearest = _selected(light, options)
    return light.backend.xp.concatenate([pair, channels[nearest : nearest + 1]])


def scan_arguments(light: ScreenedLight, options: DstSettings) -> tuple[Array, int, int, float]:
    ratios = light.backend.constant(_scan_ratios, light.sensor.curve, options.axis)
    return ratios, options.lags, options.lag_step, options.damping


def bin_is_window(options: DstSettings) -> bool:
    """Whether one bin covers the window, so that its curve is the master curve."""
    return options.bins == 1 and options.span >= options.window


def pulse_rate(light: ScreenedLight, options: DstSettings) -> PulseRate:
    """From the first channel, which of a pair is the infrared."""
    waveform = band_pass(
        light.backend, light.change[0], light.low_bpm, max(light.high_bpm, TOP_BPM)
    )
    return first_harmonic(light.timeline, waveform, options.least_rms)


def transform(light: ScreenedLight, options: DstSettings) -> Transform:
    timeline, backend = light.timeline, light.backend
    windows = timeline.windows(options.window)
    bins = scan.split_bins(
        backend, windows, options.span, options.bins, options.lags, options.lag_step
    )
    channels = band_pass(backend, light.change, max(light.low_bpm, options.low_bpm), light.high_bpm)
    rows = scan_rows(light, options, channels)
    power = _bin_power(light, options, rows, windows, bins)
    axis = backend.constant(scan_axis, options.axis)
    peaks = power_curve.find_peaks(backend, power, axis, interpolate=options.interpolate_peaks)

    every_bin = Windows(bins.start.ravel(), bins.stop.ravel(), bins.length)
    products = statistics.moments(backend, channels, every_bin)
    products = products.reshape(*bins.start.shape, *products.shape[1:])
    by_bin = _statistics(light, options, products)
    if options.bins == 1:
        snapshot = Statistics(by_bin.rms[:, 0], by_bin.correlation[0], by_bin.seed[0])
    else:
        snapshot = _statistics(light, options, products.mean(axis=0))

    pulse = pulse_rate(light, options)
    qualified = _qualified(light, options, by_bin, snapshot, pulse)
    voted = power_curve.vote(backend, peaks.arterial, by_bin.seed, qualified)
    confident = peaks.width.max(axis=0) <= options.widest_peak
    smoothed = clip_and_smooth(backend, voted, confident, timeline.steps, causal=options.causal)
    return Transform(
        rows, power, peaks, by_bin, snapshot, qualified, voted, confident, smoothed, pulse
    )


def _bin_power(
    light: ScreenedLight, options: DstSettings, rows: Array, windows: Windows, bins: Windows
) -> Array:
    backend, how = light.backend, scan_arguments(light, options)
    if options.canceller == "adaptive":
        return scan.adaptive_bin_power(backend, rows, windows, bins, *how)
    if bin_is_window(options):
        return scan.scan_power(backend, rows, windows, *how)[None]
    return scan.bin_power(backend, rows, windows, bins, *how)


def _statistics(light: ScreenedLight, options: DstSettings, products: Array) -> Statistics:
    """From (..., channel, channel) mean products."""
    backend, curve, shape = light.backend, light.sensor.curve, products.shape[:-2]
    products = products.reshape(-1, *products.shape[-2:])
    by_eigenvalue = options.correlation_test == "eigenvalue"
    tested, scanned = products, _scanned_channels(light, options)
    if len(scanned) < products.shape[1]:
        places = backend.constant(np.array, scanned)
        tested = products[:, places[:, None], places]
    correlation = statistics.agreement(backend, tested, eigenvalue=by_eigenvalue)
    rms = statistics.rms(backend, products).T
    pair, table = composite(light, rms), backend.constant(_curve_table, curve)
    low, high = map(float, curve.ratio_range)

    @each(backend, len(products))
    def seed(item: int) -> float:
        ratio = pair[1, item] / (pair[0, item] + TINY)
        along = clip((ratio - low) / (high - low), 0, 1) * np.float32(len(table) - 1)
        knot = clip(int(along), 0, len(table) - 2)
        return table[knot] + (along - knot) * (table[knot + 1] - table[knot])

    return Statistics(rms.reshape(-1, *shape), correlation.reshape(shape), seed.reshape(shape))


def _qualified(
    light: ScreenedLight,
    options: DstSettings,
    bins: Statistics,
    snapshot: Statistics,
    pulse: PulseRate,
) -> Array:
    """(bin, second), by [0069] and [0091]. Breathing or drift alone would pass both."""
    rms, own, whole_snapshot = snapshot.rms, bins.correlation, snapshot.correlation
    least_rms, least_correlation = float(options.least_rms), float(options.least_correlation)
    scanned = light.backend.constant(np.array, _scanned_channels(light, options))
    timeline, rising, sign = light.timeline, light.rising[0], light.sign
    breathing_alone, drifting = pulse.breathing_alone, pulse.drifting

    def rises_steeply(second: int) -> bool:
        start = max(centre_of(second - REACH_S), timeline.low[second])
        stop = min(centre_of(second + REACH_S), timeline.high[second])
        return sign[second] * skewness(rising, range(start, stop)) > _STEEP

    @each(light.backend, *own.shape)
    def qualified(bin: int, second: int) -> bool:
        return (
            own[bin, second] >= least_correlation
            and whole_snapshot[second] >= least_correlation
            and all(rms[scanned[n], second] > least_rms for n in range(len(scanned)))
            and not breathing_alone[second]
            and (not drifting[second] or rises_steeply(second))
        )

    return qualified


def measure(light: ScreenedLight, options: DstSettings) -> Reading:
    if not light.sensor.has_pair:
        return Reading(pulse_bpm=pulse_rate(light, options).bpm)
    stages = transform(light, options)
    return Reading(spo2=stages.smoothed, pulse_bpm=stages.pulse.bpm)


METHOD = Method(
    name="dst",
    publication="WO 2006/016948",
    measure=measure,
    defaults=DstSettings(),
    published=DstSettings.published(),
    has_pulse_rate=True,
    needs_pair=False,
)
