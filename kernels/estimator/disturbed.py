"""Look for the pulse in spectra, in the stretches whose beats are not plain."""

from dataclasses import dataclass, replace

import numpy as np

from ..backend import Array
from ..excerpt import Excerpt
from ..loops import each
from ..loops.library import mean, where
from ..signal.spectra import averaged, power_of, short_time
from ..timeline import RATE_HZ
from . import harmonics, motion, rate, tuning
from .continuity import JUMP, NEAR_S
from .scene import HALVED, Rhythm, Scene, filter_gain, set_scene
from .smoother import Evidence
from .survey import Survey


@dataclass(frozen=True)
class Spectral:
    """What the spectra say of each second."""

    track: rate.Track
    other: Array
    """Whether the strongest source, and so any beats in it, are not the pulse."""
    faint: Array
    """Where there is too little signal to hold the pulse, as in a pause, the log of how little."""
    amplitude: Array
    """The pulse's RMS in the first channel's level. This and the rest need a pair."""
    cleaning: Array
    evidence: Evidence

    @classmethod
    def nothing(cls, survey: Survey) -> "Spectral":
        backend, beats = survey.timeline.backend, survey.evidence
        precision = backend.xp.empty(beats.precision.shape, dtype=np.float32)

        @each(backend, survey.timeline.seconds)
        def blank(second: int) -> tuple[float, bool]:
            for row in range(len(precision)):
                precision[row, second] = 0
            return 0.0, False

        zero, no = blank
        evidence = Evidence(beats.angle, precision, beats.late_s)
        return cls(rate.Track(zero, zero, no, zero), no, zero, zero, zero, evidence)


def look(survey: Survey, excerpt: Excerpt) -> Spectral:
    part, light = excerpt.timeline, survey.light
    backend, scene = part.backend, set_scene(survey, excerpt)
    shaken, other = None, scene.other
    if light.acceleration is not None:
        shaken, other = motion.shaking(scene, light.acceleration)

    def saliences_of(power: Array, row: int) -> list[rate.Salience]:
        lines = rate.contrast(backend, power[None])
        return rate.saliences_of(backend, power[None], lines, scene.envelopes[row], shaken)

    guide, power = _guide(scene, other), scene.power
    if not light.pair:
        track = rate.follow(part, saliences_of(power, 0), power, guide)
        return _rate_alone(scene, track, other)
    spectrum = short_time(backend, motion.calmed(scene), scene.windows)
    saliences = motion.saliences_of_pair(scene, spectrum, shaken)
    for row in light.green:
        power = power_of(part, spectrum[row : row + 1], 1)
        saliences += saliences_of(power, row)
    track = rate.follow(part, saliences, power, guide)
    del saliences  # Their memory serves the harmonics.
    return _measure(scene, spectrum, replace(track, found=_own_series(scene, track, other)), other)


def _guide(scene: Scene, other: Array) -> rate.Guide:
    survey, excerpt = scene.survey, scene.excerpt
    pair, green = survey.light.pair, bool(survey.light.green)

    def counted_bpm(second: int, origin: int) -> float:
        # A moment's plain beats amid motion may be a stride's.
        near = survey.timeline.around(origin, tuning.WINDOW_S)
        if survey.plain[origin] and 2 * sum(survey.plain[each] for each in near) > len(near):
            return survey.count.rate_bpm[origin]
        racing = survey.cycles.racing[origin] and not other[second]
        return survey.cycles.usual_bpm[origin] if racing else np.nan

    @each(survey.timeline.backend, excerpt.timeline.seconds)
    def guide(second: int) -> tuple[float, bool, bool]:
        origin = excerpt.origin(second)
        # In red and infrared a lone line is likelier to be movement, unless little else is there.
        lone_line = green or not pair or survey.source.impurity[origin] < tuning.NOISY_RAD
        return counted_bpm(second, origin), not pair or scene.known[second], lone_line

    return rate.Guide(*guide)


def _own_series(scene: Scene, track: rate.Track, other: Array) -> Array:
    """Where a pair's ``track`` is found, and is not borrowed from an ``other`` source's lines."""
    survey, excerpt, part = scene.survey, scene.excerpt, scene.excerpt.timeline

    @each(part.backend, part.seconds)
    def raw_score(second: int) -> float:
        def score(state: int) -> float:
            return averaged(part, lambda near: scene.series[near, state], second, NEAR_S)

        rate_bpm = track.rate_bpm[second]
        return max(score(rate.state_of(rate_bpm)), score(rate.state_of(rate_bpm / 2)))

    def is_borrowed(second: int, origin: int) -> bool:
        def usual(score: Array) -> float:
            return mean(score[near] for near in part.around(second, tuning.WINDOW_S))

        # A clear series that loses most of its score with the lines of other sources is theirs.
        if not survey.moving[origin] and usual(raw_score) > max(
            2 * usual(track.score), tuning.CLEAR_SCORE
        ):
            return True
        # With one source alone, so is a multiple of its rate.
        multiple = track.rate_bpm[second] / survey.cycles.usual_bpm[origin]
        return abs(multiple - 2) < tuning.RATE_TOLERANCE and not survey.source.mixed[origin]

    @each(part.backend, part.seconds)
    def found(second: int) -> bool:
        if not track.found[second] or scene.faint[second] != 0:
            return False
        return not (other[second] and is_borrowed(second, excerpt.origin(second)))

    return found


def _rate_alone(scene: Scene, track: rate.Track, other: Array) -> Spectral:
    """With no pair, at the seconds of the whole timeline."""
    whole = scene.survey.timeline

    @each(whole.backend, whole.seconds)
    def restored(origin: int) -> tuple[float, float, bool, float, bool, float]:
        second = scene.excerpt.place(origin)
        if second < 0:
            return 0, 0, False, 0, False, 0
        rate_bpm, certainty = track.rate_bpm[second], track.certainty[second]
        found = track.found[second] and scene.faint[second] == 0
        return rate_bpm, certainty, found, track.score[second], other[second], scene.faint[second]

    nothing = Spectral.nothing(scene.survey)
    return replace(nothing, track=rate.Track(*restored[:4]), other=restored[4], faint=restored[5])


def _measure(scene: Scene, spectrum: Array, track: rate.Track, other: Array) -> Spectral:
    """Add the ratios of the tracked series, and reject it if they are not a pulse's."""
    survey, excerpt, whole = scene.survey, scene.excerpt, scene.survey.timeline
    backend, green = whole.backend, bool(survey.light.green)
    separations = [_separate(scene, spectrum, track, row) for row in range(1, len(spectrum))]
    red = separations[0]

    def rate_at(second: int) -> float:
        return track.rate_bpm[second]

    rhythm = Rhythm.of(excerpt.timeline, scene.power, rate_at)
    cleaning = backend.xp.empty((2, whole.seconds), dtype=np.float32)
    evidence = backend.xp.empty((3, len(separations), whole.seconds), dtype=np.float32)

    def record(origin: int, second: int, measured: bool) -> None:
        def restored(values: Array) -> float:
            return values[second] if second >= 0 else 0

        cleaning[0, origin], cleaning[1, origin] = (
            restored(red.cleaning[0]),
            restored(red.cleaning[1]),
        )
        row = 0
        for separation in separations:
            evidence[0, row, origin] = restored(separation.evidence.angle)
            evidence[1, row, origin] = restored(separation.evidence.precision) * measured
            evidence[2, row, origin] = restored(separation.evidence.late_s)
            row += 1  # noqa: SIM113

    @each(backend, whole.seconds)
    def results(origin: int) -> tuple[float, float, bool, float, bool, float, float]:
        second = excerpt.place(origin)
        if second < 0:
            record(origin, second, False)
            return 0, 0, False, 0, False, 0, 0
        measured, disowned = _verdict(scene, red, rhythm, track.found[second], second)
        record(origin, second, measured)
        # With green and an accelerometer the rate holds, whatever red and infrared show at it.
        assured = green and track.found[second] and survey.moving[origin]
        return (
            track.rate_bpm[second],
            track.certainty[second],
            measured or assured,
            track.score[second],
            other[second] or disowned,
            scene.faint[second],
            _amplitude(red.power[second], track.rate_bpm[second]) if measured else np.nan,
        )

    others, faint, amplitude = results[4:]
    return Spectral(
        rate.Track(*results[:4]), others, faint, amplitude, cleaning, Evidence(*evidence)
    )


def _separate(scene: Scene, spectrum: Array, track: rate.Track, row: int) -> harmonics.Separation:
    """The pulse in the first channel and one other."""
    survey, excerpt, part = scene.survey, scene.excerpt, scene.excerpt.timeline

    def beats(second: int) -> tuple[float, float]:
        origin = excerpt.origin(second)
        precision = survey.evidence.precision[row - 1, origin] * survey.plain[origin]
        return survey.evidence.angle[row - 1, origin], precision

    pair = spectrum[0], spectrum[row]
    bands = harmonics.Bands.at(part, pair, track.rate_bpm, scene.envelopes[0], scene.known)
    return harmonics.separate(part, bands, track.found, beats)


def _verdict(
    scene: Scene, red: harmonics.Separation, rhythm: Rhythm, found: bool, second: int
) -> tuple[bool, bool]:
    """For an item: whether the series is a pulse, and whether the strongest source is not."""
    source, origin = scene.survey.source, scene.excerpt.origin(second)
    near = scene.excerpt.timeline.around(second, NEAR_S)
    size = np.log(sum(red.power[second, n] for n in range(tuning.HARMONICS))) / 2
    weaker, lone = source.size[origin] - size, scene.lone[second]

    # A pulse has one ratio at every harmonic. Where continuity cannot vouch for it, that decides.
    vouched = lone or (scene.known[second] and not scene.other[second])
    suspect = not vouched and weaker < JUMP + JUMP / 2
    if (
        suspect
        and mean(red.discord[each] for each in near) > 0
        and _is_disputed(scene, red, second)
    ):
        return False, True
    if not found or size > scene.largest[second] or (not lone and rhythm.is_tapping(second)):
        return False, False
    apart = abs(red.angle[second] - source.angle[origin]) > tuning.ANGLE_JUMP_RAD
    return True, apart and (
        weaker > HALVED
        or mean(red.evidence.precision[each] for each in near) > 2 / tuning.ANGLE_JUMP_RAD**2
    )


def _is_disputed(scene: Scene, red: harmonics.Separation, second: int) -> bool:
    """Whether the harmonics disagree in most of the seconds around."""

    def vote(other: int) -> float:
        discord = red.discord[other]
        side = np.float32(discord > tuning.PURE_RAD) - np.float32(discord < tuning.PURE_RAD)
        # What is known to be motion has no say on the rest.
        return where(scene.other[other] > scene.other[second], 0, side)

    near = scene.excerpt.timeline.around(second, tuning.HISTORY_S // 3)
    return sum(vote(other) for other in near) > 0


def _amplitude(power: Array, rate_bpm: float) -> float:
    """The RMS in the level, from the ``power`` of each harmonic in the filtered slope."""

    def gain(hertz: float) -> float:
        return filter_gain(hertz) * (2 * np.pi / RATE_HZ * hertz)

    harmonics = range(tuning.HARMONICS)
    return np.sqrt(sum(power[n] / gain(rate_bpm / 60 * (n + 1)) ** 2 for n in harmonics))
