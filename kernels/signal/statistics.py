"""Window statistics: WO 2006/016948 [0061] to [0070], and the plain ratio of WO 2010/001245."""

import numpy as np

from ..backend import Array, Backend
from ..timeline import Windows, frames


def moments(backend: Backend, signal: Array, windows: Windows) -> Array:
    """(channel, sample) to (window, channel, channel) mean products."""
    xp = backend.xp
    if backend.compiled:
        from .statistics_cpu import product_sums

        sums = product_sums(signal, windows.start, windows.stop)
    else:
        rows = frames(backend, signal, windows).transpose(1, 0, 2)
        sums = xp.matmul(rows, rows.transpose(0, 2, 1))
    return sums / xp.maximum(windows.stop - windows.start, 1).astype(xp.float32)[:, None, None]


def rms(backend: Backend, products: Array) -> Array:
    """(window, channel) from `moments`."""
    return backend.xp.sqrt(products.diagonal(axis1=1, axis2=2))


def agreement(backend: Backend, products: Array, *, eigenvalue: bool = False) -> Array:
    """The cross-correlation test of [0068]: one if all channels hold the same wave.

    It is the least entry of the correlation matrix, or one less the least eigenvalue. For two
    channels that agree in sign these are equal, so one limit serves both.
    """
    xp = backend.xp
    size = rms(backend, products) + np.float32(1e-18)
    correlation = products / size[:, :, None] / size[:, None, :]
    if not eigenvalue:
        return correlation.min(axis=(1, 2))
    return xp.where(size.min(axis=1) > 1e-17, 1 - xp.linalg.eigvalsh(correlation)[:, 0], 0)


def slope_ratios(products: Array) -> Array:
    """(channel, window): equation 8's slope of each channel's changes against the first's."""
    return (products[:, 0] / products[:, 0, :1]).T
