"""Numba twin of the loop in `colour._misfit`."""

import numpy as np

from .jit import jit


@jit
def misfit(
    on: np.ndarray,
    between: np.ndarray,
    floor: np.ndarray,
    intruding: np.ndarray,
    shape: np.ndarray,
    weights: np.ndarray,
    offset: np.float32,
    largest: np.float32,
) -> np.ndarray:
    first, both, second = weights[0], weights[1], weights[2]
    result = np.ones((on.shape[1], len(first)), dtype=np.float32)
    for t in range(on.shape[1]):
        row, own_shape = result[t], shape[t]
        for h in range(on.shape[2]):
            least, extra = floor[t, h], intruding[t, h]
            s0, s1, s2 = on[0, t, h], on[1, t, h], on[2, t, h]
            b0, b1, b2 = between[0, t, h], between[1, t, h], between[2, t, h]
            a0, a1, a2 = between[0, t, h + 1], between[1, t, h + 1], between[2, t, h + 1]
            for state in range(len(row)):
                w0, w1, w2 = first[state], both[state], second[state]
                below = least + b0 * w0 + b1 * w1 + b2 * w2
                above = least + a0 * w0 + a1 * w1 + a2 * w2
                power = least + s0 * w0 + s1 * w1 + s2 * w2
                noise = np.sqrt(abs(below * above)) + extra * own_shape[state]
                row[state] *= min(offset + power / noise, largest)
    return result
