"""Numba twin of `tracker._forward_backward`."""

import numpy as np

from ..jit import in_order, inline
from .tracker import MAX_REACH
from .vectors_cpu import LANES, larger, load, multiply_add, number, store, summed, zeros

_LIFT = np.float32(2.0**60)
"""Keeps the product of two small chances clear of float32's slow subnormal range."""
_LEAST = np.float32(1e-30)
"""The same for the posterior, which is no smaller."""


@inline
def _advance(
    belief: np.ndarray, seen: np.ndarray, drift: np.ndarray, jump: np.float32, weighed: np.ndarray
) -> np.float32:
    """Weigh ``belief`` by what was ``seen``, move it one step, and return the normaliser."""
    totals = zeros(LANES)
    for state in range(0, len(belief), LANES):
        both = load(belief, state, LANES) * load(seen, state, LANES)
        store(weighed, MAX_REACH + state, both)
        totals = totals + both
    total = summed(totals)
    scale = np.float32(1) / total
    for state in range(0, len(belief), LANES):
        moved = number(drift, 0) * load(weighed, MAX_REACH + state, LANES)
        for distance in range(1, MAX_REACH + 1):
            below = load(weighed, MAX_REACH + state - distance, LANES)
            above = load(weighed, MAX_REACH + state + distance, LANES)
            moved = multiply_add(number(drift, distance), below + above, moved)
        store(belief, state, multiply_add(moved, scale, jump))
    return total


@inline
def _copy(source: np.ndarray, first: int, target: np.ndarray, to: int, count: int) -> None:
    if count < LANES:
        for n in range(count):
            target.flat[to + n] = number(source, first + n)
    else:
        for n in range(0, count, LANES):
            store(
                target,
                to + min(n, count - LANES),
                load(source, first + min(n, count - LANES), LANES),
            )


@in_order
def forward_backward(
    likelihood: np.ndarray,
    runs: np.ndarray,
    drift: np.ndarray,
    jump: np.float32,
    posterior: np.ndarray,
    evidence: np.ndarray,
) -> None:
    states = likelihood.shape[1]
    # Whole vectors of states, and a drift of the full reach, so that its loop is unrolled.
    width = states + -states % LANES
    belief, seen = np.zeros(width, np.float32), np.zeros(width, np.float32)
    row, weighed = np.zeros(width, np.float32), np.zeros(width + 2 * MAX_REACH, np.float32)
    outward = np.zeros(MAX_REACH + 1, np.float32)
    for distance in range(len(drift) // 2 + 1):
        outward[distance] = drift[len(drift) // 2 + distance]
    evidence[:] = 1
    done = 0
    for run in range(runs.shape[1]):
        first, last = runs[0, run], runs[1, run]
        posterior[done:first] = 0
        done = last
        belief[:] = 1
        for step in range(first, last):
            _copy(likelihood, step * states, seen, 0, states)
            evidence[step] = _advance(belief, seen, outward, jump, weighed)
            _copy(weighed, MAX_REACH, posterior, step * states, states)
        belief[:] = 1
        for step in range(last - 1, first - 1, -1):
            _copy(posterior, step * states, row, 0, states)
            _copy(likelihood, step * states, seen, 0, states)
            totals = zeros(LANES)
            for state in range(0, width, LANES):
                both = load(row, state, LANES) * (load(belief, state, LANES) * _LIFT)
                store(row, state, both)
                totals = totals + both
            total = summed(totals)
            least, scale = total * _LEAST, np.float32(1) / total
            for state in range(0, width, LANES):
                store(row, state, larger(load(row, state, LANES), least) * scale)
            _copy(row, 0, posterior, step * states, states)
            for state in range(states, width):
                row[state] = 0
            _advance(belief, seen, outward, jump, weighed)
    posterior[done:] = 0
