"""The rows' spectra over 32 s, at every other second."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array, Backend
from ..moving import moving_mean, moving_median
from ..spectra import hann_tapers, real_fft
from ..timeline import Timeline, Windows, frames
from . import tuning
from .series import SERIES_HZ, STRIDE

_LOWEST, _COARSER, _HIGHEST = 3, 40, 118
_FFT_SIZE = 120 * SERIES_HZ
"""Two minutes, so that bins lie half a breath a minute apart."""
LINE_STATES = 4
"""Each way from a rate, the trial rates that its line covers."""


def rates() -> np.ndarray:
    """The trial rates: every half, and for fast breathing every one."""
    slow, fast = np.arange(_LOWEST, _COARSER, 0.5), np.arange(_COARSER, _HIGHEST + 1)
    return np.concatenate([slow, fast]).astype(np.float32)


def rate_of(backend: Backend, state: Array) -> Array:
    return backend.xp.maximum(_LOWEST + state / 2, state - _COARSER + 2 * _LOWEST)


def state_of(backend: Backend, rate: Array) -> Array:
    """The nearest trial rate's number. A NaN gives the first."""
    xp = backend.xp
    rate = xp.minimum(xp.fmax(rate, _LOWEST), _HIGHEST)
    return xp.rint(xp.minimum(2 * (rate - _LOWEST), rate + _COARSER - 2 * _LOWEST)).astype(xp.int64)


def difference_gain(backend: Backend, rate: Array) -> Array:
    """What taking the change from point to point does to the amplitude at a rate."""
    return 2 * backend.xp.sin(rate * (np.pi / 60 / SERIES_HZ))


def windows(timeline: Timeline, points: Array | int, longest: int) -> Windows:
    """That many points around every other second, moved inward at the ends of a run."""
    xp = timeline.backend.xp
    low, high = (
        xp.ceil(end / STRIDE).astype(xp.int32) for end in timeline.bounds(timeline.run[::2])
    )
    start = xp.arange(0, timeline.seconds, 2, dtype=xp.int32) * SERIES_HZ - points // 2
    start = xp.maximum(xp.minimum(start, high - points), low)
    return Windows(start, xp.minimum(start + points, high), longest)


def tapered(backend: Backend, change: Array, spans: Windows) -> Array:
    """(row, window, point), less any steady drift, scaled so that a sine gives its amplitude."""
    taper = backend.constant(hann_tapers, spans.length, spans.length)[spans.stop - spans.start]
    rows = frames(backend, change, spans)
    rows -= (rows * taper).sum(axis=-1, keepdims=True) / 2
    return rows * taper


@dataclass(frozen=True)
class Spectra:
    """(row, window, rate) parts of each row's depth, with phases at the middle of the window."""

    timeline: Timeline
    real: Array
    imaginary: Array
    power: Array
    least: Array
    """(row, window) power below which a line means nothing."""
    lasting: Array
    """Whether each window is long enough."""

    @classmethod
    def of(cls, timeline: Timeline, change: Array, least: Array) -> "Spectra":
        backend, points = timeline.backend, tuning.WINDOW_S * SERIES_HZ
        spans = windows(timeline, points, points)
        rows, xp = tapered(backend, change, spans), backend.xp
        # With the window's middle first, phases are measured from there.
        padded = xp.zeros((*rows.shape[:-1], _FFT_SIZE), dtype=xp.float32)
        padded[..., : points // 2] = rows[..., points // 2 :]
        padded[..., -points // 2 :] = rows[..., : points // 2]
        spectrum = xp.take(real_fft(backend, padded, _FFT_SIZE), backend.constant(_bins), axis=-1)
        gain = 1 / difference_gain(backend, backend.constant(rates))
        real, imaginary = spectrum.real * gain, spectrum.imag * gain
        lasting = spans.stop - spans.start >= tuning.SHORTEST_WINDOW_S * SERIES_HZ
        return cls(timeline, real, imaginary, real * real + imaginary * imaginary, least, lasting)

    def at(self, values: Array, rate: Array) -> Array:
        """(..., window, rate) values, at one rate for each window."""
        backend = self.timeline.backend
        return values[..., backend.xp.arange(len(rate)), state_of(backend, rate)]

    def mean(self, values: Array, reach_s: int) -> Array:
        """Of the finite (..., window) values nearby in the same run."""
        return moving_mean(self.timeline.backend, values, self.timeline.run[::2], reach_s // 2)

    def usual(self, values: Array) -> Array:
        """The median of the known (..., window) values over the patient's history."""
        timeline = self.timeline
        return moving_median(timeline.backend, values, timeline.sitting[::2], tuning.HISTORY_S // 2)


def _bins() -> np.ndarray:
    return (2 * rates()).astype(np.int64)
