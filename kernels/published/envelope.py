"""AC and DC from a signal's upper and lower envelopes: WO 03/022141 [0074] to [0087]."""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array, Backend
from ..loops import Settled, each
from ..loops.library import median
from ..signal.filters import convolve, low_pass_taps
from ..signal.interpolate import curve_at
from ..timeline import RATE_HZ, Timeline, centre_of

_RIVALRY = 0.6
"""Periods each way. Over a half, so that a dicrotic wave always meets its own beat's minimum."""
_LEAST_REACH = 8
"""Samples: that share of the fastest pulse's period."""
_LONGEST_BEAT_S = 3
_SLOTS = 16
"""For the minima of one second, or of the two with which a run begins."""
_LEAST_CORRELATION = 0.5
"""With the first channel, in which the pulse was found. Below it, a channel is mostly noise."""


@dataclass(frozen=True)
class Filtered:
    """(channel, sample): the light against its usual level, less one to keep its digits."""

    smooth: Array
    """Low-passed."""
    pulsatile: Array
    """Band-passed."""

    def baseline(self, channel: int, sample: int) -> float:
        """For an item: the light below the band, which holds the DC."""
        return 1 + (self.smooth[channel, sample] - self.pulsatile[channel, sample])


@dataclass(frozen=True)
class Extremes:
    """A maximum and then a minimum of the band-passed light for each beat, channel by channel."""

    timeline: Timeline
    light: Filtered
    sample: Array
    """(2, beat): the maxima and the minima, with room to spare."""
    value: Array
    so_far: Array
    """For each second of each channel in turn, how many minima there are up to its end."""

    def before(self, channel: int, second: int) -> int:
        """For an item: how many beats come before a second."""
        place = channel * self.timeline.seconds + second
        return self.so_far[place - 1] if place else 0


def frequency_filtered(backend: Backend, level: Array, low_hz: float, high_hz: float) -> Filtered:
    """Step 22 of [0074], on the light ``exp(-level)``."""

    @each(backend, *level.shape)
    def light(channel: int, sample: int) -> float:
        return np.exp(-level[channel, sample]) - 1

    smooth = convolve(backend, light, smoothing_taps, high_hz)
    return Filtered(smooth, convolve(backend, light, band_taps, low_hz, high_hz))


def smoothing_taps(high_hz: float) -> np.ndarray:
    return low_pass_taps(high_hz / RATE_HZ, np.hamming(51))


def band_taps(low_hz: float, high_hz: float) -> np.ndarray:
    slow, smoothing = low_pass_taps(low_hz / RATE_HZ, np.hamming(501)), smoothing_taps(high_hz)
    return np.pad(smoothing, (len(slow) - len(smoothing)) // 2) - slow


def find_extremes(timeline: Timeline, light: Filtered, period: Array) -> Extremes:
    """[0078]: each channel's minima, one to a ``period`` of samples, and the maxima between them.

    The minima lead because systole is brief, while a sway moves the highest point of diastole.
    """
    backend, signal = timeline.backend, light.pulsatile
    xp, channels = backend.xp, len(signal)
    minima = xp.empty((channels, timeline.seconds, _SLOTS), dtype=np.int32)

    @each(backend, channels, timeline.seconds)
    def counts(channel: int, second: int) -> int:
        if not np.isfinite(period[second]):
            return 0
        own, low, high = signal[channel], timeline.low[second], timeline.high[second]
        reach = max(round(_RIVALRY * period[second]), _LEAST_REACH)
        sample = low + 1 if second == timeline.first[second] else centre_of(second)
        stop, count = min(centre_of(second + 1), high - 1), 0
        while sample < stop:
            # The first that is lower is the next that could be a minimum.
            rival, end = sample + 1, min(sample + reach + 1, high)
            while rival < end and own[rival] >= own[sample]:
                rival += 1
            before = range(max(sample - reach, low), sample)
            if rival == end and own[sample] < min(own[other] for other in before):
                minima[channel, second, count] = sample
                count += 1
            sample = rival
        return count

    room = (2, channels * (timeline.samples // _LEAST_REACH + timeline.runs.shape[1]))
    samples, values = xp.empty(room, dtype=np.int32), xp.empty(room, dtype=np.float32)
    found = Extremes(timeline, light, samples, values, xp.cumsum(counts.ravel()))

    @each(backend, channels, timeline.seconds)
    def _gather(channel: int, second: int) -> None:
        own, first = signal[channel], found.before(channel, second)
        earliest = max(second - _LONGEST_BEAT_S, timeline.first[second])
        start = timeline.low[second] if earliest == timeline.first[second] else centre_of(earliest)
        for other in range(earliest, second):
            if counts[channel, other]:
                start = minima[channel, other, counts[channel, other] - 1]
        for slot in range(counts[channel, second]):
            minimum, maximum = minima[channel, second, slot], start
            for sample in range(start, minimum):
                maximum = sample if own[sample] > own[maximum] else maximum
            samples[0, first + slot], values[0, first + slot] = maximum, own[maximum]
            samples[1, first + slot], values[1, first + slot] = minimum, own[minimum]
            start = minimum

    return found


def envelopes(extremes: Extremes, stride: int, *, spline: bool) -> tuple[Array, Array]:
    """[0078]: the upper and lower envelopes (channel, point), at every ``stride``-th sample.

    Both have the baseline added, which leaves the distance between them as it is.
    """
    timeline, light = extremes.timeline, extremes.light

    def through(side: int, channel: int, sample: int, second: int) -> float:
        knots, first = extremes.sample[side], extremes.before(channel, timeline.first[second])
        own = range(first, extremes.before(channel, timeline.last[second]))
        following = max(extremes.before(channel, second) - 1, first)
        while following < own.stop and knots[following] < sample:
            following += 1
        return curve_at(knots, extremes.value[side], own, following, sample, spline)

    @each(timeline.backend, len(light.smooth), timeline.samples // stride)
    def curves(channel: int, point: int) -> tuple[float, float]:
        sample = point * stride
        run = timeline.run_of(sample)
        if run < 0 or len(timeline.seconds_of(run)) == 0:
            return np.nan, np.nan
        second, baseline = timeline.nearest_second(sample, run), light.baseline(channel, sample)
        upper, lower = through(0, channel, sample, second), through(1, channel, sample, second)
        return baseline + upper, baseline + lower

    return curves


def modulation(
    extremes: Extremes, present: Array, *, window_s: int, spline: bool, midline: bool
) -> Array:
    """(channel, second) AC over DC, where a pulse is ``present`` and the channel shares it.

    AC is the median distance between the envelopes; the trimming of [0083] leaves a median as it
    is. DC is the median of the upper envelope, or of the ``midline``.
    """
    timeline, light = extremes.timeline, extremes.light
    # An envelope changes once a beat, so some twenty points stand for a window's samples.
    stride = 5 if window_s < 6 else 25
    upper, lower = envelopes(extremes, stride, spline=spline)
    reach = int(window_s * RATE_HZ / 2)
    most = Settled(8 * (2 * reach // stride // 8 + 1))

    @each(timeline.backend, len(upper), timeline.seconds)
    def depth(channel: int, second: int) -> float:
        if not present[second]:
            return np.nan
        start = max(centre_of(second) - reach, timeline.low[second])
        stop = min(centre_of(second) + reach + 1, timeline.high[second])
        if channel > 0 and not _shares_pulse(light.pulsatile, channel, range(start, stop)):
            return np.nan
        points = range((start + stride - 1) // stride, (stop + stride - 1) // stride)
        above, below = upper[channel], lower[channel]
        ac = median((above[point] - below[point] for point in points), most)
        if midline:
            return ac / median(((above[point] + below[point]) / 2 for point in points), most)
        return ac / median((above[point] for point in points), most)

    return depth


def against_first(timeline: Timeline, depth: Array, reach_s: int) -> Array:
    """Each channel's ``depth`` over the first's: the median within reach, where most have one."""
    most = Settled(2 * reach_s + 1)

    @each(timeline.backend, *depth.shape)
    def steady(channel: int, second: int) -> float:
        near = timeline.around(second, reach_s)
        if 2 * sum(np.isfinite(depth[channel, other]) for other in near) <= len(near):
            return np.nan
        return median((depth[channel, other] / depth[0, other] for other in near), most)

    return steady


def _shares_pulse(signal: Array, channel: int, samples: range) -> bool:
    first, own = signal[0], signal[channel]
    first_mean = sum(first[n] for n in samples) / len(samples)
    own_mean = sum(own[n] for n in samples) / len(samples)
    shared = sum((first[n] - first_mean) * (own[n] - own_mean) for n in samples)
    first_size = np.sqrt(sum((first[n] - first_mean) ** 2 for n in samples))
    own_size = np.sqrt(sum((own[n] - own_mean) ** 2 for n in samples))
    return shared > _LEAST_CORRELATION * first_size * own_size + TINY
