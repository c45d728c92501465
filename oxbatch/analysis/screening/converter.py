"""What a channel's exact values say of its converter and driver: noise, and repeated buffers."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ..spans import stretches

ABSURD = 1e18
"""Beyond this a value is a code for "missing", and would overflow float32 besides."""

ENOUGH_SAMPLES = 2048
"""To judge a usual size by."""

_LONGEST_BUFFER_S = 6
_SHORTEST_REPEAT_S = 2


def stride_for(count: int) -> int:
    """One that picks enough of so many samples."""
    return count // ENOUGH_SAMPLES + 1


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, with no NaN. For a few thousand values it beats NumPy's severalfold."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2)


def noise(samples: np.ndarray, order: int = 3) -> np.ndarray:
    """The SD of the white noise that would give (..., sample) their typical higher differences."""
    gain = (1, 2**0.5, 6**0.5, 20**0.5)[order]
    count = samples.shape[-1] - order
    some = np.array([samples[..., at : at + count : stride_for(count)] for at in range(order + 1)])
    for _ in range(order):
        some = some[1:] - some[:-1]
    return np.asarray(1.48 * median(np.abs(some[0])) / gain)


def is_whole(samples: np.ndarray) -> np.ndarray:
    return np.asarray((samples[..., :16] == np.rint(samples[..., :16])).all(axis=-1))


def is_noisy(samples: np.ndarray) -> np.ndarray:
    """Whether (..., sample) hold a detector's noise, as a made-up wave does not, rounded or not."""
    rough = noise(samples)
    return np.asarray((rough > 0.7 * noise(samples, 2)) & (rough > 0.5 * is_whole(samples)))


def shortest_repeat(rate_hz: float) -> int:
    return max(round(_SHORTEST_REPEAT_S * rate_hz), 16)


def repeat_probes(count: int, rate_hz: float) -> np.ndarray:
    """(2, probe): the samples from which to seek a repeat, and the longest period to try."""
    least, longest = shortest_repeat(rate_hz), min(round(_LONGEST_BUFFER_S * rate_hz), count // 3)
    starts = np.arange(0, count - longest - least, least)
    return np.array([starts, np.full(len(starts), longest)])


def repeated_buffers(
    samples: np.ndarray, rate_hz: float, periods: np.ndarray
) -> Iterator[tuple[int, int]]:
    """The ranges that repeat an earlier one bit for bit, noise and all.

    ``periods`` is (probe, some): those that were found at each of `repeat_probes`, or zero.
    """

    @cache
    def repeating(period: int) -> np.ndarray:
        return stretches(samples[period:] == samples[:-period])

    least, done = shortest_repeat(rate_hz), 0
    for probe in np.flatnonzero(periods.any(axis=1)).tolist():
        if (start := probe * least) < done:
            continue
        period = min(filter(None, periods[probe].tolist()))
        if np.ptp(buffer := samples[start : start + period]) == 0:
            continue
        spans = repeating(period)
        first, last = spans[:, np.searchsorted(spans[1], start, side="right")]
        if last - first < max(least, 2 * period):
            continue
        done, looped = last, np.tile(buffer, 3)
        real = is_noisy(looped) or (first > least and is_noisy(samples[:first]))
        if real or np.abs(np.diff(looped)).max() > np.ptp(buffer) / 2:
            yield first + period, last + period
