"""The rows' spectra as one: each row's say at each rate, given what the pulse lets it show."""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..beats.outline import Beats
from ..loops import each
from ..loops.library import argmax, clip, mean, single, where
from . import tuning
from .series import BASELINE, HEIGHT, INTERVAL, ROWS, Features, beats_around
from .spectra import RATES, Spectra, bin_of
from .windows import Windows

_FASTEST_PULSE = 320
_VASCULAR = int(tuning.VASCULAR)
_SLOW = 16
"""From this rate up, all have the same rivals and the same odds."""
_LINE_WIDTH = 2.5
"""A line's power over that of its peak."""


@dataclass(frozen=True)
class Pulse:
    """One value a window."""

    bpm: Array
    """A whole number."""
    pulsing: Array
    """Whether sound beats fill most of it."""
    ectopic: Array
    """Whether many of them come early or late."""

    @classmethod
    def of(
        cls, windows: Windows, beats: Beats, features: Features, pulse_bpm: Array, pulsing: Array
    ) -> "Pulse":
        timeline, interval = windows.timeline, features.interval_s
        longer = float(np.exp(tuning.ECTOPIC_LEAP))

        def leaps(beat: int) -> bool:
            this, last = interval[beat], interval[beat - 1]
            return (this > longer * last) | (last > longer * this)

        @each(timeline.backend, windows.count)
        def found(window: int) -> tuple[int, bool, bool]:
            if windows.is_spare(window):
                return _FASTEST_PULSE, False, False
            second = windows.second[window]
            bpm = mean(pulse_bpm[other] for other in timeline.around(second, tuning.WINDOW_S // 4))
            near = beats_around(windows, beats, window, tuning.ECTOPIC_BEATS)
            leaping = sum(leaps(beat) for beat in range(near.start + 1, near.stop))
            ectopic = leaping > tuning.ECTOPIC_SHARE * len(near)
            return clip(round(bpm), 1, _FASTEST_PULSE), pulsing[second], ectopic

        return cls(*found)


@dataclass(frozen=True)
class Pooled:
    share: Array
    """(window, rate) shares of the rows' power, summed by how peaked the rows are."""
    likelihood: Array
    """(window, rate) that breathing lies there."""
    band: Array
    """(window, rate) how much of each rate is let through."""
    peak: Array
    """(row, window) largest share."""
    total: Array
    """(row, window, slow rate) power from that rate up, of which the shares are taken."""
    least: Array
    tilt: Array

    def weight(self, row: int, window: int) -> float:
        """For an item: a row's share in the evidence."""
        return _weight(self.peak, row, window)

    def least_share(self, window: int, rate: int) -> float:
        """For an item: the share of a line that means nothing."""
        return self.tilt[rate] * sum(
            self.weight(row, window)
            * self.least[row, window]
            / self.total[row, window, _rival(rate)]
            for row in ROWS
        )


def pool(spectra: Spectra, pulse: Pulse) -> Pooled:
    backend, count = spectra.windows.timeline.backend, spectra.windows.count
    tilt, odds = backend.constant(_tilt), backend.constant(_odds)
    below, beyond, regular = map(backend.constant, (_below_half, _beyond_half, _regular))
    fast = _is_beyond_half(spectra, pulse)
    total = backend.xp.empty((len(ROWS), count, _VASCULAR + 1), dtype=np.float32)

    @each(backend, count, RATES)
    def let_through(window: int, rate: int) -> tuple[float, float, float]:
        """If breathing lies beyond half the pulse, the beats show nothing but its image."""
        bpm, is_fast = pulse.bpm[window], single(fast[window])
        even = regular[bpm * pulse.ectopic[window], rate]
        return (
            even * tilt[rate] * (below[bpm, rate] + is_fast * beyond[bpm, rate]),
            even * tilt[rate] * below[bpm, rate] * (1 - is_fast),
            even * max(below[bpm, rate], is_fast),
        )

    of_baseline, of_beats, band = let_through

    def admitted(row: int, window: int, rate: int) -> float:
        gain = where(row == BASELINE, of_baseline[window, rate], of_beats[window, rate])
        return gain * spectra.power[row, window, rate]

    @each(backend, len(ROWS), count)
    def peak(row: int, window: int) -> float:
        faster = total[row, window]
        faster[_VASCULAR] = _LINE_WIDTH * spectra.least[row, window]
        faster[_VASCULAR] += sum(admitted(row, window, k) * (k >= _VASCULAR) for k in range(RATES))
        for rate in range(_VASCULAR - 1, -1, -1):
            faster[rate] = faster[rate + 1] + admitted(row, window, rate)
        slow = max(admitted(row, window, k) * odds[k] / faster[_rival(k)] for k in range(_SLOW))
        rest = max(admitted(row, window, k) for k in range(_SLOW, RATES))
        return max(slow, rest / faster[_VASCULAR])

    @each(backend, count, RATES)
    def summed(window: int, rate: int) -> tuple[float, float]:
        share = single(0)
        for row in ROWS:
            own = admitted(row, window, rate) / total[row, window, _rival(rate)]
            share += _weight(peak, row, window) * own
        chance = share * odds[rate] + tuning.NOISE_SHARE
        return share, np.exp(tuning.EVIDENCE * np.log(chance))

    share, likelihood = summed
    return Pooled(share, likelihood, band, peak, total, spectra.least, tilt)


def _weight(peak: Array, row: int, window: int) -> float:
    peaks = single(TINY)
    for other in ROWS:
        peaks += peak[other, window]
    return peak[row, window] / peaks


def _rival(rate: int) -> int:
    """Each rate is judged against the power from this one up, so that a slow vascular wave does
    not dim the breathing beside it.
    """
    return min((3 * rate + 4) // 5, _VASCULAR)


def _is_beyond_half(spectra: Spectra, pulse: Pulse) -> Array:
    """For each window, whether the baseline's largest wave is faster than half the pulse.

    Beats whose height or timing swings slowly have a sideband there too, but only so large.
    """
    windows, power = spectra.windows, spectra.power
    backend = windows.timeline.backend
    below, beyond = backend.constant(_below_half), backend.constant(_beyond_half)

    @each(backend, windows.count)
    def waves(window: int) -> tuple[float, float, float, float]:
        if windows.is_spare(window):
            return 0, 0, 0, 0
        bpm, fast = pulse.bpm[window], np.empty(RATES, np.float32)
        for rate in range(RATES):
            fast[rate] = power[BASELINE, window, rate] * beyond[bpm, rate]
        largest = argmax(fast)
        image = max(bpm - largest, 1)
        apart = single(image) / single(bpm)
        # Straight lines from beat to beat flatten a fast swing.
        flattened = (np.sin(np.pi * apart) / (np.pi * apart)) ** 2
        timing = np.sqrt(power[INTERVAL, window, bin_of(image)]) / flattened
        height = np.sqrt(power[HEIGHT, window, bin_of(image)]) / flattened
        # A beat's fundamental is at most half its height, and each sideband has half of the swing.
        sideband = (height + timing / apart) / 4

        def slower(row: int) -> float:
            return max(power[row, window, rate] * below[bpm, rate] for rate in range(RATES))

        # A true wave sways the beats' heights by about as much, and stands out from its band.
        rival = max(slower(BASELINE), slower(INTERVAL), slower(HEIGHT) / 4)
        floor = sum(fast) / (sum(single(each > 0) for each in fast) + TINY)
        # Near the pulse, the gain also raises what an error in its rate leaves in the baseline.
        floor += spectra.least[BASELINE, window] * max(beyond[bpm, largest], 1)
        return fast[largest], rival, 2 * sideband**2, 6 * floor

    wave, *rivals = waves

    @each(backend, windows.count)
    def is_fast(window: int) -> bool:
        if windows.is_spare(window):
            return False
        near = windows.around(window, tuning.WINDOW_S)
        own = mean(wave[other] for other in near)
        return all(own > mean(rival[other] for other in near) for rival in rivals)

    return is_fast


def _against_pulse() -> np.ndarray:
    """(pulse, rate), as are the three tables below."""
    return (
        np.arange(RATES, dtype=np.float32)
        / np.arange(_FASTEST_PULSE + 1, dtype="f4").clip(1)[:, None]
    )


def _below_half() -> np.ndarray:
    """One value a beat cannot show a rate above half the pulse; what lies there is an image."""
    return np.clip((0.56 - _against_pulse()) * 12, 0, 1)


def _beyond_half() -> np.ndarray:
    """The baseline can, and this gives back what its mean over a beat took."""
    against = _against_pulse()
    return (1 - _below_half()) * (against < 0.85) / np.sinc(np.minimum(against, 0.85)) ** 2


def _regular() -> np.ndarray:
    """An ectopic every second, third or fourth beat is a rhythm too. Row zero is for none."""
    regular = 1 - np.clip((_against_pulse() - 0.2) * 20, 0, 1)
    regular[0] = 1
    return regular


def _tilt() -> np.ndarray:
    """Between the level and its slope: vascular waves are strong in the one, and harmonics of
    breathing in the other.
    """
    rate = np.arange(RATES)
    return (rate**2 / np.hypot(rate, 8.0) / np.hypot(rate, 20.0)).astype(np.float32)


def _odds() -> np.ndarray:
    edges = tuning.VASCULAR - 2, tuning.VASCULAR + 1
    return np.interp(np.arange(RATES), edges, (tuning.VASCULAR_ODDS, 1)).astype(np.float32)
