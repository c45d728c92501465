"""Moving means and medians that stay within a group: a stretch of equal, consecutive labels."""

from math import prod

import numpy as np

from ..backend import Array, Backend
from ..loops import each, each_in_turn
from ..loops.library import mean


def _neighbours(group: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """(item, 2 radius + 1) indices around each item, and which of them share its group."""
    count = len(group)
    wanted = np.arange(count)[:, None] + np.arange(-radius, radius + 1)
    index = np.clip(wanted, 0, max(count - 1, 0))
    stretch = np.zeros(count, dtype=np.int32)
    stretch[1:] = np.cumsum(group[1:] != group[:-1])
    return index, (index == wanted) & (stretch[index] == stretch[:, None])


def stretch_around(group: Array, item: int, radius: int) -> range:
    """For an item: those within ``radius`` that share its group."""
    first, last = item, item + 1
    while first > max(item - radius, 0) and group[first - 1] == group[item]:
        first -= 1
    while last < min(item + radius + 1, len(group)) and group[last] == group[item]:
        last += 1
    return range(first, last)


def moving_mean(backend: Backend, values: Array, group: Array, radius: int) -> Array:
    """Along the last axis, float32, passing over what is not finite."""
    if backend.compiled:
        from .moving_cpu import mean as running

        rows = _rows(np.ascontiguousarray(values, np.float32))
        return running(rows, group.astype(np.int64), radius).reshape(values.shape)
    rows = _rows(values)
    if not backend.on_device:
        index, same = _neighbours(group, radius)
        near = np.take(values.astype(np.float32), index, axis=-1)
        use = same & np.isfinite(near)
        return np.where(use, near, 0).sum(axis=-1) / use.sum(axis=-1).astype(np.float32)

    @each(backend, *rows.shape)
    def means(row: int, item: int) -> float:
        return mean(np.float32(rows[row, other]) for other in stretch_around(group, item, radius))

    return means.reshape(values.shape)


def moving_median(backend: Backend, values: Array, group: Array, radius: int) -> Array:
    """Along the last axis, float32, passing over NaN."""
    rows = _rows(backend.xp.ascontiguousarray(values, dtype=np.float32))
    if backend.compiled:
        from .moving_cpu import median as running

        return running(rows, group.astype(np.int64), radius).reshape(values.shape)
    if not backend.on_device:
        index, same = _neighbours(group, radius)
        return _known_median(np.where(same, rows[:, index], np.nan)).reshape(values.shape)

    @each(backend, *rows.shape)
    def medians(row: int, item: int) -> float:
        own, near = rows[row], stretch_around(group, item, radius)
        count = sum(not np.isnan(own[other]) for other in near)
        lower = upper = -np.inf
        for candidate in near:
            below = sum(own[other] < own[candidate] for other in near)
            lower = max(lower, own[candidate]) if below <= (count - 1) // 2 else lower
            upper = max(upper, own[candidate]) if below <= count // 2 else upper
        return (lower + upper) / 2 if count else np.nan

    return medians.reshape(values.shape)


def _rows(values: Array) -> Array:
    return values.reshape(prod(values.shape[:-1]), values.shape[-1])


def _known_median(values: np.ndarray) -> np.ndarray:
    """`np.nanmedian` along the last axis, which is slower and warns where all are NaN."""
    ordered, count = np.sort(values), (~np.isnan(values)).sum(axis=-1, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=-1)
    high = np.take_along_axis(ordered, count // 2, axis=-1)
    return ((low + high) / 2)[..., 0]


def seeded(backend: Backend, seeds: Array, through: Array) -> tuple[Array, Array]:
    """Whether a seed lies at or before each item, and whether one lies at or after it, in the same
    unbroken stretch of ``through``. Both are 1-D masks.
    """
    before, after = (backend.xp.empty(len(seeds), dtype=bool) for _ in range(2))

    @each_in_turn(backend, len(seeds))
    def _walk_stretch(first: int) -> None:
        if not through[first]:
            before[first] = after[first] = False
        elif first == 0 or not through[first - 1]:
            last, last_seed = first, -1
            while last < len(seeds) and through[last]:
                last_seed = last if seeds[last] else last_seed
                before[last] = last_seed >= 0
                last += 1
            for item in range(first, last):
                after[item] = item <= last_seed

    return before, after


def spread(backend: Backend, seeds: Array, through: Array) -> Array:
    """The unbroken stretches of ``through`` that hold a seed."""
    before, after = seeded(backend, seeds, through)
    return before | after
