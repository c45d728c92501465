"""Short-time spectra, one a second, and the products of channels that the estimators share."""

import numpy as np

from .backend import Array, Backend
from .moving import neighbours
from .timeline import RATE_HZ, Timeline, Windows, frames

WINDOW = 500
FFT_SIZE = 512
BINS = 128
BIN_HZ = RATE_HZ / FFT_SIZE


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
    result = xp.empty((signal.shape[0], 2, len(windows), BINS), dtype=xp.float32)
    # On the CPU a piece stays in cache from the taper to the copy.
    piece = max(len(windows), 1) if backend.on_device else 128
    for first in range(0, len(windows), piece):
        rows = slice(first, first + piece)
        start, stop = windows.start[rows], windows.stop[rows]
        if backend.compiled:
            from .spectra_cpu import tapered_frames

            tapered = tapered_frames(signal, start, stop, tapers)
        else:
            tapered = frames(backend, signal, Windows(start, stop, FFT_SIZE)) * tapers[stop - start]
        spectrum = real_fft(backend, tapered, FFT_SIZE)[..., :BINS]
        result[:, 0, rows], result[:, 1, rows] = spectrum.real, spectrum.imag
    return result


def cross(first: Array, second: Array) -> Array:
    """The real part of the cross-spectrum of two (2, window, bin) spectra."""
    return first[0] * second[0] + first[1] * second[1]


def frequencies_hz() -> np.ndarray:
    return (np.arange(BINS) * BIN_HZ).astype(np.float32)


def blend_seconds(timeline: Timeline, values: Array, reach_s: int) -> Array:
    """A triangular mean of (..., second, column) over ``reach_s`` each way, within each run."""
    backend = timeline.backend
    xp = backend.xp
    _, same = neighbours(backend, timeline.run, reach_s)
    weights = (same * (reach_s + 1 - xp.abs(xp.arange(-reach_s, reach_s + 1)))).astype(xp.float32)
    weights /= weights.sum(axis=1, keepdims=True)
    if backend.compiled:
        from .spectra_cpu import blend_rows

        planes = np.ascontiguousarray(values).reshape(-1, *values.shape[-2:])
        return blend_rows(planes, weights).reshape(values.shape)
    result = values * weights[:, reach_s, None]
    for shift in range(1, min(reach_s, len(weights) - 1) + 1):
        result[..., shift:, :] += values[..., :-shift, :] * weights[shift:, reach_s - shift, None]
        result[..., :-shift, :] += values[..., shift:, :] * weights[:-shift, reach_s + shift, None]
    return result


def pair_products(backend: Backend, first: Array, second: Array) -> Array:
    """(3, window, bin): the first spectrum's power, the cross-spectrum, the second's power."""
    return backend.xp.stack([cross(first, first), cross(first, second), cross(second, second)])
