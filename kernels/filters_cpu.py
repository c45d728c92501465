"""Numba twins of `filters.product` and `filters.convolve`."""

import numpy as np

from .jit import jit

_TILE = 512
"""Outputs summed at once. Every tile is whole, so every output goes through the same code."""


@jit
def product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    inner = len(matrix)
    result = np.zeros((len(rows), matrix.shape[1]), dtype=np.float32)
    for number in range(len(rows)):
        row, total = rows[number], result[number]
        # Four terms at a time, so that the loop is not bound by its stores.
        for k in range(0, inner - 3, 4):
            a, b, c, d = row[k], row[k + 1], row[k + 2], row[k + 3]
            first, second, third, fourth = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
            for n in range(len(total)):
                total[n] += (a * first[n] + b * second[n]) + (c * third[n] + d * fourth[n])
        for k in range(inner - inner % 4, inner):
            for n in range(len(total)):
                total[n] += row[k] * matrix[k, n]
    return result


@jit
def correlate(rows: np.ndarray, taps: np.ndarray) -> np.ndarray:
    count, half = rows.shape[1], len(taps) // 2
    weights = np.zeros(len(taps) + -len(taps) % 4, dtype=np.float32)
    weights[: len(taps)] = taps
    result = np.empty(rows.shape, dtype=np.float32)
    near = np.empty(_TILE + len(weights), dtype=np.float32)
    total = np.empty(_TILE, dtype=np.float32)
    for row in range(len(rows)):
        for first in range(0, count, _TILE):
            source = rows[row, max(first - half, 0) : first + _TILE + half]
            near[:] = 0
            inside = near[max(half - first, 0) :]
            for n in range(len(source)):
                inside[n] = source[n]
            total[:] = 0
            for k in range(0, len(weights), 4):
                a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
                at = near[k:]
                for n in range(_TILE):
                    total[n] += (a * at[n] + b * at[n + 1]) + (c * at[n + 2] + d * at[n + 3])
            target = result[row, first : first + _TILE]
            for n in range(len(target)):
                target[n] = total[n]
    return result
