"""Blocks: the fixed stretches of a recording that are analysed apart from each other."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np

MARGIN_S = 64
"""Read on each side of a block: half a breathing window, and the trackers' memory beyond it."""

_PADDING_S = 8
"""Idle time on each side of a block in a batch, so that no filter reaches its neighbour."""


def seconds_in(samples: int, rate_hz: float) -> int:
    """How many whole seconds, from zero, lie within a recording."""
    return ceil(samples / rate_hz - 1e-9)


@dataclass(frozen=True)
class Block:
    """The seconds ``start_s:stop_s``, computed from the samples ``first:last``."""

    start_s: int
    stop_s: int
    first: int
    last: int
    rate_hz: float

    @property
    def origin_s(self) -> int:
        """The recording's time at the start of the block's stretch in a batch. It is even."""
        return max(self.start_s - MARGIN_S, 0) - _PADDING_S

    @property
    def seconds(self) -> int:
        """The length of that stretch. It is even."""
        return 2 * ceil((self.last / self.rate_hz + _PADDING_S - self.origin_s) / 2)

    @property
    def core(self) -> slice:
        """The block's own seconds within that stretch."""
        return slice(self.start_s - self.origin_s, self.stop_s - self.origin_s)

    def sample_at_seconds(self, shift_s: float = 0.0) -> np.ndarray:
        """For each second of the stretch, the nearest of the samples read."""
        time_s = np.arange(self.seconds, dtype=np.float64) + (self.origin_s + shift_s)
        sample = np.rint(time_s * self.rate_hz).astype(np.int64) - self.first
        return np.minimum(np.maximum(sample, 0), self.last - self.first - 1)


def cut(samples: int, rate_hz: float, block_s: int) -> list[Block]:
    seconds = seconds_in(samples, rate_hz)
    return [
        Block(
            start_s,
            min(start_s + block_s, seconds),
            floor(max(start_s - MARGIN_S, 0) * rate_hz),
            min(ceil((start_s + block_s + MARGIN_S) * rate_hz), samples),
            rate_hz,
        )
        for start_s in range(0, seconds, block_s)
    ]
