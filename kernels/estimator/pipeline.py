"""The estimator: beats first, spectra where the beats are not plain, then one smoother."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..beats import Beats, outline
from ..excerpt import Excerpt
from ..filters import slope
from ..timeline import PERIOD, Timeline
from . import tuning
from .continuity import JUMP, NEAR_S
from .counting import Count, count_beats, evidence_of_beats
from .cycles import find_cycles, sound_beats
from .disturbed import Spectral, look
from .smoother import Smoothed, smooth
from .survey import Light, survey


@dataclass(frozen=True)
class Estimate:
    """One value a second, unless said otherwise."""

    timeline: Timeline
    level: Array
    """(channel, sample), turned to rise in systole."""
    change: Array
    """Its slope."""
    inverted: Array
    """Whether it had to be turned."""
    cleaning: Array
    """(channel, second) weights of the first channels that keep the pulse and cancel motion."""
    beats: Beats
    """Every upstroke of that cleaned pleth."""
    sound: Array
    """For each of them, whether it is a beat of the pulse."""
    interval_s: Array
    """For each, the time since the beat before; NaN if a beat may have been missed."""
    present: Array
    """Whether there is a pulse."""
    hidden: Array
    """Whether motion hides it for a few seconds."""
    disturbed: Array
    """Whether the signal holds more than the detector's noise."""
    direct: Array
    """Whether the ratio is that of single beats in the raw light, as against the spectra's."""
    counted: Array
    """Whether its rate is a count of beats, as against the spectra's."""
    rate_bpm: Array
    """Always a number, for later stages to steer by. It is a measurement only where `present`."""
    confidence: Array
    """In that rate, from 0 to 1."""
    amplitude: Array
    """The RMS of the pulse in the level where it is not counted."""
    ratio: Smoothed | None
    """None with no pair."""


def estimate(light: Light) -> Estimate:
    timeline = light.timeline
    backend = timeline.backend
    xp = backend.xp
    change = slope(backend, light.level)
    first = survey(light, change)
    # A run shorter than a window cannot resolve harmonics.
    lasting = timeline.total(timeline.run >= 0, timeline.seconds) >= tuning.WINDOW_S
    excerpt = Excerpt.around(timeline, lasting & ~first.plain, NEAR_S + 2, lasting)
    spectral = look(first, excerpt) if len(excerpt.periods) else Spectral.nothing(first)
    track = spectral.track

    # No spectrum overrules the beats of the raw light, unless it shows them to be another source's.
    noisy = track.found & (first.source.impurity > tuning.NOISY_RAD)

    def gained(count: Count, least_score: float) -> Array:
        """Whether interference has added false beats to a clear rhythm. Twice it is bigeminy."""
        between = count.rate_bpm > track.rate_bpm * (1 + tuning.RATE_TOLERANCE / 2)
        between &= xp.maximum(count.rate_bpm, first.cycles.usual_bpm) < track.rate_bpm * (
            2 - tuning.RATE_TOLERANCE
        )
        return between & (track.score > least_score) & first.source.mixed & ~first.plain

    noisy |= gained(first.count, tuning.CLEAR_SCORE + tuning.AMPLE_SCORE) & light.pair
    direct = first.plain | (first.count.covered & ~spectral.other & ~noisy)
    cleaning = (xp.arange(1 + light.pair)[:, None] == 0) + xp.zeros(len(direct), dtype=xp.float32)
    cycles = first.cycles
    if light.pair and len(excerpt.periods):
        # Motion only adds. Weights that leave more than the infrared held are amplifying noise.
        left, raw = map(
            _power, (cleaned(timeline, first.rising, spectral.cleaning), first.rising[0])
        )
        helps = timeline.by_period(left < raw)
        cleaning = xp.where(track.found & ~direct & helps, spectral.cleaning, cleaning)
        pleth = cleaned(timeline, first.rising, cleaning)
        gauged = (timeline.run >= 0) & (direct | ~lasting)
        cycles = find_cycles(timeline, pleth, first.rising, first.source.impurity, gauged)

    def agrees(rate_bpm: Array) -> Array:
        return track.found & (xp.abs(rate_bpm / track.rate_bpm - 1) < tuning.RATE_TOLERANCE)

    racing = cycles.racing & track.found & ~spectral.other
    vouched = (direct & cycles.shaped) | agrees(cycles.usual_bpm) | racing
    sound = sound_beats(backend, cycles, vouched)
    sound &= spectral.faint[cycles.upstrokes.second] < 2 * JUMP
    count = count_beats(timeline, cycles, sound)
    # In noise a count that breaks off may have gained or lost a beat.
    trusted = racing | ~track.found | (direct & (~first.source.mixed | (count.share == 1)))
    in_range = xp.clip(count.rate_bpm, tuning.SLOWEST_BPM, tuning.FASTEST_BPM) / count.rate_bpm
    counted = (count.covered | (count.share > 0.5)) & (trusted | agrees(count.rate_bpm))
    counted &= ~count.paused & (xp.abs(in_range - 1) < tuning.RATE_TOLERANCE)
    second = cycles.upstrokes.second
    sound &= (timeline.mean(direct | counted, 1) > 0)[second]

    present = counted | (track.found & ~count.paused)
    # A brief burst hides the pulse and does not stop it.
    beside = timeline.total(present, NEAR_S + 2) > 0
    hidden = (
        (timeline.total(~beside, NEAR_S + 2) == 0)
        & ~present
        & ~count.paused
        & (spectral.faint == 0)
    )
    hidden &= timeline.total(timeline.run >= 0, NEAR_S + 2) > 2 * (NEAR_S + 2)
    ratio = None
    if light.pair:
        evidence = evidence_of_beats(timeline, cycles, sound & direct[second])
        evidence = evidence.where(backend, direct, spectral.evidence)
        ratio = smooth(timeline, evidence.masked(~light.clipped), ~direct)
    exact = counted & (trusted | (count.share == 1)) & ~(direct & gained(count, tuning.CLEAR_SCORE))
    # Nor is a count exact whose window reaches into another source.
    exact &= (timeline.total(spectral.other, NEAR_S) == 0) | agrees(count.rate_bpm) | ~track.found
    rate_bpm = xp.where(exact, count.rate_bpm, track.rate_bpm)
    change, found = timeline.scaled(change, cycles.sign), cycles.upstrokes
    pleth = cleaned(timeline, change, cleaning)
    return Estimate(
        timeline=timeline,
        level=timeline.scaled(light.level, cycles.sign),
        change=change,
        inverted=cycles.sign < 0,
        cleaning=cleaning,
        beats=outline(timeline, pleth, found.index, cycles.position, cycles.likeness),
        sound=sound,
        interval_s=count.interval_s,
        present=present,
        hidden=hidden,
        disturbed=_in_band(timeline, first.rising[0], change[0]) & ~count.paused,
        direct=direct,
        counted=counted,
        rate_bpm=xp.where(rate_bpm > 0, rate_bpm, 60),
        confidence=xp.where(counted, count.share, track.certainty),
        amplitude=xp.where(counted, np.nan, spectral.amplitude),
        ratio=ratio,
    )


def _in_band(timeline: Timeline, rising: Array, change: Array) -> Array:
    """Whether half of a slope's RMS passes the pulse's filter, as that of white noise does not."""
    return timeline.mean(timeline.by_period(_power(2 * rising) > _power(change)), NEAR_S) > 0.5


def _power(row: Array) -> Array:
    """For each period."""
    return (row * row).reshape(-1, PERIOD).sum(axis=1)


def cleaned(timeline: Timeline, rows: Array, cleaning: Array) -> Array:
    """The pulse alone, from (channel, sample) slopes."""
    return sum(timeline.scaled(row, weight) for row, weight in zip(rows, cleaning, strict=False))
