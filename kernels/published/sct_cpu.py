"""Numba twin of `sct.search`."""

import numpy as np

from ..jit import inline, jit


@inline
def _fit(samples: np.ndarray, cosine: np.ndarray, sine: np.ndarray) -> tuple[float, float]:
    """The energy and the squared amplitude of the least-squares sinusoid."""
    along = across = cc = cs = np.float32(0)
    for n in range(len(samples)):
        along += samples[n] * cosine[n]
        across += samples[n] * sine[n]
        cc += cosine[n] * cosine[n]
        cs += cosine[n] * sine[n]
    ss = len(samples) - np.float64(cc)
    determinant = max(cc * ss - cs * cs, 1e-6)
    a, b = (along * ss - across * cs) / determinant, (across * cc - along * cs) / determinant
    return a * along + b * across, a * a + b * b


@jit
def search(
    signal: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    waves: np.ndarray,
    largest: bool,
    centre: np.ndarray,
    energy: np.ndarray,
) -> None:
    for window in range(len(start)):
        samples = signal[0, start[window] : stop[window]]
        best, best_merit = centre[window], -1.0
        for step, reach in ((4, 3), (2, 1), (1, 1)):
            middle = best
            for bpm in range(middle - step * reach, middle + step * reach + 1, step):
                if bpm == middle and step < 4:
                    continue
                removed, amplitude = _fit(samples, waves[bpm, 0], waves[bpm, 1])
                merit = amplitude if largest else removed
                if merit > best_merit:
                    best, best_merit = bpm, merit
        centre[window] = best
        for channel in range(signal.shape[0]):
            samples = signal[channel, start[window] : stop[window]]
            energy[channel, window] = _fit(samples, waves[best, 0], waves[best, 1])[0]
