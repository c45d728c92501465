"""Follow the pulse rate through disturbed seconds, by its harmonics in short-time spectra."""

from dataclasses import dataclass

import numpy as np

from .. import tracker
from ..backend import TINY, Array
from ..filters import product
from ..moving import spread
from ..spectra import BIN_HZ, BINS, blend_seconds, cross, frequencies_hz
from ..timeline import Timeline
from . import tuning

_ROUNDING = 1e-8
"""Of a spectrum's peak. Rounding error is as periodic as the pulse, and must not look like it."""


@dataclass(frozen=True)
class Track:
    """One value a second."""

    rate_bpm: Array
    certainty: Array
    """The posterior mass near that rate."""
    found: Array
    """Whether there is a pulse at it."""
    score: Array
    """The `comb` at it, over one window."""


def smoothed(timeline: Timeline, power: Array) -> Array:
    """(second, bin) values averaged over neighbouring frequencies."""
    return product(timeline.backend, power, timeline.backend.constant(_local_mean))


def at(timeline: Timeline, power: Array, hertz: Array) -> Array:
    """A (second, bin) power at (second, column) frequencies, which may be NaN."""
    xp = timeline.backend.xp
    index = xp.minimum(xp.rint(xp.fmax(hertz, 0) / BIN_HZ), BINS - 1).astype(xp.int64)
    return xp.take_along_axis(power, index, axis=1)


def contrast(timeline: Timeline, power: Array) -> Array:
    """The log of a (second, bin) power over the floor around it."""
    xp = timeline.backend.xp
    level = xp.log(power + _ROUNDING * power.max(axis=1, keepdims=True) + TINY)
    return xp.clip(level - smoothed(timeline, level), -tuning.CONTRAST_CAP, tuning.CONTRAST_CAP)


def cancelled(timeline: Timeline, spectrum: Array, other: Array) -> Array:
    """The power left in ``spectrum`` when what it shares with ``other`` is taken out.

    Motion has one ratio over neighbouring frequencies and seconds, so a local regression removes
    it and leaves the pulse.
    """
    shared, total = (
        smoothed(timeline, blend_seconds(timeline, cross(part, other), 2))
        for part in (spectrum, other)
    )
    left = spectrum - shared / (total + TINY) * other
    return blend_seconds(timeline, cross(left, left) + _ROUNDING * total, 1)


def comb(timeline: Timeline, contrasts: Array) -> Array:
    """(second, rate): how far the harmonics of each rate stand above the spectrum between them."""
    return product(timeline.backend, contrasts, timeline.backend.constant(_comb))


def scores(timeline: Timeline, power: Array, envelope: Array, discount: Array) -> Array:
    """(2, second, rate): the `comb` of one power spectrum, and the cost of a weak fundamental.

    Lines too large for the pulse's ``envelope`` are no evidence for it. Others lose the
    ``discount``, a log of how plainly they show in a pulse-free reference.
    """
    backend = timeline.backend
    xp = backend.xp
    largest = envelope * tuning.SIZE_JUMP**2
    lines = contrast(timeline, power)
    lines = xp.minimum(lines, xp.maximum(lines - discount, 0) * (power < largest))
    first = xp.minimum(power, largest) * xp.exp(-discount)
    first = product(backend, first, backend.constant(_at_rates)) + TINY
    weakness = xp.clip(xp.log(first.max(axis=1, keepdims=True) / first) - 1, 0, tuning.CONTRAST_CAP)
    return xp.stack([comb(timeline, lines), weakness])


def follow(
    timeline: Timeline, views: Array, power: Array, counted_bpm: Array, known: Array
) -> Track:
    """The most likely path through the `scores` of several views, held to the ``counted_bpm``.

    ``power`` is the spectrum in which a lone line may be taken for the pulse.
    """
    backend = timeline.backend
    xp = backend.xp
    score, weakness = views[:, 0], views[:, 1]
    # Movement is more regular than the pulse. So where the pulse is known from before or after, a
    # clearer series gains little, and continuity decides.
    beyond = xp.maximum(score - tuning.AMPLE_SCORE, 0) * known[:, None]
    gain = score - beyond + xp.log(1 + beyond) / 2
    anchored = counted_bpm > 0
    apart = xp.log(backend.constant(rates_bpm) / counted_bpm[:, None]) / tuning.RATE_TOLERANCE
    # Windows overlap, so their evidence counts by half.
    fit = (gain - weakness).max(axis=0) / 2 - xp.where(anchored[:, None], 2 * apart * apart, 0)
    reach = round(tuning.RATE_TOLERANCE / tuning.RATE_STEP)
    state, certainty = tracker.follow(timeline, fit, tuning.RATE_DRIFT, reach)

    on_path = xp.rint(state).astype(xp.int64)[:, None]
    on_path = xp.take_along_axis(score.max(axis=0), on_path, axis=1)[:, 0]
    rate_bpm = tuning.SLOWEST_BPM * xp.exp(state * tuning.RATE_STEP)
    # A line stands above both of its sides, as the edge of a band of noise does not.
    near = rate_bpm[:, None] / 60 + backend.constant(_sides_hz)
    below, peak, above = xp.log(at(timeline, power, near) + TINY).T
    line = xp.minimum(*timeline.mean(xp.stack([peak - below, peak - above]), 2 * tuning.WINDOW_S))
    series = timeline.mean(xp.where(anchored, np.nan, on_path), 2 * tuning.WINDOW_S)
    evident = anchored | (series > tuning.CLEAR_SCORE) | (line > tuning.CLEAR_LINE)
    held = anchored | (timeline.mean(on_path, tuning.WINDOW_S) > tuning.FAINT_SCORE)
    return Track(
        rate_bpm,
        certainty,
        spread(backend, evident, held & (certainty > 0.5)),
        timeline.mean(on_path, tuning.WINDOW_S // 2),
    )


def along(timeline: Timeline, values: Array, rate_bpm: Array) -> Array:
    """(second, rate) values at (second, column) rates."""
    xp = timeline.backend.xp
    state = xp.log(xp.fmax(rate_bpm / tuning.SLOWEST_BPM, 1)) / tuning.RATE_STEP
    return xp.take_along_axis(values, xp.rint(state).astype(xp.int64), axis=1)


def rates_bpm() -> np.ndarray:
    steps = np.arange(np.log(tuning.FASTEST_BPM / tuning.SLOWEST_BPM) / tuning.RATE_STEP + 1)
    return (tuning.SLOWEST_BPM * np.exp(steps * tuning.RATE_STEP)).astype(np.float32)


def _bells(centre_hz: np.ndarray, width_hz: np.ndarray | float) -> np.ndarray:
    """(bin, column) Gaussians that sum to one. Their far tails are cut, as subnormals are slow."""
    bells = np.exp(-0.5 * ((frequencies_hz()[:, None] - centre_hz) / width_hz) ** 2)
    bells[bells < _ROUNDING**0.5] = 0
    return (bells / (bells.sum(axis=0) + TINY)).astype(np.float32)


def _sides_hz() -> np.ndarray:
    """A line, and the first nulls of its window."""
    return np.array([-2, 0, 2], dtype=np.float32) / tuning.WINDOW_S


def _local_mean() -> np.ndarray:
    return _bells(frequencies_hz(), tuning.FLOOR_HZ)


def _at_rates() -> np.ndarray:
    return _bells(rates_bpm() / 60, BIN_HZ / 2)


def _comb() -> np.ndarray:
    """(bin, rate): each tooth less the mean around it."""
    spacing, frequency = rates_bpm() / 60, frequencies_hz()[:, None]
    teeth = np.zeros((BINS, len(spacing)))
    for harmonic in range(1, tuning.HARMONICS + 1):
        centre = harmonic * spacing
        width = np.hypot(np.minimum(BIN_HZ, tuning.BAND_WIDTH * spacing), tuning.JITTER * centre)
        around = np.clip((spacing / 2 - np.abs(frequency - centre)) / BIN_HZ + 0.5, 0, 1)
        tooth = _bells(centre, width) - around / (around.sum(axis=0) + TINY)
        teeth += tuning.HARMONIC_DECAY ** (harmonic - 1) * tooth * (centre + width < frequency[-1])
    return teeth.astype(np.float32)
