"""Numba twin of `tracker._forward_backward`."""

import numpy as np

from .jit import inline, jit


@inline
def _advance(
    belief: np.ndarray, seen: np.ndarray, drift: np.ndarray, jump: np.float32, padded: np.ndarray
) -> np.float32:
    """Weigh ``belief`` by what was ``seen``, move it one step, and return the normaliser."""
    states, reach = np.uint64(len(belief)), np.uint64(len(drift) // 2)
    total = np.float32(0)
    for state in range(states):
        weighed = belief[state] * seen[state]
        padded[reach + state] = weighed
        total += weighed
    scale = np.float32(1) / total
    chance = drift[reach] * scale
    for state in range(states):
        belief[state] = jump + chance * padded[reach + state]
    for distance in range(np.uint64(1), reach + np.uint64(1)):
        chance = drift[reach + distance] * scale
        below, above = reach - distance, reach + distance
        for state in range(states):
            belief[state] += chance * (padded[below + state] + padded[above + state])
    return total


@jit
def forward_backward(
    likelihood: np.ndarray,
    runs: np.ndarray,
    drift: np.ndarray,
    jump: np.float32,
    posterior: np.ndarray,
    evidence: np.ndarray,
) -> None:
    states = likelihood.shape[1]
    belief = np.empty(states, dtype=np.float32)
    padded = np.zeros(states + len(drift), dtype=np.float32)
    for run in range(runs.shape[1]):
        first, last = runs[0, run], runs[1, run]
        belief[:] = 1
        for step in range(first, last):
            for state in range(states):
                posterior[step, state] = belief[state] * likelihood[step, state]
            evidence[step] = _advance(belief, likelihood[step], drift, jump, padded)
        belief[:] = 1
        for step in range(last - 1, first - 1, -1):
            row = posterior[step]
            total = np.float32(0)
            for state in range(states):
                row[state] *= belief[state]
                total += row[state]
            scale = np.float32(1) / total
            for state in range(states):
                row[state] *= scale
            _advance(belief, likelihood[step], drift, jump, padded)
