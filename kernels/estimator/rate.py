"""Follow the pulse rate through disturbed seconds, by its harmonics in short-time spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import TINY, Array, Backend
from ..loops import each
from ..loops.library import clip, mean, where
from ..signal import tracker
from ..signal.filters import product
from ..signal.moving import spread
from ..signal.spectra import BIN_HZ, BINS, bin_of, frequencies_hz
from ..timeline import Timeline
from . import tuning

ROUNDING = 1e-8
"""Of a spectrum's peak. Rounding error is as periodic as the pulse, and must not look like it."""
_RATES = int(np.ceil(np.log(tuning.FASTEST_BPM / tuning.SLOWEST_BPM) / tuning.RATE_STEP)) + 1
_WEAKEST = float(np.exp(-tuning.CONTRAST_CAP))
_NULL_HZ = 2 / tuning.WINDOW_S
"""From a line to the first nulls of its window."""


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


@dataclass(frozen=True)
class Envelope:
    """The power of the pulse's lines, from where it was last or next seen."""

    seen: Array
    """(second, bin) smoothed spectrum there."""
    scale: Array

    def at(self, second: int, bin: int) -> float:
        return (self.seen[second, bin] + TINY) * self.scale[second]


@dataclass(frozen=True)
class Salience:
    """What one power spectrum says of each rate."""

    score: Array
    """(second, rate) `comb`."""
    fundamental: Array
    """(second, rate) power of the first harmonic."""
    strongest: Array
    """Each second's greatest such power."""


@dataclass(frozen=True)
class Guide:
    """What is known of each second before its spectra are followed."""

    counted_bpm: Array
    """The rate to which the path is held, or NaN."""
    known: Array
    """Whether the pulse is known from before or after."""
    lone_line: Array
    """Whether a line with no harmonics may be taken for the pulse."""


def smoothed(backend: Backend, power: Array) -> Array:
    """(..., bin) values averaged over neighbouring frequencies."""
    return product(backend, power, backend.constant(_local_mean))


def contrast(backend: Backend, power: Array) -> Array:
    """The log of a (..., bin) power over the floor around it, yet to be `capped`."""
    rows = power.reshape(-1, BINS)
    level = backend.xp.empty(rows.shape, dtype=np.float32)

    @each(backend, len(rows))
    def _take_logs(row: int) -> None:
        least = ROUNDING * max(rows[row, bin] for bin in range(BINS)) + TINY
        for bin in range(BINS):
            level[row, bin] = np.log(rows[row, bin] + least)

    return product(backend, level, backend.constant(_less_local_mean)).reshape(power.shape)


def capped(contrast: float) -> float:
    return clip(contrast, -tuning.CONTRAST_CAP, tuning.CONTRAST_CAP)


def comb(backend: Backend, contrasts: Array) -> Array:
    """(..., rate): how far the harmonics of each rate stand above the spectrum between them."""
    return product(backend, contrasts, backend.constant(_comb))


def state_of(rate_bpm: float) -> int:
    """For an item: the nearest of the trial rates."""
    return clip(round(np.log(rate_bpm / tuning.SLOWEST_BPM) / tuning.RATE_STEP), 0, _RATES - 1)


def saliences_of(
    backend: Backend, power: Array, lines: Array, envelope: Envelope, discount: Array | None
) -> list[Salience]:
    """Of (salience, second, bin) power spectra and their `contrast`, which is overwritten.

    Lines too large for the pulse's ``envelope`` are no evidence for it. Others lose the
    ``discount``, a log of how plainly they show in a pulse-free reference.
    """

    @each(backend, *power.shape)
    def plausible(salience: int, second: int, bin: int) -> float:
        own, line = power[salience, second, bin], capped(lines[salience, second, bin])
        largest = envelope.at(second, bin) * tuning.SIZE_JUMP**2
        lost = 0 if discount is None else discount[second, bin]
        lines[salience, second, bin] = min(line, where(own < largest, max(line - lost, 0), 0))
        return min(own, largest) * np.exp(-lost)

    fundamental = product(backend, plausible, backend.constant(_at_rates))

    @each(backend, *power.shape[:2])
    def strongest(salience: int, second: int) -> float:
        return max(fundamental[salience, second, state] for state in range(_RATES))

    return list(map(Salience, comb(backend, lines), fundamental, strongest))


def follow(timeline: Timeline, saliences: Sequence[Salience], power: Array, guide: Guide) -> Track:
    """The most likely path through several saliences. Lone lines are looked for in ``power``."""
    backend = timeline.backend
    reach = round(tuning.RATE_TOLERANCE / tuning.RATE_STEP)
    fit = _fit(timeline, saliences, guide)
    state, certainty = tracker.follow(timeline, fit, tuning.RATE_DRIFT, reach)

    @each(backend, timeline.seconds)
    def path(second: int) -> tuple[float, float, float, float]:
        nearest = clip(round(state[second]), 0, _RATES - 1)
        score = max(salience.score[second, nearest] for salience in saliences)
        rate_bpm = tuning.SLOWEST_BPM * np.exp(state[second] * tuning.RATE_STEP)
        if not guide.lone_line[second]:
            return rate_bpm, score, 0, 0

        def level(offset_hz: float) -> float:
            return np.log(power[second, bin_of(rate_bpm / 60 + offset_hz)] + TINY)

        return rate_bpm, score, level(0) - level(-_NULL_HZ), level(0) - level(_NULL_HZ)

    rate_bpm, score, over_below, over_above = path

    def is_anchored(second: int) -> bool:
        return guide.counted_bpm[second] > 0

    def is_evident(second: int) -> bool:
        near = timeline.around(second, 2 * tuning.WINDOW_S)
        series = mean(where(is_anchored(other), np.nan, score[other]) for other in near)
        # A line stands above both of its sides, as the edge of a band of noise does not.
        return series > tuning.CLEAR_SCORE or all(
            mean(side[other] for other in near) > tuning.CLEAR_LINE
            for side in (over_below, over_above)
        )

    @each(backend, timeline.seconds)
    def verdicts(second: int) -> tuple[bool, bool, float]:
        def usual(radius: int) -> float:
            return mean(score[other] for other in timeline.around(second, radius))

        held = certainty[second] > 0.5 and (
            is_anchored(second) or usual(tuning.WINDOW_S) > tuning.FAINT_SCORE
        )
        evident = held and (is_anchored(second) or is_evident(second))
        return evident, held, usual(tuning.WINDOW_S // 2)

    return Track(rate_bpm, certainty, spread(backend, *verdicts[:2]), verdicts[2])


def _fit(timeline: Timeline, saliences: Sequence[Salience], guide: Guide) -> Array:
    """The (second, rate) log-likelihood, by the best of the saliences."""
    log_rates = timeline.backend.constant(_log_rates)

    def merit(salience: Salience, second: int, state: int) -> Any:
        # Movement is more regular than the pulse. So where the pulse is known from before or after,
        # a clearer series gains little, and continuity decides.
        score = salience.score[second, state]
        beyond = where(guide.known[second], max(score - tuning.AMPLE_SCORE, 0), 0)
        # A fundamental costs the log of how far it lies below the strongest, beyond one.
        share = (salience.fundamental[second, state] + TINY) * (
            np.e / (salience.strongest[second] + TINY)
        )
        return score - beyond + np.log((1 + beyond) * clip(share, _WEAKEST, 1) ** 2) / 2

    @each(timeline.backend, timeline.seconds, _RATES)
    def fit(second: int, state: int) -> float:
        best = np.float32(-np.inf)
        for salience in saliences:
            best = max(merit(salience, second, state), best)
        counted_bpm = guide.counted_bpm[second]
        apart = (log_rates[state] - np.log(counted_bpm)) * (1 / tuning.RATE_TOLERANCE)
        # Windows overlap, so their evidence counts by half.
        return best / 2 - where(counted_bpm > 0, 2 * apart * apart, 0)

    return fit


def _rates_bpm() -> np.ndarray:
    return np.exp(_log_rates())


def _log_rates() -> np.ndarray:
    return (np.log(tuning.SLOWEST_BPM) + np.arange(_RATES) * tuning.RATE_STEP).astype(np.float32)


def _bells(centre_hz: np.ndarray, width_hz: np.ndarray | float) -> np.ndarray:
    """(bin, column) Gaussians that sum to one. Their far tails are cut, as subnormals are slow."""
    bells = np.exp(-0.5 * ((frequencies_hz()[:, None] - centre_hz) / width_hz) ** 2)
    bells[bells < ROUNDING**0.5] = 0
    return (bells / (bells.sum(axis=0) + TINY)).astype(np.float32)


def _local_mean() -> np.ndarray:
    return _bells(frequencies_hz(), tuning.FLOOR_HZ)


def _less_local_mean() -> np.ndarray:
    return np.eye(BINS, dtype=np.float32) - _local_mean()


def _at_rates() -> np.ndarray:
    return _bells(_rates_bpm() / 60, BIN_HZ / 2)


def _comb() -> np.ndarray:
    """(bin, rate): each tooth less the mean around it."""
    spacing, frequency = _rates_bpm() / 60, frequencies_hz()[:, None]
    teeth = np.zeros((BINS, len(spacing)))
    for harmonic in range(1, tuning.HARMONICS + 1):
        centre = harmonic * spacing
        width = np.hypot(np.minimum(BIN_HZ, tuning.BAND_WIDTH * spacing), tuning.JITTER * centre)
        around = np.clip((spacing / 2 - np.abs(frequency - centre)) / BIN_HZ + 0.5, 0, 1)
        tooth = _bells(centre, width) - around / (around.sum(axis=0) + TINY)
        teeth += tuning.HARMONIC_DECAY ** (harmonic - 1) * tooth * (centre + width < frequency[-1])
    return teeth.astype(np.float32)
