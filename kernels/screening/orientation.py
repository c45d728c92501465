"""Which way up a pleth is. A pulse rises fast and falls slowly, so its slope is skewed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array, Backend
from ..beats.outline import UPSTROKE_SIGMA_S
from ..loops import each
from ..signal.filters import convolve, gaussian_band_taps
from ..timeline import PERIOD, RATE_HZ, Timeline, samples_of

TREND_SIGMA_S = 0.3
"""Slope slower than this Gaussian, which passes 0.6 Hz, is breathing and drift."""
PULSE_SKEW = 0.5
"""The slopes of the real pulses have a skewness of 0.7 to 1.8; of the real motions, within 0.1."""
_SECOND_SOURCE = 0.01
"""The share of the pair's RMS below which what its strongest source leaves may be distortion."""
_LASTING_S = 8
"""Long enough for several beats at the slowest rate."""


@dataclass(frozen=True)
class Orientation:
    """One value a second."""

    sign: Array
    """Minus one if its run is upside down."""
    skew: Array
    """Of the slope as it was given, in the seconds around."""
    near_skew: Array
    """The same in the seconds next to it."""
    steepest: Array
    """The greatest value of the turned slope in its period."""

    def is_skewed(self, second: int) -> bool:
        """For an item: whether the turned slope is skewed as a pulse's is."""
        wide, near = (
            self.skew[second] * self.sign[second],
            self.near_skew[second] * self.sign[second],
        )
        return (wide > PULSE_SKEW) & (near > PULSE_SKEW / 2)


def pulse_slope(backend: Backend, slope: Array) -> Array:
    """The Gaussian-derivative filter of WO 03/022141, less the slow trend that breathing adds."""
    sigmas = UPSTROKE_SIGMA_S * RATE_HZ, TREND_SIGMA_S * RATE_HZ
    return convolve(backend, slope, gaussian_band_taps, *sigmas)


def orient(timeline: Timeline, slope: Array) -> Orientation:
    backend, periods = timeline.backend, timeline.seconds // 2

    own_skew, steepest = (backend.xp.empty(timeline.seconds, dtype=np.float32) for _ in range(2))

    @each(backend, periods)
    def _skew(period: int) -> None:
        own_skew[2 * period] = own_skew[2 * period + 1] = _skewness(lambda n: slope[n], period)

    @each(backend, timeline.seconds)
    def by_second(second: int) -> tuple[float, float, float]:
        wide = timeline.usual(own_skew, second, _LASTING_S)
        return 1.0, wide, timeline.usual(own_skew, second, 2)

    sign, skew, near_skew = by_second

    @each(backend, timeline.runs.shape[1])
    def _turn(run: int) -> None:
        seconds = timeline.seconds_of(run)
        falling = sum(skew[second] < -PULSE_SKEW / 2 for second in seconds)
        rising = sum(skew[second] > PULSE_SKEW for second in seconds)
        # Motion can have either skew, so any lasting stretch that is the right way up decides.
        if 2 * falling > len(seconds) and rising < _LASTING_S:
            for second in seconds:
                sign[second] = -1

    @each(backend, periods)
    def _steepest(period: int) -> None:
        turn = timeline.of_period(sign, period)
        largest = max(turn * slope[n] for n in samples_of(period))
        steepest[2 * period] = steepest[2 * period + 1] = largest

    return Orientation(sign, skew, near_skew, steepest)


def sign_of_pair(timeline: Timeline, slopes: Array) -> Array:
    """`Orientation.sign` of (infrared and red, sample) slopes, where no motion has been cancelled.

    A tap can be skewed either way and last for a whole run. Cancelling it leaves the pulse, the
    right way up, since arterial blood has the lower ratio.
    """
    backend, infrared, red = timeline.backend, slopes[0], slopes[1]
    sign = orient(timeline, infrared).sign

    @each(backend, timeline.seconds // 2)
    def hides_a_pulse(period: int) -> bool:
        if timeline.of_period(sign, period) > 0:
            return False
        power = sum(infrared[n] ** 2 for n in samples_of(period)) + TINY
        ratio = sum(infrared[n] * red[n] for n in samples_of(period)) / power

        def left(sample: int) -> float:
            return ratio * infrared[sample] - red[sample]

        distinct = sum(left(n) ** 2 for n in samples_of(period)) > _SECOND_SOURCE**2 * power
        # Inverted light turns both sources over, so together they still fall.
        both = _skewness(lambda n: infrared[n], period) + _skewness(left, period)
        return bool(distinct and both > -PULSE_SKEW / 2)

    @each(backend, timeline.runs.shape[1])
    def _turn_back(run: int) -> None:
        seconds = timeline.seconds_of(run)
        if 2 * sum(hides_a_pulse[second // 2] for second in seconds) > len(seconds):
            for second in seconds:
                sign[second] = 1

    return sign


def _skewness(value: Callable[[int], float], period: int) -> float:
    middle = sum(value(n) for n in samples_of(period)) / PERIOD
    power = sum((value(n) - middle) ** 2 for n in samples_of(period)) / PERIOD
    scale = 1 / np.sqrt(power + TINY)
    return sum(((value(n) - middle) * scale) ** 3 for n in samples_of(period)) / PERIOD
