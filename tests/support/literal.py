"""The publications' steps as written, one window at a time."""

import numpy as np


def scan_residuals(pair, ratios, lags=6, lag_step=6, damping=1e-4):
    """WO 2006/016948 [0078] to [0083] for one (2, sample) window: each trial's
    residual and penalty. A third row, if there is one, is the selected signal.
    """
    rows = pair.shape[1] - (lags - 1) * lag_step
    first, selected = pair[[0, 2 if len(pair) > 2 else 0], :rows].astype(float)
    ridge = np.sqrt(damping * first @ first) * np.eye(lags)
    target = np.append(selected, np.zeros(lags))
    for ratio in ratios:
        reference = ratio * pair[0].astype(float) - pair[1]
        shifted = np.column_stack([reference[k * lag_step :][:rows] for k in range(lags)])
        weights = np.linalg.lstsq(np.vstack([shifted, ridge]), target)[0]
        yield selected - shifted @ weights, np.sum((ridge @ weights) ** 2)


def scan_power(pair, ratios, **options):
    return np.array(
        [
            residual @ residual + penalty
            for residual, penalty in scan_residuals(pair, ratios, **options)
        ]
    )
