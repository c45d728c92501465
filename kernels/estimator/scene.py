"""What is settled about a disturbed stretch before the pulse is looked for in it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..beats.outline import UPSTROKE_SIGMA_S
from ..excerpt import Excerpt
from ..loops import each
from ..loops.library import mean
from ..screening.orientation import TREND_SIGMA_S
from ..signal.moving import seeded
from ..signal.spectra import BIN_HZ, BINS, WINDOW, averaged, bin_of, power_of, short_time
from ..timeline import Timeline, Windows
from . import rate, tuning
from .continuity import JUMP, NEAR_S, Expectation, expect
from .survey import Survey

HALVED = float(np.log(2))


@dataclass(frozen=True)
class Scene:
    """One value for each second of the excerpt, unless said otherwise."""

    survey: Survey
    excerpt: Excerpt
    windows: Windows
    rising: Array
    """(channel, sample) of the excerpt. With no pair, the mean of all channels."""
    power: Array
    """(second, bin) of the first channel."""
    series: Array
    """(second, rate) `rate.comb` of that power, whatever its source."""
    envelopes: dict[int, rate.Envelope]
    """For the first channel and each green one."""
    largest: Array
    """The greatest size that the pulse can have."""
    cosine: Array
    """Of the pulse's angle where it was last or next seen."""
    sine: Array
    known: Array
    """Whether that was surely the pulse, and not this motion itself."""
    other: Array
    lone: Array
    """Whether nothing has been added to the pulse."""
    faint: Array


@dataclass(frozen=True)
class Rhythm:
    """Each second's rate, and the power of its first and third harmonics before any filter."""

    timeline: Timeline
    rate_bpm: Array
    first: Array
    third: Array

    @classmethod
    def of(cls, timeline: Timeline, power: Array, rate_at: Callable[[int], float]) -> "Rhythm":
        @each(timeline.backend, timeline.seconds)
        def lines(second: int) -> tuple[float, float, float]:
            def line(hertz: float) -> float:
                return power[second, bin_of(hertz)] / filter_gain(hertz) ** 2

            rate_bpm = rate_at(second)
            return rate_bpm, line(rate_bpm / 60), line(3 * (rate_bpm / 60))

        return cls(timeline, *lines)

    def is_tapping(self, second: int) -> bool:
        """For an item: whether it is fast and lacks a third harmonic."""

        def usual(line: Array) -> float:
            return mean(line[other] for other in self.timeline.around(second, tuning.WINDOW_S))

        fast = self.rate_bpm[second] > tuning.SLOWEST_TAP_BPM
        return fast and usual(self.third) < tuning.THIRD_HARMONIC * usual(self.first)


def filter_gain(hertz: float) -> float:
    """For an item: what `orientation.pulse_slope` does to the amplitude of a slope."""
    square = min(hertz, BINS * BIN_HZ) ** 2
    narrow = np.exp(-2 * (np.pi * UPSTROKE_SIGMA_S) ** 2 * square)
    return narrow - np.exp(-2 * (np.pi * TREND_SIGMA_S) ** 2 * square)


def set_scene(survey: Survey, excerpt: Excerpt) -> Scene:
    part, light = excerpt.timeline, survey.light
    backend, rising = part.backend, survey.rising
    if not light.pair and len(rising) > 1:
        rising = rising.mean(axis=0)[None]
    own, windows = excerpt.take(rising), part.windows(WINDOW)
    power = power_of(part, short_time(backend, own[:1], windows), 1)
    lines = rate.contrast(backend, power)

    @each(backend, *lines.shape)
    def _cap(second: int, bin: int) -> None:
        lines[second, bin] = rate.capped(lines[second, bin])

    series = rate.comb(backend, lines)
    tapping, beating, doubt = _sightings(survey, excerpt, power, series)
    expected = expect(survey.timeline, survey.source, survey.beats, doubt)
    facts = _facts(survey, excerpt, expected, tapping, beating, doubt)
    envelopes = _envelopes(survey, excerpt, rising, expected)
    return Scene(survey, excerpt, windows, own, power, series, envelopes, *facts)


def _sightings(
    survey: Survey, excerpt: Excerpt, power: Array, series: Array
) -> tuple[Array, Array, Array]:
    """Where the excerpt's beats are taps. And for each second of the whole, whether the pulse beats
    all around it, and the doubt that it was seen there.

    It was seen surely in pure beats, less so in impure ones, and least in a clear series.
    """
    whole, part, source, count = survey.timeline, excerpt.timeline, survey.source, survey.count

    def usual_bpm(second: int) -> float:
        return survey.cycles.usual_bpm[excerpt.origin(second)]

    def has_beats(origin: int) -> bool:
        return count.covered[origin] and not count.paused[origin]

    def has_series(second: int, origin: int) -> bool:
        def score(state: int) -> float:
            return averaged(part, lambda other: series[other, state], second, NEAR_S)

        # In a pause, the series is that of the far larger beats at the window's ends.
        filled = mean(np.exp(source.present_size[other]) for other in whole.around(origin, NEAR_S))
        return (
            np.log(filled) < source.size[origin] + JUMP
            and max(score(state) for state in range(series.shape[1])) > tuning.CLEAR_SCORE
        )

    rhythm = Rhythm.of(part, power, usual_bpm)

    @each(part.backend, part.seconds)
    def shown(second: int) -> tuple[bool, bool]:
        origin = excerpt.origin(second)
        tapping = survey.light.pair and rhythm.is_tapping(second)
        needed = part.run[second] >= 0 and (tapping or not has_beats(origin))
        return tapping, needed and has_series(second, origin)

    tapping, clear = shown

    def holds(mask: Array, origin: int) -> bool:
        second = excerpt.place(origin)
        return second >= 0 and mask[second]

    def beats(origin: int) -> bool:
        return has_beats(origin) and not holds(tapping, origin)

    @each(whole.backend, whole.seconds)
    def sighted(origin: int) -> tuple[bool, float]:
        near = whole.around(origin, NEAR_S)
        beating = all(beats(other) for other in near)
        if len(near) and (beating or all(beats(other) or holds(clear, other) for other in near)):
            return beating, _impure(survey, origin) / JUMP + (not beating)
        return False, np.inf

    return tapping, *sighted


def _impure(survey: Survey, origin: int) -> float:
    return np.log(max(survey.source.impurity[origin] / tuning.PURE_RAD, 1))


def _facts(
    survey: Survey,
    excerpt: Excerpt,
    expected: Expectation,
    tapping: Array,
    beating: Array,
    doubt: Array,
) -> tuple[Array, ...]:
    """The fields of `Scene` from ``largest`` on."""
    whole, source = survey.timeline, survey.source
    after_plain, before_plain = seeded(whole.backend, survey.plain, survey.beats.unbroken)

    def deficit(origin: int) -> float:
        at = expected.reference[origin]
        return source.size[at] - source.present_size[origin] if doubt[at] < np.inf else 0

    def is_faint(origin: int) -> bool:
        # After a jolt a monitor cuts its gain for a moment.
        return deficit(origin) > HALVED and (
            deficit(max(origin - 2, 0)) > HALVED
            or deficit(min(origin + 2, whole.seconds - 1)) > HALVED
            or not any(deficit(other) < -JUMP / 2 for other in whole.around(origin, NEAR_S))
        )

    def is_known(origin: int, at: int) -> bool:
        def marred(second: int) -> float:
            return source.size[second] + _impure(survey, second)

        # Impure beats may be motion's own. They stand for the pulse only against a worse time.
        sure = beating[at] and doubt[at] < np.inf
        return sure and (not source.mixed[at] or marred(origin) > marred(at) + JUMP / 2)

    @each(whole.backend, excerpt.timeline.seconds)
    def facts(second: int) -> tuple[float, float, float, bool, bool, bool, float]:
        origin = excerpt.origin(second)
        at = expected.reference[origin]
        # Motion only adds. What goes on from plain beats, unbroken and no larger, is pure pulse.
        goes_on = after_plain[origin] or before_plain[origin]
        lone = goes_on and source.size[origin] < source.size[at] + JUMP / 3
        return (
            expected.largest[origin],
            np.cos(source.angle[at]),
            np.sin(source.angle[at]),
            is_known(origin, at),
            expected.other[origin] or (tapping[second] and not lone),
            lone,
            deficit(origin) if is_faint(origin) else 0,
        )

    return facts


def _envelopes(
    survey: Survey, excerpt: Excerpt, rising: Array, expected: Expectation
) -> dict[int, rate.Envelope]:
    part, windows = excerpt.timeline, survey.timeline.windows(WINDOW)

    @each(part.backend, part.seconds)
    def references(second: int) -> tuple[int, int, float]:
        origin = excerpt.origin(second)
        at = expected.reference[origin]
        # The likely growth is half of the possible one, in the log.
        scale = tuning.LINE_OVER_ENVELOPE * np.exp(expected.growth[origin])
        return windows.start[at], windows.stop[at], scale

    start, stop, scale = references

    def envelope(row: int) -> rate.Envelope:
        spectrum = short_time(part.backend, rising[row : row + 1], Windows(start, stop, WINDOW))
        return rate.Envelope(rate.smoothed(part.backend, power_of(part, spectrum, 0)), scale)

    return {row: envelope(row) for row in (0, *survey.light.green)}
