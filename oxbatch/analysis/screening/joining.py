"""Screened blocks end to end at the working rate, where the kernels run."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np

from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.screening.level import LINE, Pieces, join_up
from oxbatch.kernels.signal.resample import reach, resample
from oxbatch.kernels.timeline import PERIOD, RATE_HZ, Timeline

from ..blocks import Block
from .faults import Screened, ScreenedBatch


@dataclass(frozen=True)
class Joined:
    """Blocks end to end at the working rate, where the kernels run."""

    timeline: Timeline
    level: Array
    """(channel, sample) float32."""
    clipped: Array
    """Whether each second's window holds clipped samples."""
    acceleration: Array | None
    offsets_s: list[int]
    """The second at which each block's stretch begins, and the end of the last."""


def join(backend: Backend, batch: ScreenedBatch, oversampling: int = 1) -> Joined:
    """Of the blocks that have runs, of which there must be one."""
    step = batch.blocks[0].block.rate_hz / (RATE_HZ * oversampling)
    spare = 0 if step == 1 else reach(step) + 1
    parts, offsets_s, used = [], [0], 0
    for screened, start in zip(batch.blocks, batch.starts, strict=True):
        if not screened.runs.size:
            continue
        block = screened.block
        periods = np.arange(block.seconds // 2 * oversampling + 1)
        position = block.origin_s * block.rate_hz - block.first + periods * (PERIOD * step)
        first, whole = used + spare - floor(position[0]), np.floor(position[:-1])
        parts.append(
            (
                np.array([whole + first, position[:-1] - whole]),
                screened.runs + offsets_s[-1] // 2 * PERIOD,
                _seconds_near(block, screened.clipped, 4),
                _seconds_near(block, screened.moved, 0.5),
                *_pieces(screened, start, batch.level.shape[1], used, first),
            )
        )
        offsets_s.append(offsets_s[-1] + block.seconds)
        used = first + ceil(position[-1]) + spare
    origin, runs, clipped, moved, *pieces = backend.upload_all(
        [np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)]
    )
    level = join_up(backend, batch.level, Pieces(*pieces), used)
    if step != 1:
        level = resample(backend, level, origin, step)
    channels = len(batch.blocks[0].order)
    acceleration = level[channels:] if len(level) > channels else None
    timeline = Timeline(backend, offsets_s[-1], runs, moved)
    return Joined(timeline, level[:channels], clipped, acceleration, offsets_s)


def _pieces(
    screened: Screened, start: int, row_length: int, padding: int, first: int
) -> tuple[np.ndarray, ...]:
    """The fields of a block's `Pieces`: zeros from ``padding``, and its samples from ``first``.

    It lies at ``start`` in the rows of the batch's level.
    """
    splice = screened.splice
    rows = np.array([*screened.order, *range(len(screened.order), len(splice.follows))])
    source = np.full((len(rows), 1 + len(splice.start)), LINE)
    np.copyto(
        source[:, 1:], rows[:, None] * row_length + start + splice.start, where=splice.follows
    )
    offset, slope = np.zeros((2, *source.shape), dtype=np.float32)
    offset[:, 1:], slope[:, 1:] = splice.offset, splice.slope
    return np.concatenate([[padding], first + splice.start]), source, offset, slope


def _seconds_near(block: Block, samples: np.ndarray, reach_s: float) -> np.ndarray:
    """For each second of the stretch, whether any of the sorted ``samples`` is within reach."""
    if not len(samples):
        return np.zeros(block.seconds, dtype=bool)
    before, after = (
        np.searchsorted(samples, block.sample_at_seconds(side * reach_s)) for side in (-1, 1)
    )
    return after > before
