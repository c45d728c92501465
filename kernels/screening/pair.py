"""What red and infrared have in common, with no notion of a beat or of its rate."""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..beats.outline import HEIGHT_OVER_RMS
from ..loops import each
from ..timeline import PERIOD, Timeline, centre_of

_WIDE_S, _NEAR_S = 4, 1
"""Radii. The ratio's is short, so that it can be seen on either side of a step in the light."""
_INDEPENDENT_VALUES = 20
"""In the ratio's three seconds of a slope that is about 4 Hz wide."""


@dataclass(frozen=True)
class Pair:
    """One value a second."""

    correlation: Array
    perfusion: Array
    """The size of whatever varies in the infrared, as that of a pulse, in %."""
    ratio: Array
    sd: Array
    """Of the ratio."""


def compare_pair(timeline: Timeline, rising: Array, band_passed: Array) -> Pair:
    """From the (channel, sample) filtered slope and band-passed level, infrared first."""

    @each(timeline.backend, timeline.seconds)
    def products(second: int) -> tuple[float, float, float, float]:
        start = centre_of(second) - PERIOD // 4
        own = range(
            max(start, timeline.low[second]), min(start + PERIOD // 2, timeline.high[second])
        )
        count = max(len(own), 1)
        return (
            sum(rising[0, n] ** 2 for n in own) / count,
            sum(rising[0, n] * rising[1, n] for n in own) / count,
            sum(rising[1, n] ** 2 for n in own) / count,
            sum(band_passed[0, n] ** 2 for n in own) / count,
        )

    infrared, both, red, power = products

    @each(timeline.backend, timeline.seconds)
    def pair(second: int) -> tuple[Array, ...]:
        def mean(values: Array, radius: int) -> float:
            near = timeline.around(second, radius)
            return sum(values[other] for other in near) / max(len(near), 1)

        def correlation(radius: int) -> float:
            sizes = np.sqrt(mean(infrared, radius)) * np.sqrt(mean(red, radius))
            return mean(both, radius) / (sizes + TINY)

        spread = mean(infrared, _NEAR_S) + TINY
        left = mean(red, _NEAR_S) * max(1 - correlation(_NEAR_S) ** 2, 0)
        return (
            correlation(_WIDE_S),
            100 * HEIGHT_OVER_RMS * np.sqrt(mean(power, _WIDE_S)),
            mean(both, _NEAR_S) / spread,
            np.sqrt(left / spread / _INDEPENDENT_VALUES),
        )

    return Pair(*pair)
