"""Clip and smooth: WO 2006/016948 [0093] to [0103]."""

import numpy as np

from ...backend import Array, Backend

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
    backend: Backend, values: Array, confident: Array, runs: Array, direction: int = 1
) -> Array:
    """Smooth float32 ``values`` through each of the (2, run) ranges, forward or (-1) backward.

    A NaN stays NaN and restarts the filter. So does a change of filter, from the last output: the
    slow one would otherwise take the fast one's last step as a trend and overshoot for a minute.
    """
    xp = backend.xp
    result = xp.full(values.shape, np.nan, dtype=xp.float32)
    coefficients = backend.constant(filter_coefficients)
    if backend.on_device:
        backend.launch(
            "smoother", -(-runs.shape[1] // 32), 32,
            values, confident, runs, runs.shape[1], direction, coefficients, LARGEST_STEP, result,
        )  # fmt: skip
    elif backend.compiled:
        from .smoother_cpu import smooth

        smooth(values, confident, runs, direction, coefficients, result)
    else:
        smooth_runs(values, confident, runs, direction, coefficients, result)
    return result


def smooth_runs(
    values: np.ndarray,
    confident: np.ndarray,
    runs: np.ndarray,
    direction: int,
    coefficients: np.ndarray,
    result: np.ndarray,
) -> None:
    for run in range(runs.shape[1]):
        x1 = x2 = y1 = y2 = y3 = np.nan
        previous = -1
        for count in range(runs[1, run] - runs[0, run]):
            step = runs[0, run] + count if direction > 0 else runs[1, run] - 1 - count
            x, mode = float(values[step]), 1 if confident[step] else 0
            if np.isnan(x):
                y1 = np.nan
                continue
            if np.isnan(y1):
                y1, previous = x, -1
            if mode != previous:
                x1 = x2 = y2 = y3 = y1
            x = min(max(x, y1 - LARGEST_STEP), y1 + LARGEST_STEP)
            c = coefficients[mode]
            y = c[0] * x + c[1] * x1 + c[2] * x2 + c[3] * y1 + c[4] * y2 + c[5] * y3
            x1, x2, y1, y2, y3, previous = x, x1, y, y1, y2, mode
            result[step] = y
