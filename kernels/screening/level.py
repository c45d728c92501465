"""The level: what rises with blood volume, which is minus the log of raw light."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array, Backend
from ..loops import each
from ..loops.library import first_at_least, where

LINE = -1
"""The source of a piece that takes nothing from the level."""

_JOINED_AT_ONCE = 256


def levels(backend: Backend, samples: Array, block_of_tile: Array, scaling: Array) -> Array:
    """(row, sample) float64 to float32. Each block fills a whole number of equal tiles.

    ``scaling`` is (row, block, 3): what to subtract, what to multiply by, and whether then to take
    minus the log.
    """
    tiles = samples.reshape(len(samples), len(block_of_tile), -1)

    @each(backend, *tiles.shape)
    def level(row: int, tile: int, sample: int) -> float:
        own = scaling[row, block_of_tile[tile]]
        scaled = np.float32((tiles[row, tile, sample] - own[0]) * own[1])
        return where(own[2] > 0, -np.log(scaled), scaled)

    return level.reshape(samples.shape)


@dataclass(frozen=True)
class Pieces:
    """Rows of samples, in pieces that are each a shifted part of the level or a straight line."""

    start: Array
    """The first sample of each piece, rising from zero."""
    source: Array
    """(row, piece): where its part begins in the flattened level, or LINE."""
    offset: Array
    """(row, piece) float32: the shift, or the line's first value."""
    slope: Array
    """(row, piece) float32, of a line."""


def join_up(backend: Backend, level: Array, pieces: Pieces, count: int) -> Array:
    """The (row, ``count``) samples that the pieces describe."""
    flat, start = level.ravel(), pieces.start
    joined = backend.xp.empty((len(pieces.source), count), dtype=np.float32)

    @each(backend, len(joined), -(-count // _JOINED_AT_ONCE))
    def _join_up(row: int, tile: int) -> None:
        first, last = tile * _JOINED_AT_ONCE, min((tile + 1) * _JOINED_AT_ONCE, count)
        for piece in range(first_at_least(start, first + 1) - 1, len(start)):
            begins, source = start[piece], pieces.source[row, piece]
            if begins >= last:
                break
            offset, slope = pieces.offset[row, piece], pieces.slope[row, piece]
            ends = start[piece + 1] if piece + 1 < len(start) else last
            samples = range(max(first, begins), min(last, ends))
            if source == LINE:
                for sample in samples:
                    joined[row, sample] = offset + slope * np.float32(sample - begins)
            else:
                for sample in samples:
                    joined[row, sample] = offset + flat[source + sample - begins]

    return joined
