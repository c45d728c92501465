"""The pulse stack of WO 2010/001245: beats cut at their feet, levelled, and laid side by side."""

import numpy as np

from .backend import Array, Backend
from .beats import Beats
from .interpolate import smoothly_at
from .peaks import on_grid
from .timeline import RATE_HZ

POINTS = 32
LONGEST_BEAT_S = 3.0


def next_foot(backend: Backend, beats: Beats) -> tuple[Array, Array]:
    """Where each beat ends, and whether it is whole. The last of a run ends at its peak."""
    xp = backend.xp
    following = xp.concatenate([beats.onset[1:], beats.onset[-1:]])
    whole = beats.joined & (following - beats.onset < LONGEST_BEAT_S * RATE_HZ)
    whole &= following > beats.peak
    return xp.where(whole, following, beats.peak), whole


def stack_beats(
    backend: Backend, level: Array, beats: Beats, *, points: int = POINTS, spline: bool = False
) -> Array:
    """(..., sample) to (..., beat, point): heights above the baseline through the feet.

    The baseline is a straight line, or a cubic spline whose slope at each foot is that between
    the feet on either side. A beat that is not whole is its upstroke over a level baseline.
    """
    xp = backend.xp
    end, whole = next_foot(backend, beats)
    phase = backend.constant(_phases, points)
    length = (end - beats.onset).astype(xp.float32)[:, None]
    rows = smoothly_at(backend, level, beats.onset[:, None] + on_grid(backend, length * phase))
    rise = (rows[..., -1:] - rows[..., :1]) * whole[:, None]
    heights = rows - rows[..., :1] - rise * phase
    if not spline:
        return heights
    # Slopes at the feet, and the cubic Hermite terms by which they bend the chord.
    chord = rise / xp.maximum(length, 1)
    shared = (rise[..., 1:, :] + rise[..., :-1, :]) / xp.maximum(length[1:] + length[:-1], 1)
    inner = (whole[1:] & whole[:-1])[:, None]
    leaving, arriving = chord.copy(), chord.copy()
    leaving[..., 1:, :] = xp.where(inner, shared, chord[..., 1:, :])
    arriving[..., :-1, :] = xp.where(inner, shared, chord[..., :-1, :])
    bend = (leaving - chord) * (1 - phase) - (arriving - chord) * phase
    return heights - length * phase * (1 - phase) * bend


def _phases(points: int) -> np.ndarray:
    return np.linspace(0, 1, points, dtype=np.float32)


def shape_indices(backend: Backend, stack: Array, beats: Beats) -> dict[str, Array]:
    """Established contour indices of each row of a (beat, point) stack; NaN if it is not whole."""
    xp = backend.xp
    end, whole = next_foot(backend, beats)
    points = stack.shape[1]
    step_s = (end - beats.onset).astype(xp.float32) / np.float32(RATE_HZ * (points - 1))
    crest = stack.argmax(axis=1)
    height = xp.take_along_axis(stack, crest[:, None], axis=1)
    shape = stack / xp.maximum(height, 1e-12)
    change = shape[:, 1:] - shape[:, :-1]
    # The part of each straight piece that lies above half height.
    upper = xp.maximum(shape[:, 1:], shape[:, :-1])
    above_half = xp.clip((upper - 0.5) / xp.maximum(xp.abs(change), 1e-6), 0, 1)
    rising = ((1 - above_half) * (xp.arange(points - 1) < crest[:, None])).sum(axis=1)
    reflected, found = _reflected_wave(backend, change, crest)
    indices = {
        "crest_time_s": (beats.peak - beats.foot).astype(xp.float32) / np.float32(RATE_HZ),
        "width_s": above_half.sum(axis=1) * step_s,
        "half_rise_s": rising * step_s,
        "mean_height": shape[:, :-1].mean(axis=1),
        "reflection_index": xp.where(
            found, xp.take_along_axis(shape, reflected[:, None], axis=1)[:, 0], np.nan
        ),
        "reflection_delay_s": xp.where(
            found, (reflected - crest).astype(xp.float32) * step_s, np.nan
        ),
    }
    return {"amplitude": height[:, 0]} | {
        name: xp.where(whole, values, np.nan) for name, values in indices.items()
    }


def _reflected_wave(backend: Backend, change: Array, crest: Array) -> tuple[Array, Array]:
    """The diastolic peak, or where there is none the point at which the fall eases most."""
    xp = backend.xp
    point = xp.arange(change.shape[1])
    inner = change[:, 1:-1]
    easing = (inner > change[:, :-2]) & (inner >= change[:, 2:])
    easing &= (point[1:-1] > crest[:, None]) & (point[1:-1] < 0.75 * change.shape[1])
    easiest = xp.where(easing, inner, -np.inf).argmax(axis=1) + 1
    return ((point >= easiest[:, None]) & (change <= 0)).argmax(axis=1), easing.any(axis=1)


def beats_around(
    backend: Backend, beats: Beats, start: Array, stop: Array, slots: int
) -> tuple[Array, Array]:
    """(span, slot) indices of the beats from each ``start`` to its ``stop``, and which are real."""
    xp = backend.xp
    first, last = xp.searchsorted(beats.upstroke, start), xp.searchsorted(beats.upstroke, stop)
    index = first[:, None] + xp.arange(slots)
    return xp.minimum(index, len(beats) - 1), index < last[:, None]


def ridges(
    backend: Backend,
    columns: Array,
    beats: Beats,
    start: Array,
    centre: Array,
    stop: Array,
    period: Array,
) -> Array:
    """(breath, column): seconds from each breath to its crest along each column of the stack.

    ``columns`` is (beat, column). The crest is that of the sinusoid at the breath's ``period``
    through the beats from ``start`` to ``stop``. It is followed from column to column, so that a
    ridge does not jump to the next breath.
    """
    xp = backend.xp
    index, real = beats_around(backend, beats, start, stop, 40)
    cycles = ((beats.upstroke[index] - centre[:, None]) / period[:, None]).astype(xp.float32)
    values = columns[index]
    weight = (real & xp.isfinite(values[..., 0])) * xp.maximum(1 - (cycles / 1.5) ** 2, 0) ** 2
    values = xp.where(weight[..., None] > 0, values, 0)
    total = weight.sum(axis=1, keepdims=True)
    waves = xp.stack([xp.cos(2 * np.pi * cycles), xp.sin(2 * np.pi * cycles)], axis=1)
    waves -= (waves * weight[:, None]).sum(axis=2, keepdims=True) / total[..., None]
    weighed = waves * weight[:, None]
    normal, moment = xp.matmul(weighed, waves.transpose(0, 2, 1)), xp.matmul(weighed, values)
    cosine = normal[:, 1, 1, None] * moment[:, 0] - normal[:, 0, 1, None] * moment[:, 1]
    sine = normal[:, 0, 0, None] * moment[:, 1] - normal[:, 0, 1, None] * moment[:, 0]
    turn = xp.arctan2(sine, cosine) / np.float32(2 * np.pi)
    steps = turn[:, 1:] - turn[:, :-1]
    turn[:, 1:] = turn[:, :1] + xp.cumsum(steps - xp.rint(steps), axis=1)
    return xp.where(total >= 2, turn * (period / RATE_HZ).astype(xp.float32)[:, None], np.nan)


def ridge_skew(backend: Backend, crests: Array, phases: Array) -> Array:
    """The slope of each ridge: seconds by which breathing's crest is later for one whole beat."""
    centred = phases - phases.mean()
    return (crests * centred).sum(axis=1) / (centred**2).sum()


def amplitude_variation(
    backend: Backend, amplitude: Array, beats: Beats, start: Array, stop: Array
) -> Array:
    """ΔPOP in %: the range of the beats' amplitudes in each span over the mean of its two ends."""
    xp = backend.xp
    index, real = beats_around(backend, beats, start, stop, 40)
    values = amplitude[index]
    high, low = xp.where(real, values, 0).max(axis=1), xp.where(real, values, np.inf).min(axis=1)
    return xp.where(real.sum(axis=1) >= 2, 200 * (high - low) / (high + low), np.nan)
