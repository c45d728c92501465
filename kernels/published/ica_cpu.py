"""Numba twin of `ica._pair_moments`."""

import numpy as np

from ..jit import jit


@jit
def pair_moments(pair: np.ndarray, start: np.ndarray, stop: np.ndarray, result: np.ndarray) -> None:
    for window in range(len(start)):
        x, y = pair[0, start[window] : stop[window]], pair[1, start[window] : stop[window]]
        share = np.float32(1 / max(len(x), 1))
        mean_x = mean_y = xx = xy = np.float32(0)
        for n in range(len(x)):
            mean_x += x[n]
            mean_y += y[n]
        mean_x, mean_y = mean_x * share, mean_y * share
        for n in range(len(x)):
            xx += (x[n] - mean_x) * (x[n] - mean_x)
            xy += (x[n] - mean_x) * (y[n] - mean_y)
        gain = xy / (xx + np.float32(1e-30))
        vv = uuu = uuv = uvv = vvv = np.float32(0)
        for n in range(len(x)):
            u = x[n] - mean_x
            v = y[n] - mean_y - gain * u
            vv += v * v
            uuu += u * u * u
            uuv += u * u * v
            uvv += v * v * u
            vvv += v * v * v
        result[0, window] = gain
        for row, total in enumerate((xx, vv, uuu, uuv, uvv, vvv)):
            result[row + 1, window] = total * share
