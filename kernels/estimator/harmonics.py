"""The ratio of whatever repeats at the pulse's harmonics.

Turn a pair of channels by the pulse's angle. The one *along* it holds the pulse, and the one
*across* it none, so that is no stronger on the harmonics than between them. Each harmonic is
weighed against its own noise, and those that motion spares carry the weight.
"""

from dataclasses import dataclass

import numpy as np

from .. import tracker
from ..backend import TINY, Array
from ..filters import product
from ..spectra import BIN_HZ, BINS, blend_seconds
from ..timeline import Timeline
from . import tuning
from .continuity import NEAR_S
from .smoother import Evidence


@dataclass(frozen=True)
class Bands:
    """(product, second, harmonic) means of `spectra.pair_products`."""

    on: Array
    noise: Array
    """From between the harmonics."""
    intruding: Array
    """(second, harmonic) share of each line that is more than the pulse can account for."""

    @classmethod
    def at(
        cls, timeline: Timeline, products: Array, rate_bpm: Array, envelope: Array, known: Array
    ) -> "Bands":
        backend = timeline.backend
        xp = backend.xp
        hertz = rate_bpm[:, None] / 60
        index = xp.rint(hertz[..., None] * backend.constant(_band_centres) / BIN_HZ)
        inside = index[:, -1, 1::2] < BINS - 1
        index = xp.minimum(index.astype(xp.int32), BINS - 1)
        index += (xp.arange(timeline.seconds, dtype=xp.int32) * BINS)[:, None, None]
        means = xp.take(products.reshape(len(products), -1), index, axis=1).mean(axis=2)
        between = blend_seconds(timeline, means[..., ::2], NEAR_S)
        below, above = between[..., :-1], between[..., 1:]
        # The geometric mean follows the steep edge of a motion spectrum without bias.
        steep = ((above[0] + above[2] + TINY) / (below[0] + below[2] + TINY)) ** 0.5
        on, noise = means[..., 1::2] * inside, (below * steep + above / steep) / 2
        scale = _hidden_scale(xp, blend_seconds(timeline, on, tuning.WINDOW_S), noise)
        scale = xp.minimum(scale, tuning.LARGEST_HIDDEN)
        # Where the pulse is known its envelope tells more, and a dip is no second source.
        scale = xp.where(known[:, None], 1, scale)
        line = blend_seconds(timeline, on[0] - noise[0], NEAR_S)
        expected = xp.take(envelope.ravel(), index[:, 1, 1::2]) * hertz
        return cls(on, noise * scale, xp.maximum(1 - expected / (xp.maximum(line, 0) + TINY), 0))


@dataclass(frozen=True)
class Separation:
    """One value a second."""

    angle: Array
    evidence: Evidence
    discord: Array
    """The RMS by which the harmonics' angles differ, beyond their noise."""
    power: Array
    """(second, harmonic) of the pulse's slope in the first channel."""
    cleaning: Array
    """(2, second) weights of the two channels that keep the first one's pulse and cancel motion."""


def separate(timeline: Timeline, bands: Bands, found: Array, beats: Evidence) -> Separation:
    """The pulse in a pair of channels, where it is ``found`` and beside the plain ``beats``."""
    return _refined(timeline, bands, _rough_angle(timeline, bands, found, beats))


def _rough_angle(timeline: Timeline, bands: Bands, found: Array, beats: Evidence) -> Array:
    """The best of all trial angles. A chance null in the noise is weak evidence, hence the log."""
    backend = timeline.backend
    xp = backend.xp
    floor = tuning.ANGLE_FLOOR_RAD**2 * (bands.on + bands.noise)[::2].sum(axis=0) + TINY
    on, noise = (
        product(backend, part.transpose(1, 2, 0), backend.constant(_across)) + floor[..., None]
        for part in (blend_seconds(timeline, bands.on, 1), bands.noise)
    )
    trust = xp.maximum(1 - 2 * bands.intruding, 0) * found[:, None]
    misfit = (xp.log(2 + on / noise) * trust[..., None]).sum(axis=1)
    apart = backend.constant(_angles) - beats.angle[:, None]
    misfit += apart * apart * xp.minimum(beats.precision, tuning.ANGLE_STEP_RAD**-2)[:, None] / 2
    reach = misfit.shape[1] // 2
    return tracker.follow(timeline, -misfit, 0.5, reach)[0] * tuning.ANGLE_STEP_RAD


def _refined(timeline: Timeline, bands: Bands, angle: Array) -> Separation:
    """One Gauss-Newton step from a rough ``angle``, with its precision.

    The channel across the pulse cancels the motion in the one along it, which leaves the pulse's
    own waveform. What the first still shares with that is the error of the angle.
    """
    xp = timeline.backend.xp
    on, noise = _turned(xp, bands.on, angle), _turned(xp, bands.noise, angle)
    floor = tuning.ANGLE_FLOOR_RAD**2
    across = noise[2] + floor * noise[0] + TINY
    gain = noise[1] / (across + tuning.CANCEL_RAD**2 * noise[0])
    pulse, left = (part[0] - gain * (2 * part[1] - gain * part[2]) for part in (on, noise))
    error = on[1] - noise[1] - gain * (on[2] - noise[2])
    power = xp.maximum(blend_seconds(timeline, pulse - left, 2 * tuning.WINDOW_S), 0)

    # A rhythm that hides on a harmonic shows as a second source there, or as too large a line.
    near = blend_seconds(timeline, on, NEAR_S)
    second = near[2] - near[1] * (near[1] / (near[0] + TINY)) - tuning.NOISE_MARGIN * noise[2]
    hidden = xp.maximum(second, 0) + (2 * tuning.ANGLE_JUMP_RAD * bands.intruding) ** 2 * power
    # Where it drowns the pulse, it shows as one source at another angle.
    astray = (near[1] - noise[1]) ** 2 / (near[0] + TINY) - tuning.ANGLE_JUMP_RAD**2 * near[0]
    hidden += xp.maximum(astray - tuning.LARGEST_HIDDEN * noise[2], 0)
    spoilt = across + floor * power + tuning.PERSISTENCE_S * hidden
    weight = power / (power + left + TINY) / spoilt

    pull = (weight * error).sum(axis=1)
    slope = (weight * (pulse - tuning.NOISE_MARGIN * left)).sum(axis=1)
    slope = xp.maximum(timeline.mean(slope, NEAR_S), 0)
    variance = timeline.mean((weight * power).sum(axis=1), NEAR_S) / tuning.WINDOW_INFORMATION
    # Where the pull scatters by more than the noise foretells, its scatter is the truth.
    scatter = (xp.roll(pull, NEAR_S // 2) - xp.roll(pull, -NEAR_S // 2)) ** 2
    variance = xp.maximum(variance, 2 * timeline.mean(scatter, tuning.WINDOW_S))

    error, pulse = blend_seconds(timeline, xp.stack([error, pulse]), NEAR_S)
    # A harmonic with no pulse can give any angle, and a huge one would linger in running sums.
    pulse = xp.maximum(pulse, xp.abs(error)) + TINY
    share = weight * pulse / ((weight * pulse).sum(axis=1, keepdims=True) + TINY)
    apart = (error / pulse - (share * error / pulse).sum(axis=1, keepdims=True)) ** 2
    chance = xp.minimum(across / pulse / NEAR_S, 4)
    discord = xp.maximum(timeline.mean((share * (apart - chance)).sum(axis=1), NEAR_S), 0)
    precision = slope * slope / (variance + tuning.PERSISTENCE_S * discord * slope * slope + TINY)
    evidence = Evidence(angle + pull / (slope + (slope == 0)), precision, 0 * angle)

    known, step = timeline.mean(
        precision * xp.stack([1 + 0 * angle, evidence.angle - angle]), tuning.WINDOW_S
    )
    angle = angle + step / (known + tuning.ANGLE_JUMP_RAD**-2)
    # One gain for all frequencies. At rest there is nothing across the pulse to scale up.
    total = timeline.mean((bands.on + bands.noise).sum(axis=-1), NEAR_S)
    total = _turned(xp, total[..., None], angle)[..., 0]
    shared, impure = total[1:] / (total[0] + TINY)
    gain = shared * impure / (impure * impure + (tuning.PURE_RAD / 2) ** 4)
    cosine, sine = xp.cos(angle), xp.sin(angle)
    cleaning = xp.stack([cosine + gain * sine, sine - gain * cosine]) * cosine
    return Separation(
        angle, evidence, xp.sqrt(discord), power * (cosine * cosine)[:, None], cleaning
    )


def _hidden_scale(xp: Array, on: Array, noise: Array) -> Array:
    """How much stronger the noise is on each harmonic than beside it, as a stride makes it.

    It is the multiple of the noise whose removal leaves a single source: the lesser root of
    ``det(on - scale * noise)``. From so few windows that comes out low, hence the margin.
    """
    a, b = xp.stack([on, noise]) / (on[0] + on[2] + noise[0] + noise[2] + TINY)
    own = xp.maximum(a[0] * a[2] - a[1] * a[1], 0)
    mixed = xp.maximum(a[0] * b[2] + a[2] * b[0] - 2 * a[1] * b[1], 0)
    root = xp.sqrt(xp.maximum(mixed * mixed - 4 * own * (b[0] * b[2] - b[1] * b[1]), 0))
    floor = tuning.ANGLE_FLOOR_RAD**2 * (b[0] + b[2]) + TINY
    return xp.maximum(tuning.NOISE_MARGIN * 2 * own / (mixed + root + floor), 1)


def _turned(xp: Array, products: Array, angle: Array) -> Array:
    """The power along an angle, the cross-spectrum, and the power across it."""
    cosine, sine = xp.cos(2 * angle)[:, None], xp.sin(2 * angle)[:, None]
    mean, half = (products[0] + products[2]) / 2, (products[0] - products[2]) / 2
    excess = half * cosine + products[1] * sine
    return xp.stack(
        [mean + excess, products[1] * cosine - half * sine, xp.maximum(mean - excess, 0)]
    )


def _band_centres() -> np.ndarray:
    """Three samples across each harmonic and each gap, in multiples of the rate."""
    centres = np.arange(1, 2 * tuning.HARMONICS + 2) / 2
    return (centres + np.array([[-1], [0], [1]]) * tuning.BAND_WIDTH).astype(np.float32)


def _angles() -> np.ndarray:
    return np.arange(0, np.pi / 2, tuning.ANGLE_STEP_RAD, dtype=np.float32)


def _across() -> np.ndarray:
    """Turns the three products into the power across each trial angle."""
    angle = _angles()
    return np.array([np.sin(angle) ** 2, -np.sin(2 * angle), np.cos(angle) ** 2])
