"""Figure 8: from the runs of a pleth to its stack, its surface and its breaths."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ...timeline import RATE_HZ
from . import ridges
from .segments import LONGEST_BEAT_S, crests, segment, stack_beats

_LEAST_BEATS = 5
"""In a sheet. Noise gives fewer now and then."""
_CREST_POINTS = 64
"""Crests are found at this length, so that no breath depends on the length that is asked for."""


@dataclass(frozen=True)
class Sheet:
    """Beats that one piece of the surface joins. Times are seconds."""

    time_s: np.ndarray
    foot_s: np.ndarray
    length_s: np.ndarray
    stack: np.ndarray
    crest_phase: np.ndarray
    height: np.ndarray
    """Of each crest, above the line between its feet."""
    crest: np.ndarray
    """The same with no baseline taken off."""
    span_s: tuple[float, float]
    """From its first beat to its last, or to the end of its run if that is within a beat."""

    def covers(self, at_s: np.ndarray) -> slice:
        """Which of some sorted times lie in its span."""
        return slice(*np.searchsorted(at_s, self.span_s))

    def surface(self, at_s: np.ndarray) -> np.ndarray:
        """Step 532: (time, point) heights. Beyond the first and the last beat, theirs are held."""
        held_s = np.clip(at_s, self.time_s[0], self.time_s[-1])
        return np.asarray(CubicSpline(self.time_s, self.stack)(held_s))


@dataclass(frozen=True)
class Breaths:
    time_s: np.ndarray
    interval_s: np.ndarray
    ridge_s: np.ndarray
    """(breath, point)."""
    ridge_skew_s: np.ndarray
    amplitude_variation: np.ndarray


def sheets(run: np.ndarray, start_s: float, points: int, baseline: str) -> Iterator[Sheet]:
    """Those of one unbroken ``run``. A sheet ends where more than the longest beat is left out."""
    if len(run) <= 2 * LONGEST_BEAT_S * RATE_HZ:
        return
    segments = segment(run)
    is_beat = segments.is_beat
    if not is_beat.any():
        return
    time_s, foot_s, end_s = (
        start_s + position[is_beat] / RATE_HZ
        for position in (segments.upstroke, segments.cuts[:-1], segments.cuts[1:])
    )
    stack = stack_beats(run, segments, points, baseline)
    crest_phase, height = crests(stack_beats(run, segments, _CREST_POINTS, "linear"))
    crest = crests(stack_beats(run, segments, _CREST_POINTS, "none"))[1]
    stop_s = start_s + len(run) / RATE_HZ
    breaks = np.flatnonzero(foot_s[1:] - end_s[:-1] > LONGEST_BEAT_S) + 1
    for own in np.split(np.arange(len(time_s)), breaks):
        if len(own) < _LEAST_BEATS:
            continue
        span_s = (
            start_s if foot_s[own[0]] - start_s <= LONGEST_BEAT_S else time_s[own[0]],
            stop_s if stop_s - end_s[own[-1]] <= LONGEST_BEAT_S else time_s[own[-1]],
        )
        yield Sheet(
            time_s[own],
            foot_s[own],
            end_s[own] - foot_s[own],
            stack[own],
            crest_phase[own],
            height[own],
            crest[own],
            span_s,
        )


def breathing(sheet: Sheet, at_s: np.ndarray, irregularity: float) -> tuple[np.ndarray, Breaths]:
    """A sheet's breathing rate at each of ``at_s``, and those of its breaths that have a rate."""
    summit_s = ridges.find_breaths(sheet.time_s, sheet.crest, float(np.median(sheet.height)))
    period_s = 60 / ridges.breathing_rate(summit_s, summit_s, irregularity)
    kept = np.isfinite(period_s)
    breath_s, period_s = summit_s[kept], period_s[kept]

    phase = np.linspace(0, 1, sheet.stack.shape[1])
    inner = (phase >= ridges.RIDGE_PHASES[0]) & (phase <= ridges.RIDGE_PHASES[1])
    ridge_s = np.full((len(breath_s), len(phase)), np.nan)
    if len(breath_s):
        start = int(np.abs(phase[inner] - np.median(sheet.crest_phase)).argmin())
        ridge_s[:, inner] = ridges.trace_ridges(
            sheet.time_s, sheet.stack[:, inner], start, breath_s, period_s
        )
    return ridges.breathing_rate(summit_s, at_s, irregularity), Breaths(
        breath_s,
        np.diff(summit_s, prepend=np.nan)[kept],
        ridge_s,
        ridges.ridge_skew(ridge_s[:, inner], phase[inner], period_s),
        ridges.amplitude_variation(sheet.time_s, sheet.height, breath_s, period_s),
    )
