"""The patient is continuous, and motion only adds: tell the pulse from a larger source.

The pulse has a size, a rate and a ratio. Any one can change fast. Where the size jumps up along
with others, what shows is another source.
"""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..moving import seeded
from ..timeline import PERIOD, Timeline
from . import tuning
from .cycles import Cycles

NEAR_S = tuning.WINDOW_S // 2
JUMP = float(np.log(tuning.SIZE_JUMP))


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
        xp = timeline.backend.xp
        infrared, red = (rising[row].reshape(-1, PERIOD) for row in (0, int(pair)))
        first, both, second = (
            (a * b).mean(axis=1) for a, b in ((infrared, infrared), (infrared, red), (red, red))
        )
        across = (1 - xp.hypot(first - second, 2 * both) / (first + second + TINY)) / 2
        traits = [
            xp.log(first + TINY) / 2,
            xp.arctan2(2 * both, first - second) / 2,
            xp.sqrt(xp.maximum(across, 0)) * pair,
        ]
        present = timeline.by_period(xp.stack(traits))
        size, angle, impurity = timeline.median(present, NEAR_S)
        return cls(size, present[0], angle, impurity, (impurity > tuning.PURE_RAD) | (not pair))


@dataclass(frozen=True)
class Beating:
    """What the upstrokes say at each second, whatever their source."""

    usual_bpm: Array
    unbroken: Array
    """Whether sound beats follow each other with no leap in their ratio, as one source's do."""

    @classmethod
    def of(cls, timeline: Timeline, cycles: Cycles, sound: Array, covered: Array) -> "Beating":
        xp = timeline.backend.xp
        leaps = ~sound
        step = xp.abs(cycles.angle[:1, 1:] - cycles.angle[:1, :-1])
        leaps[1:] |= (step > tuning.ANGLE_JUMP_RAD).any(axis=0)
        before = xp.concatenate([xp.zeros(1, dtype=xp.int64), xp.cumsum(leaps)])
        before = before[xp.searchsorted(cycles.upstrokes.second, xp.arange(timeline.seconds + 1))]
        broken = timeline.total((before[1:] > before[:-1]) | ~covered, NEAR_S) > 0
        return cls(cycles.usual_bpm, ~broken)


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


def expect(timeline: Timeline, source: Source, beats: Beating, doubt: Array) -> Expectation:
    """Carry the pulse's size from wherever it was found, in both directions of time.

    ``doubt`` is infinite where it was not. Each unit of it gives way to a surer sighting that is
    up to one `SIZE_JUMP` larger.
    """
    backend = timeline.backend
    xp = backend.xp
    size, inside = source.size, timeline.run >= 0
    ceiling, reference = _lower_envelope(timeline, xp.where(inside, size + JUMP * doubt, np.inf))
    ceiling = xp.where(xp.isfinite(ceiling), ceiling - JUMP * doubt[reference], np.inf)
    rate_change = xp.abs(xp.log(beats.usual_bpm / beats.usual_bpm[reference]))
    recoloured = xp.abs(source.angle - source.angle[reference]) > tuning.ANGLE_JUMP_RAD
    changed = recoloured & (source.mixed | (rate_change > tuning.RATE_TOLERANCE / 2))
    changed |= source.mixed & (rate_change > float(np.log(tuning.RATE_JUMP)))
    # The larger the jump, the less of a change in the others it takes.
    tinted = xp.abs(source.angle - source.angle[reference]) > tuning.PURE_RAD
    changed |= (size > ceiling + 2 * JUMP) & tinted & (rate_change > tuning.RATE_TOLERANCE)
    step = xp.full(timeline.seconds, np.inf, dtype=xp.float32)
    step[NEAR_S // 2 : -NEAR_S // 2] = xp.abs(size[NEAR_S:] - size[:-NEAR_S])
    steady = (step < xp.where(beats.unbroken, JUMP, JUMP / 2)) & inside
    spell = xp.cumsum(~steady)
    too_large = size > ceiling + JUMP
    jumped = too_large & (spell != spell[reference])
    other = jumped & changed
    # Motion lasts until its size falls again, however far the ceiling has risen meanwhile. A pure
    # source that never falls again is in the end taken for the pulse, as after moving the probe.
    began, ends = seeded(backend, other, steady)
    rose, falls = seeded(backend, jumped, steady)
    other |= (began & falls) | (rose & ends) | ((began | ends) & (source.mixed | too_large))
    ceiling = xp.where(other, xp.minimum(ceiling, size - JUMP), ceiling)
    growth = xp.where(xp.isfinite(ceiling), ceiling - size[reference], np.inf)
    return Expectation(other, reference, growth, ceiling + xp.where(other, JUMP / 2, JUMP))


def _lower_envelope(timeline: Timeline, size: Array) -> tuple[Array, Array]:
    """The least of every second's size plus its growth over the time between; and which second."""
    backend = timeline.backend
    xp = backend.xp
    group = timeline.sitting
    reference = xp.arange(timeline.seconds)
    for shift in (2**power for power in range(tuning.HISTORY_S.bit_length())):
        growth = float(np.log(2) * shift / tuning.DOUBLING_S)
        same = group[shift:] == group[:-shift]
        for own, other in ((np.s_[shift:], np.s_[:-shift]), (np.s_[:-shift], np.s_[shift:])):
            lower = same & (size[other] + growth < size[own])
            reference[own] = xp.where(lower, reference[other], reference[own])
            size[own] = xp.where(lower, size[other] + growth, size[own])
    return size, reference
