"""Decide at each second between the count of beats and the rate of the spectra."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..loops import each
from ..loops.library import clip
from . import tuning
from .continuity import JUMP, NEAR_S
from .counting import Count, count_beats
from .cycles import Cycles, is_sound
from .disturbed import Spectral
from .rate import Track
from .survey import Survey

_BURST_S = NEAR_S + 2


@dataclass(frozen=True)
class Pulse:
    """`pipeline.Estimate` says what these are."""

    count: Count
    sound: Array
    direct: Array
    """For each beat, whether it is sound and its ratio is that of the raw light."""
    counted: Array
    present: Array
    hidden: Array
    rate_bpm: Array
    confidence: Array
    amplitude: Array


def gained_beats(
    first: Survey, track: Track, count: Count, least_score: float, second: int
) -> bool:
    """For an item: whether interference has added false beats to a clear rhythm."""
    counted, tracked = count.rate_bpm[second], track.rate_bpm[second]
    # Twice the rhythm is bigeminy.
    twice = tracked * (2 - tuning.RATE_TOLERANCE)
    between = tracked * (1 + tuning.RATE_TOLERANCE / 2) < counted < twice
    between = between and first.cycles.usual_bpm[second] < twice
    clear = track.score[second] > least_score
    return between and clear and first.source.mixed[second] and not first.plain[second]


def judge_pulse(first: Survey, spectral: Spectral, cycles: Cycles, direct: Array) -> Pulse:
    """``cycles`` are those of the cleaned pleth, which in ``direct`` seconds is the raw light."""
    timeline, track, second_of = first.timeline, spectral.track, cycles.upstrokes.second
    backend = timeline.backend

    def agrees(rate_bpm: Array, second: int) -> bool:
        apart = abs(rate_bpm[second] / track.rate_bpm[second] - 1)
        return track.found[second] and apart < tuning.RATE_TOLERANCE

    def is_racing(second: int) -> bool:
        return cycles.racing[second] and track.found[second] and not spectral.other[second]

    @each(backend, timeline.seconds)
    def vouched(second: int) -> bool:
        shaped = direct[second] and cycles.shaped[second]
        return shaped or agrees(cycles.usual_bpm, second) or is_racing(second)

    @each(backend, len(second_of))
    def plausible(beat: int) -> bool:
        return is_sound(cycles, vouched, beat) and spectral.faint[second_of[beat]] < 2 * JUMP

    count = count_beats(timeline, cycles, plausible)

    def is_trusted(second: int) -> bool:
        # In noise a count that breaks off may have gained or lost a beat.
        whole = not first.source.mixed[second] or count.share[second] == 1
        return is_racing(second) or not track.found[second] or (direct[second] and whole)

    @each(backend, timeline.seconds)
    def sightings(second: int) -> tuple[bool, bool]:
        rate_bpm = count.rate_bpm[second]
        beyond = abs(clip(rate_bpm, tuning.SLOWEST_BPM, tuning.FASTEST_BPM) / rate_bpm - 1)
        counted = (
            (count.covered[second] or count.share[second] > 0.5)
            and (is_trusted(second) or agrees(count.rate_bpm, second))
            and beyond < tuning.RATE_TOLERANCE
            and not count.paused[second]
        )
        return counted, counted or (track.found[second] and not count.paused[second])

    counted, present = sightings

    @each(backend, len(second_of))
    def beats(beat: int) -> tuple[bool, bool]:
        near = timeline.around(second_of[beat], 1)
        sound = plausible[beat] and any(direct[second] or counted[second] for second in near)
        return sound, sound and direct[second_of[beat]]

    def is_hidden(second: int) -> bool:
        """A brief burst hides the pulse and does not stop it."""
        near = timeline.around(second, _BURST_S)
        return (
            not (present[second] or count.paused[second])
            and spectral.faint[second] == 0
            and len(near) > 2 * _BURST_S
            and all(any(present[k] for k in timeline.around(other, _BURST_S)) for other in near)
        )

    def is_exact(second: int) -> bool:
        if not (counted[second] and (is_trusted(second) or count.share[second] == 1)):
            return False
        if direct[second] and gained_beats(first, track, count, tuning.CLEAR_SCORE, second):
            return False
        # Nor is a count exact whose window reaches into another source.
        return (
            not track.found[second]
            or agrees(count.rate_bpm, second)
            or not any(spectral.other[other] for other in timeline.around(second, NEAR_S))
        )

    @each(backend, timeline.seconds)
    def measures(second: int) -> tuple[bool, float, float, float]:
        rate_bpm = count.rate_bpm[second] if is_exact(second) else track.rate_bpm[second]
        return (
            is_hidden(second),
            rate_bpm if rate_bpm > 0 else 60,
            count.share[second] if counted[second] else track.certainty[second],
            np.nan if counted[second] else spectral.amplitude[second],
        )

    return Pulse(count, beats[0], beats[1], counted, present, *measures)
