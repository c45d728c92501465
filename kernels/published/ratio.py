"""The ratio of ratios from two points: WO 2010/001245, equation 5."""

import numpy as np

from ..backend import Array, Backend
from ..loops import each
from ..timeline import Windows


def two_point_ratios(backend: Backend, level: Array, windows: Windows) -> Array:
    """(channel, window): each channel's change over the first's, between the samples at which the
    first is least and greatest. ``level`` is the (channel, sample) logarithm of the light.
    """

    @each(backend, len(level), len(windows))
    def ratios(channel: int, window: int) -> float:
        least = greatest = windows.start[window]
        for sample in range(windows.start[window], windows.stop[window]):
            if level[0, sample] < level[0, least]:
                least = sample
            if level[0, sample] > level[0, greatest]:
                greatest = sample
        if least == greatest:
            return np.nan
        change = level[channel, greatest] - level[channel, least]
        return change / (level[0, greatest] - level[0, least])

    return ratios
