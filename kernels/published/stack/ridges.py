"""Figures 6, 9 and 10: the maxima of the surface that joins the beats, and what they show.

Times are seconds, and each function takes one unbroken series of beats.
"""

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline

RIDGE_PHASES = (0.15, 0.75)
"""The ends of a levelled beat are zero by construction, and have no maxima."""
LEAST_INTERVALS = 6
"""Between breaths, for one rate. Fewer are too often even by chance."""

_RATE_WINDOW_S = 32
_LEAST_PROMINENCE = 0.2
"""Of the upper quartile of the maxima around. Less is a ripple on a breath."""
_LEAST_DEPTH = 0.02
"""Of the pulse's height. Sampling alone makes equal beats differ by about 1 %."""
_USUAL_MAXIMA = 15
_LONGEST_STEP = 0.25
"""Of a breath. A ridge that would move further from one column to the next has ended."""
_LARGEST_BEND = 1 / 12
"""Of a breath. A ridge that strays further from its line has passed from one maximum to another."""


def find_breaths(time_s: np.ndarray, crest: np.ndarray, pulse_height: float) -> np.ndarray:
    """Step 908: the times of the surface's summits, given the height of each beat's ``crest``.

    A maximum along the line of the crests is a maximum along both axes.
    """
    line = CubicSpline(time_s, crest)
    turns = np.concatenate([time_s[:1], _turning_points(line), time_s[-1:]])
    heights = line(turns)
    summits = signal.find_peaks(heights)[0]
    prominence = signal.peak_prominences(heights, summits, wlen=_USUAL_MAXIMA)[0]
    usual = ndimage.percentile_filter(prominence, 75, _USUAL_MAXIMA)
    least = np.maximum(_LEAST_PROMINENCE * usual, _LEAST_DEPTH * pulse_height)
    return np.asarray(turns[summits[prominence >= least]])


def _turning_points(line: CubicSpline) -> np.ndarray:
    roots = line.derivative().roots(extrapolate=False)
    return np.asarray(roots[np.isfinite(roots)])


def breathing_rate(breath_s: np.ndarray, at_s: np.ndarray, irregularity: float) -> np.ndarray:
    """Step 910: breaths a minute over the 32 s around each time, or over `LEAST_INTERVALS`.

    It is NaN where the intervals' SD is more than ``irregularity`` of their mean, and more than a
    breath beyond the first or the last.
    """
    if len(breath_s) <= LEAST_INTERVALS:
        return np.full(len(at_s), np.nan)
    earliest = np.searchsorted(breath_s, at_s) - 1 - LEAST_INTERVALS // 2
    earliest = np.clip(earliest, 0, len(breath_s) - 1 - LEAST_INTERVALS)
    first = np.minimum(np.searchsorted(breath_s, at_s - _RATE_WINDOW_S / 2), earliest)
    last = np.searchsorted(breath_s, at_s + _RATE_WINDOW_S / 2) - 1
    last = np.maximum(last, earliest + LEAST_INTERVALS)
    squares = np.append(0, np.cumsum(np.diff(breath_s) ** 2))
    mean = (breath_s[last] - breath_s[first]) / (last - first)
    variance = (squares[last] - squares[first]) / (last - first) - mean**2
    near = (at_s >= breath_s[0] - mean) & (at_s <= breath_s[-1] + mean)
    return np.where(near & (variance <= (irregularity * mean) ** 2), 60 / mean, np.nan)


def trace_ridges(
    time_s: np.ndarray, stack: np.ndarray, start: int, breath_s: np.ndarray, period_s: np.ndarray
) -> np.ndarray:
    """Claim 8 across the first axis: (breath, column) times of the maxima along each column.

    A breath's ridge is the nearest maximum in column ``start``, followed from there both ways.
    """
    ridge_s = np.full((len(breath_s), stack.shape[1]), np.nan)

    def nearest_maxima(column: int, near_s: np.ndarray, breaths: float) -> np.ndarray:
        line = CubicSpline(time_s, stack[:, column])
        turns = _turning_points(line)
        maxima = np.concatenate([[-np.inf], turns[line(turns, 2) < 0], [np.inf]])
        after = np.searchsorted(maxima, near_s).clip(max=len(maxima) - 1)
        nearest = maxima[after - (near_s - maxima[after - 1] < maxima[after] - near_s)]
        return np.where(np.abs(nearest - near_s) <= breaths * period_s, nearest, np.nan)

    ridge_s[:, start] = nearest_maxima(start, breath_s, 0.5)
    for column in range(start + 1, stack.shape[1]):
        ridge_s[:, column] = nearest_maxima(column, ridge_s[:, column - 1], _LONGEST_STEP)
    for column in reversed(range(start)):
        ridge_s[:, column] = nearest_maxima(column, ridge_s[:, column + 1], _LONGEST_STEP)
    return ridge_s


def ridge_skew(ridge_s: np.ndarray, phase: np.ndarray, period_s: np.ndarray) -> np.ndarray:
    """Step 1008: each ridge's least-squares slope, in seconds for one whole beat.

    It is NaN for a ridge that does not cross every column, or is not straight.
    """
    centred = phase - phase.mean()
    offset_s = ridge_s - ridge_s.mean(axis=1, keepdims=True)
    skew_s = offset_s @ centred / (centred @ centred)
    bend_s = np.abs(offset_s - np.outer(skew_s, centred)).max(axis=1)
    return np.where(bend_s <= _LARGEST_BEND * period_s, skew_s, np.nan)


def amplitude_variation(
    time_s: np.ndarray, height: np.ndarray, breath_s: np.ndarray, period_s: np.ndarray
) -> np.ndarray:
    """ΔPOP in %: the range of the beats' heights in each breath, over its middle."""
    variation = np.full(len(breath_s), np.nan)
    spans = np.searchsorted(time_s, [breath_s - period_s / 2, breath_s + period_s / 2])
    for breath, (first, last) in enumerate(spans.T):
        if last - first >= 2:
            high, low = height[first:last].max(), height[first:last].min()
            variation[breath] = 200 * (high - low) / (high + low)
    return variation
