"""Between masks and the ranges in which they are true."""

import numpy as np


def stretches(mask: np.ndarray) -> np.ndarray:
    """The (2, stretch) starts and stops of each run of True."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).T


def clusters(places: np.ndarray, apart: int = 1) -> np.ndarray:
    """The (2, span) ranges of some sorted places, cut where two are more than ``apart``."""
    edge = np.ones(len(places) + 1, dtype=bool)
    edge[1:-1] = places[1:] - places[:-1] > apart
    return np.array([places[edge[:-1]], places[edge[1:]] + 1])


def covering(spans: np.ndarray, count: int) -> np.ndarray:
    """A mask of ``count`` items that is true in the (2, span) ranges."""
    mask = np.zeros(count, dtype=bool)
    for start, stop in spans.T:
        mask[max(start, 0) : stop] = True
    return mask


def bridged(values: np.ndarray, longest: int) -> np.ndarray:
    """A copy in which each run of up to ``longest`` NaNs between two values is a straight line."""
    joined = np.array(values, dtype=float)
    missing = np.flatnonzero(np.isnan(joined))
    if 0 < len(missing) < len(joined):
        starts, stops = stretches(np.isnan(joined))
        short = (stops - starts <= longest) & (starts > 0) & (stops < len(joined))
        filled, known = missing[np.repeat(short, stops - starts)], np.flatnonzero(~np.isnan(joined))
        joined[filled] = np.interp(filled, known, joined[known])
    return joined
