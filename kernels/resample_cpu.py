"""Numba twin of `resample.resample`."""

import numpy as np

from .jit import jit


@jit
def resample(
    source: np.ndarray, origin: np.ndarray, step: float, table: np.ndarray, period: int
) -> np.ndarray:
    phases, taps = table.shape[0] - 1, table.shape[1]
    result = np.empty((source.shape[0], origin.shape[1] * period), dtype=np.float32)
    for channel in range(source.shape[0]):
        samples = source[channel]
        for k in range(origin.shape[1]):
            for j in range(period):
                offset = origin[1, k] + j * step
                whole = int(offset)
                phase = np.uint64((offset - whole) * phases + 0.5)
                first = np.uint64(int(origin[0, k]) + whole + 1 - taps // 2)
                total = np.float32(0)
                for tap in range(np.uint64(taps)):
                    total += samples[first + tap] * table[phase, tap]
                result[channel, k * period + j] = total
    return result
