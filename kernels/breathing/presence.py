"""Whether the line that is followed is there in each second, or only carried through it.

The rows share most of their noise: a beat that happens to be tall lifts the baseline too. One sum
of them cancels that, and its line is held against what its noise alone would give.
"""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..loops import each
from ..loops.library import clip, operation, single, where
from . import tuning
from .pooling import Pulse
from .rate import Rhythm
from .series import ROWS, Series
from .spectra import HIGHEST, LOWEST, POINTS, ShortWindow, Spectra, bin_of, undifferenced
from .windows import SERIES_HZ, Windows

_ROWS = len(ROWS)
_CELLS = _ROWS * _ROWS
"""Of a covariance. That of the noise is followed by that of the line."""
_BESIDE = (-6, -4, 4, 6)
"""The rates, from the line's, at which its noise is taken."""
_PARTS = 2 * len(_BESIDE)
_ITERATIONS = 6
_REACH = 12
"""Periods each way whose evidence is heard."""


@dataclass(frozen=True)
class Presence:
    """One value every other second."""

    absent: Array
    """Whether noise explains these seconds better than the breathing nearby does."""
    depth: Array
    """What exceeds the noise, against that breathing. NaN where that is too faint to judge by."""


def presence(series: Series, spectra: Spectra, pulse: Pulse, rhythm: Rhythm) -> Presence:
    windows, timeline = series.windows, series.windows.timeline
    backend, short = timeline.backend, ShortWindow.of(series.windows)
    weights, contrast = _clearest_sum(spectra, pulse, rhythm)

    @each(backend, timeline.seconds // 2)
    def heard(period: int) -> tuple[float, float, float]:
        """The log of the odds on breathing; and the power here and nearby, over the noise."""
        window = windows.nearest(2 * period)
        if window < 0:
            return 0, np.nan, np.nan
        taught = window if _learns(windows, window) else window - 1
        if not (contrast[taught] > 0 and _is_same_line(rhythm, taught, window)):
            return 0, np.nan, np.nan
        span, summed = short.span(period, rhythm.rate[window]), np.empty(POINTS, np.float32)
        for k in range(len(span)):
            total = single(0)
            for row in ROWS:
                total += weights[taught, row] * series.change[row, span.start + k]
            summed[k] = total
        part = single(len(span)) / POINTS
        power = part * short.power(lambda k: summed[k], len(span), bin_of(rhythm.line[window]))
        usual = part * max(contrast[taught] - 1, 0)
        # Beside a harmonic lie the breath's other harmonics, which pass for noise.
        crowded = rhythm.rate[window] < rhythm.line[window]
        due = clip(np.sqrt(usual), tuning.DUE[0], tuning.DUE[1]) / (1 + crowded)
        quiet = tuning.QUIET_IF_IRREGULAR if pulse.irregular[window] else tuning.QUIET
        odds = due * (2 * np.sqrt(power) - due - quiet)
        # Windows that overlap by more than half tell the same thing twice.
        return odds * 2 * SERIES_HZ / single(len(span) // 2), power, usual

    odds, power, usual = heard

    @each(backend, timeline.seconds // 2)
    def judged(period: int) -> tuple[bool, float]:
        if odds[period] > 2 * tuning.CARRIED:
            return False, np.nan
        seconds = timeline.around(2 * period, 2 * _REACH)
        first, stop = (seconds.start + 1) // 2, (seconds.stop + 1) // 2
        # Breathing may stop or start at any time, which bounds what other seconds can tell.
        before = after = single(0)
        for other in range(first, period):
            before = clip(before + odds[other], -tuning.CARRIED, tuning.CARRIED)
        for other in range(stop - 1, period, -1):
            after = clip(after + odds[other], -tuning.CARRIED, tuning.CARRIED)
        if not before + odds[period] + after < 0:
            return False, np.nan
        near = range(max(period - 2, first), min(period + 3, stop))
        excess = sum(power[other] for other in near) / len(near) - tuning.SURELY_NOISE
        depth = np.sqrt(max(excess, 0) / usual[period])
        return True, depth if usual[period] > tuning.TELLING else np.nan

    return Presence(*judged)


def _learns(windows: Windows, window: int) -> bool:
    """For an item: every other window of a run does, since neighbours would learn the same."""
    if windows.is_spare(window):
        return False
    return (window - windows.runs[0, windows.timeline.run[windows.second[window]]]) % 2 == 0


def _is_same_line(rhythm: Rhythm, other: int, window: int) -> bool:
    return abs(rhythm.line[other] - rhythm.line[window]) < tuning.SAME_LINE * rhythm.line[window]


def _clearest_sum(spectra: Spectra, pulse: Pulse, rhythm: Rhythm) -> tuple[Array, Array]:
    """The (window, row) weights under which the line stands highest over the noise beside it,
    scaled to a noise of one; and that height. Both are learnt from the same line in the history.
    """
    windows = spectra.windows
    backend = windows.timeline.backend
    covariances, learns = _covariances(spectra, rhythm)
    weights = backend.xp.empty((windows.count, _ROWS), dtype=np.float32)

    def teaches(other: int, window: int) -> bool:
        alike = _is_same_line(rhythm, other, window)
        near = windows.sitting[other] == windows.sitting[window]
        return alike & near & learns[other] & rhythm.found[other] & pulse.pulsing[other]

    def learn(window: int, usual: Array) -> bool:
        """The mean covariances, in which a noisy window counts for no more than a quiet one."""
        scale, total = np.empty(_ROWS, np.float32), single(0)
        for row in ROWS:
            scale[row] = 0
        teachers = windows.history(window)
        for other in teachers:
            if teaches(other, window):
                for row in ROWS:
                    scale[row] += covariances[other, row * (_ROWS + 1)]
        for row in ROWS:
            scale[row] = 1 / scale[row]
        for cell in range(2 * _CELLS):
            usual[cell] = 0
        for other in teachers:
            if teaches(other, window):
                say = 1 / sum(covariances[other, row * (_ROWS + 1)] * scale[row] for row in ROWS)
                total += say
                for cell in range(2 * _CELLS):
                    usual[cell] += say * covariances[other, cell]
        for cell in range(2 * _CELLS):
            usual[cell] /= total
        return total > 0

    @each(backend, windows.count)
    def contrast(window: int) -> float:
        usual, own = np.empty(2 * _CELLS, np.float32), weights[window]
        if not learns[window] or not learn(window, usual):
            return np.nan
        _leading_direction(usual, own)
        noise, line = _power_of(own, usual, 0), _power_of(own, usual, _CELLS)
        for row in ROWS:
            own[row] /= np.sqrt(noise)
        return line / noise

    return weights, contrast


def _covariances(spectra: Spectra, rhythm: Rhythm) -> tuple[Array, Array]:
    """(window, cell) of the rows' changes, beside the line and at it; and which are filled."""
    windows = spectra.windows
    backend = windows.timeline.backend
    gain = backend.constant(undifferenced)
    cells = backend.xp.empty((windows.count, 2 * _CELLS), dtype=np.float32)

    @each(backend, windows.count)
    def filled(window: int) -> bool:
        if not _learns(windows, window):
            return False
        line = bin_of(rhythm.line[window])

        beside, at_line = np.empty(_ROWS * _PARTS, np.float32), np.empty(2 * _ROWS, np.float32)
        for row in ROWS:
            own, place = spectra.parts[row, window], row * _PARTS
            at_line[2 * row], at_line[2 * row + 1] = own[2 * line], own[2 * line + 1]
            for apart in _BESIDE:
                rate = clip(line + apart, LOWEST, HIGHEST)
                beside[place], beside[place + 1] = own[2 * rate], own[2 * rate + 1]
                place += 2

        def product(parts: Array, count: int, row: int, other: int) -> float:
            return sum(parts[row * count + k] * parts[other * count + k] for k in range(count))

        for row in range(_ROWS):
            for other in range(row + 1):
                noise = product(beside, _PARTS, row, other) / len(_BESIDE)
                if row == other:
                    noise += (
                        0.1 * max(tuning.LEAST_DEPTH**2, spectra.least[row, window]) / gain[line]
                    )
                one, mirrored = row * _ROWS + other, other * _ROWS + row
                cells[window, one] = cells[window, mirrored] = noise
                shared = product(at_line, 2, row, other)
                cells[window, _CELLS + one] = cells[window, _CELLS + mirrored] = shared
        return True

    return cells, filled


def _leading_direction(usual: Array, weights: Array) -> None:
    """For an item: the leading eigenvector of the line's covariance over that of the noise."""
    width = 2 * _ROWS
    both, step = np.empty(2 * _CELLS, np.float32), np.empty(_ROWS, np.float32)
    for row in range(_ROWS):
        for column in ROWS:
            both[row * width + column] = usual[row * _ROWS + column]
            both[row * width + _ROWS + column] = usual[_CELLS + row * _ROWS + column]
        both[row * width + row] *= 1 + tuning.UNSHARED
        weights[row] = 1 / np.sqrt(both[row * width + row])
    # Elimination leaves the quotient in the right half. A covariance needs no pivoting.
    for pivot in range(_ROWS):
        scale = 1 / both[pivot * width + pivot]
        for column in range(width):
            both[pivot * width + column] *= scale
        for row in range(_ROWS):
            factor = where(row == pivot, 0, both[row * width + pivot])
            for column in range(width):
                both[row * width + column] -= factor * both[pivot * width + column]
    for _ in range(_ITERATIONS):
        size = single(TINY)
        for row in ROWS:
            step[row] = sum(both[row * width + _ROWS + column] * weights[column] for column in ROWS)
            size += abs(step[row])
        for row in ROWS:
            weights[row] = step[row] / size


def _power_of(weights: Array, cells: Array, first: int) -> float:
    """For an item: of the weighted sum, under the covariance that starts at that cell."""
    total = single(0)
    for row in range(_ROWS):
        for column in ROWS:
            term = weights[row] * weights[column] * cells[first + row * _ROWS + column]
            total = operation("sum", total, term)
    return total
