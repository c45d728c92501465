"""What breathing modulates, as evenly sampled rows: the baseline, and features of each beat."""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array, Backend
from ..beats import Beats
from ..filters import convolve
from ..interpolate import through
from ..moving import moving_mean, moving_median
from ..peaks import on_grid
from ..timeline import PERIOD, RATE_HZ, Timeline, second_of
from . import tuning

SERIES_HZ = 4
HOP = 2 * SERIES_HZ
"""Points in one period of the timeline."""
STRIDE = PERIOD / HOP
_UNITS = 2.0**30
BASELINE, INTERVAL, HEIGHT, FOOT = range(4)
"""Rows: the baseline comes first, and then the `Features`."""


@dataclass(frozen=True)
class Features:
    """One value a beat, which may be NaN. Levels are in the pleth's units."""

    interval_s: Array
    height: Array
    foot: Array
    mean_height: Array
    width_s: Array


def modulations(
    timeline: Timeline, level: Array, beats: Beats, features: Features, pulse_bpm: Array
) -> tuple[Array, Array]:
    """(row, point) changes from each point to the next, against the pulse's size or interval; and
    that size at every other second.

    Differencing removes the level and most drift, which would otherwise leak into slow rates.
    """
    backend = timeline.backend
    xp = backend.xp
    at = xp.arange(timeline.seconds // 2 * HOP) * STRIDE
    run = timeline.run_at(at.astype(xp.int32))
    rows = _tamed(backend, xp.stack(list(vars(features).values())), beats.run)
    usual = moving_median(backend, rows[:2], beats.run, 12)
    rows = through(backend, beats.upstroke, xp.concatenate([rows, usual]), beats.run, at, run)
    interval, height = rows[-2:]
    rows = xp.concatenate([_baseline(timeline, level, at, run, pulse_bpm)[None], rows[:-2]])
    scale = xp.stack([height, interval, height, height, 1 + 0 * height, interval])
    change = xp.zeros(rows.shape, dtype=xp.float32)
    change[:, 1:] = (rows[:, 1:] - rows[:, :-1]) / (scale[:, 1:] + TINY)
    change[:, 1:] *= (run[1:] == run[:-1]) & (run[1:] >= 0)
    return xp.where(xp.abs(change) < 100, change, 0), height[::HOP]


def least_power(timeline: Timeline, level: Array, height: Array, source_hz: float) -> Array:
    """(row, window) power of the largest line that sampling alone could put there.

    What a beat holds near half the recording's rate makes it look different wherever it falls
    between the samples. With a steady pulse that is a rhythm, and no interpolation removes it.
    """
    backend = timeline.backend
    xp = backend.xp
    lag = max(round(RATE_HZ / source_hz), 1)
    rough = convolve(backend, level, _fourth_difference, lag).reshape(-1, PERIOD)
    rough = moving_median(backend, (rough * rough).mean(axis=1), timeline.run[::2], 4)
    return xp.fmax(backend.constant(_aliased) * rough / height**2, tuning.LEAST_DEPTH**2)


def _fourth_difference(lag: int) -> np.ndarray:
    taps = np.zeros(4 * lag + 1)
    taps[::lag] = 1, -4, 6, -4, 1
    return taps


def _aliased() -> np.ndarray:
    return np.square(tuning.ALIASED, dtype=np.float32)[:, None]


def ectopic_share(timeline: Timeline, beats: Beats, interval_s: Array) -> Array:
    """For each second, the share of the intervals around it that leap from the one before."""
    backend = timeline.backend
    xp = backend.xp
    leaps = xp.zeros(len(beats), dtype=bool)
    leaps[1:] = xp.abs(xp.log(interval_s[1:] / interval_s[:-1])) > tuning.ECTOPIC_LEAP
    share = moving_mean(backend, leaps, beats.run, tuning.CONTEXT_S)
    return through(backend, beats.upstroke, share, beats.run, timeline.centre, timeline.run)


def _baseline(timeline: Timeline, level: Array, at: Array, run: Array, pulse_bpm: Array) -> Array:
    """The mean over exactly one beat: no pulse is left, and breaths faster than half of it stay."""
    backend = timeline.backend
    xp = backend.xp
    period = (60 * RATE_HZ) / pulse_bpm[xp.minimum(second_of(backend, at), timeline.seconds - 1)]
    # Whole numbers, so that a sum does not depend on what came before it in the batch.
    area = xp.cumsum(xp.rint(level * _UNITS).astype(xp.int64))
    low, high = timeline.bounds(run)
    # Two means half a point apart, or what is left of a fast pulse would fold into the slow rates.
    side = xp.arange(2)[:, None] - 0.5
    offset = period * side[..., None] + side * (STRIDE / 2)
    edge = xp.clip(at - 0.5 + on_grid(backend, offset), low, xp.maximum(high - 2, low))
    whole = edge.astype(xp.int64)
    part = (edge - whole) * (area[whole + 1] - area[whole])
    total = (area[whole[1]] - area[whole[0]]) + (part[1] - part[0])
    return (total.sum(axis=0) / (_UNITS * (edge[1] - edge[0]).sum(axis=0))).astype(xp.float32)


def _tamed(backend: Backend, rows: Array, run: Array) -> Array:
    """A wild beat, such as an ectopic, is pulled toward its neighbours."""
    xp = backend.xp
    centre = moving_median(backend, rows, run, 5)
    deviation = rows - centre
    limit = tuning.WILD_DEVIATIONS * moving_median(backend, xp.abs(deviation), run, 12)
    return centre + xp.where(xp.isnan(deviation), 0, xp.clip(deviation, -limit, limit))
