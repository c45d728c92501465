"""Numba twins of the copying loops in `spectra`."""

import numpy as np

from .jit import jit


@jit
def tapered_frames(
    signal: np.ndarray, start: np.ndarray, stop: np.ndarray, tapers: np.ndarray
) -> np.ndarray:
    result = np.empty((signal.shape[0], len(start), tapers.shape[1]), dtype=np.float32)
    for channel in range(signal.shape[0]):
        for window in range(len(start)):
            samples = signal[channel, start[window] : stop[window]]
            taper, frame = tapers[len(samples)], result[channel, window]
            for n in range(len(samples)):
                frame[n] = samples[n] * taper[n]
            frame[len(samples) :] = 0
    return result


@jit
def blend_rows(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    reach = weights.shape[1] // 2
    result = np.zeros(values.shape, dtype=np.float32)
    for plane, row in np.ndindex(values.shape[:2]):
        blended = result[plane, row]
        for k in range(weights.shape[1]):
            weight = weights[row, k]
            if weight != 0:
                source = values[plane, row + k - reach]
                for column in range(len(blended)):
                    blended[column] += weight * source[column]
    return result
