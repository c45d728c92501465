"""Breathing, from the way that it modulates the rows of the pulse stack."""

from dataclasses import dataclass

import numpy as np

from . import peaks, tracker
from .backend import TINY, Array, Backend
from .beats import Beats
from .filters import convolve, gaussian_band_taps, product
from .interpolate import through
from .moving import moving_mean, moving_median
from .spectra import hann_tapers
from .timeline import PERIOD, RATE_HZ, Timeline, Windows, frames, sample_at, second_of

_STRIDE = 25
"""Working-rate samples between the points of a breathing series: 2.5 Hz."""
_HOP = PERIOD // _STRIDE
_WINDOW = 80
_SHORTEST_WINDOW = 38
_RATES = np.arange(3.0, 64.0, 0.5)
_BANDS_PER_MINUTE = (5.0, 7.5, 11.0, 16.0, 24.0, 36.0, 54.0)
_WILD_DEVIATIONS = 4.0


@dataclass(frozen=True)
class Breathing:
    rate: Array
    """Breaths a minute at each second; NaN where the window is too short."""
    clarity: Array
    """At each second, the share of the rows' power that lies at the rate."""
    certainty: Array
    """At each second, the posterior mass within 2 a minute of the rate."""
    position: Array
    """Each breath's fractional sample."""
    run: Array


def track_breathing(
    timeline: Timeline, level: Array, beats: Beats, rows: Array, pulse_bpm: Array
) -> Breathing:
    """Follow breathing in the mean ``level`` and in (row, beat) features, which may hold NaN."""
    backend = timeline.backend
    xp = backend.xp
    at = xp.arange(timeline.samples // _STRIDE) * _STRIDE
    series = xp.concatenate(
        [
            _mean_level(timeline, level, at, pulse_bpm)[None],
            _between_beats(timeline, beats, rows, at),
        ]
    )
    windows = _windows(timeline)
    real, imaginary, scale = _spectra(backend, series, windows)
    power = real**2 + imaginary**2
    share, weight = _pooled_power(backend, power, pulse_bpm[::2])

    score = np.float32(0.4) * xp.log(share + np.float32(0.004))
    posterior, _ = tracker.track(
        backend,
        tracker.likelihood_of(backend, score),
        timeline.run_steps(2),
        backend.constant(tracker.drift_taps, 0.65, 6),
        1e-7,
    )
    state, _, mass = tracker.best_state(backend, posterior, 4)
    nearest = (state + 0.5).astype(xp.int64)
    around = xp.clip(nearest[:, None] + xp.arange(-4, 5), 0, len(_RATES) - 1)
    clarity = xp.take_along_axis(share, around, axis=1).sum(axis=1)
    rate = float(_RATES[0]) + state / 2

    # Each row's part in one waveform: its weight, signed by its phase against the strongest row.
    step = xp.arange(len(nearest))
    real, imaginary = real[:, step, nearest], imaginary[:, step, nearest]
    position, run = _breaths(
        timeline, series, _row_gains(timeline, real, imaginary, weight) / scale, rate
    )
    measurable = windows.stop - windows.start >= _SHORTEST_WINDOW
    rate = xp.where(measurable & ~_mirrored(timeline, power[0], rate, pulse_bpm[::2]), rate, np.nan)
    rate, clarity, mass = (_each_second(timeline, values) for values in (rate, clarity, mass))
    return Breathing(rate, clarity, mass, position, run)


def _mirrored(timeline: Timeline, level_power: Array, rate: Array, pulse_bpm: Array) -> Array:
    """Whether the rate may be an alias, sampled once a beat, of one above half the pulse."""
    xp = timeline.backend.xp

    def power_at(per_minute: Array) -> Array:
        index = xp.clip(xp.rint(2 * (per_minute - float(_RATES[0]))), 0, len(_RATES) - 1)
        power = xp.take_along_axis(level_power, index.astype(xp.int64)[:, None], axis=1)
        return moving_mean(timeline.backend, power[:, 0], timeline.run[::2], 8)

    mirror = pulse_bpm - rate
    possible = (mirror > rate + 3) & (mirror < xp.minimum(0.7 * pulse_bpm, float(_RATES[-1])))
    return possible & (power_at(mirror) > 10 * power_at(rate))


def _each_second(timeline: Timeline, values: Array) -> Array:
    """From every other second to every second, never borrowing from another run."""
    xp = timeline.backend.xp
    run = timeline.run
    following = xp.concatenate([values[1:], values[-1:]])
    has_before = run[1::2] == run[::2]
    has_after = run[1::2] == xp.concatenate([run[2::2], run[-1:]])
    between = xp.where(has_after, xp.where(has_before, (values + following) / 2, following), values)
    return xp.stack([values, xp.where(has_before | has_after, between, np.nan)], axis=1).ravel()


def _mean_level(timeline: Timeline, level: Array, at: Array, pulse_bpm: Array) -> Array:
    """The mean over exactly one beat: no pulse is left, and breaths faster than half of it stay."""
    backend = timeline.backend
    xp = backend.xp
    period = (60 * RATE_HZ) / pulse_bpm[xp.minimum(second_of(backend, at), timeline.seconds - 1)]
    offset = xp.rint(period[:, None] * backend.constant(_beat_phases) * 64) / 64
    low, high = timeline.bounds(timeline.run_at(at))
    position = xp.clip(at[:, None] + offset, low[:, None], xp.maximum(high - 2, low)[:, None])
    return sample_at(backend, level, position).mean(axis=1)


def _beat_phases() -> np.ndarray:
    return ((np.arange(8) - 3.5) / 8).astype(np.float32)


def _between_beats(timeline: Timeline, beats: Beats, rows: Array, at: Array) -> Array:
    """Rows at even times. A wild beat, such as an ectopic, is pulled toward its neighbours."""
    backend = timeline.backend
    xp = backend.xp
    series = through(
        backend,
        beats.upstroke,
        _tamed(backend, rows, beats.run),
        beats.run,
        at,
        timeline.run_at(at),
    )
    return xp.where(xp.isnan(series), 0, series)


def _tamed(backend: Backend, rows: Array, run: Array) -> Array:
    xp = backend.xp
    centre = moving_median(backend, rows, run, 5)
    deviation = rows - centre
    limit = _WILD_DEVIATIONS * moving_median(backend, xp.abs(deviation), run, 12)
    tamed = centre + xp.where(xp.isnan(deviation), 0, xp.clip(deviation, -limit, limit))
    return xp.where(xp.isnan(tamed), 0, tamed)


def _windows(timeline: Timeline) -> Windows:
    """32 s around every other second, moved inward at the ends of a run."""
    xp = timeline.backend.xp
    low, high = timeline.bounds(timeline.run[::2])
    low, high = -(-low // _STRIDE), -(-high // _STRIDE)
    start = timeline.centre[::2] // _STRIDE - _WINDOW // 2
    start = xp.maximum(xp.minimum(start, high - _WINDOW), low)
    return Windows(start, xp.minimum(start + _WINDOW, high), _WINDOW)


def _spectra(backend: Backend, series: Array, windows: Windows) -> tuple[Array, Array, Array]:
    """(row, window, rate) real and imaginary parts of the detrended rows, and each one's RMS."""
    xp = backend.xp
    taper = backend.constant(hann_tapers, _WINDOW, _WINDOW)[windows.stop - windows.start] / 2
    # Differencing removes the level and most drift, which would otherwise leak into slow rates.
    change = xp.zeros(series.shape, dtype=xp.float32)
    change[:, 1:] = series[:, 1:] - series[:, :-1]
    rows = frames(backend, change, windows)
    rows[..., 0] = 0
    rows -= (rows * taper).sum(axis=-1, keepdims=True)
    rows *= taper
    scale = xp.sqrt((rows**2).sum(axis=-1)) + np.float32(1e-15)
    both = product(backend, rows / scale[..., None], backend.constant(_transform))
    return both[..., : len(_RATES)], both[..., len(_RATES) :], scale


def _transform() -> np.ndarray:
    angle = 2 * np.pi * np.outer(np.arange(_WINDOW), _RATES / 60 * _STRIDE / RATE_HZ)
    # Halfway back from the difference to the level: slow vascular waves are strong in the one,
    # harmonics of breathing in the other.
    gain = np.hypot(_RATES, 8.0) ** -0.5
    return np.hstack([np.cos(angle) * gain, np.sin(angle) * gain]).astype(np.float32)


def _pooled_power(backend: Backend, power: Array, pulse_bpm: Array) -> tuple[Array, Array]:
    """The rows' spectra summed with weights for how peaked they are, and those weights."""
    xp = backend.xp
    against_pulse = backend.constant(_rates) / pulse_bpm[:, None]
    # One value a beat cannot show a rate above half the pulse; what lies there is a mirror image.
    power[1:] *= xp.clip((0.56 - against_pulse) * 12, 0, 1)
    power[0] *= xp.clip((0.85 - against_pulse) * 8, 0, 1)
    power /= power.sum(axis=-1, keepdims=True) + TINY
    weight = power.max(axis=-1)
    weight /= weight.sum(axis=0) + TINY
    return (power * weight[..., None]).sum(axis=0), weight


def _rates() -> np.ndarray:
    return _RATES.astype(np.float32)


def _row_gains(timeline: Timeline, real: Array, imaginary: Array, weight: Array) -> Array:
    """(row, window) gains that line the rows up with the mean level and favour the clear ones."""
    xp = timeline.backend.xp
    size = xp.sqrt(real**2 + imaginary**2) + np.float32(1e-15)
    in_phase = (real * real[0] + imaginary * imaginary[0]) / (size * size[0])
    steady = moving_mean(timeline.backend, in_phase, timeline.run[::2], 15)
    return steady * weight * size


def _breaths(timeline: Timeline, series: Array, gains: Array, rate: Array) -> tuple[Array, Array]:
    """The maxima of the rows' weighted sum, band-passed around the rate."""
    backend = timeline.backend
    xp = backend.xp
    at = xp.arange(series.shape[1]) * _STRIDE
    run = timeline.run_at(at)
    change = xp.zeros(series.shape[1], dtype=xp.float32)
    change[1:] = ((series[:, 1:] - series[:, :-1]) * xp.repeat(gains, _HOP, axis=1)[:, 1:]).sum(
        axis=0
    )
    change[1:] *= (run[1:] == run[:-1]) & (run[1:] >= 0)
    change = xp.where(xp.isfinite(change), change, 0)
    rate = xp.repeat(rate, _HOP)
    band = xp.clip(xp.log(rate / _BANDS_PER_MINUTE[0]) / float(np.log(1.487)), 0, 6)
    wave = xp.zeros(change.shape, dtype=xp.float32)
    for number, per_minute in enumerate(_BANDS_PER_MINUTE):
        part = xp.maximum(1 - xp.abs(band - number), 0)
        wave += part * convolve(backend, change, _breath_taps, per_minute)

    index = peaks.local_maxima(backend, wave)
    index = index[xp.flatnonzero(run[index] >= 0)]
    period = (60 * RATE_HZ / _STRIDE) / rate[index]
    rules = [(0.5 * period, 1.0, 1.0), (0.7 * period, 0.4, 0.4)]
    index = index[
        xp.flatnonzero(peaks.unrivalled(backend, index, wave[index], run[index], rules, 3))
    ]
    return peaks.refined(backend, wave, index) * _STRIDE, run[index]


def _breath_taps(per_minute: float) -> np.ndarray:
    period = 60 * RATE_HZ / _STRIDE / per_minute
    return np.cumsum(gaussian_band_taps(0.16 * period, 0.32 * period))
