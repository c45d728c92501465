"""Compare each beat with its neighbours: is it the pulse's, and what is its ratio?"""

from dataclasses import dataclass

import numpy as np

from .. import peaks
from ..backend import TINY, Array, Backend
from ..moving import moving_mean, moving_median, neighbours
from ..timeline import PERIOD, RATE_HZ, Timeline, sample_at
from . import tuning
from .detection import Upstrokes, find_upstrokes


@dataclass(frozen=True)
class Cycles:
    """One value a beat, and from ``sign`` on, one a second."""

    upstrokes: Upstrokes
    train: Array
    """A label that it shares with the beats that it is compared with."""
    position: Array
    """The steepest point of the rise, as a fractional sample."""
    period: Array
    """The usual interval around it, in samples."""
    stirred: Array
    """Whether a ripple that might have been a beat came before it."""
    likeness: Array
    """The correlation of its shape with the more similar of the beats on either side."""
    twin: Array
    """The same within two beats, as bigeminy needs, but for noise; zero if it is too large."""
    angle: Array
    """(channel, beat), for each channel after the first."""
    residual: Array
    """(channel, beat) RMS that the angle leaves unexplained, against the beat's."""
    pure: Array
    """Whether the red leaves too little to be motion. A single channel cannot say otherwise."""
    sign: Array
    """Minus one if its run is upside down."""
    shaped: Array
    """Whether the signal is shaped like a pulse, as most motion is not."""
    racing: Array
    """Whether it is even and faster than a limb. The filter leaves such a pulse nearly a sine."""
    usual_bpm: Array
    """The rate of the upstrokes, whatever their source."""


def find_cycles(
    timeline: Timeline, pleth: Array, channels: Array, impurity: Array, gauged: Array
) -> Cycles:
    """The beats in the slope ``pleth``, and their angles in the slopes ``channels``.

    In the seconds that are not ``gauged``, the pleth may hold more than its ``impurity`` says.
    """
    backend = timeline.backend
    xp = backend.xp
    sign, skew = _orientation(timeline, pleth)
    pleth = timeline.scaled(pleth, sign)
    # What is left of cancelled motion can be as tall as a beat; in a lone channel, half as tall.
    noise = xp.where(gauged, tuning.NOISE_HEIGHT * impurity, xp.where(impurity > 0, 1, 0.5))
    rises = find_upstrokes(timeline, pleth, noise)
    is_beat = rises.excess >= tuning.LEAST_HEIGHT
    beat = xp.flatnonzero(is_beat)
    ripples = xp.cumsum(~is_beat & (rises.excess > tuning.QUIET_HEIGHT))[beat]
    stirred = xp.zeros(len(beat), dtype=bool)
    stirred[1:] = ripples[1:] > ripples[:-1]

    found = rises[beat]
    position = peaks.refined(backend, pleth, found.index)
    train = _trains(backend, found)
    near, own = neighbours(backend, train, 1)
    ends = xp.where(own, position[near], position[:, None])
    spacing = (ends[:, -1] - ends[:, 0]) / (own.sum(axis=1) - 1)
    period = moving_median(backend, spacing, train, tuning.NEIGHBOURS)
    period = xp.where(period > 0, period, PERIOD)
    at = position[:, None] + peaks.on_grid(backend, period[:, None] * backend.constant(_phases))
    shape = _centred(sample_at(backend, pleth, at))
    size = xp.abs(shape).max(axis=1) / found.usual
    shape /= xp.sqrt((shape * shape).sum(axis=1, keepdims=True) + TINY)
    likeness, twin, template = _compared(backend, shape, train)

    # The level shows the ratio with less of the detector's noise than its slope does.
    slopes = _centred(sample_at(backend, channels, at))
    waves, template = (_centred(xp.cumsum(rows, axis=-1)) for rows in (slopes, template))
    # The neighbours' shape shares the beat's pulse and none of its noise, so it biases nothing.
    sizes = (waves * template).sum(axis=-1) * sign[found.second]
    angle = xp.arctan2(sizes[1:], sizes[:1])
    left = waves[1:] * xp.cos(angle)[..., None] - waves[:1] * xp.sin(angle)[..., None]
    energy = (waves * waves).sum(axis=-1)
    residual = xp.sqrt((left * left).sum(axis=-1) / (energy[1:] + energy[:1] + TINY))
    uneven = xp.abs(ends[:, -1] - position - period) / period
    unevenness = _by_second(timeline, found.second, uneven)
    usual_bpm = 60 * RATE_HZ / _by_second(timeline, found.second, period)
    # A pulse rises fast and falls slowly, unless it is damped to a sine. Near a skewed one, a sine
    # is something else, such as a ventilator's wave in a pause.
    skewed = (skew[0] * sign > tuning.PULSE_SKEW) & (skew[1] * sign > tuning.PULSE_SKEW / 2)
    damped = (
        (unevenness < tuning.RATE_TOLERANCE)
        & (usual_bpm < tuning.SLOWEST_TAP_BPM)
        & (impurity <= tuning.NOISY_RAD)
    )
    damped &= timeline.total(skewed, tuning.HISTORY_S) == 0
    racing = (unevenness < tuning.RATE_TOLERANCE / 2) & (usual_bpm > 2 * tuning.SLOWEST_TAP_BPM)
    racing = timeline.mean(racing, 2 * tuning.WINDOW_S) > 0.5
    pure = ~(residual[:1] > tuning.PURE_RAD).any(axis=0)
    modest = size < xp.where(pure, tuning.SIZE_JUMP, tuning.LARGEST_BEAT)
    # Noise lowers a correlation by its share of the power.
    twin = twin * modest / (1 - xp.minimum(impurity * gauged, 1 / 3)[found.second] ** 2)
    return Cycles(
        found, train, position, period, stirred, likeness, twin, angle, residual, pure, sign,
        skewed | damped, racing, usual_bpm,
    )  # fmt: skip


def sound_beats(backend: Backend, cycles: Cycles, vouched: Array) -> Array:
    """Which beats are the pulse's, given the seconds that its shape or its rhythm vouch for.

    An odd beat counts amid repeating ones, as an ectopic does. A repeating one amid odd ones does
    not, as motion throws up a few by chance.
    """
    found, reach = cycles.upstrokes, tuning.NEIGHBOURS // 2
    alike = cycles.twin > tuning.ALIKE
    repeating = (
        moving_mean(backend, alike, cycles.train, reach) + cycles.pure / (2 * reach + 1) > 0.5
    )
    repeating |= alike & (moving_mean(backend, alike, cycles.train, tuning.NEIGHBOURS) > 0.5)
    heights = backend.xp.where(vouched[found.second] & repeating, found.height, np.nan)
    size = found.height / moving_mean(backend, heights, cycles.train, reach)
    return (
        repeating
        & (cycles.twin > tuning.ODD)
        & (size > tuning.QUIET_HEIGHT)
        & (size < tuning.SIZE_JUMP)
    )


def _trains(backend: Backend, found: Upstrokes) -> Array:
    """A new train begins with each run, and where the ripples of a pause meet the beats."""
    xp = backend.xp
    step = xp.abs(xp.log(found.height[1:] / found.height[:-1]))
    train = xp.zeros(len(found), dtype=xp.int64)
    apart = (step > -float(np.log(tuning.QUIET_HEIGHT))) | (found.run[1:] != found.run[:-1])
    train[1:] = xp.cumsum(apart)
    return train


def _by_second(timeline: Timeline, second: Array, values: Array) -> Array:
    """The median of the beats' ``values`` over the window around each second."""
    xp = timeline.backend.xp
    edges = xp.searchsorted(second, xp.arange(timeline.seconds + 1))
    padded = xp.concatenate([values, xp.full(1, np.nan, dtype=values.dtype)])
    first = padded[xp.where(edges[1:] > edges[:-1], edges[:-1], -1)]
    return timeline.median(first, tuning.WINDOW_S // 2)


def _orientation(timeline: Timeline, pleth: Array) -> tuple[Array, Array]:
    """Each second's sign, and the skewness of the slope in the seconds around it and next to it."""
    xp = timeline.backend.xp
    rows = _centred(pleth.reshape(-1, PERIOD))
    rows /= xp.sqrt((rows * rows).mean(axis=1, keepdims=True) + TINY)
    own = timeline.by_period((rows * rows * rows).mean(axis=1))
    skew = timeline.median(own, tuning.WINDOW_S)
    falling, rising, seconds = (
        timeline.total(mask, timeline.seconds)
        for mask in (skew < -tuning.PULSE_SKEW / 2, skew > tuning.PULSE_SKEW, timeline.run >= 0)
    )
    # Motion can have either skew, so any lasting stretch that is the right way up decides.
    inverted = (2 * falling > seconds) & (rising < tuning.WINDOW_S)
    return 1 - 2 * inverted.astype(xp.float32), xp.stack([skew, timeline.median(own, 2)])


def _phases() -> np.ndarray:
    return np.linspace(*tuning.BEAT_WINDOW, tuning.BEAT_POINTS, dtype=np.float32)


def _centred(rows: Array) -> Array:
    return rows - rows.mean(axis=-1, keepdims=True)


def _compared(backend: Backend, shape: Array, run: Array) -> tuple[Array, Array, Array]:
    """Each beat's best correlation within one beat and within two, and those neighbours' sum."""
    xp = backend.xp
    best, template = xp.zeros((2, len(run)), dtype=xp.float32), 0 * shape
    for apart in (1, 2):
        same = run[apart:] == run[:-apart]
        alike = (shape[apart:] * shape[:-apart]).sum(axis=1) * same
        for own, other in ((np.s_[apart:], np.s_[:-apart]), (np.s_[:-apart], np.s_[apart:])):
            best[apart - 1 :, own] = xp.maximum(best[apart - 1 :, own], alike)
            template[own] += shape[other] * same[:, None]
    return best[0], best[1], template
