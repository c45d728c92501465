"""Rows, their spectra, the rate, the pauses and the breaths."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..beats import Beats
from ..timeline import Timeline
from . import pauses, tuning
from .breaths import crests
from .rate import follow
from .series import Features, ectopic_share, least_power, modulations
from .spectra import Spectra

_RANGE_SLACK = 0.03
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
    xp = timeline.backend.xp
    change, height = modulations(timeline, level, beats, features, pulse_bpm)
    spectra = Spectra.of(timeline, change, least_power(timeline, level, height, source_hz))
    ectopic = ectopic_share(timeline, beats, features.interval_s) > tuning.ECTOPIC_SHARE
    rhythm = follow(spectra, pulse_bpm[::2], pulsing[::2], ectopic[::2])
    rate, found, depth, period_s = (
        _each_second(timeline, values.astype(xp.float32))
        for values in (rhythm.rate, rhythm.found, *pauses.depth(spectra, change, rhythm))
    )
    stopped = pauses.stopped(spectra, depth, period_s, pulsing)
    in_range = xp.clip(rate, tuning.SLOWEST, tuning.FASTEST)
    # Between two windows that follow different lines lies no rate.
    leap = xp.abs(rate - _each_second(timeline, rhythm.rate, nearest=True)) > 2
    shown = (found == 1) & ~stopped & ~leap & (xp.abs(rate / in_range - 1) < _RANGE_SLACK)
    return Breathing(in_range, shown, stopped, *crests(spectra, change, rhythm))


def _each_second(timeline: Timeline, values: Array, *, nearest: bool = False) -> Array:
    """From every other second to every second, never borrowing from another run."""
    xp = timeline.backend.xp
    run = timeline.run
    following = xp.concatenate([values[1:], values[-1:]])
    has_before = run[1::2] == run[::2]
    has_after = run[1::2] == xp.concatenate([run[2::2], run[-1:]])
    middle = values if nearest else (values + following) / 2
    between = xp.where(has_after, xp.where(has_before, middle, following), values)
    return xp.stack([values, xp.where(has_before | has_after, between, np.nan)], axis=1).ravel()
