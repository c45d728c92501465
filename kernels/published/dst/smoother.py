"""Clip and smooth: WO 2006/016948 [0093] to [0103]."""

import numpy as np

from ...backend import Array, Backend
from ...loops import each_in_turn

LARGEST_STEP = 16.0


def filter_coefficients() -> np.ndarray:
    """Rows (b0, b1, b2, a1, a2, a3) for motion and for confidence; the a terms are added.

    b0 corrects [0101], which as printed gives a gain of -1437 at DC.
    """
    ta, tb, tc = 0.985, 0.900, 0.94
    motion = (
        1 - tb - tc * ta + tb * tc,
        2 * tb * tc * (ta - 1),
        tb * tc * (tb + tc * ta - tb * tc * ta - ta),
        tb + tc * (ta + tb),
        -tb * tc * (ta + tb + tc * ta),
        tb**2 * tc**2 * ta,
    )
    return np.array([motion, (0.6, 0, 0, 0.4, 0, 0)])


def clip_and_smooth(
    backend: Backend, values: Array, confident: Array, runs: Array, *, causal: bool = True
) -> Array:
    """Smooth float32 ``values`` through each of the (2, run) ranges: forward, or else the mean of
    forward and backward.

    A NaN stays NaN and restarts the filter. So does a change of filter, from the last output: the
    slow one would otherwise take the fast one's last step as a trend and overshoot for a minute.
    """
    passes = backend.xp.full((1 if causal else 2, len(values)), np.nan, dtype=np.float32)
    coefficients = backend.constant(filter_coefficients)

    @each_in_turn(backend, len(passes), runs.shape[1])
    def _smooth(backward: int, run: int) -> None:
        x1 = x2 = y1 = y2 = y3 = np.float64(0)
        previous = -1
        for count in range(runs[1, run] - runs[0, run]):
            step = runs[1, run] - 1 - count if backward else runs[0, run] + count
            x, mode = np.float64(values[step]), int(confident[step])
            if np.isnan(x):
                previous = -1
                continue
            if previous < 0:
                y1 = x
            if mode != previous:
                x1 = x2 = y2 = y3 = y1
            x = min(max(x, y1 - LARGEST_STEP), y1 + LARGEST_STEP)
            c = coefficients[mode]
            y = c[0] * x + c[1] * x1 + c[2] * x2 + c[3] * y1 + c[4] * y2 + c[5] * y3
            x1, x2, y1, y2, y3, previous = x, x1, y, y1, y2, mode
            passes[backward, step] = y

    return passes[0] if causal else passes.mean(axis=0)
