"""Undo jumps by whole multiples of a converter's range that leave the wave continuous.

Either its count has wrapped around, or the bits above its own hold junk.
"""

import numpy as np

from .converter import ABSURD, stride_for

_LEAST_BITS = 8
_UNLIKELY = 0.01
"""The chance that a jump fits a range, below which the bits above it can be taken for junk."""


def undo_overflow(
    stored: np.ndarray, low: float, high: float, *, counts: bool
) -> np.ndarray | None:
    """The samples without their overflow, or None if they have none.

    ``low`` and ``high`` are the extremes of those that are known. A pleth that is not in ``counts``
    can only wrap, and the range is its own.
    """
    spans = _possible_spans(stored, low, high) if counts else [high - low]
    if not spans:
        return None
    samples = np.asarray(stored, dtype=np.float64)
    known = _is_known(samples, counts)
    values = samples if known.all() else samples[known]
    if len(values) < 8:
        return None
    size = np.diff(values)
    np.abs(size, out=size)
    if _is_calm(size, low) if counts else size.max() <= 0.7 * (high - low):
        return None
    large = np.flatnonzero(size > min(spans) / 2)
    # Of the ranges that explain the most jumps, the widest.
    fits = [(*_jumps_explained(size, large[size[large] > span / 2], span), span) for span in spans]
    explained, chance, span = max(fits, key=lambda fit: (fit[0], fit[2]))
    if not explained:
        return None
    undone = samples.copy()
    if not counts or _fits_within(span, low, high):
        turns = np.append(0, np.cumsum(-np.round(np.diff(values) / span)))
        undone[known] = values + span * (turns - turns.min())
    # Steps in gain and repeated buffers make the same jump many times, so that proves little.
    elif chance < _UNLIKELY and np.abs(np.diff(values % span)).max() < span / 2:
        undone[known] = values % span
    return undone


def _is_known(samples: np.ndarray, counts: bool) -> np.ndarray:
    """A zero is a dropout, or the one count that wraps to it. Either is mended later."""
    known = (samples < ABSURD) & (samples > -ABSURD)
    return np.asarray(known & (samples != 0) if counts else known)


def _fits_within(span: float, low: float, high: float) -> bool:
    return -span / 2 <= low <= high <= span


def _chance(usual: float, span: float) -> float:
    """That a jump lies within two usual changes of a multiple of the range."""
    return min(4 * usual / span, 1)


def _possible_spans(stored: np.ndarray, low: float, high: float) -> list[float]:
    """The ranges that might explain jumps, if any of them might then be undone.

    A few of the changes tell that, so that most signals are never read in full here.
    """
    stride = stride_for(len(stored))
    pairs = np.array([stored[:-1:stride], stored[1::stride]], dtype=np.float64)
    known = _is_known(pairs, True)
    sizes = np.sort(np.abs(pairs[1] - pairs[0])[known[0] & known[1]])
    chances, span = {}, 2.0**_LEAST_BITS
    while 0.75 * span <= high - low:
        smooth = int(sizes.searchsorted(span / 2, side="right"))
        # Safely below the usual change, which is the 99th percentile of them all.
        chances[span] = _chance(sizes[int(0.95 * (smooth - 1))], span) if smooth else 0
        span *= 2
    spans = [span for span, chance in chances.items() if chance < 0.5]
    undoable = (chances[span] < _UNLIKELY or _fits_within(span, low, high) for span in spans)
    return spans if any(undoable) else []


def _percentile(values: np.ndarray, percent: float) -> float:
    """As NumPy's, at a fraction of its cost for a few thousand values."""
    ordered, place = np.sort(values), percent / 100 * (len(values) - 1)
    below, above = ordered[int(place)], ordered[min(int(place) + 1, len(values) - 1)]
    return float(below + (above - below) * (place % 1))


def _is_calm(size: np.ndarray, low: float) -> bool:
    least, usual = (_percentile(size[:: stride_for(len(size))], share) for share in (20, 99))
    # Junk that changes with every sample leaves no usual change, and is as large as the values.
    return bool(size.max() <= max(min(50 * least, abs(low)), min(3 * usual, abs(low) / 20)))


def _jumps_explained(size: np.ndarray, jumps: np.ndarray, span: float) -> tuple[int, float]:
    """How many of the changes at ``jumps`` are whole multiples of a range, and the chance that any
    one would be. The count is zero unless it is far beyond chance.
    """
    smooth = len(size) - len(jumps)
    if not len(jumps) or not smooth:
        return 0, 1
    # Evenly among the other changes, by counting the jumps that come before each.
    some = np.arange(0, smooth, stride_for(smooth))
    some += np.searchsorted(jumps - np.arange(len(jumps)), some, side="right")
    usual = _percentile(size[some], 99)
    fitting = np.count_nonzero(
        np.abs(size[jumps] - np.rint(size[jumps] / span) * span) <= 2 * usual
    )
    chance = _chance(usual, span)
    beyond_chance = fitting / len(jumps) > max(0.5, 2 * chance) and chance**fitting < 0.002
    return int(fitting * beyond_chance), chance
