"""From the lines that single windows hold to the seconds that a lamp's flicker spoils."""

import numpy as np

from oxbatch.kernels.screening.flicker import WINDOW_S, framing

_MAINS_HZ = 0.005
"""How far flicker drifts in half a minute. Breathing and movement wander by more."""
_LEAST_WINDOWS = 4
"""Fewer may be chance."""


def flicker_bpm(
    hertz: np.ndarray, rate_hz: float, sample: np.ndarray, breaks: np.ndarray
) -> np.ndarray:
    """At each sample, the flicker of a window that holds it with none of the ``breaks`` between."""
    windows = np.flatnonzero(hertz > 0)
    if len(windows) < _LEAST_WINDOWS:
        return np.full(len(sample), np.nan)
    hertz, middle = hertz[windows], (windows + 1) * framing(rate_hz).hop
    alike = np.abs(hertz[:, None] - hertz) < _MAINS_HZ
    alike &= np.abs(middle[:, None] - middle) < 2.2 * WINDOW_S * rate_hz
    lasting = hertz[alike.sum(axis=1) >= _LEAST_WINDOWS]
    if not len(lasting):
        return np.full(len(sample), np.nan)
    kept = (np.abs(hertz[:, None] - lasting) < 3 * _MAINS_HZ).any(axis=1)
    hertz, middle, breaks = hertz[kept], middle[kept], np.sort(breaks)
    nearest = np.searchsorted((middle[1:] + middle[:-1]) / 2, sample)
    close = np.abs(sample - middle[nearest]) <= WINDOW_S * rate_hz
    close &= np.searchsorted(breaks, sample) == np.searchsorted(breaks, middle[nearest])
    return np.where(close, 60 * hertz[nearest], np.nan)
