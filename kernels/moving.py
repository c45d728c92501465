"""Moving means and medians that stay within a group: a stretch of equal, consecutive labels."""

from math import prod

import numpy as np

from .backend import Array, Backend


def neighbours(backend: Backend, group: Array, radius: int) -> tuple[Array, Array]:
    """(item, 2 radius + 1) indices around each item, and which of them share its group."""
    xp = backend.xp
    count = group.shape[0]
    wanted = xp.arange(count, dtype=xp.int32)[:, None] + xp.arange(
        -radius, radius + 1, dtype=xp.int32
    )
    index = xp.minimum(xp.maximum(wanted, 0), max(count - 1, 0))
    stretch = xp.zeros(count, dtype=xp.int32)
    stretch[1:] = xp.cumsum(group[1:] != group[:-1])
    return index, (index == wanted) & (xp.take(stretch, index) == stretch[:, None])


def moving_mean(backend: Backend, values: Array, group: Array, radius: int) -> Array:
    """Along the last axis, float32, passing over what is not finite."""
    xp = backend.xp
    values = values.astype(xp.float32)
    if backend.compiled:
        from .moving_cpu import mean

        return mean(_rows(values), np.ascontiguousarray(group), radius).reshape(values.shape)
    index, same = neighbours(backend, group, radius)
    near = xp.take(values, index, axis=-1)
    use = same & xp.isfinite(near)
    return xp.where(use, near, 0).sum(axis=-1) / use.sum(axis=-1).astype(xp.float32)


def moving_median(backend: Backend, values: Array, group: Array, radius: int) -> Array:
    """Along the last axis, float32, passing over NaN."""
    xp = backend.xp
    values = values.astype(xp.float32)
    if backend.compiled:
        from .moving_cpu import median

        return median(_rows(values), np.ascontiguousarray(group), radius).reshape(values.shape)
    index, same = neighbours(backend, group, radius)
    return finite_median(backend, xp.where(same, xp.take(values, index, axis=-1), np.nan))


def _rows(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).reshape(prod(values.shape[:-1]), values.shape[-1])


def finite_median(backend: Backend, values: Array) -> Array:
    """The median along the last axis, passing over NaN; NaN where there is nothing else."""
    xp = backend.xp
    known = ~xp.isnan(values)
    count = known.sum(axis=-1, keepdims=True)
    ordered = xp.sort(xp.where(known, values, np.inf), axis=-1)
    low = xp.take_along_axis(ordered, xp.maximum(count - 1, 0) // 2, axis=-1)
    high = xp.take_along_axis(ordered, count // 2, axis=-1)
    return xp.where(count > 0, (low + high) / 2, np.nan)[..., 0]


def seeded(backend: Backend, seeds: Array, through: Array) -> tuple[Array, Array]:
    """Whether a seed lies at or before each item, and whether one lies at or after it, in the same
    unbroken stretch of ``through``. Both are 1-D masks.
    """
    xp = backend.xp
    stretch = xp.cumsum(~through)
    seen = xp.concatenate([xp.zeros(1, dtype=xp.int64), xp.cumsum(seeds & through)])
    first, last = (xp.searchsorted(stretch, stretch, side=side) for side in ("left", "right"))
    return through & (seen[1:] > seen[first]), through & (seen[last] > seen[:-1])


def spread(backend: Backend, seeds: Array, through: Array) -> Array:
    """The unbroken stretches of ``through`` that hold a seed."""
    before, after = seeded(backend, seeds, through)
    return before | after


def widened(backend: Backend, mask: Array, radius: int) -> Array:
    """Whether any of a 1-D mask is true within ``radius``."""
    return moving_mean(backend, mask, backend.xp.zeros(len(mask), dtype=np.int32), radius) > 0
