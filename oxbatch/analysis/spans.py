"""Between masks and the ranges in which they are true."""

import numpy as np


def stretches(mask: np.ndarray) -> np.ndarray:
    """The (2, stretch) starts and stops of each run of True."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).T


def covering(spans: np.ndarray, count: int) -> np.ndarray:
    """A mask of ``count`` items that is true in the (2, span) ranges."""
    mask = np.zeros(count, dtype=bool)
    for start, stop in spans.T:
        mask[max(start, 0) : stop] = True
    return mask
