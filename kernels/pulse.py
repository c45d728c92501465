"""Find the pulse's fundamental in short-time spectra, and follow it through time."""

from dataclasses import dataclass

import numpy as np

from . import tracker
from .backend import Array, Backend
from .filters import product
from .peaks import vertex
from .spectra import BIN_HZ, BINS, blend_seconds, cross
from .timeline import Timeline

SLOWEST_BPM, FASTEST_BPM = 24.0, 270.0
_STATES = 176
_STATE_STEP = float(np.log(FASTEST_BPM / SLOWEST_BPM)) / (_STATES - 1)
_TINY = 1e-24
# Evidence from windows that overlap by seven eighths must not count in full.
_SCORE_GAIN = 0.5


@dataclass(frozen=True)
class PulseTrack:
    """One value a second."""

    rate_bpm: Array
    certainty: Array
    """The posterior mass within 6 % of the rate."""
    harmonicity: Array
    """How far the rate's harmonics stand above the spectrum between them."""


def track_pulse(timeline: Timeline, views: list[Array], venous: Array | None = None) -> PulseTrack:
    """Follow the best harmonic series in any of several (second, bin) power spectra.

    ``venous``, from `dominant_is_venous`, counts against the first of them.
    """
    backend = timeline.backend
    xp = backend.xp
    lone, lone_bpm = _lone_line(timeline, views[0])
    score = _harmonic_score(timeline, views[0], lone)
    for number, view in enumerate(views[1:]):
        # A pulse that shows once the dominant source is cancelled beats that source on a tie,
        # and by a margin if it is plain and better saturated.
        cancelled = _harmonic_score(timeline, view, 0 * lone) + np.float32(0.2)
        if venous is not None and number == 0:
            plain = xp.clip(timeline.mean(cancelled.max(axis=1), 8) - 3, 0, 1)
            score -= (np.float32(1.5) * venous * plain)[:, None]
        xp.maximum(score, cancelled, out=score)
    posterior, _ = tracker.track(
        backend,
        tracker.likelihood_of(backend, score * np.float32(_SCORE_GAIN)),
        timeline.run_steps(),
        backend.constant(tracker.drift_taps, 0.9, 5),
        1e-13,
    )
    state, _, mass = tracker.best_state(backend, posterior, 4)
    nearest = (state + 0.5).astype(xp.int64)[:, None]
    return PulseTrack(
        xp.where(lone > 0.5, lone_bpm, SLOWEST_BPM * xp.exp(state * _STATE_STEP)),
        mass,
        xp.take_along_axis(score, nearest, axis=1)[:, 0],
    )


def colour_views(timeline: Timeline, spectra: list[Array], products: Array) -> list[Array]:
    """The first channel's power, then what is left of each next one when those before it cancel.

    Motion has one colour over neighbouring frequencies and seconds, so a local regression
    removes it and leaves the pulse. ``products`` are `pair_products` of the first two channels.
    """
    backend = timeline.backend
    smoothing = backend.constant(_smoothing, 10.0)

    def local(values: Array) -> Array:
        return product(backend, blend_seconds(timeline, values, 2), smoothing)

    first_power = local(products[0]) + np.float32(_TINY)
    gain = local(products[1]) / first_power
    second = spectra[1] - gain * spectra[0]
    # Rounding error is as periodic as the pulse; the floor keeps it from looking like one.
    floor = first_power * np.float32(1e-7)
    views = [products[0], cross(second, second) + floor]
    if len(spectra) > 2:
        third = spectra[2] - local(cross(spectra[0], spectra[2])) / first_power * spectra[0]
        third -= local(cross(second, third)) / local(views[1]) * second
        views.append(cross(third, third) + floor)
    return views


def dominant_is_venous(timeline: Timeline, products: Array, cancelled: Array) -> Array:
    """From 0 to 1: whether the source in the ``cancelled`` view is better saturated."""
    xp = timeline.backend.xp
    first, both, left = (
        blend_seconds(timeline, xp.ascontiguousarray(power[:, 5:61]), 2)
        for power in (products[0], products[1], cancelled)
    )
    tiny = np.float32(_TINY)
    dominant = both.sum(axis=1) / (first.sum(axis=1) + tiny)
    weaker = (both / (first + tiny) * left).sum(axis=1) / (left.sum(axis=1) + tiny)
    real = left.sum(axis=1) > np.float32(1e-3) * first.sum(axis=1)
    return xp.clip(10 * timeline.mean((dominant - weaker) * real, 10) - 0.5, 0, 1)


def pooled_view(backend: Backend, spectra: Array) -> Array:
    """The power of the sum of channels of one colour, each scaled to the same in-band energy."""
    xp = backend.xp
    if spectra.shape[0] == 1:
        return cross(spectra[0], spectra[0])
    energy = (spectra[..., 4:34] ** 2).sum(axis=-1, keepdims=True).sum(axis=1, keepdims=True)
    total = (spectra / xp.sqrt(energy + np.float32(_TINY))).sum(axis=0)
    return cross(total, total)


def _lone_line(timeline: Timeline, power: Array) -> tuple[Array, Array]:
    """How far, from 0 to 1, one slow line holds all the power; and its rate.

    That is a damped pulse, which has one tooth to score with and no harmonics to place it.
    """
    xp = timeline.backend.xp
    top = power[:, 4:15].argmax(axis=1) + 4
    near = xp.take_along_axis(power, top[:, None] + xp.arange(-1, 2), axis=1) + np.float32(_TINY)
    peaked = near[:, 1] > near[:, 0]  # The skirt of a drift is no line.
    share = timeline.mean(
        peaked * near.sum(axis=1) / (power[:, 3:64].sum(axis=1) + np.float32(1e3 * _TINY)), 8
    )
    position = top.astype(xp.float32) + vertex(timeline.backend, *xp.log(near).T)
    return xp.clip((share - 0.85) * 10, 0, 1), position * (60 * BIN_HZ)


def _harmonic_score(timeline: Timeline, power: Array, lone: Array) -> Array:
    """(second, state) fit of a harmonic comb to the log spectrum.

    Under broadband motion the fundamental is buried, and high harmonics must count in full.
    Where the band holds lines instead, the fundamental would show if it were there: a comb with
    a weak first tooth is then a runner's stride or half the true rate.
    """
    backend = timeline.backend
    xp = backend.xp
    level = blend_seconds(timeline, power, 1)
    band = level[:, 3:32].sum(axis=1) + np.float32(_TINY)
    peak = level[:, 3:32].max(axis=1) + np.float32(_TINY)
    # Nothing 80 dB down is pulse, however periodic.
    level += band[:, None] * np.float32(1e-8) + np.float32(_TINY)
    xp.log(level, out=level)
    contrast = product(backend, level, backend.constant(_high_pass, 7.0))
    spread = timeline.mean(contrast[:, 6:28].std(axis=1), 8)
    lines = xp.clip(xp.maximum((spread - np.float32(0.9)) / np.float32(0.4), lone), 0, 1)
    combs = product(backend, xp.clip(contrast, -1.5, 2.0), backend.constant(_combs))
    combs[:, _STATES:] += np.float32(1.5) * lone[:, None]
    first_bin, second_bin = backend.constant(_bin_of, 1), backend.constant(_bin_of, 2)
    strongest = xp.log(peak) - np.float32(1.0)
    if backend.compiled:
        from .pulse_cpu import weigh_combs

        return weigh_combs(combs, level, strongest, lines, first_bin, second_bin)
    buried, visible = combs[:, :_STATES], combs[:, _STATES:]
    first, second = xp.take(level, first_bin, axis=1), xp.take(level, second_bin, axis=1)
    weakness = np.float32(1.3) * xp.clip(strongest[:, None] - first, 0, 3)
    weakness += np.float32(0.5) * xp.clip(second - first, 0, 3)
    return buried + lines[:, None] * (visible - weakness - buried)


def _fundamental_bins() -> np.ndarray:
    return np.geomspace(SLOWEST_BPM, FASTEST_BPM, _STATES) / 60 / BIN_HZ


def _bin_of(harmonic: int) -> np.ndarray:
    return np.round(harmonic * _fundamental_bins()).astype(np.int32)


def _bells(centre: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    """(bin, column) Gaussians of sum one. Their far tails are cut, as subnormals are slow."""
    bells = np.exp(-0.5 * ((np.arange(BINS)[:, None] - centre) / width) ** 2)
    bells[bells < 1e-4] = 0
    return np.asarray(bells / np.maximum(bells.sum(axis=0), 1e-9))


def _smoothing(width: float) -> np.ndarray:
    return _bells(np.arange(BINS), width).astype(np.float32)


def _high_pass(width: float) -> np.ndarray:
    return np.eye(BINS, dtype=np.float32) - _smoothing(width)


def _combs() -> np.ndarray:
    return np.hstack([0.8 * _comb(10, 0.97), _comb(8, 0.8)]).astype(np.float32)


def _comb(harmonics: int, decay: float) -> np.ndarray:
    """Each tooth less the mean around it. Teeth widen as beat-to-beat jitter smears harmonics."""
    spacing = _fundamental_bins()
    comb = np.zeros((BINS, _STATES))
    for harmonic in range(1, harmonics + 1):
        centre = harmonic * spacing
        tooth = _bells(centre, np.hypot(np.minimum(1, spacing / 8), 0.02 * centre))
        around = np.clip(spacing / 2 + 0.5 - np.abs(np.arange(BINS)[:, None] - centre), 0, 1)
        around /= np.maximum(around.sum(axis=0), 1e-9)
        comb += decay ** (harmonic - 1) * (tooth - around) * np.clip((BINS - 3 - centre) / 8, 0, 1)
    return comb
