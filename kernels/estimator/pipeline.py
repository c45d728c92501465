"""The estimator: beats first, spectra where the beats are not plain, then one smoother."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..beats.outline import Beats, outline
from ..excerpt import Excerpt
from ..loops import each
from ..loops.library import mean
from ..signal.filters import slope
from ..timeline import PERIOD, Timeline, samples_of
from . import tuning
from .continuity import NEAR_S
from .counting import evidence_of_beats
from .cycles import Cycles, find_cycles
from .disturbed import Spectral, look
from .pulse import Pulse, gained_beats, judge_pulse
from .smoother import Evidence, Smoothed, smooth
from .survey import Light, Survey, survey


@dataclass(frozen=True)
class Estimate:
    """One value a second, unless said otherwise."""

    timeline: Timeline
    level: Array
    """(channel, sample), turned to rise in systole."""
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
    change = slope(backend, light.level)
    first = survey(light, change)

    @each(backend, timeline.seconds)
    def doubts(second: int) -> tuple[bool, bool]:
        # A run shorter than a window cannot resolve harmonics.
        lasting = timeline.last[second] - timeline.first[second] >= tuning.WINDOW_S
        return lasting, lasting and not first.plain[second]

    lasting, wanted = doubts
    excerpt = Excerpt.around(timeline, wanted, NEAR_S + 2, lasting)
    spectral = look(first, excerpt) if len(excerpt.periods) else Spectral.nothing(first)
    cancels = light.pair and len(excerpt.periods) > 0
    direct, gauged, cleaning = _choose_source(first, spectral, lasting, cancels)
    cycles = first.cycles
    if cancels:
        pleth = cleaned(timeline, first.rising, cleaning)
        cycles = find_cycles(timeline, pleth, first.rising, first.source.impurity, gauged)
    pulse = judge_pulse(first, spectral, cycles, direct)
    ratio = _ratio(light, spectral, cycles, pulse, direct) if light.pair else None
    found = cycles.upstrokes
    pleth = cleaned(timeline, change, cleaning, cycles.sign)
    inverted, disturbed = _beside_the_pulse(first, change, cycles.sign, pulse.count.paused)
    return Estimate(
        timeline=timeline,
        level=timeline.scaled(light.level, cycles.sign),
        inverted=inverted,
        cleaning=cleaning,
        beats=outline(timeline, pleth, found.index, found.position, cycles.likeness),
        sound=pulse.sound,
        interval_s=pulse.count.interval_s,
        present=pulse.present,
        hidden=pulse.hidden,
        disturbed=disturbed,
        direct=direct,
        counted=pulse.counted,
        rate_bpm=pulse.rate_bpm,
        confidence=pulse.confidence,
        amplitude=pulse.amplitude,
        ratio=ratio,
    )


def _choose_source(
    first: Survey, spectral: Spectral, lasting: Array, cancels: bool
) -> tuple[Array, Array, Array]:
    """`Estimate.direct`, whether the cleaned pleth is the raw light, and `Estimate.cleaning`."""
    timeline, track, pair = first.timeline, spectral.track, first.light.pair
    cleaning = timeline.backend.xp.empty((1 + pair, timeline.seconds), dtype=np.float32)

    def helps(period: int) -> bool:
        """Motion only adds. Weights that leave more than the infrared held are amplifying noise."""
        infrared, red = first.rising[0], first.rising[1]
        own = timeline.of_period(spectral.cleaning[0], period)
        other = timeline.of_period(spectral.cleaning[1], period)
        left = sum((own * infrared[n] + other * red[n]) ** 2 for n in samples_of(period))
        return left < sum(infrared[n] ** 2 for n in samples_of(period))

    @each(timeline.backend, timeline.seconds)
    def choices(second: int) -> tuple[bool, bool]:
        # No spectrum overrules the beats of the raw light, unless it shows them to be another
        # source's.
        noisy = track.found[second] and first.source.impurity[second] > tuning.NOISY_RAD
        score = tuning.CLEAR_SCORE + tuning.AMPLE_SCORE
        noisy = noisy or (pair and gained_beats(first, track, first.count, score, second))
        direct = first.plain[second] or (
            first.count.covered[second] and not (spectral.other[second] or noisy)
        )
        for row in range(len(cleaning)):
            cleaning[row, second] = row == 0
        if cancels and track.found[second] and not direct and helps(second // 2):
            for row in (0, 1):
                cleaning[row, second] = spectral.cleaning[row, second]
        return direct, direct or not lasting[second]

    return choices[0], choices[1], cleaning


def _ratio(
    light: Light, spectral: Spectral, cycles: Cycles, pulse: Pulse, direct: Array
) -> Smoothed:
    timeline, spectra = light.timeline, spectral.evidence
    beats = evidence_of_beats(timeline, cycles, pulse.direct)

    def read(source: Evidence, row: int, second: int) -> tuple[float, float, float]:
        angle, precision = source.angle[row, second], source.precision[row, second]
        # One overflow in a mangled signal must not cost a whole run its values.
        if not np.isfinite(angle * precision):
            return 0, 0, 0
        return angle, precision * (not light.clipped[second]), source.late_s[row, second]

    @each(timeline.backend, *beats.angle.shape)
    def evidence(row: int, second: int) -> tuple[float, float, float]:
        if direct[second]:
            return read(beats, row, second)
        return read(spectra, row, second)

    return smooth(timeline, Evidence(*evidence), ~direct)


def _beside_the_pulse(
    first: Survey, change: Array, sign: Array, paused: Array
) -> tuple[Array, Array]:
    """`Estimate.inverted` and `disturbed`."""
    timeline = first.timeline

    @each(timeline.backend, timeline.seconds // 2)
    def in_band(period: int) -> bool:
        """Whether half of the slope's RMS passes the pulse's filter, as white noise's does not."""
        passed = sum(first.rising[0, n] ** 2 for n in samples_of(period))
        return 4 * passed > sum(change[0, n] ** 2 for n in samples_of(period))

    @each(timeline.backend, timeline.seconds)
    def found(second: int) -> tuple[bool, bool]:
        stirs = mean(in_band[other // 2] for other in timeline.around(second, NEAR_S)) > 0.5
        return sign[second] < 0, stirs and not paused[second]

    return found


def cleaned(timeline: Timeline, rows: Array, cleaning: Array, sign: Array | None = None) -> Array:
    """The pulse alone, from (channel, sample) slopes, which are first turned by any ``sign``."""
    periods, pair = rows.reshape(len(rows), -1, PERIOD), len(cleaning) > 1

    @each(timeline.backend, *periods.shape[1:])
    def pleth(period: int, sample: int) -> float:
        value = periods[0, period, sample] * timeline.of_period(cleaning[0], period)
        if pair:
            value += periods[1, period, sample] * timeline.of_period(cleaning[1], period)
        return value if sign is None else value * timeline.of_period(sign, period)

    return pleth.ravel()
