"""Cut out jumps, such as a change of LED current, and hold the level through faults.

In the log a change of gain leaves no other trace, and no filter then has a jump to smear.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..spans import stretches
from .survey import half_second
from .traces import LONGEST_MENDED_S, Trace

_STEP_OVER_USUAL = 5.0
_AROUND = 8
"""Half seconds on each side. Their third largest jerk is a heartbeat's, even at 30 a minute."""


@dataclass(frozen=True)
class Splice:
    """How a block's level is joined up: in pieces that follow it, or else are straight lines."""

    start: np.ndarray
    """The first sample of each piece. The last piece holds the last sample's value from then on."""
    follows: np.ndarray
    """(row, piece), as are the rest."""
    offset: np.ndarray
    """What is added to the level, or the line's first value. Every row begins at zero."""
    slope: np.ndarray


def levels_at(traces: Sequence[Trace], sample: np.ndarray) -> np.ndarray:
    return np.array([trace.level_at(sample) for trace in traces])


def find_steps(traces: Sequence[Trace], jerk: np.ndarray, rate_hz: float) -> np.ndarray:
    """The (2, step) samples between which the level passes corners far sharper than any nearby.

    ``jerk`` is the worst of these traces in each half second.
    """
    count, width = len(traces[0].samples), half_second(rate_hz)
    windows, limit = _outstanding(jerk)
    if count < 4 * width or not len(windows):
        return np.empty((2, 0), dtype=int)
    around = windows[:, None] * width + np.arange(-1, width + 1)
    level = levels_at(traces, np.minimum(np.maximum(around, 0), count - 1))
    change = level[..., 1:] - level[..., :-1]
    sharp = np.abs(change[..., 1:] - change[..., :-1]).max(axis=0) > limit[:, None]
    corners = around[:, 1:-1][sharp]
    corners = np.concatenate([[-1], corners[(corners > 0) & (corners < count - 1)], [count]])
    # A step spread over a few samples, or over a mended dropout, has a ramp between its corners.
    ramps = corners[1:] - corners[:-1] <= max(LONGEST_MENDED_S * rate_hz, 1) + 2
    return np.asarray(np.minimum(np.maximum(corners[stretches(ramps)], 0), count - 1))


def _outstanding(jerk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The half seconds whose jerk is far above the usual one around them, and the limit there."""
    padded = np.zeros(len(jerk) + 2 * _AROUND, dtype=jerk.dtype)
    padded[_AROUND:-_AROUND] = jerk
    # The third largest is at least the least of three groups' largest, which rules most out.
    twos = np.maximum(padded[1:], padded[:-1])
    fours = np.maximum(twos[2:], twos[:-2])
    groups = [fours[first : first + len(jerk)] for first in (0, _AROUND // 2, _AROUND + 1)]
    bound = np.minimum(np.minimum(groups[0], groups[1]), groups[2])
    windows = np.flatnonzero(jerk > _STEP_OVER_USUAL * bound)
    usual = np.sort(padded[windows[:, None] + np.arange(2 * _AROUND + 1)])[:, -3]
    limit = np.maximum(_STEP_OVER_USUAL * usual, 1e-6)
    beyond = jerk[windows] > limit
    return windows[beyond], limit[beyond]


def splice(
    traces: Sequence[Trace | None], axes: Sequence[Trace], steps: np.ndarray, broken: np.ndarray
) -> Splice:
    """Cut the (2, step) ``steps`` out of the traces, and hold them through the ``broken`` ranges.

    A trace that is None stays at zero, and the axes of acceleration stay as they are.
    """
    rows = [*traces, *axes]
    last = len(next(filter(None, rows)).samples) - 1
    held = np.array([np.maximum(broken[0] - 1, 0), np.minimum(broken[1], last)])
    start = np.array(sorted({0, last, *steps.ravel().tolist(), *held.ravel().tolist()}))
    is_held, (step, outside) = (
        _count_edges(held, start) % 2 == 1,
        divmod(_count_edges(steps, start) - 1, 2),
    )
    is_held[-1] = True
    stepping = (outside == 0) & ~is_held

    follows = np.zeros((len(rows), len(start)), dtype=bool)
    level, slope = np.zeros(follows.shape), np.zeros(follows.shape)
    follows[len(traces) :, :-1] = True
    for row, trace in enumerate(rows):
        if trace is not None:
            level[row] = trace.level_at(start)
        if trace is not None and row < len(traces):
            follows[row] = ~(is_held | stepping)
            if stepping.any():
                slope[row, stepping] = _slopes_beside(trace, steps)[step[stepping]]
    rise = np.where(
        follows[:, :-1], level[:, 1:] - level[:, :-1], slope[:, :-1] * (start[1:] - start[:-1])
    )
    offset = -level * follows
    offset[:, 1:] += np.cumsum(rise, axis=1)
    return Splice(start, follows, offset, slope)


def _count_edges(spans: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """The starts and stops up to each sample, which are an odd number within a range."""
    return np.asarray(spans.T.ravel().searchsorted(sample, side="right"))


def _slopes_beside(trace: Trace, steps: np.ndarray) -> np.ndarray:
    """The mean of the changes on the two sides of each step, or zero at either end of the block."""
    inside = (steps[0] > 0) & (steps[1] < len(trace.samples) - 1)
    level = trace.level_at(np.array([steps[0] - inside, steps[0], steps[1], steps[1] + inside]))
    return np.asarray(((level[1] - level[0]) + (level[3] - level[2])) / 2)
