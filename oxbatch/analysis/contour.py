"""The beats' contours and the breathing that they carry."""

from dataclasses import dataclass

import numpy as np

from oxbatch.kernels import stack as stack_kernels
from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.beats import median_per_second
from oxbatch.kernels.breathing import Breathing, Features, track_breathing
from oxbatch.kernels.estimator import Estimate
from oxbatch.kernels.filters import slope
from oxbatch.kernels.interpolate import smoothly_at
from oxbatch.kernels.timeline import RATE_HZ, second_of

_HEIGHT_OVER_RMS = 2.9
"""A beat from foot to peak, against the RMS that the spectra give where none is counted."""
_RIDGE_COLUMNS = slice(6, 24, 5)


@dataclass(frozen=True)
class Contour:
    """Positions are samples of the batch."""

    seconds: dict[str, Array]
    beats: dict[str, Array]
    breaths: dict[str, Array]
    stack: Array


def pulse_stack(
    found: Estimate, *, points: int = stack_kernels.POINTS, spline: bool = False
) -> Array:
    """The (beat, point) stack of the cleaned pleth."""
    backend, beats = found.timeline.backend, found.beats
    if found.ratio is None:
        return stack_kernels.stack_beats(
            backend, found.level[0], beats, points=points, spline=spline
        )
    both = stack_kernels.stack_beats(backend, found.level[:2], beats, points=points, spline=spline)
    weights = backend.xp.take(found.cleaning, second_of(backend, beats.upstroke), axis=1)
    return both[0] * weights[0, :, None] + both[1] * weights[1, :, None]


def describe(found: Estimate, source_hz: float) -> Contour:
    """``source_hz`` is the rate at which the signal was recorded."""
    timeline, beats = found.timeline, found.beats
    backend = timeline.backend
    xp = backend.xp
    stack = pulse_stack(found)
    shape = stack_kernels.shape_indices(backend, stack, beats)
    shape["amplitude"] = 100 * shape["amplitude"]
    interval = found.interval_s
    pleth = found.level[0]
    # Half-way up a beat is timed more surely than its steepest point, above all on a slow rise.
    late_s = ((beats.onset - beats.upstroke) / RATE_HZ).astype(xp.float32) + shape.pop(
        "half_rise_s"
    )
    features = Features(
        interval + slope(backend, late_s),
        # Over three points, since the very tip depends on where the samples fall.
        (stack[:, 2:] + stack[:, :-2] + stack[:, 1:-1]).max(axis=1) / 3,
        smoothly_at(backend, pleth, beats.onset),
        shape["mean_height"],
        shape["width_s"],
    )
    # A rate over 32 s needs sound beats through most of them.
    pulsing = (timeline.mean(found.counted, 16) > 0.7) & found.present
    pulsing &= median_per_second(timeline, beats, beats.likeness, 8) > 0.94
    breathing = track_breathing(
        timeline, pleth, beats, features, found.rate_bpm, pulsing, source_hz
    )
    heights = xp.where(found.sound, shape["amplitude"], np.nan)
    perfusion = xp.where(
        found.counted,
        median_per_second(timeline, beats, heights, 4.0),
        100 * _HEIGHT_OVER_RMS * found.amplitude,
    )
    return Contour(
        {
            "perfusion_index": perfusion,
            "respiration_rate": xp.where(breathing.shown, breathing.rate, np.nan),
            "breathing_stopped": breathing.stopped,
        },
        {
            "position": beats.upstroke,
            "sound": found.sound,
            "foot": beats.foot,
            "peak": beats.peak,
            "interval_s": interval,
            "likeness": beats.likeness,
            **shape,
        },
        _breaths(found, breathing, stack, shape["amplitude"]),
        stack,
    )


def intervals(backend: Backend, position: Array, run: Array) -> Array:
    """Seconds since the one before in the same run."""
    xp = backend.xp
    interval = xp.full(position.shape, np.nan, dtype=xp.float32)
    interval[1:] = xp.where(run[1:] == run[:-1], (position[1:] - position[:-1]) / RATE_HZ, np.nan)
    return interval


def _breaths(
    found: Estimate, breathing: Breathing, stack: Array, amplitude: Array
) -> dict[str, Array]:
    timeline, beats = found.timeline, found.beats
    backend = timeline.backend
    xp = backend.xp
    position = breathing.position if len(beats) else breathing.position[:0]
    run = breathing.run[: len(position)]
    period = breath_periods(found, breathing.rate, position)
    low, high = timeline.bounds(run)
    phases = backend.constant(_ridge_phases)
    crests = ridge_crests(found, stack[:, _RIDGE_COLUMNS], position, period)
    return {
        "position": position,
        "interval_s": intervals(backend, position, run),
        "amplitude_variation": stack_kernels.amplitude_variation(
            backend,
            amplitude,
            beats,
            xp.maximum(position - period / 2, low),
            xp.minimum(position + period / 2, high),
        ),
        "ridge_skew_s": stack_kernels.ridge_skew(backend, crests, phases),
    }


def breath_periods(found: Estimate, rate: Array, position: Array) -> Array:
    """The period in samples at each breath, from a rate a second that may hold NaN."""
    backend = found.timeline.backend
    at_breath = rate[second_of(backend, position)]
    return backend.xp.rint(60 * RATE_HZ / backend.xp.where(at_breath > 0, at_breath, 15))


def ridge_crests(found: Estimate, columns: Array, position: Array, period: Array) -> Array:
    """(breath, column) seconds from each breath to its crest in each column of the stack."""
    timeline = found.timeline
    backend = timeline.backend
    xp = backend.xp
    beats = found.beats
    low, high = timeline.bounds(timeline.run_at(position.astype(xp.int32)))
    whole = stack_kernels.next_foot(backend, beats)[1]
    return stack_kernels.ridges(
        backend,
        xp.where(whole[:, None], columns, np.nan),
        beats,
        xp.maximum(position - 1.5 * period, low),
        position,
        xp.minimum(position + 1.5 * period, high),
        period,
    )


def _ridge_phases() -> np.ndarray:
    return np.linspace(0, 1, stack_kernels.POINTS, dtype=np.float32)[_RIDGE_COLUMNS]
