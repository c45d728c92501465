"""Faults of one channel's amplifier, converter and driver, which show in its exact values."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .spans import covering, stretches

ABSURD = 1e18
"""Beyond this a value is a code for "missing", and would overflow float32 besides."""

_NOISE_SAMPLES = 2048
_BANDS = np.array([0, 0.5, 1, 2, 4, 7])
"""Below an extreme, in SD of the noise, within which a plateau is sought."""
_SHORTEST_PLATEAU_S = 0.04
_LONGEST_BUFFER_S = 6
_SHORTEST_REPEAT_S = 2


def noise(samples: np.ndarray, order: int = 3) -> np.ndarray:
    """The SD of the white noise that would give (..., sample) their typical higher differences."""
    gain = (1, 2**0.5, 6**0.5, 20**0.5)[order]
    windows = sliding_window_view(samples, order + 1, axis=-1)
    some = windows[..., :: windows.shape[-2] // _NOISE_SAMPLES + 1, :]
    return np.asarray(1.48 * np.median(np.abs(np.diff(some, order))[..., 0], axis=-1) / gain)


def _is_whole(samples: np.ndarray) -> np.ndarray:
    return np.asarray((samples[..., :16] == np.rint(samples[..., :16])).all(axis=-1))


def is_noisy(samples: np.ndarray) -> np.ndarray:
    """Whether (..., sample) hold a detector's noise, as a made-up wave does not, rounded or not."""
    rough = noise(samples)
    return np.asarray((rough > 0.7 * noise(samples, 2)) & (rough > 0.5 * _is_whole(samples)))


def undo_overflow(samples: np.ndarray, *, counts: bool) -> np.ndarray:
    """Undo jumps by whole multiples of a converter's range that leave the wave continuous.

    Either its count has wrapped around, or the bits above its own hold junk. A pleth that is not
    in ``counts`` can only wrap, and the range is its own.
    """
    known: slice | np.ndarray = slice(None)
    if not (np.abs(samples).max() < ABSURD and (samples.all() or not counts)):
        # A zero is a dropout, or the one count that wraps to it. Either is mended later.
        known = (np.abs(samples) < ABSURD) & ((samples != 0) | (not counts))
    values = samples[known]
    if len(values) < 8:
        return samples
    change = np.diff(values)
    size = np.abs(change)
    low, high = values.min(), values.max()
    least, usual = np.percentile(size[:: len(size) // _NOISE_SAMPLES + 1], (20, 99))
    largest = size.max()
    # Junk that changes with every sample leaves no usual change, and is as large as the values.
    calm = largest <= max(min(50 * least, abs(low)), min(3 * usual, abs(low) / 20))
    if calm if counts else largest <= 0.7 * (high - low):
        return samples
    spans = (
        2.0 ** np.arange(max(int(np.log2(size.max())), 7) + 1, 7, -1) if counts else [high - low]
    )
    # Of the ranges that explain the most jumps, the widest.
    fits = [(*_jumps_explained(change, size, span), span) for span in spans]
    explained, chance, span = max(fits, key=lambda fit: (fit[0], fit[2]))
    undone = samples.copy()
    if explained and (not counts or -span / 2 <= low <= high <= span):
        turns = np.append(0, np.cumsum(-np.round(change / span)))
        undone[known] = values + span * (turns - turns.min())
    # Steps in gain and repeated buffers make the same jump many times, so that proves little.
    elif explained and chance < 0.01 and np.abs(np.diff(values % span)).max() < span / 2:
        undone[known] = values % span
    return undone


def _jumps_explained(change: np.ndarray, size: np.ndarray, span: float) -> tuple[int, float]:
    """How many jumps are whole multiples of a range, and the chance that any one would be.

    The count is zero unless it is far beyond chance.
    """
    jumps = change[size > span / 2]
    smooth = size[size <= span / 2]
    smooth = smooth[:: len(smooth) // _NOISE_SAMPLES + 1]
    if not len(jumps) or not len(smooth):
        return 0, 1
    usual = np.percentile(smooth, 99)
    fitting = np.abs(jumps - np.round(jumps / span) * span) <= 2 * usual
    chance = min(4 * usual / span, 1)
    beyond_chance = fitting.mean() > max(0.5, 2 * chance) and chance ** fitting.sum() < 0.002
    return int(fitting.sum()) * beyond_chance, chance


def clipped(samples: np.ndarray, rate_hz: float, other: np.ndarray | None) -> np.ndarray:
    """Plateaus at either extreme that are no peak and no quiet diastole.

    Either they are far smoother than the rest and have corners, or the ``other`` channel goes on
    moving through them, which shows them under noise too.
    """
    shortest = max(round(_SHORTEST_PLATEAU_S * rate_hz), 3)
    found = np.zeros(len(samples), dtype=bool)
    if len(samples) < 4 * shortest:
        return found
    rough = float(noise(samples))
    for sign in (1, -1):
        side = sign * samples
        limit = side.max()
        near = np.flatnonzero(side >= limit - _BANDS[-1] * rough)
        for band in rough * _BANDS if len(near) >= 3 * shortest else ():
            within = near[side[near] >= limit - band]
            breaks = np.flatnonzero(np.diff(within) > 1 + (band > 0))
            spans = np.array([within[np.append(0, breaks + 1)], within[np.append(breaks, -1)] + 1])
            inner = (spans[0] >= shortest) & (spans[1] + shortest <= len(side))
            long = spans[:, inner & (spans[1] - spans[0] >= shortest)]
            if np.diff(long, axis=0).sum() < 3 * shortest:
                continue
            smooth = band <= rough / 2 and (other is None or is_noisy(samples))
            if (smooth and _have_corners(side, long, band, shortest)) or (
                other is not None and _are_flatter(side, sign * other, long, band, shortest)
            ):
                found |= covering(spans, len(samples))
    return found


def _usual_move(samples: np.ndarray, lag: int) -> float:
    stride = len(samples) // _NOISE_SAMPLES + 1
    return float(np.abs(samples[lag::stride] - samples[:-lag:stride]).mean())


def _have_corners(side: np.ndarray, spans: np.ndarray, band: float, shortest: int) -> bool:
    """A rounded peak falls by at most four bands over half of its own width."""
    reach = np.minimum((spans[1] - spans[0]) // 2, shortest)
    falls = (side.max() - side[[spans[0] - reach, spans[1] - 1 + reach]]).min(axis=0)
    steps = np.abs(np.diff(side[:_NOISE_SAMPLES]))
    least = 5 * max(band, steps[steps > 0].min(initial=np.inf) / 2)
    sharp = (falls > least) & (falls > 0.1 * _usual_move(side, shortest) * reach / shortest)
    return bool(sharp.mean() > 0.5)


def _are_flatter(
    side: np.ndarray, other: np.ndarray, spans: np.ndarray, band: float, shortest: int
) -> bool:
    """Whether the other channel, at this one's scale, bulges far out of the band in these spans."""
    first, last = spans[0], spans[1] - 1
    inside = first + (last - first) * np.arange(1, 4)[:, None] // 4
    bulge = other[inside].max(axis=0) - np.minimum(other[first], other[last])
    # The scale is taken beside the spans, as a step in gain may have changed it since.
    beside = np.clip([[first, last], [first - 3 * shortest, last + 3 * shortest]], 0, len(side) - 1)
    own_fall, other_fall = (np.abs(np.diff(rows[beside], axis=0)).mean() for rows in (side, other))
    scale = own_fall / (other_fall or np.inf)
    # Even with no noise, a bulge that is tiny against the pulse does no harm.
    least = max(2 * band, 0.1 * own_fall, 2.0 * bool(_is_whole(side)))
    if np.median(bulge) * scale <= least:
        return False
    chance = float(noise(other)) * (1.5 + 3 / len(first) ** 0.5)
    return bool((np.median(bulge) - chance) * scale > least)


def repeated_buffers(samples: np.ndarray, rate_hz: float) -> Iterator[tuple[int, int]]:
    """The ranges that repeat an earlier one bit for bit, noise and all."""
    least = max(round(_SHORTEST_REPEAT_S * rate_hz), 16)
    longest = min(round(_LONGEST_BUFFER_S * rate_hz), len(samples) // 3)
    if len(samples) <= longest + least or longest < 2:
        return
    probes = np.arange(0, len(samples) - longest - least, least)
    probes = probes[np.ptp(samples[probes[:, None] + np.arange(0, least, least // 8)], axis=1) > 0]
    ahead = sliding_window_view(samples, longest + 1)[probes]
    probe, lag = np.nonzero(ahead[:, 2:] == ahead[:, :1])
    at, lag = probes[probe], lag + 2
    for offset in range(least - 1, 0, -(least // 16)):
        same = samples[at + offset] == samples[at + lag + offset]
        at, lag = at[same], lag[same]
    done, (at, shortest) = 0, np.unique(at, return_index=True)
    for start, period in zip(at, lag[shortest], strict=True):
        if start < done or np.ptp(buffer := samples[start : start + period]) == 0:
            continue
        spans = stretches(samples[period:] == samples[:-period])
        first, last = spans[:, np.searchsorted(spans[1], start, side="right")]
        if last - first < max(least, 2 * period):
            continue
        done, looped = last, np.tile(buffer, 3)
        real = is_noisy(looped) or (first > least and is_noisy(samples[:first]))
        if real or np.abs(np.diff(looped)).max() > np.ptp(buffer) / 2:
            yield first + period, last + period
