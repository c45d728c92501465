"""Beats first: what the light shows with no spectrum, and where that is all that is needed."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..timeline import PERIOD, Timeline
from . import tuning
from .continuity import NEAR_S, Source, expect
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
    period: Array
    """Samples between upstrokes, whatever their source."""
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
    cycles = find_cycles(timeline, rising[0], rising if light.pair else rising[:1], source.impurity)
    sound = sound_beats(backend, cycles, cycles.skewed)
    count, period = count_beats(timeline, cycles, sound), by_second(timeline, cycles, cycles.period)
    moving = inside & False
    if light.acceleration is not None:
        power = (pulse_slope(backend, light.acceleration) ** 2).sum(axis=0)
        moving = timeline.by_period(power.reshape(-1, PERIOD).mean(axis=1)) > tuning.MOVING_G**2
    doubtful = moving | (source.mixed & light.pair) | (count.rate_bpm > tuning.SLOWEST_TAP_BPM)
    # Until spectra say otherwise, any quieter stretch may have been the pulse.
    plain = count.covered & ~doubtful & ~expect(timeline, source, period, 0 * source.impurity).other
    evidence = evidence_of_beats(timeline, cycles, sound)
    return Survey(light, timeline, rising, source, cycles, count, period, evidence, moving, plain)


def by_second(timeline: Timeline, cycles: Cycles, values: Array) -> Array:
    """The median of the beats' ``values`` over the window around each second."""
    xp = timeline.backend.xp
    edges = xp.searchsorted(cycles.upstrokes.second, xp.arange(timeline.seconds + 1))
    padded = xp.concatenate([values, xp.full(1, np.nan, dtype=values.dtype)])
    return timeline.median(padded[xp.where(edges[1:] > edges[:-1], edges[:-1], -1)], NEAR_S)
