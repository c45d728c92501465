"""Turn what shows of the motion against it: its lulls, its own ratio, and an accelerometer."""

from typing import Any

import numpy as np

from ..backend import TINY, Array
from ..loops import each
from ..loops.library import mean, where
from ..signal.filters import convolve, gaussian_taps
from ..signal.moving import spread, stretch_around
from ..signal.spectra import BIN_HZ, BINS, bin_of, blended, blended_cross, power_of, short_time
from ..timeline import PERIOD, RATE_HZ
from . import rate, tuning
from .continuity import NEAR_S
from .scene import Scene

_FASTEST_BIN = int(tuning.FASTEST_BPM / 60 / BIN_HZ)
_INFRARED, _LEFT, _ACROSS = range(3)


def shaking(scene: Scene, acceleration: Array) -> tuple[Array, Array]:
    """The (second, bin) discount of lines that show in the acceleration; and `Scene.other`, with
    the seconds added whose beats are in step with the movement.
    """
    survey, excerpt, part = scene.survey, scene.excerpt, scene.excerpt.timeline
    backend = part.backend
    power = power_of(part, short_time(backend, excerpt.take(acceleration), scene.windows), 1)

    @each(backend, part.seconds)
    def measured(second: int) -> tuple[float, bool]:
        origin = excerpt.origin(second)
        usual = sum(power[second, bin] for bin in range(1, _FASTEST_BIN)) / (_FASTEST_BIN - 1)
        scale = survey.moving[origin] / (usual + TINY)
        return scale, power[second, bin_of(survey.cycles.usual_bpm[origin] / 60)] * scale > 2

    scale, in_step = measured

    # Pure beats that part from the movement's rate are the pulse, also while they cross it.
    @each(backend, part.seconds)
    def parted(second: int) -> tuple[bool, bool]:
        origin = excerpt.origin(second)
        pure = survey.beats.unbroken[origin] and not survey.source.mixed[origin]
        apart = not any(in_step[other] for other in part.around(second, NEAR_S))
        return apart, pure and not scene.other[second]

    untouched = spread(backend, *parted)

    @each(backend, part.seconds, BINS)
    def discount(second: int, bin: int) -> float:
        weight = where(untouched[second], 0, tuning.SHAKING_WEIGHT * scale[second])
        return np.log(1 + weight * power[second, bin])

    return discount, scene.other | (in_step & ~untouched)


def calmed(scene: Scene) -> Array:
    """The excerpt's slopes, times a weight for each sample that favours the lulls in motion.

    Motion is judged across the pulse's angle, where that is known. A weight that all channels
    share leaves the pulse's ratio as it is.
    """
    part, rising = scene.excerpt.timeline, scene.rising.reshape(len(scene.rising), -1, PERIOD)
    backend, periods = part.backend, part.seconds // 2

    @each(backend, periods, PERIOD)
    def bursts(period: int, sample: int) -> float:
        red = rising[1, period, sample] * part.of_period(scene.cosine, period)
        return (red - rising[0, period, sample] * part.of_period(scene.sine, period)) ** 2

    sigma = tuning.BURST_SIGMA_S * RATE_HZ
    power = convolve(backend, bursts.reshape(-1), gaussian_taps, sigma).reshape(bursts.shape)

    def middle(period: int) -> int:
        return 2 * period + (part.run[2 * period + 1] >= 0)

    def over_usual(sums: Array, period: int) -> float:
        near = stretch_around(part.run, middle(period), NEAR_S)
        scale = 1 / (mean(sums[other // 2] for other in near) / PERIOD + TINY)
        return scale if np.isfinite(scale) else 0

    @each(backend, periods)
    def powers(period: int) -> float:
        return sum(power[period, sample] for sample in range(PERIOD))

    weight = bursts

    @each(backend, periods)
    def weights(period: int) -> float:
        scale = over_usual(powers, period) * scene.known[middle(period)]
        for sample in range(PERIOD):
            weight[period, sample] = 1 / (0.5 + power[period, sample] * scale)
        return sum(weight[period, sample] for sample in range(PERIOD))

    result = backend.xp.empty(rising.shape, dtype=np.float32)

    @each(backend, len(rising), periods)
    def _weigh(row: int, period: int) -> None:
        scale = over_usual(weights, period)
        for sample in range(PERIOD):
            result[row, period, sample] = (
                rising[row, period, sample] * weight[period, sample] * scale
            )

    return result.reshape(scene.rising.shape)


def saliences_of_pair(scene: Scene, spectrum: Array, shaken: Array | None) -> list[rate.Salience]:
    """Of the infrared, and of the red with the strongest source cancelled."""
    part = scene.excerpt.timeline
    power, discount = _powers(scene, spectrum)
    lines = rate.contrast(part.backend, power)

    # The channel across the pulse is a motion reference too, for lines well off the pulse's angle.
    @each(part.backend, part.seconds, BINS)
    def _discount(second: int, bin: int) -> None:
        line = blended(part, lambda near: rate.capped(lines[_ACROSS, near, bin]), second, NEAR_S)
        weight = where(scene.known[second], np.float32(tuning.SHAKING_WEIGHT / 2), 0)
        own = weight * discount[second, bin] * max(line, 0)
        discount[second, bin] = own if shaken is None else own + shaken[second, bin]

    return rate.saliences_of(
        part.backend, power[:_ACROSS], lines[:_ACROSS], scene.envelopes[0], discount
    )


def _powers(scene: Scene, spectrum: Array) -> tuple[Array, Array]:
    """The power of the infrared, what is left of the red, and the channel across the pulse; and how
    far off the pulse's angle each bin lies, from 0 to 1.
    """
    part = scene.excerpt.timeline
    backend, infrared, red = part.backend, spectrum[0], spectrum[1]
    power = backend.xp.empty((3, part.seconds, BINS), dtype=np.float32)
    products = backend.xp.empty((2, part.seconds, BINS), dtype=np.float32)

    def mixed(second: int, bin: int, of_red: float, of_infrared: float) -> float:
        """The power of the difference between so much of each."""
        real = red[0, second, bin] * of_red - infrared[0, second, bin] * of_infrared
        return (
            real**2 + (red[1, second, bin] * of_red - infrared[1, second, bin] * of_infrared) ** 2
        )

    @each(backend, part.seconds, BINS)
    def off_angle(second: int, bin: int) -> Any:
        own = blended_cross(part, infrared, infrared, second, bin, 1)
        both = own + blended_cross(part, red, red, second, bin, 1)
        across = blended(
            part, lambda near: mixed(near, bin, scene.cosine[near], scene.sine[near]), second, 1
        )
        shared = blended_cross(part, red, infrared, second, bin, 2)
        total = blended_cross(part, infrared, infrared, second, bin, 2)
        power[_INFRARED, second, bin], power[_ACROSS, second, bin] = own, across
        products[0, second, bin], products[1, second, bin] = shared, total
        return across / (across + (2 * tuning.ANGLE_JUMP_RAD) ** 2 * both + TINY)

    # Motion has one ratio over neighbouring frequencies and seconds, so a local regression removes
    # it and leaves the pulse.
    shared, total = rate.smoothed(backend, products)

    def left(second: int, bin: int) -> float:
        gain = shared[second, bin] / (total[second, bin] + TINY)
        return mixed(second, bin, 1, gain) + rate.ROUNDING * total[second, bin]

    @each(backend, part.seconds, BINS)
    def _cancel(second: int, bin: int) -> None:
        power[_LEFT, second, bin] = blended(part, lambda near: left(near, bin), second, 1)

    return power, off_angle
