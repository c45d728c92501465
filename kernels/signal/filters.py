"""Zero-phase FIR filters and matrix products, whose rounding never depends on a row's place.

BLAS rounds a row of a product by where it lies in the matrix, so a block's values would change
with whatever shares its batch. Nothing here calls it.
"""

from collections.abc import Callable, Hashable

import numpy as np

from ..backend import Array, Backend
from ..loops import each
from ..timeline import RATE_HZ


def product(backend: Backend, rows: Array, matrix: Array) -> Array:
    """``rows @ matrix`` in float32, for (..., inner) rows and an (inner, column) matrix.

    A value that is not finite may or may not spoil the columns in which its weight is zero.
    """
    xp = backend.xp
    flat = xp.ascontiguousarray(rows.reshape(-1, rows.shape[-1]), dtype=xp.float32)
    if backend.compiled:
        from . import filters_cpu

        starts = np.arange(len(flat)) * flat.shape[1]
        lacking = filters_cpu.COLUMNS - matrix.shape[1]
        wide = np.pad(matrix, ((0, 0), (0, lacking))) if lacking > 0 else matrix
        result = filters_cpu.product(flat.ravel(), starts, np.ascontiguousarray(wide, np.float32))
        result = np.ascontiguousarray(result[:, : matrix.shape[1]])
    elif backend.on_device:
        result = xp.empty((len(flat), matrix.shape[1]), dtype=xp.float32)
        backend.launch(
            "product", -(-result.size // 256), 256, flat, len(flat), matrix, *matrix.shape, result
        )
    else:
        result = np.einsum("ri,ic->rc", flat, matrix)
    return result.reshape(*rows.shape[:-1], matrix.shape[1])


def convolve(
    backend: Backend, signal: Array, design: Callable[..., np.ndarray], *arguments: Hashable
) -> Array:
    """Convolve (..., sample) with the odd, centred taps ``design(*arguments)``, zero-padded."""
    xp = backend.xp
    taps = backend.constant(_reversed, design, *arguments)
    flat = xp.ascontiguousarray(signal.reshape(-1, signal.shape[-1]), dtype=xp.float32)
    if backend.compiled:
        from .filters_cpu import correlate

        result = correlate(flat, taps)
    elif backend.on_device:
        result = xp.empty(flat.shape, dtype=xp.float32)
        backend.launch(
            "correlate", -(-result.size // 256), 256, flat, *flat.shape, taps, len(taps), result
        )
    else:
        from scipy.ndimage import correlate1d

        result = correlate1d(flat, taps, mode="constant")
    return result.reshape(signal.shape)


def _reversed(design: Callable[..., np.ndarray], *arguments: Hashable) -> np.ndarray:
    return design(*arguments)[::-1].astype(np.float32)


def slope(backend: Backend, level: Array) -> Array:
    """The backward difference of (..., sample), with a zero first."""
    rows = level.reshape(-1, level.shape[-1])

    @each(backend, *rows.shape)
    def change(row: int, sample: int) -> float:
        return rows[row, sample] - rows[row, sample - 1] if sample else 0

    return change.reshape(level.shape)


def low_pass_taps(cutoff: float, window: np.ndarray) -> np.ndarray:
    """A windowed sinc of gain one at DC; ``cutoff`` is in cycles a sample."""
    taps = np.sinc(2 * cutoff * (np.arange(len(window)) - len(window) // 2)) * window
    return taps / taps.sum()


def band_pass_taps(low_bpm: float, high_bpm: float, count: int = 301) -> np.ndarray:
    """The band-pass of WO 2006/016948 [0063], as two low-passes whose DC gains cancel exactly."""
    window = np.hamming(count)
    high, low = (low_pass_taps(bpm / 60 / RATE_HZ, window) for bpm in (high_bpm, low_bpm))
    return high - low


def band_pass(backend: Backend, change: Array, low_bpm: float, high_bpm: float) -> Array:
    """Band-pass a level, given its `slope`.

    That keeps DC and the array's ends out of the result.
    """
    return convolve(backend, change, _summed_band_pass_taps, low_bpm, high_bpm)


def _summed_band_pass_taps(low_bpm: float, high_bpm: float) -> np.ndarray:
    return np.cumsum(band_pass_taps(low_bpm, high_bpm))


def gaussian_taps(sigma: float) -> np.ndarray:
    """A Gaussian of ``sigma`` samples. On a slope it is the Gaussian-derivative filter."""
    reach = int(np.ceil(3.5 * sigma))
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return taps / taps.sum()


def gaussian_band_taps(narrow: float, wide: float) -> np.ndarray:
    """The difference of two Gaussians: a band-pass that does not ring."""
    taps = -gaussian_taps(wide)
    inner = gaussian_taps(narrow)
    margin = (len(taps) - len(inner)) // 2
    taps[margin : margin + len(inner)] += inner
    return taps
