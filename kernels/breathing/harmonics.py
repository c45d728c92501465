"""Whether the line that was followed is a harmonic of a slower wave, as that of a short breath is.

A vascular wave can lie at the same rate, but seldom keeps step with the line. Where it does, the
other harmonics of a breath are missing.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..loops import each
from ..loops.library import single
from . import tuning
from .series import BASELINE, FOOT, HEIGHT, INTERVAL, in_row
from .spectra import Spectra, bin_of
from .windows import Windows

_ROWS = FOOT + 1
_OWN, _HALF, _THIRD, _QUARTER, _SIXTH = range(5)
_DIVISORS = (1, 2, 3, 4, 6)
"""The candidates: the line itself, and those parts of its rate."""
_HARMONICS = (2, 2, 3, 2, 3)
"""The harmonic that each is held against: the line's double, the line, or the line's half."""


@dataclass(frozen=True)
class Harmonics:
    windows: Windows
    line: Array
    pulse_bpm: Array
    locked: Array
    """(candidate, window) rate where it keeps step with its harmonic, and elsewhere NaN."""
    in_step: Array
    """(candidate, window) also true where it does so, but may just as well be a vascular wave."""

    def divisor(self, window: int) -> int:
        """For an item: which harmonic of the breathing the line is."""

        def holds(candidate: int) -> bool:
            def agrees(other: int) -> bool:
                """The line may have moved to another harmonic of the same breathing."""
                found = self.locked[candidate, other] > 0
                for another in (_HALF, _THIRD):
                    found |= abs(self.locked[another, other] - rate) < 0.5
                return found

            rate = self.line[window] / _DIVISORS[candidate]
            return self._mostly(agrees, candidate, window)

        half = holds(_HALF)
        if half and holds(_SIXTH):
            return 6
        # Between a first and a second harmonic, their leakage keeps step with the third.
        if holds(_THIRD):
            return 3
        return 1 if not half else 4 if holds(_QUARTER) else 2

    def is_in_doubt(self, window: int) -> bool:
        """For an item: whether a line that was not divided may be a harmonic all the same."""

        def may_hold(candidate: int) -> bool:
            return self._mostly(lambda other: self.in_step[candidate, other], candidate, window)

        return may_hold(_HALF) or may_hold(_THIRD)

    def has_double(self, window: int) -> bool:
        """For an item: whether the line has a harmonic, as a vascular wave seldom does."""
        return self.locked[_OWN, window] > 0

    def _mostly(self, agrees: Callable[[int], bool], candidate: int, window: int) -> bool:
        line, near = self.line[window], self.windows.around(window, tuning.CONTEXT_S)
        rate = line / _DIVISORS[candidate]
        # The beats' image of a fast rate can fall on a fraction of it.
        if rate <= tuning.SLOWEST - 0.5 or abs(self.pulse_bpm[window] - line - rate) < 3:
            return False
        return 2 * sum(agrees(other) for other in near) > len(near)


def _least_fundamental(rate: float) -> float:
    """For an item: over its harmonic's power. The faster it is, the less a high-pass takes."""
    passed = (rate / tuning.HIGH_PASS) ** 4
    return tuning.LEAST_FUNDAMENTAL * (1 + 16 * passed) / (1 + passed)


def find_harmonics(spectra: Spectra, line: Array, pulse_bpm: Array) -> Harmonics:
    windows = spectra.windows
    backend = windows.timeline.backend

    def candidate_at(candidate: int, window: int) -> tuple[float, float]:
        return line[window] / in_row(candidate, _DIVISORS), in_row(candidate, _HARMONICS)

    @each(backend, len(_DIVISORS), _ROWS, windows.count)
    def waves(candidate: int, row: int, window: int) -> tuple[float, ...]:
        rate, harmonic = candidate_at(candidate, window)
        power = spectra.power[row, window]
        cos, sin = spectra.phasor(row, window, rate)
        # The phase that its harmonic would have.
        due_cos, due_sin = cos * cos - sin * sin, 2 * cos * sin
        if harmonic == 3:
            due_cos, due_sin = due_cos * cos - due_sin * sin, due_cos * sin + due_sin * cos
        seen_cos, seen_sin = spectra.phasor(row, window, harmonic * rate)
        first, second = power[bin_of(rate)], power[bin_of(harmonic * rate)]
        if harmonic * rate > pulse_bpm[window] / 2:
            # Only the baseline shows so fast a wave, and its mean over a beat has weakened it.
            turn = np.pi * min(harmonic * rate / pulse_bpm[window], tuning.NEAREST_PULSE)
            second = spectra.power[BASELINE, window, bin_of(harmonic * rate)]
            second *= (turn / np.sin(turn)) ** 2
        third = power[bin_of((5 - harmonic) * rate)]
        return first, second, third, power[bin_of(5 * rate)], due_cos, due_sin, seen_cos, seen_sin

    own, upper, further, fifth, due_cos, due_sin, seen_cos, seen_sin = waves

    def slip(candidate: int, row: int, near: range) -> float:
        """How far the harmonic, in its best row, slips against this row's wave. Below one they
        keep step.
        """
        a, b = due_cos[candidate, row], due_sin[candidate, row]

        def common(other: int) -> float:
            c, d = seen_cos[candidate, other], seen_sin[candidate, other]
            return np.hypot(
                sum(a[k] * c[k] + b[k] * d[k] for k in near),
                sum(b[k] * c[k] - a[k] * d[k] for k in near),
            )

        # Over a shorter time, chance alone keeps two waves in step.
        slack = (1 - tuning.LOCKED) * (len(near) * tuning.HOP_S / tuning.CONTEXT_S - 0.75) / 1.25
        lost = 1 - max(common(other) for other in range(_ROWS)) / len(near)
        return lost / slack if slack > 0 else np.inf

    def verdict(candidate: int, window: int, rate: float) -> tuple[bool, bool]:
        """Whether the two are one breath, and whether they may be."""
        near = windows.around(window, tuning.CONTEXT_S)
        if rate < tuning.SLOWEST - 1.5 or (candidate == _OWN and rate >= tuning.VASCULAR):
            return False, False

        def usual(powers: Array, row: int) -> float:
            return sum(powers[candidate, row, other] for other in near) / len(near)

        def is_strong(row: int) -> bool:
            least = max(_least_fundamental(rate) * usual(upper, row), spectra.least[row, window])
            return usual(own, row) > least

        def pooled(powers: Array) -> float:
            return sum(usual(powers, row) for row in range(_ROWS))

        def in_beats(powers: Array) -> float:
            return usual(powers, INTERVAL) + usual(powers, HEIGHT)

        in_baseline, slipped = is_strong(BASELINE), single(np.inf)
        for row in range(_ROWS):
            # Beats hold images of far harmonics, and the baseline none. Without it, the wave must
            # be the larger one, in a row that no high-pass distorts.
            credible = in_baseline or (row != FOOT and usual(own, row) > usual(upper, row))
            if credible and is_strong(row):
                slipped = min(slipped, slip(candidate, row, near))
        # A vascular wave can keep step with a ventilator, but gives it no further harmonic.
        if rate > tuning.VASCULAR or pooled(further) > 0.08 * pooled(upper):
            return slipped < 1, slipped < 1
        # A breath with so little is no short one: it sways the beats most at its own rate, and has
        # some trace of a harmonic that the line would not have.
        excess = in_beats(own) / in_beats(upper)
        exact = slipped < 0.3 and excess > 0.15
        plain = excess > 2 and pooled(further) + pooled(fifth) > 0.01 * pooled(upper)
        return exact and plain, exact

    @each(backend, len(_DIVISORS), windows.count)
    def judged(candidate: int, window: int) -> tuple[float, bool]:
        if windows.is_spare(window):
            return np.nan, False
        rate = candidate_at(candidate, window)[0]
        locked, in_step = verdict(candidate, window, rate)
        return rate if locked else np.nan, in_step

    return Harmonics(windows, line, pulse_bpm, *judged)
