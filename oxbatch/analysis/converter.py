"""Faults of one channel's amplifier, converter and driver, which show in its exact values."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .spans import covering, stretches

ABSURD = 1e18
"""Beyond this a value is a code for "missing", and would overflow float32 besides."""

_NOISE_SAMPLES = 2048
_BANDS = np.array([0, 1, 2, 4, 8, 16]) / 16
_SHORTEST_PLATEAU_S = 0.04
_LONGEST_BUFFER_S = 6
_SHORTEST_REPEAT_S = 2


def noise(samples: np.ndarray, order: int = 3) -> np.ndarray:
    """The SD of the white noise that would give (..., sample) their typical higher differences."""
    gain = (1, 2**0.5, 6**0.5, 20**0.5)[order]
    windows = sliding_window_view(samples, order + 1, axis=-1)
    some = windows[..., :: windows.shape[-2] // _NOISE_SAMPLES + 1, :]
    return np.asarray(1.48 * np.median(np.abs(np.diff(some, order))[..., 0], axis=-1) / gain)


def is_noisy(samples: np.ndarray) -> np.ndarray:
    """Whether (..., sample) hold a detector's noise, as a made-up wave does not, rounded or not."""
    whole = (samples[..., :16] == np.rint(samples[..., :16])).all(axis=-1)
    rough = noise(samples)
    return np.asarray((rough > 0.7 * noise(samples, 2)) & (rough > 0.5 * whole))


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
    usual = np.percentile(size[:: len(size) // _NOISE_SAMPLES + 1], 20)
    # Junk that changes with every sample leaves no usual change, and is as large as the values.
    if size.max() <= (min(50 * usual, abs(low)) if counts else 0.7 * (high - low)):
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


def clipped(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """Plateaus at either extreme that the signal hits and leaves abruptly, as a peak does not.

    Noise that is added after the amplifier roughens them, so each is sought in ever wider bands.
    """
    shortest = max(round(_SHORTEST_PLATEAU_S * rate_hz), 3)
    found = np.zeros(len(samples), dtype=bool)
    if len(samples) < 4 * shortest:
        return found
    widest = 8 * float(noise(samples))
    for side in (samples, -samples):
        limit = side.max()
        near = np.flatnonzero(side >= limit - widest)
        for band in widest * _BANDS if len(near) >= 2 * shortest else ():
            within = near[side[near] >= limit - band]
            plateaus = _plateaus(side, within, band, shortest)
            if plateaus.size:
                found |= covering(plateaus, len(samples))
    return found


def _plateaus(side: np.ndarray, within: np.ndarray, band: float, shortest: int) -> np.ndarray:
    """The runs of the samples ``within`` a band at the top, if they have corners."""
    breaks = np.flatnonzero(np.diff(within) > 1 + (band > 0))
    first, last = within[np.append(0, breaks + 1)], within[np.append(breaks, -1)]
    long = (last - first + 1 >= shortest) & (first >= shortest) & (last + shortest < len(side))
    if (last - first + 1)[long].sum() < 2 * shortest:
        return np.empty((2, 0), dtype=int)
    # A rounded peak falls by at most four bands over half of its own width.
    reach = np.minimum((last - first + 1)[long] // 2, shortest)
    falls = side[within].max() - side[[first[long] - reach, last[long] + reach]]
    stride = len(side) // _NOISE_SAMPLES + 1
    moves = np.abs(side[shortest::stride] - side[:-shortest:stride]) / shortest
    quantum = np.abs(np.diff(side[:_NOISE_SAMPLES]))
    least = 5 * max(band, quantum[quantum > 0].min(initial=np.inf) / 2)
    sharp = (falls.min(axis=0) > least) & (falls.min(axis=0) > 0.1 * moves.mean() * reach)
    return np.array([first, last + 1]) if sharp.mean() > 0.5 else np.empty((2, 0), dtype=int)


def repeated_buffers(samples: np.ndarray, rate_hz: float) -> Iterator[tuple[int, int]]:
    """The ranges that repeat an earlier one bit for bit, noise and all."""
    least = max(round(_SHORTEST_REPEAT_S * rate_hz), 16)
    longest = min(round(_LONGEST_BUFFER_S * rate_hz), len(samples) // 3)
    if len(samples) <= longest + least or longest < 2:
        return
    probes = np.arange(0, len(samples) - longest - least, least)
    ahead = sliding_window_view(samples, longest + 1)[: probes[-1] + 1 : least]
    probe, lag = np.nonzero(ahead[:, 2:] == ahead[:, :1])
    at, lag = probes[probe], lag + 2
    for offset in range(least - 1, 0, -(least // 16)):
        same = samples[at + offset] == samples[at + lag + offset]
        at, lag = at[same], lag[same]
    done = 0
    for start, period in zip(at, lag, strict=True):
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
