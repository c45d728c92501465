"""The default estimator's beats, levelled and laid side by side after WO 2010/001245."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend import Array, Backend
from ..loops import each
from ..loops.library import clip, single, where
from ..timeline import RATE_HZ, Timeline, second_near
from .outline import Beats, on_grid, value_at

POINTS = 32
LONGEST_BEAT_S = 3.0
_PIECES = tuple(range(POINTS - 1))
_INNER_PIECES, _PIECES_BACKWARDS, _MAY_EASE = (
    _PIECES[1:],
    _PIECES[::-1],
    _PIECES[1 : 3 * POINTS // 4],
)
_MOST_BEATS = 40
"""That are used for one breath."""
_RIDGE_BREATHS = 1.5
"""Each way from a breath, over which its crest is fitted."""


@dataclass(frozen=True)
class Shapes:
    """Established contour indices, for each beat. All but the first are NaN if it is not whole."""

    amplitude: Array
    """In %."""
    crest_time_s: Array
    width_s: Array
    mean_height: Array
    reflection_index: Array
    reflection_delay_s: Array


def is_whole(beats: Beats, beat: int) -> bool:
    """For an item: whether the next beat's foot ends this one. If not, it ends at its peak."""
    return (
        beat + 1 < len(beats.run)
        and beats.run[beat + 1] == beats.run[beat]
        and beats.onset[beat + 1] - beats.onset[beat] < LONGEST_BEAT_S * RATE_HZ
        and beats.onset[beat + 1] > beats.peak[beat]
    )


def length_of(beats: Beats, beat: int) -> float:
    """For an item, in samples."""
    end = beats.onset[beat + 1] if is_whole(beats, beat) else beats.peak[beat]
    return single(end - beats.onset[beat])


def stack_beats(backend: Backend, level: Array, weights: Array, beats: Beats) -> Array:
    """(beat, point) heights above the straight line through the feet, of the sum of
    (channel, sample) levels by their (channel, second) ``weights``.

    A beat that is not whole is its upstroke over a level baseline.
    """
    phases = backend.constant(_phases)
    stack = backend.xp.zeros((len(beats), POINTS), dtype=np.float32)

    def add(signal: Array, weight: float, beat: int) -> None:
        onset, length = beats.onset[beat], length_of(beats, beat)
        foot = value_at(signal, onset, single(0))
        rise = (value_at(signal, onset, length) - foot) * is_whole(beats, beat)
        for point in range(POINTS):
            phase = phases[point]
            height = value_at(signal, onset, on_grid(length * phase)) - foot - rise * phase
            stack[beat, point] += weight * height

    @each(backend, len(beats))
    def _stack(beat: int) -> None:
        for channel in range(len(weights)):
            weight = weights[channel, second_near(beats.upstroke[beat])]
            if weight != 0:
                add(level[channel], weight, beat)

    return stack


def _phases() -> np.ndarray:
    return np.linspace(0, 1, POINTS, dtype=np.float32)


def shape_indices(backend: Backend, stack: Array, beats: Beats) -> tuple[Shapes, Array, Array]:
    """With the seconds from each upstroke until its beat is half-way up, and its height over three
    points, since the very tip depends on where the samples fall.
    """
    # With the beats side by side, and no loop left within an item, a CPU takes several at once.
    points = backend.xp.ascontiguousarray(stack.T)

    @each(backend, len(beats))
    def indices(beat: int) -> tuple[float, ...]:
        def at(point: int) -> float:
            return points[point, beat]

        top, crest, tip = at(0), single(0), single(-np.inf)
        for point in _PIECES:
            crest, top = where(at(point + 1) > top, point + 1, crest), max(top, at(point + 1))
        for point in _INNER_PIECES:
            tip = max(tip, at(point - 1) + at(point + 1) + at(point))
        height, step_s = max(top, 1e-12), length_of(beats, beat) / (RATE_HZ * (POINTS - 1))
        width = rising = area = single(0)
        for point in _PIECES:
            change = max(abs(at(point + 1) - at(point)), 1e-6 * height)
            above_half = clip((max(at(point), at(point + 1)) - height / 2) / change, 0, 1)
            width, area = width + above_half, area + at(point)
            rising += where(point < crest, 1 - above_half, 0)
        reflected, reflected_height = _reflected_wave(at, crest)
        whole = where(is_whole(beats, beat), single(1), np.nan)
        return (
            100 * top,
            whole * single(beats.peak[beat] - beats.foot[beat]) / RATE_HZ,
            whole * width * step_s,
            whole * area / (height * (POINTS - 1)),
            whole * reflected_height / height,
            whole * (reflected - crest) * step_s,
            whole * single((beats.onset[beat] - beats.upstroke[beat]) / RATE_HZ) + rising * step_s,
            tip / 3,
        )

    return Shapes(*indices[:-2]), indices[-2], indices[-1]


def _reflected_wave(at: Callable[[int], float], crest: float) -> tuple[float, float]:
    """The point and the height of the diastolic peak, or where there is none, of the place at which
    the fall eases most; or NaN.
    """

    def change(point: int) -> float:
        return at(point + 1) - at(point)

    easiest, least_fall = single(np.nan), single(-np.inf)
    for point in _MAY_EASE:
        eases = (change(point) > change(point - 1)) & (change(point) >= change(point + 1))
        better = (point > crest) & eases & (change(point) > least_fall)
        easiest, least_fall = (
            where(better, point, easiest),
            where(better, change(point), least_fall),
        )
    peak = height = single(np.nan)
    for point in _PIECES_BACKWARDS:
        falls = (point >= easiest) & (change(point) <= 0)
        peak, height = where(falls, point, peak), where(falls, at(point), height)
    return peak, height


def _beats_of_breath(
    timeline: Timeline, beats: Beats, position: float, period: float, breaths: float
) -> range:
    """Those within so many breaths each way, in the same run."""
    run = timeline.run_of(int(position))
    low, high = timeline.runs[0, max(run, 0)], timeline.runs[1, max(run, 0)] * (run >= 0)
    start, stop = position - breaths * period, position + breaths * period
    near = beats.between(max(start, low), min(stop, high))
    return range(near.start, min(near.stop, near.start + _MOST_BEATS))


def ridges(
    timeline: Timeline, stack: Array, columns: range, beats: Beats, position: Array, period: Array
) -> Array:
    """(breath, column): seconds from each breath to its crest along those columns of the stack.

    The crest is that of the sinusoid at the breath's ``period`` through the beats around it. It is
    followed from column to column, so that a ridge does not jump to the next breath.
    """
    xp, first, step = timeline.backend.xp, columns.start, columns.step
    crests = xp.empty((len(position), len(columns)), dtype=np.float32)
    terms = xp.empty((len(position), 3, _MOST_BEATS), dtype=np.float32)

    @each(timeline.backend, len(position))
    def _fit(breath: int) -> None:
        near = _beats_of_breath(timeline, beats, position[breath], period[breath], _RIDGE_BREATHS)
        weight, cosine, sine, slots = (
            terms[breath, 0],
            terms[breath, 1],
            terms[breath, 2],
            len(near),
        )
        for slot in range(slots):
            cycles = single((beats.upstroke[near.start + slot] - position[breath]) / period[breath])
            taper = max(1 - (cycles / _RIDGE_BREATHS) ** 2, 0) ** 2
            weight[slot] = taper * is_whole(beats, near.start + slot)
            cosine[slot], sine[slot] = np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles)

        def weighed(term: Callable[[int], float]) -> float:
            total = single(0)
            for slot in range(slots):
                total += weight[slot] * term(slot)
            return total

        total = weighed(lambda slot: 1)
        level = weighed(lambda slot: cosine[slot]) / total, weighed(lambda slot: sine[slot]) / total
        for slot in range(slots):
            cosine[slot], sine[slot] = cosine[slot] - level[0], sine[slot] - level[1]
        cc, ss = weighed(lambda slot: cosine[slot] ** 2), weighed(lambda slot: sine[slot] ** 2)
        cs, turn = weighed(lambda slot: cosine[slot] * sine[slot]), single(0)
        for column in range(crests.shape[1]):
            c = s = single(0)
            for slot in range(slots):
                value = weight[slot] * stack[near.start + slot, first + column * step]
                c, s = c + value * cosine[slot], s + value * sine[slot]
            change = np.arctan2(cc * s - cs * c, ss * c - cs * s) / (2 * np.pi) - turn
            turn += change - np.rint(change) * (column > 0)
            crests[breath, column] = turn * period[breath] / RATE_HZ if total >= 2 else np.nan

    return crests


def ridge_skew(backend: Backend, crests: Array, columns: range, points: int) -> Array:
    """The slope of each ridge: seconds by which breathing's crest is later for one whole beat."""
    count, phase = len(columns), columns.step / (points - 1)

    @each(backend, len(crests))
    def skew(breath: int) -> float:
        moment = sum(crests[breath, n] * (n - (count - 1) / 2) for n in range(count))
        return moment / (phase * sum((n - (count - 1) / 2) ** 2 for n in range(count)))

    return skew


def amplitude_variation(
    timeline: Timeline, amplitude: Array, beats: Beats, position: Array, period: Array
) -> Array:
    """ΔPOP in %: the range of the beats' amplitudes in each breath, over its middle."""

    @each(timeline.backend, len(position))
    def variation(breath: int) -> float:
        near = _beats_of_breath(timeline, beats, position[breath], period[breath], 0.5)
        high, low = max(max(amplitude[k] for k in near), 0), min(amplitude[k] for k in near)
        return 200 * (high - low) / (high + low) if len(near) >= 2 else np.nan

    return variation
