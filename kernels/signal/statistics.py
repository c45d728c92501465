"""Window statistics: WO 2006/016948 [0061] to [0070], and the plain ratio of WO 2010/001245."""

import numpy as np

from ..backend import TINY, Array, Backend
from ..loops import each
from ..loops.library import single
from ..timeline import Windows

_NOTHING = np.float32(1e-18)
"""Added to an RMS, so that a flat channel agrees with nothing."""


def moments(backend: Backend, signal: Array, windows: Windows) -> Array:
    """(channel, sample) to (window, channel, channel) mean products."""
    start, stop, channels = windows.start, windows.stop, len(signal)
    products = backend.xp.empty((len(windows), channels, channels), dtype=np.float32)

    @each(backend, *products.shape)
    def _fill(window: int, row: int, column: int) -> None:
        if column <= row:
            samples = range(start[window], stop[window])
            total = sum(signal[row, n] * signal[column, n] for n in samples)
            mean = total / np.float32(max(len(samples), 1))
            products[window, row, column] = products[window, column, row] = mean

    return products


def rms(backend: Backend, products: Array) -> Array:
    """(window, channel) from `moments`."""

    @each(backend, products.shape[1], len(products))
    def size(channel: int, window: int) -> float:
        return np.sqrt(products[window, channel, channel])

    return size.T


def agreement(backend: Backend, products: Array, *, eigenvalue: bool = False) -> Array:
    """The cross-correlation test of [0068]: one if all channels hold the same wave.

    It is the least entry of the correlation matrix, or one less the least eigenvalue. For two
    channels that agree in sign these are equal, so one limit serves both.
    """
    xp, channels = backend.xp, products.shape[1]
    if eigenvalue:
        size = rms(backend, products) + _NOTHING
        correlation = products / size[:, :, None] / size[:, None, :]
        return xp.where(
            size.min(axis=1) > 10 * _NOTHING, 1 - xp.linalg.eigvalsh(correlation)[:, 0], 0
        )

    @each(backend, len(products))
    def least(window: int) -> float:
        own, found = products[window], single(1)
        for row in range(channels):
            for column in range(row + 1):
                sizes = np.sqrt(own[row, row]) + _NOTHING, np.sqrt(own[column, column]) + _NOTHING
                found = min(own[row, column] / sizes[0] / sizes[1], found)
        return found

    return least


def slope_ratios(products: Array) -> Array:
    """(channel, window): equation 8's slope of each channel's changes against the first's."""
    return (products[:, 0] / products[:, 0, :1]).T


def skewness(signal: Array, samples: range) -> float:
    """For an item."""
    middle = sum(signal[n] for n in samples) / len(samples)
    scale = 1 / np.sqrt(sum((signal[n] - middle) ** 2 for n in samples) / len(samples) + TINY)
    return sum(((signal[n] - middle) * scale) ** 3 for n in samples) / len(samples)
