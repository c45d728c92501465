"""From sound beats to seconds: the rate by counting, the pauses, and the beats' ratio."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..loops import each
from ..loops.library import single
from ..timeline import RATE_HZ, Timeline, centre_of
from . import tuning
from .cycles import Cycles
from .detection import Upstrokes
from .smoother import Evidence

_HALF_WINDOW = round(tuning.WINDOW_S / 2 * RATE_HZ)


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
    backend, found = timeline.backend, cycles.upstrokes
    position = found.position
    # For the time that ends at each beat, the quiet interval of which it is a part, or zero.
    whole = backend.xp.zeros(len(found), dtype=np.float64)

    @each(backend, len(found))
    def interval_s(late: int) -> float:
        early = _next_of(found, sound, late, -1) if sound[late] else -1
        if early < 0 or not _nothing_missed(cycles, sound, early, late):
            return np.nan
        for beat in range(early + 1, late + 1):
            whole[beat] = position[late] - position[early]
        return single((position[late] - position[early]) / RATE_HZ)

    def is_at_end(second: int, following: int, rate_bpm: float) -> bool:
        """At each end of a run is a part of an interval, which the beat inside speaks for."""
        low, high = timeline.low[second], timeline.high[second]
        early, late = following - 1, following
        while early >= 0 and position[early] >= low and not sound[early]:
            early -= 1
        while late < len(position) and position[late] < high and not sound[late]:
            late += 1
        start = max(position[early], low) if early >= 0 else low
        stop = min(position[late], high) if late < len(position) else high
        short = (stop - start) * rate_bpm < tuning.LARGEST_BEAT * 60 * RATE_HZ
        return (start == low) != (stop == high) and short

    @each(backend, timeline.seconds)
    def by_second(second: int) -> tuple[bool, bool, float, float]:
        if timeline.run[second] < 0:
            return False, False, np.nan, np.nan
        now = centre_of(second)
        start = max(now - _HALF_WINDOW, timeline.low[second])
        stop = min(now + _HALF_WINDOW, timeline.high[second])
        # Positions lie on a binary grid, so the samples add up exactly.
        beats = samples = np.float64(0)
        beat = cycles.edges[max(second - tuning.WINDOW_S // 2 - 1, 0)]
        while beat < len(position) and position[beat] < start:
            beat += 1
        following = beat
        while beat < len(position):
            if whole[beat] > 0:
                part = min(position[beat], stop) - max(position[beat - 1], start)
                beats, samples = beats + part / whole[beat], samples + part
            following += position[beat] <= now
            if position[beat] >= stop:
                break
            beat += 1
        rate_bpm = beats * (60 * RATE_HZ) / samples if beats > 1 - 1e-9 else np.nan
        interval = whole[following] if following < len(position) else 0
        covered = interval > 0 or (rate_bpm > 0 and is_at_end(second, following, rate_bpm))
        paused = interval >= tuning.PAUSE_S * RATE_HZ
        return covered, paused, single(samples / (stop - start)), single(rate_bpm)

    return Count(interval_s, *by_second)


def _next_of(found: Upstrokes, chosen: Array, beat: int, step: int) -> int:
    """The next of the ``chosen`` beats in that direction and in the same run, or else -1."""
    other = beat + step
    while 0 <= other < len(chosen) and found.run[other] == found.run[beat]:
        if chosen[other]:
            return other
        other += step
    return -1


def _nothing_missed(cycles: Cycles, sound: Array, early: int, late: int) -> bool:
    """Whether the interval between two sound beats is quiet."""
    found = cycles.upstrokes

    def is_jolt(beat: int, before: int, after: int) -> bool:
        beside = min(found.height[after], found.height[before] if before >= 0 else np.inf)
        return found.height[beat] > tuning.QUIET_HEIGHT * beside

    if any(is_jolt(beat, early, late) for beat in range(early + 1, late)):
        return False
    due = min(tuning.LARGEST_BEAT * cycles.period[early], tuning.PAUSE_S * RATE_HZ)
    if found.position[late] - found.position[early] < due:
        return True
    # Where a beat is overdue, a ripple may be that beat; and after a jolt a monitor cuts its gain.
    return not (found.stirred[late] and late == early + 1) and not any(
        is_jolt(beat, _next_of(found, sound, beat, -1), _next_of(found, sound, beat, 1))
        for beat in range(max(early - tuning.NEIGHBOURS + 1, 1), early)
        if not sound[beat] and found.run[beat - 1] == found.run[early]
    )


def evidence_of_beats(timeline: Timeline, cycles: Cycles, usable: Array) -> Evidence:
    """The weighted mean angle of the ``usable`` beats in each second."""
    backend, found, angle = timeline.backend, cycles.upstrokes, cycles.angle

    @each(backend, len(angle), len(found))
    def chain(row: int, beat: int) -> tuple[int, int, float]:
        if not usable[beat]:
            return -1, -1, np.nan
        before, after = _next_of(found, usable, beat, -1), _next_of(found, usable, beat, 1)
        if before < 0 or after < 0:
            return before, after, np.nan
        # A second difference has six times the variance of its terms.
        return (
            before,
            after,
            (angle[row, before] - 2 * angle[row, beat] + angle[row, after]) ** 2 / 6,
        )

    earlier, later, bends = chain

    def precision_of(row: int, beat: int) -> float:
        """Motion with a ratio of its own leaves little residual, and shows as scatter instead."""
        first, steps = beat, 0
        while steps < tuning.NEIGHBOURS and earlier[row, first] >= 0:
            first, steps = earlier[row, first], steps + 1
        total, count, other = single(0), 0, first
        for _ in range(steps + tuning.NEIGHBOURS + 1):
            if np.isfinite(bends[row, other]):
                total, count = total + bends[row, other], count + 1
            other = later[row, other]
            if other < 0:
                break
        variance = max(cycles.residual[row, beat] ** 2 / tuning.BEAT_INFORMATION, total / count)
        return 1 / (variance + tuning.ANGLE_FLOOR_RAD**2)

    @each(backend, len(angle), timeline.seconds)
    def evidence(row: int, second: int) -> tuple[float, float, float]:
        total = weighed = late_s = single(0)
        for beat in cycles.within(range(second, second + 1)):
            if usable[beat]:
                precision = precision_of(row, beat)
                total += precision
                weighed += precision * angle[row, beat]
                late_s += precision * single((found.position[beat] - second * RATE_HZ) / RATE_HZ)
        return weighed / total if total else 0, total, late_s / total if total else 0

    return Evidence(*evidence)
