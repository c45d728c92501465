"""Rows, their spectra, the pooled spectrum, the rate, the pauses and the breaths."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..beats.outline import Beats
from ..loops import each
from ..loops.library import clip
from ..timeline import Timeline
from . import pauses, tuning
from .breaths import crests
from .pooling import Pulse, pool
from .presence import presence
from .rate import follow
from .series import Features, modulations
from .spectra import Spectra
from .windows import Windows

_RANGE_SLACK = 0.2
"""A rate this close to the end of the range may be just inside it."""


@dataclass(frozen=True)
class Breathing:
    """One value a second, and from ``position`` on, one a breath."""

    rate: Array
    """A minute. It is a measurement only where ``shown``."""
    shown: Array
    stopped: Array
    """Whether the beats go on with no sign of breathing, however briefly."""
    position: Array
    """A fractional sample."""
    run: Array


def track_breathing(
    timeline: Timeline,
    level: Array,
    beats: Beats,
    features: Features,
    pulse_bpm: Array,
    pulsing: Array,
    source_hz: float,
) -> Breathing:
    """``pulsing`` is whether sound beats fill most of the window around each second, and
    ``source_hz`` the rate at which the signal was recorded.
    """
    windows = Windows.of(timeline)
    series = modulations(windows, level, beats, features, pulse_bpm, source_hz)
    spectra = Spectra.of(series)
    pulse = Pulse.of(windows, beats, features, pulse_bpm, pulsing)
    pooled = pool(spectra, pulse)
    rhythm = follow(series, spectra, pooled, pulse)
    present = presence(series, spectra, pulse, rhythm)
    stopped, stale = pauses.stopped(series, spectra, pooled, rhythm, present, pulsing)

    @each(timeline.backend, timeline.seconds)
    def by_second(second: int) -> tuple[float, bool]:
        window = windows.nearest(second)
        if window < 0:
            return np.nan, False
        rate, shown = rhythm.rate[window], rhythm.found[window] and pulsing[second]
        other, part = windows.next_nearest(second, window)
        step = rhythm.rate[other] - rate
        if abs(step) < tuning.LEAP:
            rate += part * step
        else:
            # Between two windows that follow different lines lies no rate.
            shown &= part < 0.5
        in_range = clip(rate, tuning.SLOWEST, tuning.FASTEST)
        shown &= not (stopped[second] or stale[second] or present.absent[second // 2])
        return in_range, shown and abs(rate - in_range) < _RANGE_SLACK

    rate, shown = by_second
    return Breathing(rate, shown, stopped, *crests(series, spectra, pooled, rhythm, rate))
