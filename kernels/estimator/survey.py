"""Beats first: what the light shows with no spectrum, and where that is all that is needed."""

from dataclasses import dataclass

from ..backend import Array
from ..timeline import PERIOD, Timeline
from . import tuning
from .continuity import Beating, Source, expect
from .counting import Count, count_beats, evidence_of_beats
from .cycles import Cycles, find_cycles, sound_beats
from .detection import pulse_slope
from .smoother import Evidence


@dataclass(frozen=True)
class Light:
    """What the estimator takes."""

    timeline: Timeline
    level: Array
    """(channel, sample): minus the log of the light, or a pleth."""
    pair: bool
    """Whether the first two channels are infrared and red. If not, all are of one colour."""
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
    rising, inside = pulse_slope(backend, change), timeline.run >= 0
    source = Source.of(timeline, rising, light.pair)
    # With no pair, nothing shows how much interference there is.
    cycles = find_cycles(
        timeline,
        rising[0],
        rising if light.pair else rising[:1],
        source.impurity,
        inside & light.pair,
    )
    sound = sound_beats(backend, cycles, cycles.shaped)
    count = count_beats(timeline, cycles, sound)
    beats = Beating.of(timeline, cycles, sound, count.covered & light.pair)
    moving = inside & False
    if light.acceleration is not None:
        power = (pulse_slope(backend, light.acceleration) ** 2).sum(axis=0)
        moving = timeline.by_period(power.reshape(-1, PERIOD).mean(axis=1)) > tuning.MOVING_G**2
    doubtful = moving | (source.mixed & light.pair) | (count.rate_bpm > tuning.SLOWEST_TAP_BPM)
    # Until spectra say otherwise, any quieter stretch may have been the pulse.
    doubtful |= expect(timeline, source, beats, 0 * source.impurity).other
    evidence = evidence_of_beats(timeline, cycles, sound)
    return Survey(
        light,
        timeline,
        rising,
        source,
        cycles,
        count,
        beats,
        evidence,
        moving,
        count.covered & ~doubtful,
    )
