"""The publications' steps as written, one window at a time."""

import numpy as np


def scan_residuals(pair, ratios, lags=6, lag_step=6, damping=1e-4):
    """WO 2006/016948 [0078] to [0083] for one (2, sample) window: each trial's
    residual and penalty.
    """
    rows = pair.shape[1] - (lags - 1) * lag_step
    selected = pair[0, :rows].astype(float)
    ridge = np.sqrt(damping * selected @ selected) * np.eye(lags)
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


def sinusoid_fit(samples, bpm):
    """WO 03/001997 equation 4 by least squares: the remainder's energy, and the amplitude."""
    angle = 2 * np.pi * bpm / 60 * np.arange(len(samples)) / 62.5
    waves = np.column_stack([np.cos(angle), np.sin(angle)])
    weights = np.linalg.lstsq(waves, samples)[0]
    return np.sum((samples - waves @ weights) ** 2), np.hypot(*weights)


def component_search(samples, estimate, largest=False):
    """Figure 8: seven rates 4 apart, then three 2 apart, then three 1 apart."""
    for step, reach in ((4, 3), (2, 1), (1, 1)):
        rates = [estimate + step * n for n in range(-reach, reach + 1)]
        estimate = min(
            rates,
            key=lambda bpm: (
                -sinusoid_fit(samples, bpm)[1] if largest else sinusoid_fit(samples, bpm)[0]
            ),
        )
    return estimate
