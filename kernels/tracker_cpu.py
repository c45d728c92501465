"""Numba twin of `tracker._forward_backward`."""

import numpy as np

from .jit import inline, jit

REACH = 7
"""Every drift is padded to this reach, so that the compiler unrolls it and keeps it in registers.
"""


@inline
def _advance(
    belief: np.ndarray, seen: np.ndarray, drift: np.ndarray, jump: np.float32, padded: np.ndarray
) -> np.float32:
    """Weigh ``belief`` by what was ``seen``, move it one step, and return the normaliser."""
    total = np.float32(0)
    for state in range(len(belief)):
        weighed = belief[state] * seen[state]
        padded[REACH + state] = weighed
        total += weighed
    scale = np.float32(1) / total
    d0, d1, d2, d3 = drift[0] * scale, drift[1] * scale, drift[2] * scale, drift[3] * scale
    d4, d5, d6, d7 = drift[4] * scale, drift[5] * scale, drift[6] * scale, drift[7] * scale
    for s in range(len(belief)):
        near = d0 * padded[s + 7] + d1 * (padded[s + 6] + padded[s + 8])
        near += d2 * (padded[s + 5] + padded[s + 9]) + d3 * (padded[s + 4] + padded[s + 10])
        far = d4 * (padded[s + 3] + padded[s + 11]) + d5 * (padded[s + 2] + padded[s + 12])
        far += d6 * (padded[s + 1] + padded[s + 13]) + d7 * (padded[s] + padded[s + 14])
        belief[s] = jump + near + far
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
    padded = np.zeros(states + 2 * REACH, dtype=np.float32)
    outward = np.zeros(REACH + 1, dtype=np.float32)
    for distance in range(len(drift) // 2 + 1):
        outward[distance] = drift[len(drift) // 2 + distance]
    for run in range(runs.shape[1]):
        first, last = runs[0, run], runs[1, run]
        belief[:] = 1
        for step in range(first, last):
            for state in range(states):
                posterior[step, state] = belief[state] * likelihood[step, state]
            evidence[step] = _advance(belief, likelihood[step], outward, jump, padded)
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
            _advance(belief, likelihood[step], outward, jump, padded)
