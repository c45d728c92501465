"""The pulse rate as the first harmonic of a Fourier transform: WO 2006/016948 [0104].

The text does not say how that harmonic is known. Here the strongest line of the slope's spectrum
is taken to be some harmonic, and the first is the whole fraction of it whose multiples stand out
most. Frequencies are in bins of the transform.
"""

from dataclasses import dataclass

import numpy as np

from ...backend import TINY, Array
from ...loops import each
from ...loops.library import clip, mean, single
from ...signal.filters import slope
from ...signal.peaks import highest_peak
from ...signal.spectra import BIN_HZ, FFT_SIZE, WINDOW, cross, short_time
from ...timeline import Timeline, Windows, centre_of

_BIN_BPM = 60 * BIN_HZ
_SLOWEST = 25 / _BIN_BPM
_FASTEST = 250 / _BIN_BPM
"""The human pulse, by [0059]."""
TOP_BPM = 300.0
"""The waveform must reach this far, or a faster pulse's side band would pass for a line."""
_SIDE_BANDS = 6
"""How far below a line its side bands lie, when the rate varies with breathing."""
_BREATHING = 48 / _BIN_BPM
"""A line below this may be breathing, so it counts only as far as its harmonics bear it out."""
_FIRST_BIN, _END_BIN = int(_BREATHING) + 1, int(_FASTEST) + 3
"""The bins that are too fast for breathing, up to the fastest line's flank."""
_BINS = 40
_LOBE = 3.0
"""From a line to the floor beside it: the taper's two bins, and one for a rate that varies."""
REACH_S = 8
"""Windows this far away share no sample with a second's own, so noise in them agrees by chance."""
_AGREEING = 0.1
_LEAST_SHARPNESS = 0.3
"""A steady pulse has about 0.75, and noise less than zero."""
_BREATHING_ALONE = 3
"""Breathing's own harmonics have less than a third of its power."""
_DRIFT_BIN = int(34 / _BIN_BPM) + 1
_DRIFTING = 0.1
"""Of the power from 34 a minute up, the share below 48. A flat spectrum has 0.06, and a random
walk 0.25."""


@dataclass(frozen=True)
class PulseRate:
    """For each second."""

    bpm: Array
    breathing_alone: Array
    """Whether there is no pulse rate, and the waveform is nearly all as slow as breathing."""
    drifting: Array
    """Whether there is no pulse rate, and the spectrum falls with frequency as a drift's does."""


def first_harmonic(timeline: Timeline, waveform: Array, least_rms: float) -> PulseRate:
    """From one band-passed row of samples. It is NaN unless sharp lines last."""
    backend = timeline.backend
    windows, centred = _whole_windows(timeline)
    spectrum = short_time(backend, slope(backend, waveform[None]), windows)[0]

    @each(backend, timeline.seconds, _BINS)
    def heights(second: int, bin: int) -> float:
        return np.sqrt(cross(spectrum, spectrum, second, bin))

    @each(backend, timeline.seconds)
    def lines(second: int) -> tuple[float, float, bool, float]:
        height = heights[second]
        slow = _waveform_power(height, 1, _FIRST_BIN)
        fast = _waveform_power(height, _FIRST_BIN, _END_BIN)
        first = _first_line(height) if fast > least_rms**2 else np.nan
        sharpness = _sharpness(height, first) if np.isfinite(first) else 0
        drift = _waveform_power(height, _DRIFT_BIN, _FIRST_BIN)
        return (
            first * _BIN_BPM,
            sharpness,
            slow > _BREATHING_ALONE * fast,
            single(drift / (drift + fast + TINY)),
        )

    bpm, sharpness, mostly_slow, drift_share = lines

    @each(backend, timeline.seconds)
    def found(second: int) -> tuple[float, bool, bool]:
        support, count = np.float32(0), 0
        for other in timeline.around(second, REACH_S):
            count += centred[other]
            if centred[other] and abs(bpm[other] - bpm[second]) < _AGREEING * bpm[second]:
                support += max(sharpness[other], 0)
        # A short run is held to as much evidence as the end of a long one.
        if support > _LEAST_SHARPNESS * max(count, REACH_S + 1):
            return bpm[second], False, False
        usual_share = mean(drift_share[other] for other in timeline.around(second, REACH_S))
        return np.nan, mostly_slow[second], usual_share > _DRIFTING

    return PulseRate(*found)


def _whole_windows(timeline: Timeline) -> tuple[Windows, Array]:
    """Windows that move inward at a run's ends, since a shorter one cannot part slow harmonics;
    and which of them are still centred on their second.
    """

    @each(timeline.backend, timeline.seconds)
    def placed(second: int) -> tuple[int, int, bool]:
        low, high = timeline.low[second], timeline.high[second]
        wanted = centre_of(second) - WINDOW // 2
        start = max(min(wanted, high - WINDOW), low)
        stop = min(start + WINDOW, high)
        return start, stop, start == wanted and stop - start == WINDOW

    return Windows(placed[0], placed[1], WINDOW), placed[2]


def _waveform_power(height: Array, start: int, stop: int) -> float:
    """The waveform's mean square over some bins. The taper spreads a line over one and a half."""
    gain = 2 * np.pi / FFT_SIZE
    return sum((height[bin] / bin) ** 2 for bin in range(start, stop)) / (3 * gain**2)


def _first_line(height: Array) -> float:
    """NaN if there is no line, if breathing has most of the slope, or if the pulse is too fast."""
    breathing = sum(height[bin] ** 2 for bin in range(_FIRST_BIN))
    if sum(height[bin] ** 2 for bin in range(_FIRST_BIN, _END_BIN)) <= breathing:
        return np.nan
    strongest = highest_peak(lambda bin: height[bin], range(_FIRST_BIN, int(_FASTEST) + 1))
    beyond = max(height[bin] for bin in range(int(_FASTEST) + 1, _BINS))
    # A far stronger line beyond the fastest is the pulse, and this is its side band or leakage.
    dwarfing = 2 if strongest > _FASTEST - _SIDE_BANDS else 10
    if np.isnan(strongest) or beyond > dwarfing * _at(height, strongest):
        return np.nan
    first, best, harmonic = strongest, -np.inf, 1
    while strongest / harmonic >= _SLOWEST:
        prominence = _prominence(height, strongest / harmonic)
        if prominence > best:
            first, best = strongest / harmonic, prominence
        harmonic += 1
    return first


def _prominence(height: Array, first: float) -> float:
    """How far the multiples of ``first`` stand above the spectrum midway between them.

    Later ones weigh less. Half the true rate would otherwise do as well, as it has every line too.
    """
    line, after = _at(height, first), _at(height, 1.5 * first)
    if first < _BREATHING:
        line = min(line, min(_at(height, 2 * first), _at(height, 3 * first)))
    before = _at(height, first / 2) if first / 2 >= _BREATHING else after
    total = line - (before + after) / 2
    for harmonic in range(2, int((_FASTEST + 1) / first) + 1):
        place = single(harmonic) * first
        before, after = after, _at(height, place + first / 2)
        total += (_at(height, place) - (before + after) / 2) / np.sqrt(np.float32(harmonic))
    return total


def _at(height: Array, place: float) -> float:
    below = min(int(place), _BINS - 2)
    return height[below] + clip(place - below, 0, 1) * (height[below + 1] - height[below])


def _sharpness(height: Array, first: float) -> float:
    """One if all the power is on the harmonics of ``first``, and minus one if it is all between."""
    total = weighed = single(0)
    lobe = min(first / 2, _LOBE)
    for bin in range(_FIRST_BIN, _END_BIN):
        away = min(abs(bin - max(np.rint(bin / first), 1) * first) / lobe, 1)
        total += height[bin] ** 2
        weighed += height[bin] ** 2 * (1 - away**2 * (6 - 4 * away))
    return weighed / (total + TINY)
