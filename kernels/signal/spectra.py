"""Short-time spectra, one a second, and the products of channels that the estimators share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..backend import Array, Backend
from ..loops import Settled, each
from ..loops.library import clip, where
from ..timeline import RATE_HZ, Timeline, Windows

WINDOW = 500
FFT_SIZE = 512
BINS = 128
BIN_HZ = RATE_HZ / FFT_SIZE

_SHIFTS = tuple(tuple(range(-reach, reach + 1)) for reach in range(5))


def real_fft(backend: Backend, rows: Array, size: int) -> Array:
    if backend.on_device:
        return backend.xp.fft.rfft(rows, size)
    # SciPy's transform vectorises across rows and is several times as fast as NumPy's here.
    from scipy.fft import rfft

    return rfft(rows, size)


def hann_tapers(longest: int, width: int) -> np.ndarray:
    """Row n is a Hann window of n samples that sums to two, so a sine's bin is its amplitude."""
    length = np.maximum(np.arange(longest + 1), 1)[:, None]
    phase = (np.arange(width) + 0.5) / length
    return (np.where(phase < 1, np.sin(np.pi * phase) ** 2, 0) * 4 / length).astype(np.float32)


def short_time(backend: Backend, signal: Array, windows: Windows) -> Array:
    """(channel, sample) to (channel, 2, window, BINS): real parts, then imaginary ones."""
    xp = backend.xp
    tapers = backend.constant(hann_tapers, WINDOW, FFT_SIZE)
    if backend.compiled:
        from .spectra_cpu import transform

        return transform(np.ascontiguousarray(signal), windows.start, windows.stop, tapers)

    @each(backend, len(signal), len(windows), FFT_SIZE)
    def tapered(row: int, window: int, sample: int) -> float:
        start = windows.start[window]
        length = windows.stop[window] - start
        return signal[row, start + sample] * tapers[length, sample] if sample < length else 0

    parts = real_fft(backend, tapered, FFT_SIZE).view(np.float32)
    parts = parts.reshape(len(signal), len(windows), FFT_SIZE // 2 + 1, 2)
    return xp.ascontiguousarray(parts[:, :, :BINS].transpose(0, 3, 1, 2))


def frequencies_hz() -> np.ndarray:
    return (np.arange(BINS) * BIN_HZ).astype(np.float32)


def power_of(timeline: Timeline, spectra: Sequence[Array], reach_s: int) -> Array:
    """The (second, bin) power of some (2, second, bin) spectra together, `blended`."""
    spectra, reach = tuple(spectra), Settled(reach_s)

    @each(timeline.backend, timeline.seconds, BINS)
    def power(second: int, bin: int) -> Any:
        total = np.float32(0)
        for spectrum in spectra:
            total += blended_cross(timeline, spectrum, spectrum, second, bin, reach)
        return total

    return power


def cross(first: Array, other: Array, second: int, bin: int) -> float:
    """For an item: the real part of the cross-spectrum of two (2, second, bin) spectra."""
    real = first[0, second, bin] * other[0, second, bin]
    return real + first[1, second, bin] * other[1, second, bin]


def bin_of(hertz: float) -> int:
    """For an item: the nearest bin, and the first for NaN."""
    return clip(round(hertz / BIN_HZ), 0, BINS - 1)


def blended_cross(
    timeline: Timeline, first: Array, other: Array, second: int, bin: int, reach_s: int
) -> float:
    return blended(timeline, lambda near: cross(first, other, near, bin), second, reach_s)


def blended(timeline: Timeline, value: Callable[[int], float], second: int, reach_s: int) -> float:
    """For an item: a triangular mean over a constant ``reach_s`` of up to 4, within the run."""
    return _weighed(timeline, value, second, reach_s, lambda shift: reach_s + 1 - abs(shift))


def averaged(timeline: Timeline, value: Callable[[int], float], second: int, reach_s: int) -> float:
    """The same with equal weights."""
    return _weighed(timeline, value, second, reach_s, lambda _: 1)


def _weighed(
    timeline: Timeline,
    value: Callable[[int], float],
    second: int,
    reach_s: int,
    weight_at: Callable[[int], int],
) -> Any:
    """It has no branch and no loop, so that a loop over bins around it works on vectors."""
    if reach_s == 0:
        return value(second)
    total = weights = np.float32(0)
    for shift in _SHIFTS[reach_s]:
        near = (timeline.first[second] <= second + shift < timeline.last[second]) | (shift == 0)
        weight = where(near, np.float32(weight_at(shift)), 0)
        total += weight * value(where(near, second + shift, second))
        weights += weight
    return total * (1 / weights)


def blended_row(timeline: Timeline, rows: Array, second: int, reach_s: int, width: int) -> Array:
    """For an item in a run: all of a short (second, column) row `blended`, over any reach."""
    row, near = np.empty(width, np.float32), timeline.around(second, reach_s)
    scale = 1 / np.float32(sum(reach_s + 1 - abs(other - second) for other in near))
    for column in range(width):
        row[column] = 0
    for other in near:
        weight = np.float32(reach_s + 1 - abs(other - second)) * scale
        for column in range(width):
            row[column] += weight * rows[other, column]
    return row
