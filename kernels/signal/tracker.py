"""Follow a quantity through time on a grid: the forward-backward pass of a hidden Markov model."""

import numpy as np

from ..backend import Array, Backend
from ..loops import each
from ..loops.library import argmax
from ..timeline import Timeline

MAX_STATES = 256
MAX_REACH = 7
_NEVER = 1e-18
"""A chance small enough to forbid a jump, whose square float32 still holds."""
_SMALLEST_LOG_LIKELIHOOD = -20.0


def drift_taps(scale: float, reach: int) -> np.ndarray:
    """Chances of moving ``-reach..reach`` states in one step; ``reach`` is at most 7.

    The heavy tails let real changes in.
    """
    taps = np.exp(-np.abs(np.arange(-reach, reach + 1)) / scale)
    return (taps / taps.sum()).astype(np.float32)


def likelihood_of(backend: Backend, score: Array) -> Array:
    """Turn a (step, state) log-likelihood into what `track` takes, in place."""

    @each(backend, len(score))
    def _exponentiate(step: int) -> None:
        row = score[step]
        best = max(row)
        for state in range(len(row)):
            row[state] = np.exp(max(_SMALLEST_LOG_LIKELIHOOD, row[state] - best))

    return score


def track(
    backend: Backend, likelihood: Array, runs: Array, drift: Array, jump: float
) -> tuple[Array, Array]:
    """The (step, state) posterior given all steps of the same run, and each step's evidence.

    ``runs`` is a (2, run) int32 array of step ranges, in order; other steps come back as zeros.
    Between steps the state moves by ``drift``, or to any other with the chance ``jump``. The
    evidence is the chance of a step's observation given those before it, which compares drifts.
    """
    xp = backend.xp
    posterior = xp.empty(likelihood.shape, dtype=xp.float32)
    evidence = xp.empty(likelihood.shape[0], dtype=xp.float32)
    if backend.compiled:
        from .tracker_cpu import forward_backward

        likelihood = np.ascontiguousarray(likelihood, np.float32)
        forward_backward(likelihood, runs, drift, np.float32(jump), posterior, evidence)
    elif backend.on_device:
        backend.launch(
            "tracker", runs.shape[1] + 1, MAX_STATES,
            likelihood, *likelihood.shape, runs, runs.shape[1], drift, drift.shape[0] // 2, jump,
            posterior, evidence,
        )  # fmt: skip
    else:
        _forward_backward(likelihood, runs, drift, jump, posterior, evidence)
    return posterior, evidence


def follow(timeline: Timeline, score: Array, drift: float, reach: int) -> tuple[Array, Array]:
    """The state at each second, from a (second, state) log-likelihood that is overwritten; and the
    posterior mass within ``reach`` of it. It moves by about ``drift`` a second, and never jumps.
    """
    backend = timeline.backend
    taps = backend.constant(drift_taps, drift, MAX_REACH)
    posterior = track(backend, likelihood_of(backend, score), timeline.steps, taps, _NEVER)[0]
    state, _, mass = best_state(backend, posterior, reach)
    return state, mass


def _forward_backward(
    likelihood: np.ndarray,
    runs: np.ndarray,
    drift: np.ndarray,
    jump: float,
    posterior: np.ndarray,
    evidence: np.ndarray,
) -> None:
    states, reach = likelihood.shape[1], len(drift) // 2
    posterior[:], evidence[:] = 0, 1
    # One more row of ones gives the normaliser in the same product.
    move = np.full((states + 1, states), jump, dtype=np.float32)
    for distance, chance in enumerate(drift, -reach):
        move[:-1] += chance * np.eye(states, k=distance, dtype=np.float32)
    move[-1] = 1
    # Keeps the product of two small chances clear of float32's slow subnormal range.
    move *= np.float32(2.0**40)
    for first, last in runs.T:
        belief = np.ones(states, dtype=np.float32)
        for step in range(first, last):
            moved = move.dot(np.multiply(belief, likelihood[step], out=posterior[step]))
            evidence[step] = moved[-1]
            belief = moved[:-1] / moved[-1]
        belief = np.ones(states, dtype=np.float32)
        for step in range(last - 1, first - 1, -1):
            posterior[step] *= belief
            moved = move.dot(belief * likelihood[step])
            belief = moved[:-1] / moved[-1]
        posterior[first:last] /= posterior[first:last].sum(axis=1, keepdims=True)
        evidence[first:last] *= np.float32(2.0**-40)


def best_state(backend: Backend, posterior: Array, reach: int) -> tuple[Array, Array, Array]:
    """Within ``reach`` states of each step's mode: the mean state, its SD, and the mass there."""

    @each(backend, len(posterior))
    def best(step: int) -> tuple[float, float, float]:
        row = posterior[step]
        mode = argmax(row)
        near = range(max(mode - reach, 0), min(mode + reach + 1, len(row)))
        mass = max(sum(row[state] for state in near), 1e-20)
        shift = sum(row[state] * np.float32(state - mode) for state in near) / mass
        square = sum(row[state] * np.float32(state - mode) ** 2 for state in near) / mass
        return mode + shift, np.sqrt(max(square - shift**2, 0)), mass

    return best
