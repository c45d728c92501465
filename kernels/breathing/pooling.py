"""The rows' spectra as one: each row's say at each rate, given what the pulse lets it show."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..beats.outline import Beats
from ..loops import each
from ..loops.library import argmax, clip, mean, single, where
from . import tuning
from .series import BASELINE, HEIGHT, INTERVAL, MEAN_HEIGHT, ROWS, WIDTH, Features, beats_around
from .spectra import LINE_WIDTH, RATES, Spectra, bin_of
from .windows import Windows

_FASTEST_PULSE = 320
_VASCULAR = int(tuning.VASCULAR)
_SLOW = 16
"""From this rate up, all have the same rivals and the same odds."""


@dataclass(frozen=True)
class Pulse:
    """One value a window."""

    bpm: Array
    """A whole number."""
    pulsing: Array
    """Whether sound beats fill most of it."""
    irregular: Array
    """Whether many of them come early or late."""
    ectopic: Array
    """Whether they do so in some order."""

    @classmethod
    def of(
        cls, windows: Windows, beats: Beats, features: Features, pulse_bpm: Array, pulsing: Array
    ) -> "Pulse":
        timeline, interval = windows.timeline, features.interval_s
        longer = float(np.exp(tuning.ECTOPIC_LEAP))

        def leaps(beat: int) -> bool:
            this, last = interval[beat], interval[beat - 1]
            return (this > longer * last) | (last > longer * this)

        def has_order(near: range) -> bool:
            """Whether an interval foretells the next few, as it does not in fibrillation."""
            usual = mean(interval[beat] for beat in near)

            def alike(lag: int) -> float:
                later = range(near.start + lag, near.stop)
                return mean((interval[k] - usual) * (interval[k - lag] - usual) for k in later)

            return not sum(alike(lag) ** 2 for lag in range(1, 5)) < tuning.ORDER * alike(0) ** 2

        @each(timeline.backend, windows.count)
        def found(window: int) -> tuple[int, bool, bool, bool]:
            if windows.is_spare(window):
                return _FASTEST_PULSE, False, False, False
            second = windows.second[window]
            bpm = mean(pulse_bpm[other] for other in timeline.around(second, tuning.WINDOW_S // 4))
            near = beats_around(windows, beats, window, tuning.ECTOPIC_BEATS)
            leaping = sum(leaps(beat) for beat in range(near.start + 1, near.stop))
            irregular = leaping > tuning.ECTOPIC_SHARE * len(near)
            ectopic = irregular and has_order(near)
            return clip(round(bpm), 1, _FASTEST_PULSE), pulsing[second], irregular, ectopic

        return cls(*found)


@dataclass(frozen=True)
class Pooled:
    share: Array
    """(window, rate) shares of the rows' power, summed by how peaked the rows are."""
    likelihood: Array
    """(window, rate) that breathing lies there."""
    band: Array
    """(window, rate) how much of each rate is let through."""
    weight: Array
    """(row, window) share in the evidence."""
    scale: Array
    """(row, window, slow rate) that weight, over the row's power from that rate up."""
    least: Array
    tilt: Array

    def least_share(self, window: int, rate: int) -> float:
        """For an item: the share of a line that means nothing."""
        return self.tilt[rate] * sum(
            self.scale[row, window, _rival(rate)] * self.least[row, window] for row in ROWS
        )


def pool(spectra: Spectra, pulse: Pulse) -> Pooled:
    backend, count = spectra.windows.timeline.backend, spectra.windows.count
    tilt, odds = backend.constant(_tilt), backend.constant(_odds)
    below, beyond, regular = map(backend.constant, (_below_half, _beyond_half, _regular))
    sides = _sides_of_half(spectra, pulse)
    of_baseline, of_beats, band, share, likelihood = (
        backend.xp.empty((count, RATES), dtype=np.float32) for _ in range(5)
    )
    weight = backend.xp.empty((len(ROWS), count), dtype=np.float32)
    scale = backend.xp.empty((len(ROWS), count, _VASCULAR + 1), dtype=np.float32)

    def let_through(window: int) -> None:
        """Of breathing beyond half the pulse, the beats show only an image. In doubt, nothing."""
        slow, fast = sides(window)
        bpm, is_fast, known = pulse.bpm[window], single(fast), single(slow | fast)
        for rate in range(RATES):
            even = regular[bpm * pulse.ectopic[window], rate] * known
            gain = even * tilt[rate]
            of_baseline[window, rate] = gain * (below[bpm, rate] + is_fast * beyond[bpm, rate])
            of_beats[window, rate] = gain * below[bpm, rate] * (1 - is_fast)
            band[window, rate] = even * max(below[bpm, rate], is_fast)

    def admitted(row: int, window: int, rate: int) -> float:
        gain = where(row == BASELINE, of_baseline[window, rate], of_beats[window, rate])
        return gain * spectra.power[row, window, rate]

    def peak(row: int, window: int) -> float:
        """The row's largest share. It leaves in `scale` what the shares are taken of."""
        faster = scale[row, window]
        faster[_VASCULAR] = LINE_WIDTH * spectra.least[row, window]
        faster[_VASCULAR] += sum(admitted(row, window, k) * (k >= _VASCULAR) for k in range(RATES))
        for rate in range(_VASCULAR - 1, -1, -1):
            faster[rate] = faster[rate + 1] + admitted(row, window, rate)
        slowest = max(admitted(row, window, k) * odds[k] / faster[_rival(k)] for k in range(_SLOW))
        rest = max(admitted(row, window, k) for k in range(_SLOW, RATES))
        return max(slowest, rest / faster[_VASCULAR])

    def add_up(window: int, rate: int, rival: int) -> None:
        total = single(0)
        for row in ROWS:
            total += admitted(row, window, rate) * scale[row, window, rival]
        chance = total * odds[rate] + tuning.NOISE_SHARE
        share[window, rate] = total
        likelihood[window, rate] = np.exp(tuning.EVIDENCE * np.log(chance))

    @each(backend, count)
    def _pool(window: int) -> None:
        let_through(window)
        peaks = single(TINY)
        for row in range(len(ROWS)):
            weight[row, window] = peak(row, window)
            peaks += weight[row, window]
        for row in range(len(ROWS)):
            weight[row, window] /= peaks
            for rate in range(_VASCULAR + 1):
                scale[row, window, rate] = weight[row, window] / scale[row, window, rate]
        for rate in range(_SLOW):
            add_up(window, rate, _rival(rate))
        for rate in range(_SLOW, RATES):
            add_up(window, rate, _VASCULAR)

    return Pooled(share, likelihood, band, weight, scale, spectra.least, tilt)


def _rival(rate: int) -> int:
    """Each rate is judged against the power from this one up, so that a slow vascular wave does
    not dim the breathing beside it.
    """
    return min((3 * rate + 4) // 5, _VASCULAR)


def _sides_of_half(spectra: Spectra, pulse: Pulse) -> Callable[[int], tuple[bool, bool]]:
    """An item function of a window: whether breathing is below half the pulse, and whether beyond.

    It lies beyond if the baseline's largest wave does. But beats whose height or timing swings
    slowly have a sideband there too, and a wave that is little larger than that is in doubt.
    """
    windows, power = spectra.windows, spectra.power
    backend = windows.timeline.backend
    below, beyond = backend.constant(_below_half), backend.constant(_beyond_half)
    rivalry = backend.constant(_rivalry)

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

        def swing(row: int) -> float:
            return np.sqrt(power[row, window, bin_of(image)])

        # A wave that rides on the beats sways their measured heights too, but with their shapes.
        reshaped = swing(MEAN_HEIGHT) + swing(WIDTH)
        swung = max(swing(HEIGHT) + swing(INTERVAL) / apart - reshaped, 0) / flattened
        # A beat's fundamental is at most half its height, and each sideband has half of the swing.
        sideband = (swung + swing(BASELINE)) / 4

        def slower(row: int) -> float:
            own = power[row, window]
            return max(own[rate] * below[bpm, rate] * rivalry[rate] for rate in range(RATES))

        # A true wave sways the beats' heights by up to thrice as much, and stands out in its band.
        rival = max(slower(BASELINE), slower(INTERVAL), slower(HEIGHT) / 9)
        floor = sum(fast) / (sum(single(each > 0) for each in fast) + TINY)
        # Near the pulse, the gain also raises what an error in its rate leaves in the baseline.
        floor += spectra.least[BASELINE, window] * max(beyond[bpm, largest], 1)
        return fast[largest], rival, 6 * floor, sideband**2

    wave, rival, floor, sideband = waves

    def sides(window: int) -> tuple[bool, bool]:
        if windows.is_spare(window):
            return True, False
        near = windows.around(window, tuning.WINDOW_S)

        def usual(powers: Array) -> float:
            return mean(powers[other] for other in near)

        if not usual(wave) > max(usual(rival), usual(floor)):
            return True, False
        excess = usual(wave) / usual(sideband)
        return excess < tuning.SIDEBAND[0], excess > tuning.SIDEBAND[1]

    return sides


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
    """The baseline can, short of the pulse's own skirt. This gives back what its mean took."""
    against = _against_pulse()
    apart = np.arange(_FASTEST_PULSE + 1)[:, None] - np.arange(RATES)
    seen = (against < tuning.NEAREST_PULSE) & (apart >= tuning.VASCULAR)
    return (1 - _below_half()) * seen / np.sinc(np.minimum(against, tuning.NEAREST_PULSE)) ** 2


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


def _rivalry() -> np.ndarray:
    """A vascular wave goes on beside breathing of any rate, so says little against a fast one."""
    edges = tuning.VASCULAR, tuning.VASCULAR + 2
    return np.interp(np.arange(RATES), edges, (tuning.VASCULAR_RIVALRY, 1)).astype(np.float32)


def _odds() -> np.ndarray:
    edges = tuning.VASCULAR - 2, tuning.VASCULAR + 1
    return np.interp(np.arange(RATES), edges, (tuning.VASCULAR_ODDS, 1)).astype(np.float32)
