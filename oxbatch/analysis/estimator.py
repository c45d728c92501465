"""The default estimator, stage by stage: spectra, rate, ratio, cleaned pleth, beats, evidence."""

from dataclasses import dataclass

from oxbatch.kernels import beats as beat_kernels
from oxbatch.kernels import pulse, spectra
from oxbatch.kernels.backend import Array
from oxbatch.kernels.beats import Beats
from oxbatch.kernels.filters import slope
from oxbatch.kernels.timeline import PERIOD, Timeline

from . import evidence
from .blocks import Joined
from .pulse_colour import Colour, cleaned, find_colour


@dataclass(frozen=True)
class Estimate:
    """One value a second, unless said otherwise."""

    timeline: Timeline
    level: Array
    """(channel, sample), rising in systole."""
    change: Array
    """Its slope."""
    beats: Beats
    colour: Colour | None
    pulse: evidence.Pulse
    likeness: Array
    inverted: Array
    disturbed: Array


def estimate(joined: Joined, *, pair: bool) -> Estimate:
    """With ``pair``, the first two rows of the level are infrared and red."""
    timeline, level = joined.timeline, joined.level
    backend = timeline.backend
    xp = backend.xp
    change = slope(backend, level)
    spectrum = spectra.short_time(backend, change, timeline.windows(spectra.WINDOW))
    colour = None
    if pair:
        products = spectra.pair_products(backend, spectrum[0], spectrum[1])
        others = [spectrum[2:].mean(axis=0)] if len(spectrum) > 2 else []
        views = pulse.colour_views(timeline, [spectrum[0], spectrum[1], *others], products)
        venous = pulse.dominant_is_venous(timeline, products, views[1])
        track = pulse.track_pulse(timeline, views, venous)
        colour, rhythm = find_colour(joined, change, spectrum, products, track)
        pleth = cleaned(change, colour.cleaning)
    else:
        views = [pulse.pooled_view(backend, spectrum)]
        rhythm = evidence.find_rhythm(timeline, pulse.track_pulse(timeline, views), None)
        pleth = change[0]

    rising = beat_kernels.upstrokes(backend, pleth)
    skew = beat_kernels.skewness(timeline, rising)
    disturbed = evidence.is_disturbed(timeline, views[0])
    inverted = evidence.is_inverted(timeline, skew, disturbed)
    sign = 1 - 2 * inverted.astype(xp.float32)
    rising, level, change = (_signed(timeline, rows, sign) for rows in (rising, level, change))

    beats = beat_kernels.find_beats(timeline, rising, rhythm.rate_bpm)
    counted = beat_kernels.counted_rate(timeline, beats)
    likeness = beat_kernels.mean_per_second(timeline, beats, beats.likeness, 4.0)
    two_tone = colour.two_tone if colour else None
    weighed = evidence.weigh(timeline, rhythm, counted, likeness, skew * sign, disturbed, two_tone)
    return Estimate(timeline, level, change, beats, colour, weighed, likeness, inverted, disturbed)


def _signed(timeline: Timeline, rows: Array, sign: Array) -> Array:
    """(..., sample) rows, turned over in the seconds whose sign is negative."""
    by_period = timeline.backend.xp.minimum(sign[::2], sign[1::2])[:, None]
    return (rows.reshape(*rows.shape[:-1], -1, PERIOD) * by_period).reshape(rows.shape)
