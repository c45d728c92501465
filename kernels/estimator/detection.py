"""Find the upstrokes in a pleth, with no knowledge of its rate."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array, Backend
from ..beats.outline import UPSTROKE_SIGMA_S, on_grid
from ..loops import each
from ..loops.library import clip, ranked, single, where
from ..timeline import OUTSIDE, PERIOD, RATE_HZ, Timeline
from . import tuning

_BLUR = 2 * UPSTROKE_SIGMA_S * RATE_HZ
"""Samples within which the filter cannot tell two things apart."""
_MOST_RISES = 32
"""In a period. The filter passes nothing so fast."""
_CONTEXT = 2 * tuning.NEIGHBOURS + 1


@dataclass(frozen=True)
class Upstrokes:
    """One value a beat."""

    index: Array
    """The sample at which it is steepest."""
    position: Array
    """The same as a fractional sample, on a binary grid so that sums of positions are exact."""
    run: Array
    second: Array
    height: Array
    """The slope there."""
    usual: Array
    """The slope of the steepest upstrokes around it."""
    stirred: Array
    """Whether a ripple that might have been a beat came before it."""

    def __len__(self) -> int:
        return len(self.index)


@dataclass(frozen=True)
class _Rises:
    """One value for each rise that could be a beat, however small, and then spare room."""

    ends: Array
    """For each period, the number of rises that have begun by its end."""
    index: Array
    run: Array
    second: Array
    width: Array
    height: Array
    scale: Array
    """Its height, but no more than the usual: a jolt must not make the beats after it look low."""

    def count(self) -> int:
        return self.ends[len(self.ends) - 1]

    def in_period(self, period: int) -> range:
        return range(self.ends[period - 1] if period else 0, self.ends[period])

    def shares_run(self, other: int, rise: int) -> bool:
        return 0 <= other < self.count() and self.run[other] == self.run[rise]


def find_upstrokes(
    timeline: Timeline, rising: Array, sign: Array, steepest: Array, noise: Array
) -> Upstrokes:
    """The steepest point of each beat in a `pulse_slope`, once that is turned by ``sign``.

    ``steepest`` is the turned slope's greatest value in each second's period. ``noise`` is how tall
    a peak of interference can be at each second, against a beat.
    """
    backend = timeline.backend
    xp = backend.xp

    @each(backend, timeline.seconds)
    def usual(second: int) -> float:
        return timeline.usual(steepest, second, tuning.WINDOW_S)

    rises = _find_rises(timeline, rising, sign, usual)
    # A small beat has an echo too, which shows once that beat is known for one.
    excess = _excess(backend, rises, noise, None, 2 * tuning.LEAST_HEIGHT)
    excess = _excess(backend, rises, noise, excess, tuning.QUIET_HEIGHT)

    @each(backend, len(rises.ends))
    def counts(period: int) -> int:
        return sum(excess[rise] >= tuning.LEAST_HEIGHT for rise in rises.in_period(period))

    ends = xp.cumsum(counts)
    total = backend.last(ends)
    types = (xp.int32, xp.float64, xp.int32, xp.int32, xp.float32, xp.float32, bool)
    found = Upstrokes(*(xp.empty(total, dtype=each) for each in types))

    def follows_ripple(rise: int) -> bool:
        other = rise - 1
        while rises.shares_run(other, rise) and not excess[other] >= tuning.LEAST_HEIGHT:
            if excess[other] > tuning.QUIET_HEIGHT:
                return True
            other -= 1
        return False

    @each(backend, len(ends))
    def _keep_beats(period: int) -> None:
        beat = ends[period] - counts[period]
        for rise in rises.in_period(period):
            if excess[rise] >= tuning.LEAST_HEIGHT:
                index, second = rises.index[rise], rises.second[rise]
                found.index[beat], found.second[beat] = index, second
                found.position[beat] = index + np.float64(on_grid(_vertex(rising, index)))
                found.run[beat], found.stirred[beat] = rises.run[rise], follows_ripple(rise)
                found.height[beat], found.usual[beat] = rises.height[rise], usual[second]
                beat += 1

    return found


def _vertex(signal: Array, index: int) -> float:
    """Where the parabola through three samples turns, within half a sample of the middle one."""
    before, after = signal[index - 1], signal[index + 1]
    bend = before - 2 * signal[index] + after
    return clip((before - after) / (2 * bend), -0.5, 0.5) if abs(bend) > 0 else 0


def _find_rises(timeline: Timeline, rising: Array, sign: Array, usual: Array) -> _Rises:
    """A rise lasts for as long as the slope is above zero."""
    backend = timeline.backend
    xp = backend.xp
    periods = timeline.seconds // 2
    marks = xp.empty((periods, _MOST_RISES, 3), dtype=xp.int32)

    def steepest_point(before: int, peak: int, last: int) -> int:
        # On the flat top of a very slow rise, noise decides the steepest point.
        return (before + last + 1) // 2 if last - before > RATE_HZ / 2 else peak

    def could_be_beat(before: int, peak: int, last: int, height: float) -> bool:
        run = timeline.run_of(peak)
        if (
            run == OUTSIDE
            or not height > tuning.QUIET_HEIGHT * usual[timeline.nearest_second(peak, run)]
        ):
            return False
        # The filter makes a peak of a rise that the end of a run has cut short.
        slow = last - before > RATE_HZ / 2
        early, late = before if slow else peak, last if slow else peak
        clear = early - timeline.runs[0, run] > max(_BLUR, (last - early) / 2)
        return clear and timeline.runs[1, run] - late > _BLUR

    @each(backend, periods)
    def counts(period: int) -> int:
        turn, count = timeline.of_period(sign, period), 0
        sample, stop = period * PERIOD, (period + 1) * PERIOD
        # A rise that is under way belongs to the period in which it began.
        while sample < stop and turn * rising[max(sample - 1, 0)] > 0:
            sample += 1
        while count < _MOST_RISES:
            while sample < stop and not turn * rising[sample] > 0:
                sample += 1
            if sample >= stop:
                break
            before, peak, height = sample - 1, sample, single(0)
            while sample < len(rising) and turn * rising[sample] > 0:
                peak = where(turn * rising[sample] > height, sample, peak)
                height = max(height, turn * rising[sample])
                sample += 1
            if could_be_beat(before, peak, sample - 1, height):
                mark = marks[period, count]
                mark[0], mark[1], mark[2] = before, peak, sample - 1
                count += 1
        return count

    types = (*[xp.int32] * 4, xp.float32, xp.float32)
    rises = _Rises(xp.cumsum(counts), *(xp.empty(periods * _MOST_RISES, dtype=t) for t in types))

    @each(backend, periods)
    def _gather(period: int) -> None:
        own = rises.in_period(period)
        for rise in own:
            mark = marks[period, rise - own.start]
            before, peak, last = mark[0], mark[1], mark[2]
            run, height = timeline.run_of(peak), abs(rising[peak])
            second = timeline.nearest_second(peak, run)
            rises.index[rise] = steepest_point(before, peak, last)
            rises.run[rise], rises.second[rise], rises.width[rise] = run, second, last - before
            rises.height[rise], rises.scale[rise] = height, min(height, usual[second])

    return rises


def _excess(
    backend: Backend, rises: _Rises, noise: Array, earlier: Array | None, least: float
) -> Array:
    """How far each rise stands out from the beat before and that beat's echo; one for a whole beat.

    ``earlier`` is a first answer. Below ``least``, the answer is only known to be so.
    """
    low, excess = (backend.xp.empty(len(rises.index), dtype=kind) for kind in (bool, np.float32))

    @each(backend, len(rises.ends))
    def _mark_low(period: int) -> None:
        for rise in rises.in_period(period):
            low[rise] = (earlier is None or earlier[rise] < 2 * tuning.LEAST_HEIGHT) and any(
                rises.height[rise] < tuning.ECHO_HEIGHT * rises.scale[other]
                and rises.run[other] == rises.run[rise]
                for other in range(rise - 1, max(rise - tuning.NEIGHBOURS, 0) - 1, -1)
            )

    @each(backend, len(rises.index))
    def _measure(rise: int) -> None:
        if rise < rises.count():
            excess[rise] = _excess_of_low(rises, low, noise, rise, least) if low[rise] else 1

    return excess


def _excess_of_low(rises: _Rises, low: Array, noise: Array, rise: int, least: float) -> float:
    """A reflected wave is low and comes soon after its beat. So may a premature beat, but that
    stands out from what follows the neighbouring beats at the same delay.
    """
    parent = _next_tall(rises, low, rise, -1)
    if rises.height[rise] < least * rises.scale[parent]:
        return 0
    delay = rises.index[rise] - rises.index[parent]
    echo, next_beat = _habit(rises, low, parent, delay)
    reach = max(tuning.ECHO_DELAY_RISES * rises.width[parent], tuning.ECHO_DELAY_S * RATE_HZ)
    late = delay >= min(reach, next_beat)
    habitual = late and echo > 2 * tuning.LEAST_HEIGHT
    if late:
        echo = min(echo, tuning.RINGING_HEIGHT) if rise == parent + 1 else 0
    excess = (rises.height[rise] - echo * rises.height[parent]) / rises.scale[parent]
    # Where no beat is due, a peak that noise could have made is noise.
    following = _next_tall(rises, low, rise, 1)
    gap = rises.index[following] - rises.index[parent] if following >= 0 else 0
    chance = gap < tuning.LARGEST_BEAT * next_beat and excess < noise[rises.second[rise]]
    return excess if habitual or not chance else 0


def _next_tall(rises: _Rises, low: Array, rise: int, step: int) -> int:
    """In the same run, or else -1. A run's first rise is never low."""
    other = rise + step
    while rises.shares_run(other, rise):
        if not low[other]:
            return other
        other += step
    return -1


def _habit(rises: _Rises, low: Array, parent: int, delay: int) -> tuple[float, float]:
    """What follows the beats around ``parent`` at that delay, and how soon the next beat comes.

    Other beats only add to what follows, so the lower ranks are the ones to go by.
    """
    echoes, intervals = np.empty(_CONTEXT, np.float32), np.empty(_CONTEXT, np.float32)
    for place in range(_CONTEXT):
        echoes[place] = intervals[place] = np.inf
    echoes[0], count = _echo(rises, low, parent, delay), 1
    for step in (-1, 1):
        beat = parent
        for _ in range(tuning.NEIGHBOURS):
            other = _next_tall(rises, low, beat, step)
            if other < 0:
                break
            echoes[count] = _echo(rises, low, other, delay)
            intervals[count] = abs(rises.index[other] - rises.index[beat])
            beat, count = other, count + 1
    return ranked(echoes, count // 3), ranked(intervals, (count - 1) // 3) - _BLUR


def _echo(rises: _Rises, low: Array, beat: int, delay: int) -> float:
    """The height of a low rise at that delay after a beat, against the beat's."""
    wanted, other = rises.index[beat] + delay, beat + 1
    while other < rises.count() and rises.index[other] - wanted < 2 * _BLUR:
        if low[other] and wanted - rises.index[other] < 2 * _BLUR:
            return rises.height[other] / rises.height[beat]
        other += 1
    return 0
