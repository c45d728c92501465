"""Numba twin of `scan.scan_power`: sliding sums for the Gram matrix, and trials as SIMD lanes."""

import numpy as np

from ...jit import inline, jit


@inline
def _accumulate(
    rows: np.ndarray, first: int, last: int, lag: int, sign: float, sums: np.ndarray
) -> None:
    """Add each channel's products with each channel ``lag`` later, over ``first:last``."""
    s00 = s01 = s10 = s11 = 0.0
    shift = np.uint64(lag)
    for n in range(np.uint64(first), np.uint64(last)):
        early0, early1 = np.float64(rows[0, n]), np.float64(rows[1, n])
        late0, late1 = np.float64(rows[0, n + shift]), np.float64(rows[1, n + shift])
        s00 += early0 * late0
        s01 += early0 * late1
        s10 += early1 * late0
        s11 += early1 * late1
    sums[0] += sign * s00
    sums[1] += sign * s01
    sums[2] += sign * s10
    sums[3] += sign * s11


@inline
def _with_selected(
    rows: np.ndarray, selected: int, row: int, first: int, last: int, lag: int
) -> float:
    """The sum of the selected row's products with a row ``lag`` later."""
    total, shift = 0.0, np.uint64(lag)
    for n in range(np.uint64(first), np.uint64(last)):
        total += np.float64(rows[selected, n]) * np.float64(rows[row, n + shift])
    return total


@inline
def _solve(system: np.ndarray, factor: np.ndarray, inverse: np.ndarray) -> None:
    size, trials = system.shape[0], system.shape[2]
    for pivot in range(size - 1):
        for r in range(trials):
            inverse[r] = 1 / system[pivot, pivot, r]
        for i in range(pivot + 1, size):
            for r in range(trials):
                factor[r] = system[i, pivot, r] * inverse[r]
            for j in range(pivot + 1, i + 1):
                target, source = system[i, j], system[j, pivot]
                for r in range(trials):
                    target[r] -= factor[r] * source[r]


@jit
def scan(
    rows: np.ndarray,
    selected: int,
    start: np.ndarray,
    stop: np.ndarray,
    ratios: np.ndarray,
    lags: int,
    lag_step: int,
    damping: float,
    power: np.ndarray,
) -> None:
    # Whole vectors of trials leave the loops no scalar remainder.
    trial = np.ones(-(-len(ratios) // 16) * 16)
    trial[: len(ratios)] = ratios
    system = np.empty((lags + 1, lags + 1, len(trial)))
    factor, inverse = np.empty(len(trial)), np.empty(len(trial))
    sliding, sums = np.zeros((lags, 4)), np.empty(4)
    held_first = held_last = 0
    for window in range(len(start)):
        first, last = start[window], stop[window] - (lags - 1) * lag_step
        if last <= first:
            power[window] = 0
            continue
        if not held_first <= first < held_last <= last:
            sliding[:] = 0
            held_first = held_last = first
        for apart in range(lags):
            _accumulate(rows, held_last, last, apart * lag_step, 1.0, sliding[apart])
            _accumulate(rows, held_first, first, apart * lag_step, -1.0, sliding[apart])
        held_first, held_last = first, last

        energy = sliding[0, 0]
        for apart in range(lags):
            for k in range(4):
                sums[k] = sliding[apart, k]
            target, with_first, with_second = system[lags, apart], sums[0], sums[1]
            if selected:
                with_first = _with_selected(rows, selected, 0, first, last, apart * lag_step)
                with_second = _with_selected(rows, selected, 1, first, last, apart * lag_step)
            for r in range(len(trial)):
                target[r] = trial[r] * with_first - with_second
            ridge = max(damping * energy, 0.0) + 1e-300 if apart == 0 else 0.0
            for j in range(lags - apart):
                if j:
                    shift = j * lag_step
                    _accumulate(
                        rows, last + shift - lag_step, last + shift, apart * lag_step, 1.0, sums
                    )
                    _accumulate(
                        rows, first + shift - lag_step, first + shift, apart * lag_step, -1.0, sums
                    )
                square, linear, constant = sums[0], sums[1] + sums[2], sums[3] + ridge
                target = system[j + apart, j]
                for r in range(len(trial)):
                    target[r] = (trial[r] * square - linear) * trial[r] + constant
        if selected:
            energy = _with_selected(rows, selected, selected, first, last, 0)
        system[lags, lags] = energy
        _solve(system, factor, inverse)
        for r in range(len(ratios)):
            power[window, r] = system[lags, lags, r]
