"""The beats' contours and the breathing that they carry."""

from dataclasses import dataclass

import numpy as np

from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.beats import stack as stack_kernels
from oxbatch.kernels.beats.outline import HEIGHT_OVER_RMS, median_near, value_at
from oxbatch.kernels.beats.stack import POINTS, Shapes
from oxbatch.kernels.breathing import Breathing, Features, track_breathing
from oxbatch.kernels.estimator import Estimate
from oxbatch.kernels.loops import each
from oxbatch.kernels.loops.library import mean, single
from oxbatch.kernels.timeline import RATE_HZ, second_near

from .variables import Beats, Breaths

_RIDGE_COLUMNS = range(6, 24, 5)


@dataclass(frozen=True, kw_only=True)
class Upstrokes(Beats):
    sound: Array
    """Whether it is a beat of the pulse, and so is listed."""


@dataclass(frozen=True)
class Contour:
    """The arrays have one value a second."""

    perfusion_index: Array
    respiration_rate: Array
    breathing_stopped: Array
    beats: Upstrokes
    breaths: Breaths


def describe(found: Estimate, source_hz: float) -> Contour:
    """``source_hz`` is the rate at which the signal was recorded."""
    timeline, beats = found.timeline, found.beats
    backend = timeline.backend
    stack = stack_kernels.stack_beats(backend, found.level, found.cleaning, beats)
    shapes, half_up_s, height = stack_kernels.shape_indices(backend, stack, beats)

    @each(backend, len(beats))
    def by_beat(beat: int) -> tuple[float, float, float]:
        return (
            # Half-way up a beat is timed more surely than its steepest point.
            found.interval_s[beat] + (half_up_s[beat] - half_up_s[max(beat - 1, 0)]),
            value_at(found.level[0], beats.onset[beat], single(0)),
            shapes.amplitude[beat] if found.sound[beat] else np.nan,
        )

    interval_s, foot, sound_amplitude = by_beat

    @each(backend, timeline.seconds)
    def by_second(second: int) -> tuple[bool, float]:
        # A rate over 32 s needs sound beats through most of them.
        pulsing = (
            found.present[second]
            and mean(found.counted[other] for other in timeline.around(second, 16)) > 0.7
            and median_near(timeline, beats, beats.likeness, second, 8) > 0.94
        )
        if found.counted[second]:
            return pulsing, median_near(timeline, beats, sound_amplitude, second, 4)
        return pulsing, 100 * HEIGHT_OVER_RMS * found.amplitude[second]

    pulsing, perfusion = by_second
    features = Features(interval_s, height, foot, shapes.mean_height, shapes.width_s)
    breathing = track_breathing(
        timeline, found.level[0], beats, features, found.rate_bpm, pulsing, source_hz
    )
    return Contour(
        perfusion_index=perfusion,
        respiration_rate=backend.xp.where(breathing.shown, breathing.rate, np.nan),
        breathing_stopped=breathing.stopped,
        beats=Upstrokes(
            time_s=beats.upstroke,
            foot_s=beats.foot,
            peak_s=beats.peak,
            interval_s=found.interval_s,
            likeness=beats.likeness,
            sound=found.sound,
            amplitude=shapes.amplitude,
            crest_time_s=shapes.crest_time_s,
            width_s=shapes.width_s,
            mean_height=shapes.mean_height,
            reflection_index=shapes.reflection_index,
            reflection_delay_s=shapes.reflection_delay_s,
        ),
        breaths=_breaths(found, breathing, stack, shapes),
    )


def intervals(backend: Backend, position: Array, run: Array) -> Array:
    """Seconds since the one before in the same run."""

    @each(backend, len(position))
    def interval_s(item: int) -> float:
        follows = item > 0 and run[item - 1] == run[item]
        return single((position[item] - position[item - 1]) / RATE_HZ) if follows else np.nan

    return interval_s


def _breaths(found: Estimate, breathing: Breathing, stack: Array, shapes: Shapes) -> Breaths:
    timeline, beats, position = found.timeline, found.beats, breathing.position
    backend, period = timeline.backend, _breath_periods(found, breathing.rate, position)
    crests = stack_kernels.ridges(timeline, stack, _RIDGE_COLUMNS, beats, position, period)
    return Breaths(
        time_s=position,
        interval_s=intervals(backend, position, breathing.run),
        amplitude_variation=stack_kernels.amplitude_variation(
            timeline, shapes.amplitude, beats, position, period
        ),
        ridge_skew_s=stack_kernels.ridge_skew(backend, crests, _RIDGE_COLUMNS, POINTS),
    )


def _breath_periods(found: Estimate, rate: Array, position: Array) -> Array:
    """The period in samples at each breath, from a rate a second that may hold NaN."""

    @each(found.timeline.backend, len(position))
    def period(breath: int) -> float:
        per_minute = rate[min(second_near(position[breath]), len(rate) - 1)]
        return np.rint(60 * RATE_HZ / (per_minute if per_minute > 0 else 15))

    return period
