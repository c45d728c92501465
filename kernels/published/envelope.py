"""AC and DC from a signal's upper and lower envelopes: WO 03/022141 [0076] to [0087]."""

import numpy as np

from ..backend import Array
from ..beats.outline import Beats
from ..signal.interpolate import through
from ..signal.moving import finite_median
from ..timeline import Timeline

_STRIDE = 25
_POINTS_EACH_WAY = 10


def envelopes(
    timeline: Timeline, level: Array, beats: Beats, at: Array, *, spline: bool
) -> tuple[Array, Array]:
    """The upper and lower envelopes (channel, position) of the light ``exp(-level)``.

    Light is greatest at a beat's foot and least at its peak. Taking those for the extremes keeps
    noise and the dicrotic wave from making extremes of their own.
    """
    backend = timeline.backend
    xp = backend.xp
    run = timeline.run_at(at)
    upper, lower = (
        through(
            backend,
            knots,
            xp.exp(-xp.take(level, knots, axis=1)),
            beats.run,
            at,
            run,
            spline=spline,
        )
        for knots in (beats.foot, beats.peak)
    )
    return upper, lower


def modulation(
    timeline: Timeline, level: Array, beats: Beats, *, spline: bool, midline: bool
) -> Array:
    """(channel, second) AC over DC in the 8 s around each second.

    AC is the median distance between the envelopes; the trimming of [0083] leaves a median as it
    is. DC is the median of the upper envelope, or of the ``midline``.
    """
    backend = timeline.backend
    xp = backend.xp
    at = xp.arange(timeline.samples // _STRIDE) * _STRIDE
    upper, lower = envelopes(timeline, level, beats, at, spline=spline)
    around = timeline.centre[:, None] // _STRIDE + xp.arange(
        -_POINTS_EACH_WAY, _POINTS_EACH_WAY + 1
    )
    around = xp.clip(around, 0, len(at) - 1)
    same = timeline.run_at(at)[around] == timeline.run[:, None]

    def median(values: Array) -> Array:
        return finite_median(backend, xp.where(same, xp.take(values, around, axis=1), np.nan))

    return median(upper - lower) / median((upper + lower) / 2 if midline else upper)
