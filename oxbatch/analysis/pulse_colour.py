"""The ratio behind the default SpO2, and the weights that cancel motion. One value a second."""

from dataclasses import dataclass

from oxbatch.kernels import colour
from oxbatch.kernels.backend import Array
from oxbatch.kernels.beats import skewness, upstrokes
from oxbatch.kernels.pulse import PulseTrack
from oxbatch.kernels.timeline import PERIOD

from .blocks import Joined
from .evidence import PULSE_SKEW, Rhythm, find_rhythm

_OTHER_SOURCE = 0.12
"""Ratios this far apart belong to different sources."""
_USUAL_BPM = 85


@dataclass(frozen=True)
class Colour:
    ratios: Array
    """(channel, second) pulse against the infrared's."""
    spread: Array
    certainty: Array
    opposed: Array
    """Whether red and infrared pulse in opposite senses."""
    two_tone: Array
    """Whether the rhythm lacks a third harmonic, as tapping does and a fast pulse does not."""
    cleaning: Array
    """(2, second) weights of infrared and red that keep the pulse and cancel the motion."""


def find_colour(
    joined: Joined, change: Array, spectrum: Array, products: Array, track: PulseTrack
) -> tuple[Colour, Rhythm]:
    """The first two rows of ``change`` and ``spectrum`` are infrared and red."""
    timeline = joined.timeline
    backend = timeline.backend
    xp = backend.xp
    bands = colour.harmonic_bands(timeline, products, track.rate_bpm)
    tracked = colour.track_ratio(timeline, bands, ~joined.clipped)
    rhythm = find_rhythm(timeline, track, colour.prominence(backend, bands, tracked.ratio))
    strongest, strongest_spread = colour.principal_ratio(backend, products)

    # An irregular pulse has no harmonics to track, and a ventilator's venous wave may be taken in
    # its place. The strongest source wins if it is shaped like a pulse and better saturated.
    plain = timeline.mean(skewness(timeline, upstrokes(backend, change[0])), 4) > PULSE_SKEW
    misled = plain & (tracked.ratio > strongest + _OTHER_SOURCE)
    contested = plain & ~rhythm.regular & (tracked.ratio < strongest - _OTHER_SOURCE)
    direct = timeline.brief | misled
    ratio = xp.where(direct, strongest, tracked.ratio)
    # In motion, the tracker's own doubt holds only for a rhythm that it could follow.
    spread = xp.where(rhythm.found | plain, tracked.spread, 3 * tracked.spread)

    ratios = xp.stack([xp.ones(ratio.shape, dtype=xp.float32), ratio])
    if len(spectrum) > 2:
        others = colour.other_ratios(timeline, spectrum, bands, track.rate_bpm, ratio)
        ratios = xp.concatenate(
            [ratios, xp.where(direct, colour.band_ratios(spectrum)[2:], others)]
        )
    opposed = xp.where(direct, ratio, timeline.mean(xp.sign(bands.on[1].sum(axis=-1)), 8)) < 0
    cancel = (timeline.run >= 0) & ~(direct | contested | opposed)
    gain = xp.where(cancel, colour.motion_gain(bands, ratio), 0)
    first, third, noise = timeline.mean(
        xp.stack([bands.on[0, :, 0], bands.on[0, :, 2], bands.around[0, :, 2]]), 8
    )
    found = Colour(
        ratios,
        xp.where(direct, strongest_spread, spread),
        xp.where(direct, 1, tracked.certainty * ~contested),
        opposed,
        ((third < 1e-4 * first) | ((third < 1e-2 * first) & (third < 2 * noise))) & ~direct,
        xp.stack([1 + gain * ratio, -gain]),
    )
    rate = xp.where(misled, _USUAL_BPM, rhythm.rate_bpm)
    return found, Rhythm(rate, rhythm.found & ~misled, rhythm.regular & ~misled, rhythm.confidence)


def cleaned(rows: Array, cleaning: Array) -> Array:
    """The pulse alone, from the (channel, sample) slopes of a pair."""
    periods = rows[:2].reshape(2, -1, PERIOD)
    return (periods[0] * cleaning[0, 1::2, None] + periods[1] * cleaning[1, 1::2, None]).ravel()
