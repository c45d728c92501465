"""The rate of breathing: follow the clearest line, then ask what that line is."""

from dataclasses import dataclass

import numpy as np

from .. import tracker
from ..backend import TINY, Array, Backend
from . import tuning
from .series import BASELINE, FOOT, HEIGHT, INTERVAL
from .spectra import LINE_STATES, Spectra, rate_of, rates, state_of

_LINE_WIDTH = 5
"""A line's power over that of its peak."""


@dataclass(frozen=True)
class Rhythm:
    """One value a window."""

    rate: Array
    line: Array
    """The rate that was followed: that one, or a harmonic of it."""
    clarity: Array
    """The share of the rows' power that lies there."""
    found: Array
    """Whether that rhythm is breathing."""
    weight: Array
    """(row, window) share of each row in the evidence."""


def follow(spectra: Spectra, pulse_bpm: Array, pulsing: Array, ectopic: Array) -> Rhythm:
    """``pulsing`` is whether sound beats fill most of each window, and ``ectopic`` whether many of
    them come early or late.
    """
    timeline = spectra.timeline
    backend = timeline.backend
    xp = backend.xp
    pulse_bpm = spectra.mean(pulse_bpm, tuning.WINDOW_S // 4)
    share, least, weight, band = _pooled(spectra, pulse_bpm, ectopic)
    score = np.float32(0.4) * xp.log(share * backend.constant(_odds) + np.float32(0.004))
    posterior, _ = tracker.track(
        backend,
        tracker.likelihood_of(backend, score),
        timeline.run_steps(2),
        backend.constant(tracker.drift_taps, 0.65, 6),
        1e-7,
    )
    state, _, certainty = tracker.best_state(backend, posterior, LINE_STATES)
    line = rate_of(backend, state)
    rate = line
    for harmonic in (2, 3, 2):
        slower = rate / harmonic
        # The beats' image of a fast rate can fall on a fraction of it.
        image = xp.abs(pulse_bpm - line - slower) < 3
        rate = xp.where(_is_fundamental(spectra, slower, harmonic) & ~image, slower, rate)

    clarity, contrast = map(
        xp.maximum, *(_prominence(spectra, share, least, band, at) for at in (line, rate))
    )
    contrast = spectra.mean(xp.where(pulsing, xp.log(contrast), np.nan), tuning.CONTEXT_S)
    # The shorter the context, the more of that is chance.
    seen_s = timeline.total(xp.repeat(pulsing, 2), tuning.CONTEXT_S)[::2]
    contrast -= tuning.CHANCE_LINE * xp.sqrt(2 * tuning.CONTEXT_S / (seen_s + 1))
    # Harmonics crowd the spectrum around each other, but to keep step is evidence enough.
    stands_out = (rate < line) | ((contrast > tuning.NOISE_LINE) & (certainty > 0.7))
    found = (
        spectra.lasting
        & pulsing
        & (seen_s > tuning.WINDOW_S * ectopic)
        & stands_out
        & (clarity > tuning.FAINT)
    )
    shaped = (rate < line) | (_slip(spectra, rate, 2) < 1).any(axis=0)
    found &= shaped | ~_is_vascular(spectra, rate, clarity, found)
    return Rhythm(rate, line, clarity, found, weight)


def _prominence(
    spectra: Spectra, share: Array, least: Array, band: Array, rate: Array
) -> tuple[Array, Array]:
    """The share of the power in the line at a rate, and its peak over the power around it."""
    backend = spectra.timeline.backend
    xp = backend.xp
    line, around = (backend.constant(near)[state_of(backend, rate)] for near in (_lines, _around))
    # Beside the edge of the band, the power around a line is that of its inner side.
    floor = (share * around).sum(axis=1) / ((band * around).sum(axis=1) + TINY)
    peak, floor = xp.maximum(xp.stack([spectra.at(share, rate), floor]), spectra.at(least, rate))
    return (share * line).sum(axis=1), peak / (floor + TINY)


def _pooled(spectra: Spectra, pulse_bpm: Array, ectopic: Array) -> tuple[Array, ...]:
    """The rows' (window, rate) shares of power, summed by how peaked they are; the same of their
    least power; those weights; and how much of each rate is let through.
    """
    backend = spectra.timeline.backend
    xp = backend.xp
    against_pulse = backend.constant(rates) / pulse_bpm[:, None]
    # One value a beat cannot show a rate above half the pulse; what lies there is a mirror image.
    below_half = xp.clip((0.56 - against_pulse) * 12, 0, 1)
    power = spectra.power * below_half
    gain = _sinc(backend, xp.minimum(against_pulse, 0.85))
    beyond = spectra.power[BASELINE] / gain**2 * (1 - below_half) * (against_pulse < 0.85)
    # If breathing lies there, the beats show nothing but its image.
    fast = _is_beyond_half(spectra, beyond, power, pulse_bpm)
    power[BASELINE] += beyond * fast[:, None]
    # An ectopic every second, third or fourth beat is a rhythm too.
    regular = 1 - ectopic[:, None] * xp.clip((against_pulse - 0.2) * 20, 0, 1)
    power *= regular
    power[1:] *= ~fast[:, None]

    power *= backend.constant(_tilt)
    # A slow vascular wave must not dim the breathing beside it.
    faster = xp.cumsum((power * backend.constant(_widths))[..., ::-1], axis=-1)
    total = xp.take(faster, backend.constant(_rivals), axis=-1)
    total += spectra.least[..., None] * _LINE_WIDTH
    power /= total
    weight = (power * backend.constant(_odds)).max(axis=-1)
    weight /= weight.sum(axis=0) + TINY
    least = backend.constant(_tilt) * ((spectra.least * weight)[..., None] / total).sum(axis=0)
    return (
        (power * weight[..., None]).sum(axis=0),
        least,
        weight,
        xp.maximum(below_half, fast[:, None]) * regular,
    )


def _is_beyond_half(spectra: Spectra, beyond: Array, below: Array, pulse_bpm: Array) -> Array:
    """Whether the baseline's largest wave is faster than half the pulse.

    Beats whose height or timing swings slowly have a sideband there too, but only so large.
    """
    backend = spectra.timeline.backend
    xp = backend.xp
    image = pulse_bpm - rate_of(backend, beyond.argmax(axis=1).astype(xp.float32))
    apart = image / pulse_bpm
    # Straight lines from beat to beat flatten a fast swing.
    timing, height = (
        xp.sqrt(spectra.at(spectra.power[INTERVAL : HEIGHT + 1], image))
        / _sinc(backend, apart) ** 2
    )
    # A beat's fundamental is at most half its height, and each sideband has half of the swing.
    sideband = (height + timing / apart) / 4
    # A true wave sways the beats' heights by about as much, and stands out from its band.
    slower = xp.maximum(below[:HEIGHT].max(axis=0), below[HEIGHT] / 4).max(axis=1)
    floor = beyond.sum(axis=1) / ((beyond > 0).sum(axis=1) + TINY) + spectra.least[BASELINE]
    wave, *rivals = spectra.mean(
        xp.stack([beyond.max(axis=1), slower, 2 * sideband**2, 6 * floor]), tuning.WINDOW_S
    )
    return wave > xp.stack(rivals).max(axis=0)


def _sinc(backend: Backend, cycles: Array) -> Array:
    """The gain of a mean over that many cycles."""
    return backend.xp.sin(np.pi * cycles) / (np.pi * cycles)


def _slip(spectra: Spectra, rate: Array, harmonic: int) -> Array:
    """(row, window): how far a harmonic, in its best row, slips against this row's wave at a rate.

    Below one they keep step.
    """
    xp = spectra.timeline.backend.xp
    first, other = (
        xp.arctan2(spectra.at(spectra.imaginary, at), spectra.at(spectra.real, at))[: FOOT + 1]
        for at in (rate, harmonic * rate)
    )
    lag = harmonic * first - other[:, None]
    mean = spectra.mean(xp.stack([xp.cos(lag), xp.sin(lag)]), tuning.CONTEXT_S)
    # Over a shorter time, chance alone keeps two waves in step.
    seen_s = spectra.timeline.total(spectra.timeline.run >= 0, tuning.CONTEXT_S)[::2]
    slack = (1 - tuning.LOCKED) * (seen_s / tuning.CONTEXT_S - 0.75) / 1.25
    return (1 - xp.hypot(mean[0], mean[1]).max(axis=0)) / xp.where(slack > 0, slack, np.nan)


def _is_fundamental(spectra: Spectra, rate: Array, harmonic: int) -> Array:
    """Whether the line that was followed is a harmonic of this rate, as that of a short breath is.

    A vascular wave can lie at the same rate, but does not keep step.
    """
    xp = spectra.timeline.backend.xp
    multiples = (1, harmonic, 5 - harmonic)
    powers = [spectra.at(spectra.power[: FOOT + 1], each * rate) for each in multiples]
    own, line, further = spectra.mean(xp.stack(powers), tuning.CONTEXT_S)
    strong = own > xp.maximum(tuning.LEAST_FUNDAMENTAL * line, spectra.least[: FOOT + 1])
    # Beats hold images of far harmonics, and the baseline none. Without it, the wave must be the
    # larger one, in a row that no high-pass distorts.
    alone = own > line
    alone[FOOT] = False
    strong &= strong[BASELINE] | alone
    # A slow one can nearly do so by chance, but a short breath mostly has a further harmonic.
    likely = (rate > tuning.VASCULAR) | (further.sum(axis=0) > 0.08 * line.sum(axis=0))
    locked = (strong & (_slip(spectra, rate, harmonic) < xp.where(likely, 1, 0.3))).any(axis=0)
    return (spectra.mean(locked, tuning.CONTEXT_S) > 0.5) & (rate > tuning.SLOWEST - 0.5)


def _is_vascular(spectra: Spectra, rate: Array, clarity: Array, found: Array) -> Array:
    """Whether a slow rhythm is not very clear, or also goes on beside faster breathing nearby."""
    xp = spectra.timeline.backend.xp
    slow = spectra.power[..., : int((rates() < tuning.VASCULAR).sum())].sum(axis=-1).sum(axis=0)
    faster = found & (rate > tuning.VASCULAR + 2)
    beside = spectra.usual(xp.where(faster, slow, np.nan))
    unclear = clarity < xp.minimum(0.55 - 0.35 * (rate - 5), 0.55)
    return (rate < tuning.VASCULAR) & (
        unclear | (spectra.mean(slow, tuning.WINDOW_S // 2) < 2 * beside)
    )


def _tilt() -> np.ndarray:
    """Between the level and its slope: vascular waves are strong in the one, and harmonics of
    breathing in the other.
    """
    tilt = rates() ** 2 / np.hypot(rates(), 8.0) / np.hypot(rates(), 20.0)
    return tilt.astype(np.float32)


def _odds() -> np.ndarray:
    edges = tuning.VASCULAR - 2, tuning.VASCULAR + 1
    return np.interp(rates(), edges, (tuning.VASCULAR_ODDS, 1)).astype(np.float32)


def _widths() -> np.ndarray:
    """Of each trial rate, in halves."""
    return np.gradient(2 * rates()).astype(np.float32)


def _rivals() -> np.ndarray:
    """Each rate is judged against the power from this trial rate up, counted from the fastest."""
    return len(rates()) - 1 - np.searchsorted(rates(), np.minimum(0.6 * rates(), tuning.VASCULAR))


def _around() -> np.ndarray:
    apart = np.abs(np.subtract.outer(rates(), rates()))
    near = (apart > 2) & (apart <= np.maximum(6, rates() / 4))
    return near.T.astype(np.float32)


def _lines() -> np.ndarray:
    near = np.abs(np.subtract.outer(*[np.arange(len(rates()))] * 2)) <= LINE_STATES
    return (near * _widths()).astype(np.float32)
