"""The default estimator of the ratio: the colour of whatever repeats at the pulse's harmonics.

For a trial ratio R, ``red - R infrared`` holds no pulse if R is right, so it is then no stronger
on the harmonics than between them. The test is made at each harmonic against that harmonic's own
noise, so those that motion spares carry the weight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import tracker
from .backend import Array, Backend
from .filters import product
from .spectra import BIN_HZ, BINS, blend_seconds, cross
from .timeline import Timeline

HARMONICS = 10
_STATES = 160
# Even steps in arctan(R) are near to even steps in saturation.
_FIRST_ANGLE = float(np.arctan(0.08))
_ANGLE_STEP = (float(np.arctan(4.0)) - _FIRST_ANGLE) / (_STATES - 1)
_LARGEST_TERM = 4000.0  # Ten of them multiplied still fit float32.
_TINY = 1e-18
# How closely one sensor's harmonics can agree on the ratio, as a share of their power.
_AGREEMENT = 2e-5
# Added to each harmonic's test, so that a chance null in the noise is weak evidence.
_OFFSET = 2.0
_SCORE_GAIN = 1.2
_COMPARE_S = 30
_BRIEF_BAND = slice(7, 33)


@dataclass(frozen=True)
class Bands:
    """Mean spectral products (product, second, band) on the harmonics, and between them."""

    on: Array
    between: Array
    """One more band than ``on``: below the first harmonic, and above each."""

    @cached_property
    def around(self) -> Array:
        return (self.between[..., 1:] + self.between[..., :-1]) / 2


@dataclass(frozen=True)
class RatioTrack:
    """One value a second."""

    ratio: Array
    spread: Array
    """The posterior SD of the ratio."""
    certainty: Array
    """The posterior mass near the ratio, as against another peak."""


def harmonic_bands(timeline: Timeline, products: Array, rate_bpm: Array) -> Bands:
    """Sample (product, second, bin) at and between the harmonics. Bands past the top are zero."""
    backend = timeline.backend
    xp = backend.xp
    spacing = rate_bpm / np.float32(60 * BIN_HZ)
    position = spacing[:, None, None] * backend.constant(_band_positions)
    index = xp.minimum((position + 0.5).astype(xp.int32), BINS - 1)
    index += (xp.arange(len(spacing), dtype=xp.int32) * BINS)[:, None, None]
    samples = xp.take(products.reshape(len(products), -1), index, axis=1)
    means = (samples[:, :, 0] + samples[:, :, 1] + samples[:, :, 2]) / np.float32(3)
    on = means[..., 1::2] * (position[:, 1, 1::2] < BINS - 2)
    return Bands(_blend(timeline, on, 1), _blend(timeline, means[..., ::2], 5))


def _band_positions() -> np.ndarray:
    return (np.array([[-1 / 8], [0], [1 / 8]]) + np.arange(1, 2 * HARMONICS + 2) / 2).astype(
        np.float32
    )


def _blend(timeline: Timeline, bands: Array, reach_s: int) -> Array:
    xp = timeline.backend.xp
    count, seconds, width = bands.shape
    rows = xp.ascontiguousarray(bands.transpose(1, 0, 2)).reshape(seconds, -1)
    blended = blend_seconds(timeline, rows, reach_s).reshape(seconds, count, width)
    return xp.ascontiguousarray(blended.transpose(1, 0, 2))


def track_ratio(timeline: Timeline, bands: Bands, usable: Array) -> RatioTrack:
    """Follow the ratio through the ``usable`` seconds, from the bands of `pair_products`.

    Smoothing that suits a steady patient erases a fast dip. Both a steady and an agile tracker
    run, and at each second the one that explains the minute around it better has the say.
    """
    backend = timeline.backend
    xp = backend.xp
    score = xp.log(_misfit(timeline, bands)) * (usable * np.float32(-_SCORE_GAIN))[:, None]
    likelihood = tracker.likelihood_of(backend, score)
    runs = timeline.run_steps()
    steady, steady_fit = tracker.track(
        backend, likelihood, runs, backend.constant(tracker.drift_taps, 0.3, 2), 1e-11
    )
    agile, agile_fit = tracker.track(
        backend, likelihood, runs, backend.constant(tracker.drift_taps, 1.6, 7), 1e-9
    )
    advantage = timeline.mean(xp.log(agile_fit / steady_fit), _COMPARE_S) * _COMPARE_S
    share = 1 / (1 + xp.exp(-xp.clip(advantage, -8, 8)))
    state, spread, mass = tracker.best_state(
        backend, steady + share[:, None] * (agile - steady), 20
    )
    ratio = xp.tan(_FIRST_ANGLE + state * _ANGLE_STEP)
    return RatioTrack(ratio, spread * _ANGLE_STEP * (1 + ratio**2), mass)


def _misfit(timeline: Timeline, bands: Bands) -> Array:
    """(second, state): over harmonics, the product of a constant plus on-power over noise."""
    backend = timeline.backend
    xp = backend.xp
    on, between, around = bands.on, bands.between, bands.around
    floor = _AGREEMENT * (on[0] + on[2] + around[0] + around[2]) + np.float32(_TINY)
    weights = backend.constant(_quadratic_weights)
    intruding, venous = _rhythmic_motion(timeline, bands)
    shape = (backend.constant(_ratios) - venous[:, None]) ** 2 * weights[2]
    if backend.compiled:
        from .colour_cpu import misfit

        limits = np.float32(_OFFSET), np.float32(_LARGEST_TERM)
        return misfit(on, between, floor, intruding, shape, weights, *limits)
    if backend.on_device:
        result = xp.empty((timeline.seconds, _STATES), dtype=xp.float32)
        backend.launch(
            "colour", timeline.seconds, _STATES,
            on, between, floor, intruding, shape, weights, timeline.seconds, HARMONICS, _OFFSET,
            _LARGEST_TERM, result,
        )  # fmt: skip
        return result

    def power(products: Array, band: int) -> Array:
        return product(backend, xp.ascontiguousarray(products[:, :, band].T), weights)

    result = xp.ones((timeline.seconds, _STATES), dtype=xp.float32)
    above = power(between, 0)
    for harmonic in range(HARMONICS):
        below, above = above, power(between, harmonic + 1)
        least = floor[:, harmonic, None]
        # The geometric mean follows the steep edge of a motion spectrum without bias.
        noise = xp.sqrt(xp.abs((below + least) * (above + least)))
        noise += intruding[:, harmonic, None] * shape
        result *= xp.minimum(_OFFSET + (power(on, harmonic) + least) / noise, _LARGEST_TERM)
    return result


def _rhythmic_motion(timeline: Timeline, bands: Bands) -> tuple[Array, Array]:
    """(second, harmonic) power of motion on a harmonic beyond what lies around it; and its ratio.

    A stride near the pulse rate hides on the harmonics, and would pull the ratio toward its own.
    It is what remains there when the pulse is regressed out. That can be told only where the
    bands between have one colour, and the harmonics also hold a better saturated source.
    """
    xp = timeline.backend.xp
    tiny = np.float32(_TINY)
    between = _blend(timeline, bands.between.sum(axis=-1, keepdims=True), 4)[..., 0]
    venous = between[1] / (between[0] + tiny)

    def cancelled(power: Array) -> Array:
        return power[2] - venous[:, None] * (2 * power[1] - venous[:, None] * power[0])

    on = _blend(timeline, bands.on, 8)
    pulse, shared = xp.maximum(cancelled(on), 0), on[1] - venous[:, None] * on[0]
    remaining = on[0] - shared * (shared / (pulse + np.float32(1e-3) * on[0] + tiny))
    standing = xp.maximum(pulse - cancelled(bands.around), 0)
    rounding = np.float32(1e-5) * on[0].sum(axis=1) + tiny
    lower = -(shared / (on[0] + tiny) * standing).sum(axis=1) / (standing.sum(axis=1) + rounding)
    mixed = (between[2] - venous * between[1]) / (between[0] + tiny)
    gate = xp.clip(25 * timeline.mean(lower, 8) - 1, 0, 1) * xp.clip(2 - 10 * mixed, 0, 1)
    # At rest, a fast change of saturation would pass for two sources; it leaves little between.
    gate *= xp.clip(40 * between[0] / (on[0].sum(axis=1) + tiny) - 1, 0, 1)
    return xp.maximum(remaining - 2 * bands.around[0], 0) * gate[:, None], venous


def _ratios() -> np.ndarray:
    return np.tan(_FIRST_ANGLE + _ANGLE_STEP * np.arange(_STATES)).astype(np.float32)


def _quadratic_weights() -> np.ndarray:
    """Turns the three products into the power of ``red cos(angle) - infrared sin(angle)``."""
    angle = np.arctan(_ratios().astype(float))
    return np.array([np.sin(angle) ** 2, -np.sin(2 * angle), np.cos(angle) ** 2], dtype=np.float32)


def principal_ratio(backend: Backend, products: Array) -> tuple[Array, Array]:
    """The ratio along which most of the power from 0.8 to 4 Hz lies, and its standard error.

    For clips too short to resolve harmonics. It cannot tell pulse from motion.
    """
    xp = backend.xp
    first, both, second = products[..., _BRIEF_BAND].sum(axis=-1)
    ratio = xp.tan(xp.arctan2(2 * both, first - second) / 2)
    middle, half = (first + second) / 2, xp.hypot((first - second) / 2, both)
    # About twelve independent values lie in that band of a short clip.
    return ratio, (1 + ratio**2) * xp.sqrt(xp.maximum(middle - half, 0) / (middle + half) / 12)


def band_ratios(spectra: Array) -> Array:
    """(channel, second) regression of each channel on the first, over the same band."""
    shared = (spectra[..., _BRIEF_BAND] * spectra[0, ..., _BRIEF_BAND]).sum(axis=-1).sum(axis=1)
    return shared / shared[0]


def prominence(backend: Backend, bands: Bands, ratio: Array) -> Array:
    """How far the harmonics stand out once each is filtered for the pulse's colour, summed in logs.

    The filter is the minimum-variance one for the noise around that harmonic.
    """
    xp = backend.xp
    noise = bands.around / (bands.around[0] + bands.around[2] + np.float32(_TINY))
    first, second = noise[2] - ratio[:, None] * noise[1], ratio[:, None] * noise[0] - noise[1]
    on, around = (
        first * (first * power[0] + 2 * second * power[1]) + second * second * power[2]
        for power in (bands.on, bands.around)
    )
    contrast = xp.clip(xp.log(on / around), -1, 1.5)
    return xp.where((on > 0) & (around > 0), contrast, 0).sum(axis=1)


def motion_gain(bands: Bands, ratio: Array) -> Array:
    """The g for which ``infrared - g (red - ratio infrared)`` holds the least motion."""
    # The harmonics count too, for a tap that falls on one.
    power = bands.between.sum(axis=-1) + bands.on.sum(axis=-1) / 2
    shared = power[1] - ratio * power[0]
    reference = power[2] - ratio * power[1] - ratio * shared
    # At rest the reference is all but empty, and must not be scaled up to cancel the pulse.
    share = reference / (power[0] + np.float32(_TINY))
    return shared / (power[0] + np.float32(_TINY)) * share / (share**2 + np.float32(3e-5))


def other_ratios(
    timeline: Timeline, spectra: Array, bands: Bands, rate_bpm: Array, ratio: Array
) -> Array:
    """(channel, second) pulse of each channel after the first two, against the infrared's.

    Each is regressed on the infrared and on the pulse-free reference, which takes up the motion.
    """
    xp = timeline.backend.xp
    around = bands.around
    total = bands.on[0] + bands.on[2]
    weight = (total > 0) / (around[0] + around[2] + np.float32(1e-3) * total + np.float32(_TINY))

    def pooled(values: Array) -> Array:
        return _blend(timeline, (values * weight).sum(axis=-1)[..., None], 3)[..., 0]

    products = xp.stack([cross(spectra[k], other) for other in spectra[2:] for k in (0, 1)])
    others = harmonic_bands(timeline, products, rate_bpm)
    own, with_others = pooled(bands.on), pooled(others.on)
    shared = own[1] - ratio * own[0]
    # The ridge decides for the infrared when the reference is empty, as at rest.
    reference = own[2] - ratio * own[1] - ratio * shared + np.float32(1e-4) * own[0]
    with_infrared = with_others[::2]
    with_reference = with_others[1::2] - ratio * with_infrared
    return (with_infrared * reference - with_reference * shared) / (own[0] * reference - shared**2)
