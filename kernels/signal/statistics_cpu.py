"""Numba twin of the sums in `statistics.moments`."""

import numpy as np

from ..jit import jit


@jit
def product_sums(signal: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    channels = signal.shape[0]
    sums = np.empty((len(start), channels, channels), dtype=np.float32)
    for window in range(len(start)):
        for row in range(channels):
            first = signal[row, start[window] : stop[window]]
            for column in range(row + 1):
                second = signal[column, start[window] : stop[window]]
                total = np.float32(0)
                for n in range(len(first)):
                    total += first[n] * second[n]
                sums[window, row, column] = sums[window, column, row] = total
    return sums
