"""From sound beats to seconds: the rate by counting, the pauses, and the beats' ratio."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array, Backend
from ..moving import moving_mean
from ..timeline import RATE_HZ, Timeline
from . import tuning
from .cycles import Cycles
from .smoother import Evidence


@dataclass(frozen=True)
class Count:
    """One value a second, but for ``interval_s``."""

    interval_s: Array
    """For each sound beat, the time since the last; NaN if a beat may have been missed."""
    covered: Array
    """Whether it lies in such an interval."""
    paused: Array
    share: Array
    """Of its window that is covered."""
    rate_bpm: Array
    """Over that part, counting the fractions of beats at its ends; NaN with no whole beat."""


def count_beats(timeline: Timeline, cycles: Cycles, sound: Array) -> Count:
    xp = timeline.backend.xp
    chosen = xp.flatnonzero(sound)
    # A beat far outside the batch stands before the first, and another after the last.
    far = xp.full(1, timeline.samples, dtype=xp.float64)
    position = xp.concatenate([-far, cycles.position[chosen], 2 * far])
    interval = position[1:] - position[:-1]
    whole = xp.zeros(len(interval), dtype=bool)
    if len(chosen) > 1:
        whole[1:-1] = _nothing_missed(timeline.backend, cycles, sound, chosen, interval[1:-1])
    # Positions lie on a binary grid, so these sums are exact wherever in a batch they start.
    beats, samples = (xp.cumsum(whole * part) - whole * part for part in (1, interval))

    low, high = timeline.bounds(timeline.run)
    reach = xp.arange(-1, 2)[:, None] * (tuning.WINDOW_S / 2 * RATE_HZ)
    sample = xp.clip(timeline.centre + reach, low, high)
    number = xp.searchsorted(position, sample, side="right") - 1
    into = (sample - position[number]) * whole[number]
    count, fraction, counted = (
        part[2] - part[0]
        for part in (beats[number], into / interval[number], samples[number] + into)
    )
    rate = xp.where(count + fraction >= 1, (count + fraction) * (60 * RATE_HZ) / counted, np.nan)

    now = number[1]
    # At each end of a run is a part of an interval, which the beat on its inner side speaks for.
    span = xp.minimum(position[now + 1], high) - xp.maximum(position[now], low)
    at_end = (position[now] < low) != (position[now + 1] >= high)
    at_end &= span * rate < tuning.LARGEST_BEAT * 60 * RATE_HZ
    interval_s = xp.full(len(sound), np.nan, dtype=xp.float32)
    interval_s[chosen] = xp.where(whole, interval / RATE_HZ, np.nan)[:-1]
    return Count(
        interval_s,
        whole[now] | at_end,
        whole[now] & (interval[now] >= tuning.PAUSE_S * RATE_HZ),
        (counted / (sample[2] - sample[0])).astype(xp.float32),
        rate.astype(xp.float32),
    )


def _nothing_missed(
    backend: Backend, cycles: Cycles, sound: Array, chosen: Array, interval: Array
) -> Array:
    """For each interval between the ``chosen`` beats, whether it is quiet."""
    xp = backend.xp
    found, early, late = cycles.upstrokes, chosen[:-1], chosen[1:]
    beside = xp.minimum(found.height[early], found.height[late])
    within = xp.clip(xp.cumsum(sound) - 1, 0, len(early) - 1)
    jolts = xp.cumsum(~sound & (found.height > tuning.QUIET_HEIGHT * beside[within]))
    # Where a beat is overdue, a ripple may be that beat; and after a jolt a monitor cuts its gain.
    due = xp.minimum(tuning.LARGEST_BEAT * cycles.period[early], tuning.PAUSE_S * RATE_HZ)
    overdue = interval >= due
    since = xp.searchsorted(found.run, found.run[early])
    since = xp.maximum(early - tuning.NEIGHBOURS * overdue, since)
    stirred = overdue & cycles.stirred[late] & (late == early + 1)
    return (jolts[late] == jolts[since]) & ~stirred & (found.run[late] == found.run[early])


def evidence_of_beats(timeline: Timeline, cycles: Cycles, usable: Array) -> Evidence:
    """The weighted mean angle of the ``usable`` beats in each second."""
    backend = timeline.backend
    xp = backend.xp
    chosen = xp.flatnonzero(usable)
    found, angle = cycles.upstrokes[chosen], cycles.angle[:, chosen]
    # Motion with a ratio of its own leaves little residual, and shows as scatter instead. A second
    # difference has six times the variance of its terms.
    scatter = xp.full(angle.shape, np.nan, dtype=xp.float32)
    bend = angle[:, 2:] - 2 * angle[:, 1:-1] + angle[:, :-2]
    scatter[:, 1:-1] = xp.where(found.run[2:] == found.run[:-2], bend * bend / 6, np.nan)
    scatter = moving_mean(backend, scatter, found.run, tuning.NEIGHBOURS)
    variance = xp.fmax(cycles.residual[:, chosen] ** 2 / tuning.BEAT_INFORMATION, scatter)
    precision = 1 / (variance + tuning.ANGLE_FLOOR_RAD**2)

    late_s = ((cycles.position[chosen] - found.second * RATE_HZ) / RATE_HZ).astype(xp.float32)
    terms = xp.zeros((3, len(angle), len(chosen) + 1), dtype=xp.float32)
    terms[..., :-1] = xp.stack([precision, precision * angle, precision * late_s])
    edges = xp.searchsorted(found.second, xp.arange(timeline.seconds + 1))
    slot = edges[:-1] + xp.arange(int(tuning.FASTEST_BPM / 60) + 1)[:, None]
    slot = xp.where(slot < edges[1:], slot, len(chosen))
    total, angle, late_s = xp.take(terms, slot, axis=-1).sum(axis=-2)
    return Evidence(angle / (total + (total == 0)), total, late_s / (total + (total == 0)))
