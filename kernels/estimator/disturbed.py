"""Look for the pulse in spectra, in the stretches whose beats are not plain."""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from .. import spectra
from ..backend import TINY, Array
from ..filters import convolve, gaussian_taps
from ..spectra import BIN_HZ, blend_seconds
from ..timeline import PERIOD, RATE_HZ, Excerpt, Timeline
from . import harmonics, rate, tuning
from .continuity import JUMP, NEAR_S, Expectation, expect
from .detection import filter_gain
from .smoother import Evidence
from .survey import Survey


@dataclass(frozen=True)
class Spectral:
    """What the spectra say of each second."""

    track: rate.Track
    other: Array
    """Whether the strongest source, and so any beats in it, are not the pulse."""
    faint: Array
    """Whether there is too little signal to hold the pulse, as in a pause."""
    amplitude: Array
    """The pulse's RMS in the first channel's level. This and the rest need a pair."""
    cleaning: Array
    evidence: Evidence

    @classmethod
    def nothing(cls, survey: Survey) -> "Spectral":
        zero = 0 * survey.timeline.centre.astype(np.float32)
        no = zero > 0
        return cls(rate.Track(zero, zero, no, zero), no, no, zero, zero, survey.evidence.masked(no))


def look(survey: Survey, excerpt: Excerpt) -> Spectral:
    timeline, part, light, source = survey.timeline, excerpt.timeline, survey.light, survey.source
    xp, take = timeline.backend.xp, excerpt.take
    rising = survey.rising if light.pair else survey.rising.mean(axis=0)[None]
    power = _power(part, _spectra(part, take(rising[:1]))[0])
    beat_hz = take(survey.cycles.usual_bpm) / 60
    tapping = _is_tapping(part, power, beat_hz) & light.pair

    # The pulse was seen surely in pure beats, less so in impure ones, and least in a clear series.
    beating = survey.count.covered & ~survey.count.paused & ~excerpt.restore(tapping, False)
    series = part.mean(rate.comb(part, rate.contrast(part, power)).T, NEAR_S).max(axis=0)
    seen = beating | excerpt.restore(series > tuning.CLEAR_SCORE, False)
    seen, beating, pure = (
        timeline.mean(xp.stack([seen, beating, beating & ~source.mixed]), NEAR_S) == 1
    )
    doubt = xp.where(seen, 2 - beating.astype(xp.float32) - pure, np.inf)
    expected = expect(timeline, source, survey.cycles.usual_bpm, doubt)
    reference, other = take(expected.reference), tapping | take(expected.other)
    envelopes = _envelopes(survey, excerpt, rising if light.green else rising[:1], expected)

    shaking = 0 * power
    if light.acceleration is not None:
        shaking = _power(part, _spectra(part, take(light.acceleration))).sum(axis=0)
        usual = shaking[:, 1 : int(tuning.FASTEST_BPM / 60 / BIN_HZ)].mean(axis=1) + TINY
        shaking *= (take(survey.moving) / usual)[:, None]
        other |= rate.at(part, shaking, beat_hz[:, None])[:, 0] > 2
    shaken = xp.log(1 + tuning.SHAKING_WEIGHT * shaking)
    if light.pair:
        # Impure beats may be motion's own. They stand for the pulse only against a louder time.
        louder = take(source.size) > source.size[reference] + JUMP / 2
        known, angle = pure[reference] | (beating[reference] & louder), source.angle[reference]
        spectrum = _spectra(part, take(rising) * _calm(part, take(rising), angle, known))
        views = _views_of_pair(part, spectrum, angle, known, envelopes[0], shaken)
        views += [
            rate.scores(part, _power(part, spectrum[n]), envelopes[n], shaken) for n in light.green
        ]
    else:
        views, known = [rate.scores(part, power, envelopes[0], shaken)], part.run >= 0
    # In red and infrared a lone line is likelier to be movement, unless nothing else is there.
    lines = power * take(source.impurity < tuning.NOISY_RAD)[:, None]
    lines = _power(part, spectrum[light.green[0]]) if light.green else lines
    # A moment's plain beats amid motion may be a stride's.
    anchored = survey.plain & (timeline.mean(survey.plain, tuning.WINDOW_S) > 0.5)
    counted_bpm = take(xp.where(anchored, survey.count.rate_bpm, np.nan))
    track = rate.follow(part, xp.stack(views), lines, counted_bpm, known)
    faint = source.present_size < source.size[expected.reference] - float(np.log(2))
    faint &= (xp.roll(faint, 2) | xp.roll(faint, -2)) & (doubt[expected.reference] < 2)
    found = track.found & ~take(faint)

    result = Spectral.nothing(survey)
    if light.pair:
        beats = survey.evidence.masked(survey.plain).map(take)
        separations = [
            harmonics.separate(
                part,
                spectrum[0],
                spectrum[row],
                track.rate_bpm,
                found,
                envelopes[0],
                known,
                beats.map(itemgetter(row - 1)),
            )
            for row in range(1, len(spectrum))
        ]
        red, size = separations[0], xp.log(separations[0].power.sum(axis=1)) / 2
        weaker = take(source.size) - size
        # A pulse has one ratio at every harmonic. With no pure beats near, that must decide.
        agreed, disputed = (
            part.total(side * (red.discord - tuning.PURE_RAD) > 0, tuning.HISTORY_S)
            for side in (-1, 1)
        )
        impostor = (disputed > agreed) & (weaker < JUMP + JUMP / 2) & ~pure[reference]
        impostor |= _is_tapping(part, power, track.rate_bpm / 60)
        found &= ~impostor & ~(size > take(expected.largest))
        apart = xp.abs(red.angle - take(source.angle)) > tuning.ANGLE_JUMP_RAD
        sure = part.mean(red.evidence.precision, NEAR_S) > 2 / tuning.ANGLE_JUMP_RAD**2
        other |= impostor | (found & apart & (sure | (weaker > float(np.log(2)))))
        hertz = track.rate_bpm[:, None] / 60 * (1 + xp.arange(tuning.HARMONICS, dtype=xp.float32))
        gain = filter_gain(timeline.backend, hertz) * (2 * np.pi / RATE_HZ * hertz)
        evidence = Evidence.stack(timeline.backend, [each.evidence for each in separations])
        result = replace(
            result,
            amplitude=excerpt.restore(xp.sqrt((red.power / gain**2).sum(axis=1))),
            cleaning=excerpt.restore(red.cleaning),
            evidence=evidence.masked(found).map(excerpt.restore),
        )
    track = rate.Track(*map(excerpt.restore, (track.rate_bpm, track.certainty, found, track.score)))
    return replace(result, track=track, other=excerpt.restore(other), faint=faint)


def _spectra(timeline: Timeline, rows: Array) -> Array:
    return spectra.short_time(timeline.backend, rows, timeline.windows(spectra.WINDOW))


def _power(timeline: Timeline, spectrum: Array) -> Array:
    return blend_seconds(timeline, (spectrum * spectrum).sum(axis=-3), 1)


def _is_tapping(timeline: Timeline, power: Array, hertz: Array) -> Array:
    """Whether a rhythm is fast and lacks a third harmonic."""
    both = timeline.backend.xp.stack([hertz, 3 * hertz], axis=1)
    lines = rate.at(timeline, power, both) / filter_gain(timeline.backend, both) ** 2
    first, third = timeline.mean(lines.T, tuning.WINDOW_S)
    return (60 * hertz > tuning.SLOWEST_TAP_BPM) & (third < tuning.THIRD_HARMONIC * first)


def _envelopes(survey: Survey, excerpt: Excerpt, rising: Array, expected: Expectation) -> Array:
    """(channel, second, bin) power of the pulse's lines, from where it was last or next seen."""
    backend = survey.timeline.backend
    windows = survey.timeline.windows(spectra.WINDOW)[excerpt.take(expected.reference)]
    spectrum = spectra.short_time(backend, rising, windows)
    power = rate.smoothed(excerpt.timeline, (spectrum * spectrum).sum(axis=1)) + TINY
    # The likely growth is half of the possible one, in the log.
    growth = backend.xp.exp(excerpt.take(expected.growth))
    return power * (tuning.LINE_OVER_ENVELOPE * growth)[:, None]


def _calm(timeline: Timeline, rising: Array, angle: Array, known: Array) -> Array:
    """A weight for each sample, about one, that favours the lulls in motion.

    Motion is judged across the pulse's ``angle``, where that is ``known``. A weight that all
    channels share leaves the pulse's ratio as it is.
    """
    backend = timeline.backend
    xp = backend.xp

    def usual(values: Array) -> Array:
        return timeline.mean(timeline.by_period(values.reshape(-1, PERIOD).mean(axis=1)), NEAR_S)

    across = timeline.scaled(rising[1], xp.cos(angle)) - timeline.scaled(rising[0], xp.sin(angle))
    power = convolve(backend, across * across, gaussian_taps, tuning.BURST_SIGMA_S * RATE_HZ)
    weight = 1 / (0.5 + timeline.scaled(power, known / (usual(power) + TINY)))
    return timeline.scaled(weight, 1 / usual(weight))


def _views_of_pair(
    timeline: Timeline, spectrum: Array, angle: Array, known: Array, envelope: Array, shaken: Array
) -> list[Array]:
    """The `rate.scores` of the infrared, and of the red with the strongest source cancelled."""
    xp = timeline.backend.xp
    infrared, red = _power(timeline, spectrum[:2])
    across = spectrum[1] * xp.cos(angle)[:, None] - spectrum[0] * xp.sin(angle)[:, None]
    across = _power(timeline, across)
    # The channel across the pulse is a motion reference too, for lines well off the pulse's angle.
    off = across / (across + (2 * tuning.ANGLE_JUMP_RAD) ** 2 * (infrared + red) + TINY)
    lines = xp.maximum(blend_seconds(timeline, rate.contrast(timeline, across), NEAR_S), 0)
    discount = shaken + tuning.SHAKING_WEIGHT / 2 * off * lines * known[:, None]
    left = rate.cancelled(timeline, spectrum[1], spectrum[0])
    return [rate.scores(timeline, power, envelope, discount) for power in (infrared, left)]
