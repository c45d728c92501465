"""Whether the line that was followed is a harmonic of a slower wave, as that of a short breath is.

A vascular wave can lie at the same rate, but does not keep step with the line.
"""

from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..loops import each
from . import tuning
from .series import BASELINE, FOOT, in_row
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
    locked: Array
    """(candidate, window) rate where it keeps step with its harmonic, and elsewhere NaN."""

    def divisor(self, window: int, line: float, pulse_bpm: int) -> int:
        """For an item: which harmonic of the breathing the line is."""

        def agrees(other: int, candidate: int, rate: float) -> bool:
            """The line may have moved to another harmonic of the same breathing."""
            found = self.locked[candidate, other] > 0
            for another in (_HALF, _THIRD):
                found |= abs(self.locked[another, other] - rate) < 0.5
            return found

        def holds(candidate: int) -> bool:
            rate, near = line / _DIVISORS[candidate], self.windows.around(window, tuning.CONTEXT_S)
            # The beats' image of a fast rate can fall on a fraction of it.
            if rate <= tuning.SLOWEST - 0.5 or abs(pulse_bpm - line - rate) < 3:
                return False
            return 2 * sum(agrees(other, candidate, rate) for other in near) > len(near)

        half = holds(_HALF)
        if half and holds(_SIXTH):
            return 6
        # Between a first and a second harmonic, their leakage keeps step with the third.
        if holds(_THIRD):
            return 3
        return 1 if not half else 4 if holds(_QUARTER) else 2

    def has_double(self, window: int) -> bool:
        """For an item: whether the line has a harmonic, as a vascular wave seldom does."""
        return self.locked[_OWN, window] > 0


def find_harmonics(spectra: Spectra, line: Array) -> Harmonics:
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
        third = power[bin_of((5 - harmonic) * rate)]
        return first, second, third, due_cos, due_sin, seen_cos, seen_sin

    own, upper, further, due_cos, due_sin, seen_cos, seen_sin = waves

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

    def keeps_step(candidate: int, window: int, rate: float) -> bool:
        near = windows.around(window, tuning.CONTEXT_S)
        if candidate == _OWN:
            slow = rate < tuning.VASCULAR
            return slow and any(slip(candidate, row, near) < 1 for row in range(_ROWS))
        if rate < tuning.SLOWEST - 1.5:
            return False

        def usual(powers: Array, row: int) -> float:
            return sum(powers[candidate, row, other] for other in near) / len(near)

        def is_strong(row: int) -> bool:
            least = max(tuning.LEAST_FUNDAMENTAL * usual(upper, row), spectra.least[row, window])
            return usual(own, row) > least

        def pooled(powers: Array) -> float:
            return sum(usual(powers, row) for row in range(_ROWS))

        def is_likely() -> bool:
            """A slow wave can nearly keep step by chance, but a short breath mostly has a further
            harmonic.
            """
            return rate > tuning.VASCULAR or pooled(further) > 0.08 * pooled(upper)

        in_baseline = is_strong(BASELINE)
        for row in range(_ROWS):
            # Beats hold images of far harmonics, and the baseline none. Without it, the wave must
            # be the larger one, in a row that no high-pass distorts.
            credible = in_baseline or (row != FOOT and usual(own, row) > usual(upper, row))
            if credible and is_strong(row):
                slipped = slip(candidate, row, near)
                if slipped < 0.3 or (slipped < 1 and is_likely()):
                    return True
        return False

    @each(backend, len(_DIVISORS), windows.count)
    def locked(candidate: int, window: int) -> float:
        rate = candidate_at(candidate, window)[0]
        return (
            rate if not windows.is_spare(window) and keeps_step(candidate, window, rate) else np.nan
        )

    return Harmonics(windows, locked)
