"""Beats first: what the light shows with no spectrum, and where that is all that is needed."""

from dataclasses import dataclass

from ..backend import Array
from ..loops import each
from ..screening.orientation import pulse_slope
from ..timeline import PERIOD, Timeline
from . import tuning
from .continuity import Beating, Source, expect
from .counting import Count, count_beats, evidence_of_beats
from .cycles import Cycles, find_cycles, is_sound
from .smoother import Evidence


@dataclass(frozen=True)
class Light:
    """What the estimator takes."""

    timeline: Timeline
    level: Array
    """(channel, sample): minus the log of the light, or a pleth."""
    pair: bool
    """Whether the first two channels are infrared and red. If not, all show the same pulse."""
    green: tuple[int, ...]
    """The channels beside a pair in which motion is weak."""
    clipped: Array
    """For each second, whether its amplitudes are wrong."""
    acceleration: Array | None
    """(axis, sample), in g."""


@dataclass(frozen=True)
class Survey:
    """One value a second, unless said otherwise."""

    light: Light
    timeline: Timeline
    rising: Array
    """(channel, sample) `pulse_slope`."""
    source: Source
    cycles: Cycles
    count: Count
    beats: Beating
    evidence: Evidence
    moving: Array
    plain: Array
    """Whether the beats are beyond doubt."""


def survey(light: Light, change: Array) -> Survey:
    """``change`` is the slope of the light's level."""
    timeline = light.timeline
    backend = timeline.backend
    rising = pulse_slope(backend, change)
    source = Source.of(timeline, rising, light.pair)
    cycles = find_cycles(
        timeline, None, rising if light.pair else rising[:1], source.impurity, None
    )

    @each(backend, len(cycles.upstrokes))
    def sound(beat: int) -> bool:
        return is_sound(cycles, cycles.shaped, beat)

    count = count_beats(timeline, cycles, sound)
    beats = Beating.of(timeline, cycles, sound, count.covered)
    # Until spectra say otherwise, any quieter stretch may have been the pulse.
    other = expect(timeline, source, beats).other
    shaking = None if light.acceleration is None else pulse_slope(backend, light.acceleration)

    @each(backend, timeline.seconds)
    def verdicts(second: int) -> tuple[bool, bool]:
        samples = range(second // 2 * PERIOD, (second // 2 + 1) * PERIOD)
        moving = shaking is not None and (
            sum(shaking[axis, n] ** 2 for axis in range(len(shaking)) for n in samples)
            > PERIOD * tuning.MOVING_G**2
        )
        # With no pair, nothing shows how much interference there is.
        doubtful = moving or (light.pair and source.mixed[second]) or other[second]
        fast = count.rate_bpm[second] > tuning.SLOWEST_TAP_BPM
        return moving, count.covered[second] and not (doubtful or fast)

    evidence = evidence_of_beats(timeline, cycles, sound)
    return Survey(light, timeline, rising, source, cycles, count, beats, evidence, *verdicts)
