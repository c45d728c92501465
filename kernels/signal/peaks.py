"""The peaks of a signal or a spectrum: which of them count, and where they lie between samples."""

from collections.abc import Callable
from math import inf

import numpy as np

from ..backend import TINY, Array, Backend
from ..loops.library import clip, single


def highest_peak(power: Callable[[int], float], bins: range) -> float:
    """For an item: the fractional bin of a spectrum's highest peak, or NaN if it has none.

    The flank of a line beyond the ``bins`` is no peak, so one more bin is read on each side. The
    fraction is from a parabola through the logs, which is close to a Hann window's shape.
    """
    top, highest = -1, single(0)
    for bin in bins:
        if power(bin) > highest and power(bin - 1) < power(bin) >= power(bin + 1):
            top, highest = bin, power(bin)
    if top < 0:
        return np.nan
    before, after = (
        np.log(power(top - 1) / highest + TINY),
        np.log(power(top + 1) / highest + TINY),
    )
    return np.float32(top) + clip((before - after) / min(2 * (before + after), -TINY), -0.5, 0.5)


def local_maxima(backend: Backend, signal: Array, floor: Array | float = 0.0) -> Array:
    """The indices of the maxima of a 1-D signal that rise above ``floor``."""
    middle = signal[1:-1]
    above = (signal > floor)[1:-1]
    return backend.xp.flatnonzero((middle > signal[:-2]) & (middle >= signal[2:]) & above) + 1


def unrivalled(
    backend: Backend,
    position: Array,
    height: Array,
    group: Array,
    rules: list[tuple[Array | float, float, float]],
    depth: int,
) -> Array:
    """Which peaks survive. Under a rule ``(distance, before, after)``, a peak that is within
    that distance of another falls if it is lower than the share ``before`` of a later one, or the
    share ``after`` of an earlier one. Rivals are the ``depth`` peaks each way in its group.
    """
    xp = backend.xp
    beaten = xp.zeros(position.shape, dtype=bool)
    reaches = [
        (distance + xp.zeros(position.shape), before, after) for distance, before, after in rules
    ]
    for shift in range(1, depth + 1):
        early, late = slice(None, -shift), slice(shift, None)
        apart = xp.where(group[early] == group[late], position[late] - position[early], inf)
        for distance, before, after in reaches:
            beaten[early] |= (apart < distance[early]) & (height[early] < before * height[late])
            beaten[late] |= (apart < distance[late]) & (height[late] <= after * height[early])
    return ~beaten


def vertex(backend: Backend, before: Array, middle: Array, after: Array) -> Array:
    """Where the parabola through three samples turns, within half a sample of the middle one."""
    xp = backend.xp
    bend = before - 2 * middle + after
    return xp.clip((before - after) / (2 * xp.where(bend == 0, 1, bend)), -0.5, 0.5)


def refined(backend: Backend, signal: Array, index: Array) -> Array:
    """Fractional positions, float64, of the maxima at ``index``."""
    shift = vertex(backend, signal[index - 1], signal[index], signal[index + 1])
    return index + on_grid(backend, shift)


def on_grid(backend: Backend, offset: Array) -> Array:
    """Offsets in samples, rounded so that their sum with any position is exact."""
    return backend.xp.rint(offset * 1024).astype(backend.xp.float64) / 1024
