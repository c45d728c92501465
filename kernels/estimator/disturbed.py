"""Look for the pulse in spectra, in the stretches whose beats are not plain."""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from .. import spectra
from ..backend import TINY, Array
from ..excerpt import Excerpt
from ..filters import convolve, gaussian_taps
from ..moving import spread
from ..spectra import BIN_HZ, blend_seconds
from ..timeline import PERIOD, RATE_HZ, Timeline
from . import harmonics, rate, tuning
from .continuity import JUMP, NEAR_S, expect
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
    """Where there is too little signal to hold the pulse, as in a pause, the log of how little."""
    amplitude: Array
    """The pulse's RMS in the first channel's level. This and the rest need a pair."""
    cleaning: Array
    evidence: Evidence

    @classmethod
    def nothing(cls, survey: Survey) -> "Spectral":
        zero = 0 * survey.timeline.centre.astype(np.float32)
        no = zero > 0
        return cls(
            rate.Track(zero, zero, no, zero), no, zero, zero, zero, survey.evidence.masked(no)
        )


@dataclass(frozen=True)
class _Scene:
    """What is settled about the excerpt before the pulse is looked for in it."""

    survey: Survey
    excerpt: Excerpt
    power: Array
    """(second, bin) of the first channel, or with no pair of all together."""
    series: Array
    """(second, rate) `rate.comb` of that power, whatever its source."""
    envelopes: Array
    """(channel, second, bin) power of the pulse's lines, from where it was last or next seen."""
    largest: Array
    angle: Array
    """The pulse's there."""
    known: Array
    """Whether that was surely the pulse, and not this motion itself."""
    other: Array
    lone: Array
    """Whether nothing has been added to the pulse."""
    faint: Array


def look(survey: Survey, excerpt: Excerpt) -> Spectral:
    part, light, take = excerpt.timeline, survey.light, excerpt.take
    xp = part.backend.xp
    scene = _set_scene(survey, excerpt)
    usual_bpm, other, shaking = take(survey.cycles.usual_bpm), scene.other, 0 * scene.power
    if light.acceleration is not None:
        shaking = _power(part, _spectra(part, take(light.acceleration))).sum(axis=0)
        usual = shaking[:, 1 : int(tuning.FASTEST_BPM / 60 / BIN_HZ)].mean(axis=1) + TINY
        shaking *= (take(survey.moving) / usual)[:, None]
        in_step = rate.at(part, shaking, usual_bpm[:, None] / 60)[:, 0] > 2
        # Pure beats that part from the movement's rate are the pulse, also while they cross it.
        pure = take(survey.beats.unbroken & ~survey.source.mixed) & ~other
        untouched = spread(part.backend, part.mean(in_step, NEAR_S) == 0, pure)
        shaking *= ~untouched[:, None]
        other = other | (in_step & ~untouched)
    shaken = xp.log(1 + tuning.SHAKING_WEIGHT * shaking)

    # A moment's plain beats amid motion may be a stride's.
    anchored = survey.plain & (survey.timeline.mean(survey.plain, tuning.WINDOW_S) > 0.5)
    counted_bpm = xp.where(take(survey.cycles.racing) & ~other, usual_bpm, np.nan)
    counted_bpm = xp.where(take(anchored), take(survey.count.rate_bpm), counted_bpm)
    if light.pair:
        rising = take(survey.rising)
        spectrum = _spectra(part, rising * _calm(part, rising, scene.angle, scene.known))
        views = _views_of_pair(scene, spectrum, shaken)
        # In red and infrared a lone line is likelier to be movement, unless little else is there.
        lines = scene.power * take(survey.source.impurity < tuning.NOISY_RAD)[:, None]
        for row in light.green:
            lines = _power(part, spectrum[row])
            views.append(rate.scores(part, lines, scene.envelopes[row], shaken))
    else:
        views, lines = [rate.scores(part, scene.power, scene.envelopes[0], shaken)], scene.power
    track = rate.follow(part, xp.stack(views), lines, counted_bpm, scene.known | (not light.pair))
    # A clear series that loses most of its score with the lines of other sources is one of theirs.
    whole = rate.along(part, scene.series, track.rate_bpm[:, None] / (1 + xp.arange(2))).max(axis=1)
    whole, own = part.mean(xp.stack([whole, track.score]), tuning.WINDOW_S)
    borrowed = (whole > xp.maximum(2 * own, tuning.CLEAR_SCORE)) & other & ~take(survey.moving)
    # With one source alone, so is a multiple of its rate.
    doubled = xp.abs(track.rate_bpm / usual_bpm - 2) < tuning.RATE_TOLERANCE
    borrowed |= doubled & other & ~take(survey.source.mixed)
    track = replace(track, found=track.found & (scene.faint == 0) & ~(borrowed & light.pair))

    result = replace(Spectral.nothing(survey), track=track, other=other, faint=scene.faint)
    if light.pair:
        result = _measure(scene, spectrum, result)
    return replace(
        result,
        track=rate.Track(*map(excerpt.restore, vars(result.track).values())),
        other=excerpt.restore(result.other),
        faint=excerpt.restore(result.faint),
    )


def _set_scene(survey: Survey, excerpt: Excerpt) -> _Scene:
    timeline, part, source, take = survey.timeline, excerpt.timeline, survey.source, excerpt.take
    backend, pair = timeline.backend, survey.light.pair
    xp = backend.xp
    rising = survey.rising if pair else survey.rising.mean(axis=0)[None]
    power = _power(part, _spectra(part, take(rising[:1]))[0])
    tapping = _is_tapping(part, power, take(survey.cycles.usual_bpm) / 60) & pair

    # The pulse was seen surely in pure beats, less so in impure ones, and least in a clear series.
    beating = survey.count.covered & ~survey.count.paused & ~excerpt.restore(tapping)
    series = part.mean(rate.comb(part, rate.contrast(part, power)).T, NEAR_S).T
    # In a pause, the series is that of the far larger beats at the window's ends.
    filled = xp.log(timeline.mean(xp.exp(source.present_size), NEAR_S))
    seen = beating | (
        excerpt.restore(series.max(axis=1) > tuning.CLEAR_SCORE) & (filled < source.size + JUMP)
    )
    seen, beating = timeline.mean(xp.stack([seen, beating]), NEAR_S) == 1
    impure = xp.log(xp.maximum(source.impurity / tuning.PURE_RAD, 1))
    doubt = xp.where(seen, impure / JUMP + ~beating, np.inf)
    expected = expect(timeline, source, survey.beats, doubt)
    at = expected.reference
    # Impure beats may be motion's own. They stand for the pulse only against a worse time.
    worse = source.size + impure > (source.size + impure)[at] + JUMP / 2
    known = beating[at] & (worse | ~source.mixed[at]) & (doubt[at] < np.inf)
    deficit = xp.where(doubt[at] < np.inf, source.size[at] - source.present_size, 0)
    faint = deficit > float(np.log(2))
    # After a jolt a monitor cuts its gain for a moment.
    faint &= (
        xp.roll(faint, 2) | xp.roll(faint, -2) | (timeline.total(deficit < -JUMP / 2, NEAR_S) == 0)
    )

    # Motion only adds. What goes on from plain beats, unbroken and no larger, is the pulse alone.
    lone = spread(backend, survey.plain, survey.beats.unbroken)
    lone &= source.size < source.size[at] + JUMP / 3
    windows = timeline.windows(spectra.WINDOW)[take(at)]
    spectrum = spectra.short_time(backend, rising if survey.light.green else rising[:1], windows)
    envelopes = rate.smoothed(part, (spectrum * spectrum).sum(axis=1)) + TINY
    # The likely growth is half of the possible one, in the log.
    envelopes *= (tuning.LINE_OVER_ENVELOPE * xp.exp(take(expected.growth)))[:, None]
    largest, angle, known, other, faint = map(
        take,
        (expected.largest, source.angle[at], known, expected.other, xp.where(faint, deficit, 0)),
    )
    lone = take(lone)
    other |= tapping & ~lone
    return _Scene(
        survey, excerpt, power, series, envelopes, largest, angle, known, other, lone, faint
    )


def _measure(scene: _Scene, spectrum: Array, tracked: Spectral) -> Spectral:
    """Add the ratios of the ``tracked`` series, and reject it if they are not a pulse's."""
    survey, excerpt, track = scene.survey, scene.excerpt, tracked.track
    part, take = excerpt.timeline, excerpt.take
    backend = part.backend
    xp = backend.xp
    beats = survey.evidence.masked(survey.plain).map(take)
    separations = []
    for row in range(1, len(spectrum)):
        products = spectra.pair_products(backend, spectrum[0], spectrum[row])
        bands = harmonics.Bands.at(part, products, track.rate_bpm, scene.envelopes[0], scene.known)
        separations.append(
            harmonics.separate(part, bands, track.found, beats.map(itemgetter(row - 1)))
        )
    red, size = separations[0], xp.log(separations[0].power.sum(axis=1)) / 2
    weaker = take(survey.source.size) - size

    # A pulse has one ratio at every harmonic. Where continuity cannot vouch for it, that decides.
    vote = xp.sign(red.discord - tuning.PURE_RAD)
    # What is known to be motion has no say on the rest.
    vote = xp.stack([vote, vote * ~scene.other])
    disputed = xp.where(scene.other, *part.mean(vote, tuning.HISTORY_S // 3)) > 0
    impostor = disputed & (part.mean(red.discord, NEAR_S) > 0) & (weaker < JUMP + JUMP / 2)
    impostor &= ~scene.known | scene.other
    impostor &= ~scene.lone
    tapping = _is_tapping(part, scene.power, track.rate_bpm / 60) & ~scene.lone
    measured = track.found & ~impostor & ~tapping & ~(size > scene.largest)
    apart = xp.abs(red.angle - take(survey.source.angle)) > tuning.ANGLE_JUMP_RAD
    sure = part.mean(red.evidence.precision, NEAR_S) > 2 / tuning.ANGLE_JUMP_RAD**2
    rival = measured & apart & (sure | (weaker > float(np.log(2))))
    # With green and an accelerometer the rate holds, whatever red and infrared show at it.
    assured = take(survey.moving) & bool(survey.light.green)

    hertz = track.rate_bpm[:, None] / 60 * (1 + xp.arange(tuning.HARMONICS, dtype=xp.float32))
    gain = filter_gain(backend, hertz) * (2 * np.pi / RATE_HZ * hertz)
    evidence = Evidence.stack(backend, [each.evidence for each in separations]).masked(measured)
    return replace(
        tracked,
        track=replace(track, found=measured | (track.found & assured)),
        other=tracked.other | impostor | rival,
        amplitude=excerpt.restore(
            xp.where(measured, xp.sqrt((red.power / gain**2).sum(axis=1)), np.nan)
        ),
        cleaning=excerpt.restore(red.cleaning),
        evidence=evidence.map(excerpt.restore),
    )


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


def _views_of_pair(scene: _Scene, spectrum: Array, shaken: Array) -> list[Array]:
    """The `rate.scores` of the infrared, and of the red with the strongest source cancelled."""
    timeline, angle = scene.excerpt.timeline, scene.angle
    xp = timeline.backend.xp
    infrared, red = _power(timeline, spectrum[:2])
    across = spectrum[1] * xp.cos(angle)[:, None] - spectrum[0] * xp.sin(angle)[:, None]
    across = _power(timeline, across)
    # The channel across the pulse is a motion reference too, for lines well off the pulse's angle.
    off = across / (across + (2 * tuning.ANGLE_JUMP_RAD) ** 2 * (infrared + red) + TINY)
    lines = xp.maximum(blend_seconds(timeline, rate.contrast(timeline, across), NEAR_S), 0)
    discount = shaken + tuning.SHAKING_WEIGHT / 2 * off * lines * scene.known[:, None]
    left = rate.cancelled(timeline, spectrum[1], spectrum[0])
    return [rate.scores(timeline, each, scene.envelopes[0], discount) for each in (infrared, left)]
