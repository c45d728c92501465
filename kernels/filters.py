"""Zero-phase FIR filters, applied as matrix products so that one code is fast on CPU and card."""

from collections.abc import Callable, Hashable

import numpy as np

from .backend import Array, Backend
from .timeline import PERIOD, RATE_HZ

_TILE_ROWS = 96


def product(backend: Backend, rows: Array, matrix: Array) -> Array:
    """``rows @ matrix``, with each row's result the same whatever else is in the batch.

    BLAS picks its routine, and so its rounding, by shape. Tiles of one shape pin that choice.
    """
    xp = backend.xp
    flat = rows.reshape(-1, rows.shape[-1])
    count, width = flat.shape
    whole = count - count % _TILE_ROWS
    tiles = -(-count // _TILE_ROWS)
    result = xp.empty((tiles, _TILE_ROWS, matrix.shape[1]), dtype=rows.dtype)
    if whole:
        xp.matmul(
            flat[:whole].reshape(-1, _TILE_ROWS, width), matrix, out=result[: whole // _TILE_ROWS]
        )
    if whole < count:
        last = xp.zeros((_TILE_ROWS, width), dtype=rows.dtype)
        last[: count - whole] = flat[whole:]
        result[-1] = xp.matmul(last, matrix)
    return result.reshape(-1, matrix.shape[1])[:count].reshape(*rows.shape[:-1], matrix.shape[1])


def convolve(
    backend: Backend,
    signal: Array,
    design: Callable[..., np.ndarray],
    *arguments: Hashable,
    row: int = PERIOD,
) -> Array:
    """Convolve (..., sample) with the odd, centred taps ``design(*arguments)``, zero-padded."""
    xp = backend.xp
    matrix = backend.constant(_toeplitz, row, design, *arguments)
    span = matrix.shape[0]
    half = (span - row) // 2
    count = signal.shape[-1]
    rows = -(-count // row)
    pieces = -(-span // row)
    padded = xp.zeros((*signal.shape[:-1], (rows + pieces) * row), dtype=xp.float32)
    padded[..., half : half + count] = signal
    padded = padded.reshape(*signal.shape[:-1], -1, row)
    overlapping = xp.concatenate(
        [padded[..., k : k + rows, : span - k * row] for k in range(pieces)], axis=-1
    )
    return product(backend, overlapping, matrix).reshape(*signal.shape[:-1], -1)[..., :count]


def _toeplitz(row: int, design: Callable[..., np.ndarray], *arguments: Hashable) -> np.ndarray:
    taps = design(*arguments)
    matrix = np.zeros((row + len(taps) - 1, row), dtype=np.float32)
    for column in range(row):
        matrix[column : column + len(taps), column] = taps[::-1]
    return matrix


def slope(backend: Backend, level: Array) -> Array:
    """The backward difference of (..., sample), with a zero first."""
    result = backend.xp.zeros(level.shape, dtype=level.dtype)
    backend.xp.subtract(level[..., 1:], level[..., :-1], out=result[..., 1:])
    return result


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
