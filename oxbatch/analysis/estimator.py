"""The default estimator: pulse, ratio and beats, and the evidence for each."""

from dataclasses import dataclass

import numpy as np

from oxbatch.kernels import beats as beat_kernels
from oxbatch.kernels import colour, pulse, spectra
from oxbatch.kernels.backend import Array
from oxbatch.kernels.beats import Beats
from oxbatch.kernels.filters import slope
from oxbatch.kernels.timeline import PERIOD, Timeline

from .blocks import Joined


@dataclass(frozen=True)
class Colour:
    """What a red and infrared pair adds. One value a second."""

    ratios: Array
    """(channel, second) pulse against the infrared's."""
    spread: Array
    certainty: Array
    prominence: Array
    opposed: Array
    """Whether red and infrared pulse in opposite senses."""
    two_tone: Array
    """Whether the rhythm is fast and lacks a third harmonic, as tapping does and a pulse does not."""
    cleaning: Array
    """(2, second) weights of infrared and red that keep the pulse and cancel the motion."""


@dataclass(frozen=True)
class Estimate:
    """One value a second, unless said otherwise."""

    timeline: Timeline
    level: Array
    """(channel, sample), rising in systole."""
    change: Array
    """Its slope."""
    rising: Array
    """(sample,) the Gaussian derivative of the cleaned pleth."""
    beats: Beats
    colour: Colour | None
    pulse_bpm: Array
    """Always a number, for later stages to steer by. It is a measurement only where `present`."""
    present: Array
    likeness: Array
    beats_sound: Array
    """Whether single beats can be trusted, and not just their rate."""
    confidence: Array
    inverted: Array
    disturbed: Array
    """Whether the band holds much more than the detector's noise."""


def estimate(joined: Joined, *, pair: bool) -> Estimate:
    """With ``pair``, the first two rows of the level are infrared and red."""
    timeline, level = joined.timeline, joined.level
    backend = timeline.backend
    xp = backend.xp
    change = slope(backend, level)
    spectrum = spectra.short_time(backend, change, timeline.windows(spectra.WINDOW))
    tint = None
    if pair:
        products = spectra.pair_products(backend, spectrum[0], spectrum[1])
        others = [spectrum[2:].mean(axis=0)] if len(spectrum) > 2 else []
        views = pulse.colour_views(timeline, [spectrum[0], spectrum[1], *others], products)
        track = pulse.track_pulse(timeline, views)
        tint = _colour(joined, spectrum, products, track)
        pleth = cleaned(change, tint.cleaning)
    else:
        views = [pulse.pooled_view(backend, spectrum)]
        track = pulse.track_pulse(timeline, views)
        pleth = change[0]

    rising = beat_kernels.upstrokes(backend, pleth)
    skew = beat_kernels.skewness(timeline, rising)
    rhythmic, regular, rhythm = _rhythm(timeline, track, tint)
    disturbed = _band_over_noise(timeline, views[0]) > 6
    inverted = _inverted(timeline, skew, disturbed)
    sign = 1 - 2 * inverted.astype(xp.float32)
    period_sign = xp.minimum(sign[::2], sign[1::2])[:, None]
    rising, level, change = (
        (rows.reshape(*rows.shape[:-1], -1, PERIOD) * period_sign).reshape(rows.shape)
        for rows in (rising, level, change)
    )

    beats = beat_kernels.find_beats(timeline, rising, track.rate_bpm)
    counted = beat_kernels.counted_rate(timeline, beats)
    likeness = beat_kernels.mean_per_second(timeline, beats, beats.likeness, 4.0)
    # Beats that are alike and rise faster than they fall are a pulse, however irregular.
    shaped = xp.where(
        timeline.brief,
        (likeness > 0.6) & (skew * sign > 0.3),
        (likeness > 0.88) & (skew * sign > 0.55),
    )
    shaped &= disturbed & (counted >= pulse.SLOWEST_BPM) & (counted <= pulse.FASTEST_BPM)
    agreed = xp.abs(counted - track.rate_bpm) < 0.08 * track.rate_bpm
    halved = xp.abs(2 * counted - track.rate_bpm) < 0.1 * track.rate_bpm
    beats_sound = shaped | (rhythmic & agreed & (likeness > 0.85))
    # Against a plainly regular rhythm, a count that differs has missed or gained a beat; unless
    # it is half, when the spectrum has taken a strong second peak for a beat.
    trust_count = beats_sound & (agreed | halved | ~regular)
    present = (rhythmic | shaped) & (timeline.run >= 0)
    if tint is not None:
        present &= ~tint.two_tone
    return Estimate(
        timeline, level, change, rising, beats, tint,
        pulse_bpm=xp.where(trust_count, counted, track.rate_bpm),
        present=present,
        likeness=likeness,
        beats_sound=beats_sound & present,
        confidence=xp.maximum(rhythm * rhythmic, xp.where(shaped, likeness**4, 0)),
        inverted=inverted,
        disturbed=disturbed,
    )  # fmt: skip


def cleaned(rows: Array, cleaning: Array) -> Array:
    """The pulse alone, from the (channel, sample) slopes or band-passed levels of a pair."""
    periods = rows[:2].reshape(2, -1, PERIOD)
    return (periods[0] * cleaning[0, 1::2, None] + periods[1] * cleaning[1, 1::2, None]).ravel()


def _colour(joined: Joined, spectrum: Array, products: Array, track: pulse.PulseTrack) -> Colour:
    timeline = joined.timeline
    backend = timeline.backend
    xp = backend.xp
    bands = colour.harmonic_bands(timeline, products, track.rate_bpm)
    tracked = colour.track_ratio(timeline, bands, ~joined.clipped)
    brief = timeline.brief
    principal, principal_spread = colour.principal_ratio(backend, products)
    ratio = xp.where(brief, principal, tracked.ratio)
    ratios = xp.stack([xp.ones(ratio.shape, dtype=xp.float32), ratio])
    if len(spectrum) > 2:
        others = colour.other_ratios(timeline, spectrum, bands, track.rate_bpm, ratio)
        ratios = xp.concatenate([ratios, xp.where(brief, colour.band_ratios(spectrum)[2:], others)])
    gain = xp.where((timeline.run >= 0) & ~brief, colour.motion_gain(bands, ratio), 0)
    first, third = (timeline.mean(bands.on[0, :, harmonic], 4) for harmonic in (0, 2))
    return Colour(
        ratios,
        xp.where(brief, principal_spread, tracked.spread),
        xp.where(brief, 1, tracked.certainty),
        colour.prominence(backend, bands, ratio),
        opposed=xp.where(brief, ratio, timeline.mean(xp.sign(bands.on[1].sum(axis=-1)), 8)) < 0,
        two_tone=(track.rate_bpm > 105) & (third < 1e-4 * first) & ~brief,
        cleaning=xp.stack([1 + gain * ratio, -gain]),
    )


def _rhythm(
    timeline: Timeline, track: pulse.PulseTrack, tint: Colour | None
) -> tuple[Array, Array, Array]:
    """Whether a harmonic series stands out of the noise; whether plainly; a confidence, 0 to 1.

    Each score is scaled so that the best path through noise alone stays under one.
    """
    xp = timeline.backend.xp
    scores = [track.harmonicity / 2.05] + ([] if tint is None else [tint.prominence / 3.8])
    rhythmic = xp.zeros(timeline.seconds, dtype=bool)
    for score in scores:
        # The long mean tells a weak pulse from noise; the short one notices when a strong one ends.
        near, far = timeline.mean(score, 3), timeline.mean(score, 15)
        rhythmic |= (timeline.mean(xp.minimum(score, 1.5), 15) > 1) & (near > 0.4 * far)
    near, far = timeline.mean(scores[0], 3), timeline.mean(scores[0], 15)
    tracked = (track.certainty > 0.5) & ~timeline.brief
    return (
        (rhythmic | (near > 1.6)) & tracked,
        (xp.maximum(near, far) > 1.6) & tracked,
        xp.clip((near + far) / 5, 0, 1) * track.certainty,
    )


def _band_over_noise(timeline: Timeline, slope_power: Array) -> Array:
    """The level's power from 0.5 to 4 Hz over that from 7 to 11 Hz; one for white noise."""
    level_power = slope_power[:, 4:90] / timeline.backend.constant(_squared_bins)
    return level_power[:, :29].mean(axis=1) / level_power[:, 53:].mean(axis=1)


def _squared_bins() -> np.ndarray:
    return np.arange(4, 90, dtype=np.float32) ** 2


def _inverted(timeline: Timeline, skew: Array, disturbed: Array) -> Array:
    """Whether each second's run falls fast and rises slowly nearly throughout."""
    xp = timeline.backend.xp
    falling = disturbed & (skew < xp.where(timeline.brief, -0.7, -0.3))
    steps = timeline.run_steps()
    zero = xp.zeros(1, dtype=xp.int64)
    votes, voters = (
        xp.concatenate([zero, xp.cumsum(mask)])[steps] for mask in (falling, disturbed)
    )
    return (votes[1] - votes[0] > 0.7 * (voters[1] - voters[0]))[timeline.run] & (timeline.run >= 0)
