"""Plateaus at either extreme of a channel that are no peak and no quiet diastole.

Either they are far smoother than the rest and have corners, or another channel goes on moving
through them, which shows them under noise too.
"""

from collections.abc import Iterator

import numpy as np

from ..spans import clusters
from .converter import ENOUGH_SAMPLES, is_noisy, is_whole, median, stride_for
from .survey import samples_of
from .traces import Trace

_BANDS = (7, 4, 2, 1, 0.5, 0)
"""From an extreme, in SD of the noise, within which a plateau is sought."""
_SHORTEST_PLATEAU_S = 0.04


def plateaus(
    trace: Trace, lows: np.ndarray, highs: np.ndarray, rate_hz: float, other: Trace | None
) -> Iterator[np.ndarray]:
    """Sets of (2, span) ranges. ``lows`` and ``highs`` are the level's in each half second."""
    samples, shortest = trace.samples, max(round(_SHORTEST_PLATEAU_S * rate_hz), 3)
    if len(samples) < 4 * shortest:
        return
    for sign, limit in ((1, trace.high), (-1, trace.low)):
        near = _near(trace, lows, highs, limit - sign * _BANDS[0] * trace.noise, sign, rate_hz)
        side = sign * samples[near]
        for band in (trace.noise * width for width in _BANDS):
            within = near[side >= sign * limit - band]
            if len(within) < 3 * shortest:
                break
            spans = clusters(within, 1 + (band > 0))
            long = spans[:, spans[1] - spans[0] >= shortest]
            if _total(long) < 3 * shortest:
                break  # A narrower band holds less still.
            long = long[:, (long[0] >= shortest) & (long[1] + shortest <= len(samples))]
            if _total(long) < 3 * shortest:
                continue
            smooth = band <= trace.noise / 2 and (other is None or is_noisy(samples))
            if (smooth and _have_corners(samples, limit, long, band, shortest)) or (
                other is not None and _are_flatter(samples, other, sign, long, band, shortest)
            ):
                yield spans


def _near(
    trace: Trace, lows: np.ndarray, highs: np.ndarray, bound: float, sign: int, rate_hz: float
) -> np.ndarray:
    """The samples of the half seconds that reach a bound, from below if the sign is positive."""
    level = float(trace.level_of(np.array(min(max(bound, trace.low), trace.high))))
    rounding = 1e-6 * abs(level) + 1e-6 * trace.logarithmic
    rising = trace.scale > 0 and not trace.logarithmic
    reached = highs >= level - rounding if rising == (sign > 0) else lows <= level + rounding
    samples = samples_of(np.flatnonzero(reached), rate_hz).ravel()
    return samples[: samples.searchsorted(len(trace.samples))]


def _total(spans: np.ndarray) -> int:
    return int((spans[1] - spans[0]).sum())


def _usual_move(samples: np.ndarray, lag: int) -> float:
    stride = stride_for(len(samples))
    return float(np.abs(samples[lag::stride] - samples[:-lag:stride]).mean())


def _have_corners(
    samples: np.ndarray, limit: float, spans: np.ndarray, band: float, shortest: int
) -> bool:
    """A rounded peak falls by at most four bands over half of its own width."""
    reach = np.minimum((spans[1] - spans[0]) // 2, shortest)
    falls = np.abs(limit - samples[[spans[0] - reach, spans[1] - 1 + reach]]).min(axis=0)
    steps = np.abs(np.diff(samples[:ENOUGH_SAMPLES]))
    least = 5 * max(band, steps[steps > 0].min(initial=np.inf) / 2)
    sharp = (falls > least) & (falls > 0.1 * _usual_move(samples, shortest) * reach / shortest)
    return bool(sharp.mean() > 0.5)


def _are_flatter(
    samples: np.ndarray, other: Trace, sign: int, spans: np.ndarray, band: float, shortest: int
) -> bool:
    """Whether the other channel, at this one's scale, bulges far out of the band in these spans."""
    first, last = spans[0], spans[1] - 1
    across = sign * other.samples[first + (last - first) * np.arange(5)[:, None] // 4]
    bulge = median(across[1:4].max(axis=0) - np.minimum(across[0], across[4]))
    # The scale is taken beside the spans, as a step in gain may have changed it since.
    ends = np.concatenate([first, last])
    beside = np.concatenate([first - 3 * shortest, last + 3 * shortest])
    own_fall, other_fall = (
        np.abs(row.take(beside, mode="clip") - row[ends]).sum() / len(ends)
        for row in (samples, other.samples)
    )
    scale = own_fall / (other_fall or np.inf)
    # Even with no noise, a bulge that is tiny against the pulse does no harm.
    least = max(2 * band, 0.1 * own_fall, 2.0 * bool(is_whole(samples)))
    chance = other.noise * (1.5 + 3 / len(first) ** 0.5)
    return bool((bulge - chance) * scale > least)
