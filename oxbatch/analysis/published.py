"""The five published methods, each by itself, from the signals that they share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oxbatch.kernels.backend import Array
from oxbatch.kernels.beats.outline import upstrokes
from oxbatch.kernels.estimator import Estimate
from oxbatch.kernels.published import envelope, ica, sct
from oxbatch.kernels.published.dst import power_curve, scan
from oxbatch.kernels.published.dst.smoother import clip_and_smooth
from oxbatch.kernels.signal import statistics
from oxbatch.kernels.signal.filters import band_pass, slope
from oxbatch.kernels.signal.spectra import WINDOW
from oxbatch.kernels.timeline import Windows, sample_at
from oxbatch.sensors.curve import Curve

from .sensor import Sensor
from .settings import Settings

_LEAST_PULSE_SKEW = 0.15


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


@dataclass(frozen=True)
class Published:
    """Every method but `dst` gives (channel, second) amplitudes against the infrared's."""

    found: Estimate
    sensor: Sensor
    settings: Settings

    def outputs(self) -> dict[str, Array]:
        return {
            name: self.dst().smoothed if name == "dst" else self._median(getattr(self, name)())
            for name in self.settings.methods
        }

    def _median(self, amplitudes: Array) -> Array:
        """Single windows can be wild; a short median over seconds is the usual remedy."""
        timeline = self.found.timeline
        radius = self.settings.median_s // 2
        rest = [timeline.median(row, radius) for row in amplitudes[1:]]
        return timeline.backend.xp.stack([timeline.backend.xp.ones_like(rest[0]), *rest])

    @cached_property
    def windows(self) -> Windows:
        return self.found.timeline.windows(WINDOW)

    @cached_property
    def band_passed(self) -> Array:
        settings = self.settings
        backend = self.found.timeline.backend
        return band_pass(backend, self.found.change, settings.low_bpm, settings.high_bpm)

    def ratio(self) -> Array:
        backend = self.found.timeline.backend
        changes = slope(backend, self.band_passed)
        return statistics.slope_ratios(statistics.moments(backend, changes, self.windows))

    def sct(self) -> Array:
        backend, options = self.found.timeline.backend, self.settings.sct
        energy: Array = sum(
            sct.search(
                backend, self.band_passed, self.windows, harmonic * self.found.rate_bpm,
                largest=options.criterion == "component",
            )[1]
            for harmonic in range(1, options.harmonics + 1)
        )  # fmt: skip
        return backend.xp.sqrt(energy / energy[0])

    def separation(self, windows: Windows) -> ica.Separation:
        backend, options = self.found.timeline.backend, self.settings.ica
        inputs = ica.with_lags(backend, upstrokes(backend, self.found.change), options.lags)
        return ica.separate(
            backend, inputs, windows, min(options.components, len(inputs)), options.order
        )

    def ica(self) -> Array:
        backend, options = self.found.timeline.backend, self.settings.ica
        xp = backend.xp
        channels = len(self.found.change)
        if channels == 2 and options.order == 3 and not options.lags:
            ratio, skew = ica.pulse_ratio(
                backend, upstrokes(backend, self.found.change), self.windows
            )
            amplitudes = xp.stack([xp.ones_like(ratio), ratio])
        else:
            separated = self.separation(self.windows)
            column, skew = separated.mixing[:, :channels, 0].T, separated.skewness[:, 0]
            amplitudes = column / column[0]
        return xp.where((skew > _LEAST_PULSE_SKEW) & (amplitudes[1] > 0), amplitudes, np.nan)

    def envelope(self) -> Array:
        depth = envelope_modulation(self.found, self.settings)
        return depth / depth[0]

    def composite(self, rows: Array) -> Array:
        """(channel, ...) to the curve's denominator and numerator, (2, ...)."""
        xp = self.found.timeline.backend.xp
        if not self.sensor.curve.numerator:
            return xp.ascontiguousarray(rows[:2])
        return xp.stack(
            [
                sum(float(w) * row for w, row in zip(weights, rows, strict=True))
                for weights in self.sensor.weights
            ]
        )

    def scan_arguments(self) -> tuple[Array, int, int, float]:
        options = self.settings.dst
        ratios = self.found.timeline.backend.constant(_scan_ratios, self.sensor.curve, options.axis)
        return ratios, options.lags, options.lag_step, options.damping

    @property
    def bin_is_window(self) -> bool:
        """Whether one bin covers the window, so that its curve is the master curve."""
        options = self.settings.dst
        return options.bins == 1 and options.span >= options.window

    def dst(self) -> Transform:
        timeline, options, curve = self.found.timeline, self.settings.dst, self.sensor.curve
        backend = timeline.backend
        xp = backend.xp
        pair, windows = self.composite(self.band_passed), timeline.windows(options.window)
        bins = scan.split_bins(
            backend, windows, options.span, options.bins, options.lags, options.lag_step
        )
        if options.canceller == "adaptive":
            power = scan.adaptive_bin_power(backend, pair, windows, bins, *self.scan_arguments())
        elif not self.bin_is_window:
            power = scan.bin_power(backend, pair, windows, bins, *self.scan_arguments())
        else:
            power = scan.scan_power(backend, pair, windows, *self.scan_arguments())[None]
        peaks = power_curve.find_peaks(backend, power, backend.constant(scan_axis, options.axis))

        products = xp.concatenate(
            [statistics.moments(backend, self.band_passed, part) for part in bins]
        )
        shape = (options.bins, timeline.seconds)
        rms = statistics.rms(backend, products).T.reshape(-1, *shape)
        by_eigenvalue = options.correlation_test == "eigenvalue"
        correlation = statistics.agreement(backend, products, eigenvalue=by_eigenvalue).reshape(
            shape
        )
        denominator, numerator = self.composite(rms)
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
            smoothed = (
                smoothed + clip_and_smooth(backend, voted, confident, timeline.steps, -1)
            ) / 2
        return Transform(power, peaks, rms, correlation, seed, qualified, voted, smoothed)


def envelope_modulation(found: Estimate, settings: Settings) -> Array:
    """(channel, second) AC over DC."""
    return envelope.modulation(
        found.timeline,
        found.level,
        found.beats,
        spline=settings.envelope.interpolation == "spline",
        midline=settings.envelope.dc == "midline",
    )
