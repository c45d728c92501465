"""Numba twin of the last step of `pulse._harmonic_score`."""

import numpy as np

from .jit import jit


@jit
def weigh_combs(
    combs: np.ndarray,
    level: np.ndarray,
    strongest: np.ndarray,
    lines: np.ndarray,
    first_bin: np.ndarray,
    second_bin: np.ndarray,
) -> np.ndarray:
    states = len(first_bin)
    zero, most = np.float32(0), np.float32(3)
    score = np.empty((len(combs), states), dtype=np.float32)
    first, second = np.empty(states, dtype=np.float32), np.empty(states, dtype=np.float32)
    for t in range(len(combs)):
        for state in range(states):
            first[state] = level[t, np.uint32(first_bin[state])]
            second[state] = level[t, np.uint32(second_bin[state])]
        buried, visible, row = combs[t, :states], combs[t, states:], score[t]
        top, share = strongest[t], lines[t]
        for state in range(states):
            weakness = np.float32(1.3) * min(max(top - first[state], zero), most)
            weakness += np.float32(0.5) * min(max(second[state] - first[state], zero), most)
            row[state] = buried[state] + share * (visible[state] - weakness - buried[state])
    return score
