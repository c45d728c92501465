"""Numba twins of `moving.moving_mean` and `moving.moving_median`."""

import numpy as np

from ..jit import jit


@jit
def _edges(group: np.ndarray) -> np.ndarray:
    """Where each group begins, and where the last ends."""
    edges = np.zeros(len(group) + 1, dtype=np.int64)
    count = 1
    for item in range(1, len(group) + 1):
        if item == len(group) or group[item] != group[item - 1]:
            edges[count] = item
            count += 1
    return edges[:count]


@jit
def mean(values: np.ndarray, group: np.ndarray, radius: int) -> np.ndarray:
    result = np.empty(values.shape, dtype=np.float32)
    edges = _edges(group)
    for row in range(len(values)):
        for number in range(len(edges) - 1):
            first, last = edges[number], edges[number + 1]
            total, count = 0.0, 0
            for item in range(first - radius, last):
                if item + radius < last and np.isfinite(values[row, item + radius]):
                    total, count = total + values[row, item + radius], count + 1
                if item >= first:
                    result[row, item] = total / count if count else np.nan
                if item - radius >= first and np.isfinite(values[row, item - radius]):
                    total, count = total - values[row, item - radius], count - 1
    return result


@jit
def median(values: np.ndarray, group: np.ndarray, radius: int) -> np.ndarray:
    result = np.empty(values.shape, dtype=np.float32)
    ordered = np.empty(2 * radius + 2, dtype=np.float32)
    edges = _edges(group)
    for row in range(len(values)):
        for number in range(len(edges) - 1):
            first, last = edges[number], edges[number + 1]
            count = 0
            for item in range(first - radius, last):
                new = values[row, item + radius] if item + radius < last else np.nan
                if not np.isnan(new):
                    place = count
                    while place > 0 and ordered[place - 1] > new:
                        ordered[place] = ordered[place - 1]
                        place -= 1
                    ordered[place] = new
                    count += 1
                if item >= first:
                    middle = ordered[max(count - 1, 0) // 2] + ordered[count // 2]
                    result[row, item] = middle / 2 if count else np.nan
                old = values[row, item - radius] if item - radius >= first else np.nan
                if not np.isnan(old):
                    count -= 1
                    for place in range(count):
                        # Branch-free: everything from the old value on moves down one.
                        ordered[place] = (
                            ordered[place] if ordered[place] < old else ordered[place + 1]
                        )
    return result
