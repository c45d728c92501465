"""Numba twins of `filters.product` and `filters.convolve`."""

import numpy as np

from ..jit import in_order
from .vectors_cpu import LANES, load, multiply_add, number, slid, store, zeros

COLUMNS = 2 * LANES
"""With four rows, eight registers of sums: enough to keep the multipliers busy."""
_ROWS = 32
"""These stay in the nearest cache while the matrix passes."""
_SAMPLES = (6 if LANES == 8 else 8) * LANES
"""Filtered at once. Their sums and their inputs must fit the registers, of which AVX has 16."""
_PIECE = 16 * _SAMPLES


@in_order
def product(values: np.ndarray, starts: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Of the rows that begin at ``starts`` in the flat values, and may overlap.

    The matrix has at least `COLUMNS`. The zeros above and below a band cost nothing.
    """
    count, (inner, columns) = len(starts), matrix.shape
    # The last strip of columns overlaps the one before, and the last row may be done again.
    strips = np.empty((-(-columns // COLUMNS), 3), dtype=np.int64)
    for strip in range(len(strips)):
        left, low, high = min(strip * COLUMNS, columns - COLUMNS), 0, inner
        while low < high and _is_zero(matrix, low, left):
            low += 1
        while low < high and _is_zero(matrix, high - 1, left):
            high -= 1
        strips[strip, 0], strips[strip, 1], strips[strip, 2] = left, low, high
    result = np.empty((count, columns), dtype=np.float32)
    for top in range(0, count, _ROWS):
        for strip in range(len(strips)):
            left, low, high = strips[strip, 0], strips[strip, 1], strips[strip, 2]
            for a in range(top, min(top + _ROWS, count), 4):
                b, c, d = min(a + 1, count - 1), min(a + 2, count - 1), min(a + 3, count - 1)
                at = starts[a], starts[b], starts[c], starts[d]
                first = second = third = fourth = zeros(COLUMNS)
                for k in range(low, high):
                    weights = load(matrix, k * columns + left, COLUMNS)
                    first = multiply_add(number(values, at[0] + k), weights, first)
                    second = multiply_add(number(values, at[1] + k), weights, second)
                    third = multiply_add(number(values, at[2] + k), weights, third)
                    fourth = multiply_add(number(values, at[3] + k), weights, fourth)
                store(result, a * columns + left, first)
                store(result, b * columns + left, second)
                store(result, c * columns + left, third)
                store(result, d * columns + left, fourth)
    return result


@in_order
def _is_zero(matrix: np.ndarray, row: int, left: int) -> bool:
    found = False
    for column in range(left, left + COLUMNS):
        found |= number(matrix, row * matrix.shape[1] + column) != 0
    return not found


@in_order
def correlate(rows: np.ndarray, taps: np.ndarray) -> np.ndarray:
    count, half = rows.shape[1], len(taps) // 2
    result = np.empty(rows.shape, dtype=np.float32)
    padded = np.empty(_PIECE + len(taps) + LANES, dtype=np.float32)
    filtered = np.empty(_PIECE, dtype=np.float32)
    for row in range(len(rows)):
        for first in range(0, count, _PIECE):
            at = row * count + first
            if half <= first <= count + half - len(padded):
                _filter(rows, at - half, taps, result, at, _PIECE)
                continue
            length = min(_PIECE, count - first)
            padded[:] = 0
            for n in range(max(half - first, 0), min(len(padded), count + half - first)):
                padded[n] = number(rows, at - half + n)
            _filter(padded, 0, taps, filtered, 0, length)
            for n in range(length):
                result[row, first + n] = filtered[n]
    return result


@in_order
def _filter(
    source: np.ndarray, first: int, taps: np.ndarray, target: np.ndarray, to: int, count: int
) -> None:
    """Taps that are `LANES` apart see the same registers of input, so each costs one load."""
    for done in range(0, count, _SAMPLES):
        total = zeros(_SAMPLES)
        for phase in range(min(LANES, len(taps))):
            window, tap = load(source, first + done + phase, _SAMPLES), phase
            while tap < len(taps):
                total = multiply_add(number(taps, tap), window, total)
                window = slid(window, load(source, first + done + tap + _SAMPLES, LANES))
                tap += LANES
        store(target, to + done, total)
