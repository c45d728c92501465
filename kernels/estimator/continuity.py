"""The patient is continuous, and motion only adds: tell the pulse from a larger source.

The pulse has a size, a rate and a ratio. Any one can change fast. Where the size jumps up along
with others, what shows is another source.
"""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..loops import each, each_in_turn
from ..loops.library import where
from ..signal.moving import seeded
from ..timeline import PERIOD, Timeline
from . import tuning
from .cycles import Cycles

NEAR_S = tuning.WINDOW_S // 2
JUMP = float(np.log(tuning.SIZE_JUMP))
_GROWTH = float(np.log(2) / tuning.DOUBLING_S)
_REACH_S = 2 ** tuning.HISTORY_S.bit_length() - 1
"""How far a size is carried. By then it has grown fiftyfold, and limits nothing."""


@dataclass(frozen=True)
class Source:
    """The strongest source at each second, passing over what lasts less than half a window."""

    size: Array
    """The log of the RMS of its slope in the first channel."""
    present_size: Array
    """The same in this second's own period, however brief that is."""
    angle: Array
    impurity: Array
    """The share of the pair's RMS that this angle leaves unexplained; zero with no pair."""
    mixed: Array
    """Whether it may be more than one source."""

    @classmethod
    def of(cls, timeline: Timeline, rising: Array, pair: bool) -> "Source":
        infrared, red = (rising[row].reshape(-1, PERIOD) for row in (0, int(pair)))

        traits = timeline.backend.xp.empty((3, timeline.seconds), dtype=np.float32)

        @each(timeline.backend, len(infrared))
        def _traits(period: int) -> None:
            def moment(one: Array, other: Array) -> float:
                return sum(one[period, n] * other[period, n] for n in range(PERIOD)) / PERIOD

            first, both, other = (
                moment(infrared, infrared),
                moment(infrared, red),
                moment(red, red),
            )
            total = first + other + TINY
            across = (1 - np.hypot((first - other) / total, 2 * both / total)) / 2
            angle = np.arctan2(2 * both, first - other) / 2
            size, impurity = np.log(first + TINY) / 2, np.sqrt(max(across, 0)) * pair
            for second in (2 * period, 2 * period + 1):
                traits[0, second], traits[1, second], traits[2, second] = size, angle, impurity

        @each(timeline.backend, timeline.seconds)
        def source(second: int) -> tuple[float, float, float, float, bool]:
            def usual(trait: Array) -> float:
                inside = timeline.run[second] >= 0
                return where(inside, timeline.usual(trait, second, NEAR_S), trait[second])

            impurity = usual(traits[2])
            mixed = not pair or impurity > tuning.PURE_RAD
            return usual(traits[0]), traits[0, second], usual(traits[1]), impurity, mixed

        return cls(*source)


@dataclass(frozen=True)
class Beating:
    """What the upstrokes say at each second, whatever their source."""

    usual_bpm: Array
    unbroken: Array
    """Whether sound beats follow each other with no leap in their ratio, as one source's do."""

    @classmethod
    def of(cls, timeline: Timeline, cycles: Cycles, sound: Array, covered: Array) -> "Beating":
        run, angle = cycles.upstrokes.run, cycles.angle

        def leaps(beat: int) -> bool:
            follows = beat > 0 and run[beat - 1] == run[beat]
            return follows and abs(angle[0, beat] - angle[0, beat - 1]) > tuning.ANGLE_JUMP_RAD

        @each(timeline.backend, timeline.seconds)
        def unbroken(second: int) -> bool:
            near = timeline.around(second, NEAR_S)
            # With no pair there is no ratio to go by.
            return all(len(angle) > 0 and covered[other] for other in near) and all(
                sound[beat] and not leaps(beat) for beat in cycles.within(near)
            )

        return cls(cycles.usual_bpm, unbroken)


@dataclass(frozen=True)
class Expectation:
    """One value a second."""

    other: Array
    """Whether the strongest source is not the pulse."""
    reference: Array
    """The second at which the pulse was found that limits its size here."""
    growth: Array
    """The log of how much it may have grown since; infinite where there is no such second."""
    largest: Array
    """The greatest size that it can have."""


def expect(
    timeline: Timeline, source: Source, beats: Beating, doubt: Array | None = None
) -> Expectation:
    """Carry the pulse's size from wherever it was found, in both directions of time.

    ``doubt`` is infinite where it was not. Each unit of it gives way to a surer sighting that is
    up to one `SIZE_JUMP` larger.
    """
    backend, size = timeline.backend, source.size

    def penalty(second: int) -> float:
        return 0 if doubt is None else JUMP * doubt[second]

    @each(backend, timeline.seconds)
    def sightings(second: int) -> tuple[float, bool]:
        before, after = second - NEAR_S // 2, second + NEAR_S // 2
        if timeline.run[second] < 0 or before < 0 or after >= len(size):
            return np.inf if timeline.run[second] < 0 else size[second] + penalty(second), False
        steady = abs(size[after] - size[before]) < (JUMP if beats.unbroken[second] else JUMP / 2)
        return size[second] + penalty(second), steady

    steady = sightings[1]
    envelope, reference = _lower_envelope(timeline, sightings[0])

    def ceiling_at(second: int) -> float:
        known = np.isfinite(envelope[second])
        return envelope[second] - penalty(reference[second]) if known else np.inf

    @each(backend, timeline.seconds)
    def jumps(second: int) -> tuple[bool, bool]:
        """Whether the size has jumped since the pulse was seen, and whether more has changed."""
        seen, above = reference[second], size[second] - ceiling_at(second)
        between = range(min(second, seen) + 1, max(second, seen) + 1)
        if not above > JUMP or all(steady[other] for other in between):
            return False, False
        rate_change = abs(np.log(beats.usual_bpm[second] / beats.usual_bpm[seen]))
        turn, mixed = abs(source.angle[second] - source.angle[seen]), source.mixed[second]
        return True, (
            (turn > tuning.ANGLE_JUMP_RAD and (mixed or rate_change > tuning.RATE_TOLERANCE / 2))
            or (mixed and rate_change > np.log(tuning.RATE_JUMP))
            # The larger the jump, the less of a change in the others it takes.
            or (above > 2 * JUMP and turn > tuning.PURE_RAD and rate_change > tuning.RATE_TOLERANCE)
        )

    jumped, changed = jumps
    began, ends = seeded(backend, changed, steady)
    rose, falls = seeded(backend, jumped, steady)

    @each(backend, timeline.seconds)
    def expected(second: int) -> tuple[bool, float, float]:
        ceiling = ceiling_at(second)
        # Motion lasts until its size falls again, however far the ceiling has risen meanwhile. A
        # pure source that never falls again is in the end taken for the pulse, as after moving the
        # probe.
        suspect = source.mixed[second] or size[second] - ceiling > JUMP
        other = (
            changed[second]
            or (began[second] and (falls[second] or suspect))
            or (ends[second] and (rose[second] or suspect))
        )
        if other:
            ceiling = min(ceiling, size[second] - JUMP)
        growth = ceiling - size[reference[second]] if np.isfinite(ceiling) else np.inf
        return other, growth, ceiling + (JUMP / 2 if other else JUMP)

    return Expectation(expected[0], reference, *expected[1:])


def _lower_envelope(timeline: Timeline, size: Array) -> tuple[Array, Array]:
    """The least of every second's size plus its growth over the time between; and which second."""
    xp, sitting = timeline.backend.xp, timeline.sitting
    envelope, reference = xp.empty(len(size), dtype=xp.float32), xp.empty(len(size), dtype=xp.int32)

    def grown(seen: int, second: int) -> float:
        return size[seen] + np.float32(_GROWTH) * abs(second - seen)

    def carried(seen: int, second: int, step: int) -> int:
        """The best sighting up to this second, given the best up to the one before."""
        if abs(second - seen) <= _REACH_S:
            return seen if grown(seen, second) < size[second] else second
        best = second
        for back in range(1, _REACH_S + 1):
            if grown(second - step * back, second) < grown(best, second):
                best = second - step * back
        return best

    @each_in_turn(timeline.backend, len(size))
    def _walk_sitting(first: int) -> None:
        if first > 0 and sitting[first - 1] == sitting[first]:
            return
        last = seen = first
        while last < len(size) and sitting[last] == sitting[first]:
            reference[last] = seen = carried(seen, last, 1)
            last += 1
        seen = last - 1
        for second in range(last - 1, first - 1, -1):
            seen = carried(seen, second, -1)
            if grown(seen, second) < grown(reference[second], second):
                reference[second] = seen
            envelope[second] = grown(reference[second], second)

    return envelope, reference
