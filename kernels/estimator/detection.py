"""Find the upstrokes in a pleth, with no knowledge of its rate."""

from dataclasses import dataclass, replace

import numpy as np

from .. import peaks
from ..backend import Array, Backend
from ..beats import UPSTROKE_SIGMA_S
from ..filters import convolve, gaussian_band_taps
from ..moving import neighbours
from ..spectra import BIN_HZ, BINS
from ..timeline import PERIOD, RATE_HZ, Timeline
from . import tuning

_BLUR = 2 * UPSTROKE_SIGMA_S * RATE_HZ
"""Samples within which the filter cannot tell two things apart."""


@dataclass(frozen=True)
class Upstrokes:
    """One value an upstroke."""

    index: Array
    """The sample at which it is steepest."""
    run: Array
    second: Array
    height: Array
    """The slope there."""
    usual: Array
    """The slope of the steepest upstrokes around it."""
    excess: Array
    """How far it stands out from the beat before and that beat's echo; one for a whole beat."""

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, which: Array) -> "Upstrokes":
        return Upstrokes(*(values[which] for values in vars(self).values()))


def pulse_slope(backend: Backend, slope: Array) -> Array:
    """The Gaussian-derivative filter of WO 03/022141, less the slow trend that breathing adds."""
    sigmas = UPSTROKE_SIGMA_S * RATE_HZ, tuning.TREND_SIGMA_S * RATE_HZ
    return convolve(backend, slope, gaussian_band_taps, *sigmas)


def filter_gain(backend: Backend, frequency_hz: Array) -> Array:
    """What `pulse_slope` does to the amplitude of a slope at each frequency of the spectra."""
    frequency_hz = backend.xp.minimum(frequency_hz, BINS * BIN_HZ)
    narrow, wide = (
        backend.xp.exp(-2 * (np.pi * sigma_s * frequency_hz) ** 2)
        for sigma_s in (UPSTROKE_SIGMA_S, tuning.TREND_SIGMA_S)
    )
    return narrow - wide


def find_upstrokes(timeline: Timeline, rising: Array, noise: Array) -> Upstrokes:
    """The steepest point of each rise in a `pulse_slope` that could be a beat, however small.

    ``noise`` is how tall a peak of interference can be at each second, against a beat.
    """
    backend = timeline.backend
    xp = backend.xp
    index = peaks.local_maxima(backend, rising)
    run, height = timeline.run_at(index), rising[index]
    second = timeline.second_in_run(index, run)
    steepest = timeline.by_period(rising.reshape(-1, PERIOD).max(axis=1))
    usual = timeline.median(steepest, tuning.WINDOW_S)[second]
    found = Upstrokes(index, run, second, height, usual, height)
    found = found[xp.flatnonzero((run >= 0) & (height > tuning.QUIET_HEIGHT * usual))]

    crossings = xp.flatnonzero((rising[1:] > 0) != (rising[:-1] > 0))
    rise = xp.searchsorted(crossings, found.index)
    highest = [(np.inf, 1.0, 1.0)]
    kept = xp.flatnonzero(
        peaks.unrivalled(backend, found.index, found.height, rise, highest, tuning.NEIGHBOURS)
    )
    begun, ended = (
        crossings[xp.clip(rise[kept] + side, 0, len(crossings) - 1)] for side in (-1, 0)
    )
    # The filter makes a peak of a rise that the end of a run has cut short.
    low, high = timeline.bounds(found.run[kept])
    slow = ended - begun > RATE_HZ / 2
    first, last = (xp.where(slow, end, found.index[kept]) for end in (begun, ended))
    whole = xp.flatnonzero(
        (first > low + xp.maximum(_BLUR, (ended - first) / 2)) & (last < high - _BLUR)
    )
    # On the flat top of a very slow rise, noise decides the steepest point. The middle is surer.
    found = replace(found[kept], index=(first + last + 1) // 2)[whole]
    width = (ended - begun)[whole]
    # A small beat has an echo too, which shows once that beat is known for one.
    found = replace(found, excess=0 * found.height)
    for _ in range(2):
        found = replace(found, excess=_excess(backend, found, width, noise))
    return found


def _excess(backend: Backend, found: Upstrokes, width: Array, noise: Array) -> Array:
    """A reflected wave is low and comes soon after its beat. So may a premature beat, but that
    stands out from what follows the neighbouring beats at the same delay.
    """
    xp = backend.xp
    # A jolt of motion must not make the beats after it look low.
    scale = xp.minimum(found.height, found.usual)
    low = xp.zeros(len(found), dtype=bool)
    for back in range(1, tuning.NEIGHBOURS + 1):
        lower = found.height[back:] < tuning.ECHO_HEIGHT * scale[:-back]
        low[back:] |= lower & (found.run[back:] == found.run[:-back])
    low &= found.excess < 2 * tuning.LEAST_HEIGHT
    tall, doubtful = xp.flatnonzero(~low), xp.flatnonzero(low)
    strong, suspect = found[tall], found[doubtful]
    parent = xp.searchsorted(strong.index, suspect.index) - 1
    near, own = (part[parent] for part in neighbours(backend, strong.run, tuning.NEIGHBOURS))
    delay, at = suspect.index - strong.index[parent], strong.index[near]

    def lower_third(values: Array, known: Array) -> Array:
        """Other beats only add to what follows, so the lower ranks are the ones to go by."""
        ordered = xp.sort(xp.where(known, values, np.inf), axis=1)
        return xp.take_along_axis(ordered, known.sum(axis=1, keepdims=True) // 3, axis=1)[:, 0]

    wanted = at + delay[:, None]
    match = xp.minimum(xp.searchsorted(suspect.index + 2 * _BLUR, wanted), len(suspect) - 1)
    after = suspect.height[match] * (xp.abs(suspect.index[match] - wanted) < 2 * _BLUR)
    echo = lower_third(after / strong.height[near], own)
    next_beat = lower_third(at[:, 1:] - at[:, :-1], own[:, 1:] & own[:, :-1]) - _BLUR
    reach = xp.maximum(tuning.ECHO_DELAY_RISES * width[tall][parent], tuning.ECHO_DELAY_S * RATE_HZ)
    late = delay >= xp.minimum(reach, next_beat)
    habitual = late & (echo > 2 * tuning.LEAST_HEIGHT)
    first = doubtful == tall[parent] + 1
    echo = xp.where(late, xp.minimum(echo, tuning.RINGING_HEIGHT * first), echo)
    excess = xp.ones(len(found), dtype=xp.float32)
    own_excess = (suspect.height - echo * strong.height[parent]) / scale[tall][parent]
    # Where no beat is due, a peak that noise could have made is noise.
    gap = (at[:, tuning.NEIGHBOURS + 1] - at[:, tuning.NEIGHBOURS]) * own[:, tuning.NEIGHBOURS + 1]
    chance = (gap < tuning.LARGEST_BEAT * next_beat) & (own_excess < noise[suspect.second])
    excess[doubtful] = own_excess * (habitual | ~chance)
    return excess
