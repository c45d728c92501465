"""Figures 4, 5 and 7: cut a pleth at its turning points, and lay the segments side by side."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline

from ...backend import TINY
from ...timeline import RATE_HZ

SHORTEST_BEAT_S = 0.2
LONGEST_BEAT_S = 2.4
"""With the shortest, this leaves room for a pulse of 30 to 240 a minute to vary."""
AMPLITUDE_LIMIT = 0.6
"""Of the pulse's usual height: how far from a segment's start its end may lie."""

_BAND_HZ = (0.4, 8.0)
"""Most breathing lies below. A higher edge would shrink a slow beat to its dicrotic wave."""
_LEAST_STEEPNESS = 0.55
"""Of the usual upstroke's. The rise after a dicrotic notch is gentler."""
_SECOND_BEAT = 0.8
"""Of a segment's upstroke. A rise as steep as this, where no cut was made, is another beat."""
_USUAL_S = 9
_USUAL_BEATS = 15
_LONGEST_OVER_USUAL = 1.7
"""A longer segment holds a pause, or a second beat that was too weak to cut at."""
_LEAST_LIKENESS = 0.75
_LEAST_ASYMMETRY = 1.4
"""Of the steepest rise over the steepest fall. Humps of noise can be alike, but are symmetric."""
_SURE_LIKENESS = 0.96
"""Beats as alike as this may be symmetric too, as a fast pulse's are."""
_LIKENESS_POINTS = 32


@dataclass(frozen=True)
class Segments:
    """Consecutive segments, at fractional samples of their run."""

    cuts: np.ndarray
    """One more than there are segments."""
    upstroke: np.ndarray
    """The steepest point of each one's first rise."""
    is_beat: np.ndarray
    """Whether it has the length and the shape of one beat."""


def segment(pleth: np.ndarray) -> Segments:
    """Steps 524 to 528, on a pleth that rises in systole and is longer than the longest beat."""
    sections = signal.butter(2, _BAND_HZ, "bandpass", fs=RATE_HZ, output="sos")
    filtered = signal.sosfiltfilt(sections, pleth - pleth[0], padlen=int(LONGEST_BEAT_S * RATE_HZ))
    slope = np.gradient(filtered)
    valleys, steepest = rising_valleys(filtered, slope)
    height = _usual_greatest(filtered, valleys) + _usual_greatest(-filtered, valleys)
    taken = segmentation_logic(valleys / RATE_HZ, filtered[valleys], AMPLITUDE_LIMIT * height)
    cuts = vertex(-filtered, valleys[taken])
    upstroke = vertex(slope, steepest[taken])
    if len(cuts) < 3:
        return Segments(cuts, upstroke[:-1], np.zeros(len(upstroke[:-1]), dtype=bool))
    ignored = slope[steepest]
    ignored[taken] = 0
    single = np.maximum.reduceat(ignored, taken)[:-1] < _SECOND_BEAT * slope[steepest[taken[:-1]]]
    length = np.diff(cuts)
    usual = ndimage.median_filter(length, _USUAL_BEATS)
    in_range = length <= np.minimum(LONGEST_BEAT_S * RATE_HZ, _LONGEST_OVER_USUAL * usual)
    is_beat = single & in_range & _has_beat_shape(slope, upstroke, usual)
    return Segments(cuts, upstroke[:-1], is_beat)


def rising_valleys(filtered: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The turning points that an upstroke follows, and the steepest sample of each upstroke."""
    valleys, bends = signal.find_peaks(-filtered)[0], signal.find_peaks(slope)[0]
    bends = bends[slope[bends] >= _LEAST_STEEPNESS * _usual_greatest(slope, bends)]
    bends = bends[np.argsort(-slope[bends], kind="stable")]
    # Of the steep points that follow one valley, the first in this order is the steepest.
    before, first = np.unique(np.searchsorted(valleys, bends, "right") - 1, return_index=True)
    return valleys[before[before >= 0]], bends[first[before >= 0]]


def segmentation_logic(time_s: np.ndarray, amplitude: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Step 526: the indices of the turning points that end a segment and begin the next.

    One is ignored if it comes too soon after the segment's start, or if its amplitude is further
    than its ``limit`` from the start's. After the longest beat any will do, or a start that was
    itself an artefact would be the last.
    """
    taken = [0] if len(time_s) else []
    for point in range(1, len(time_s)):
        duration_s = time_s[point] - time_s[taken[-1]]
        is_level = abs(amplitude[point] - amplitude[taken[-1]]) <= limit[point]
        if duration_s > LONGEST_BEAT_S or (duration_s >= SHORTEST_BEAT_S and is_level):
            taken.append(point)
    return np.array(taken, dtype=int)


def vertex(values: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Local maxima between the samples, or the grid would beat against a steady pulse."""
    before, middle, after = values[peaks - 1], values[peaks], values[peaks + 1]
    return np.asarray(
        peaks + (after - before) / np.maximum(2 * (2 * middle - before - after), TINY)
    )


def _usual_greatest(values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Around each of the ``samples``, the median of the greatest value within one longest beat."""
    stride = int(RATE_HZ / 2)
    greatest = ndimage.maximum_filter1d(values, int(LONGEST_BEAT_S * RATE_HZ))[::stride]
    return np.asarray(ndimage.median_filter(greatest, 2 * _USUAL_S + 1)[samples // stride])


def _has_beat_shape(slope: np.ndarray, upstroke: np.ndarray, length: np.ndarray) -> np.ndarray:
    """For each segment, whether it is like a neighbour, and most around it are like a pulse.

    Slopes are compared unstretched, over the usual ``length``, so that an irregular rhythm passes.
    """
    offsets = length[:, None] * np.linspace(-0.2, 0.8, _LIKENESS_POINTS)
    own, following = (
        np.interp(at[:, None] + offsets, np.arange(len(slope)), slope)
        for at in (upstroke[:-1], upstroke[1:])
    )
    sizes = np.linalg.norm(own, axis=1) * np.linalg.norm(following, axis=1)
    with_next = (own * following).sum(axis=1) / np.maximum(sizes, TINY)
    likeness = np.maximum(with_next, np.append(-1, with_next[:-1]))
    usual_likeness = ndimage.median_filter(with_next, _USUAL_BEATS)
    asymmetry = own.max(axis=1) / np.maximum(-own.min(axis=1), TINY)
    is_asymmetric = ndimage.median_filter(asymmetry, _USUAL_BEATS) >= _LEAST_ASYMMETRY
    least_usual = np.where(is_asymmetric, _LEAST_LIKENESS, _SURE_LIKENESS)
    return np.asarray((likeness >= _LEAST_LIKENESS) & (usual_likeness >= least_usual))


def stack_beats(pleth: np.ndarray, segments: Segments, points: int, baseline: str) -> np.ndarray:
    """Step 530 and figure 7: (beat, point) heights of the beats, stretched to one length.

    The ``baseline`` through the cuts is "linear" or a cubic "spline"; with "none", heights are from
    the run's median.
    """
    cuts, curve = segments.cuts, CubicSpline(np.arange(len(pleth)), pleth)
    at = np.linspace(cuts[:-1][segments.is_beat], cuts[1:][segments.is_beat], points, axis=1)
    if baseline == "linear":
        return np.asarray(curve(at) - np.interp(at, cuts, curve(cuts)))
    if baseline == "spline":
        return np.asarray(curve(at) - CubicSpline(cuts, curve(cuts), bc_type="natural")(at))
    return np.asarray(curve(at) - np.median(pleth))


def crests(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Claim 8 across the second axis: the phase and the height of each row's highest maximum."""
    rows, points = stack.shape
    column = stack[:, 1:-1].argmax(axis=1) + 1
    before, middle, after = (stack[np.arange(rows), column + step] for step in (-1, 0, 1))
    shift = np.clip((after - before) / np.maximum(2 * (2 * middle - before - after), TINY), -1, 1)
    return (column + shift) / (points - 1), middle + shift * (after - before) / 4
