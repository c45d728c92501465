"""From power curves to a saturation: WO 2006/016948 [0085] to [0092]."""

from dataclasses import dataclass

import numpy as np

from ...backend import Array, Backend
from ...signal.filters import product
from ...signal.peaks import vertex
from ...timeline import sample_at

# [0087], made exactly antisymmetric.
_DIFFERENTIATOR = (
    5.704485606695227,
    2.717182664241813,
    0.204468276324813,
    0.098294046682706,
    0.014964670230367,
)
_LEAST_PEAK = 0.02


@dataclass(frozen=True)
class Peaks:
    """Saturations in %, one for each curve."""

    arterial: Array
    """The peak of highest saturation; NaN if the curve has none."""
    venous: Array
    """The peak of lowest saturation; NaN unless the curve has two or more."""
    width: Array
    """The area above the curve's floor over its height, in points of saturation."""


def find_peaks(backend: Backend, power: Array, axis: Array) -> Peaks:
    """The peaks of (..., trial) curves over a rising float32 saturation ``axis``."""
    xp = backend.xp
    count = power.shape[-1]
    curves = power.reshape(-1, count)
    curves = curves / (curves.max(axis=1, keepdims=True) + np.float32(1e-30))
    slope = product(backend, curves, backend.constant(_slope_matrix, count))
    turning = (slope[:, :-1] > 0) & (slope[:, 1:] <= 0)
    turning &= xp.maximum(curves[:, :-1], curves[:, 1:]) >= _LEAST_PEAK
    found = turning.sum(axis=1)

    def saturation(turn: Array) -> Array:
        three = xp.clip(turn[:, None] + xp.arange(3), 0, count - 1)
        top = xp.clip(turn + xp.take_along_axis(curves, three, axis=1).argmax(axis=1), 1, count - 2)
        near = xp.take_along_axis(curves, top[:, None] + xp.arange(-1, 2), axis=1)
        # A peak is a Lorentzian, whose reciprocal is a parabola.
        inverse = 1 / xp.maximum(near, 1e-9)
        return sample_at(
            backend, axis, top + vertex(backend, inverse[:, 0], inverse[:, 1], inverse[:, 2])
        )

    above = curves - curves.min(axis=1, keepdims=True)
    area = ((above[:, 1:] + above[:, :-1]) * ((axis[1:] - axis[:-1]) / 2)).sum(axis=1)
    highest = saturation(count - 2 - turning[:, ::-1].argmax(axis=1))
    return Peaks(
        xp.where(found > 0, highest, np.nan).reshape(power.shape[:-1]),
        xp.where(found > 1, saturation(turning.argmax(axis=1)), np.nan).reshape(power.shape[:-1]),
        (area / (above.max(axis=1) + np.float32(1e-30))).reshape(power.shape[:-1]),
    )


def _slope_matrix(count: int) -> np.ndarray:
    matrix = np.zeros((count, count))
    for point in range(count):
        for distance, tap in enumerate(_DIFFERENTIATOR, 1):
            matrix[min(point + distance, count - 1), point] += tap
            matrix[max(point - distance, 0), point] -= tap
    return matrix.astype(np.float32)


def vote(backend: Backend, arterial: Array, seed: Array, qualified: Array) -> Array:
    """One saturation a window from (bin, window) peaks and seeds ([0091], [0092]).

    A peak below its seed becomes the seed. A bin that fails takes the mean of those that pass.
    The vote is the mean of the three highest, and NaN if no bin passes.
    """
    xp = backend.xp
    qualified = qualified & xp.isfinite(arterial)
    values = xp.where(qualified, xp.where(seed > arterial, seed, arterial), 0)
    passed = qualified.sum(axis=0).astype(xp.float32)
    filled = xp.where(qualified, values, values.sum(axis=0) / xp.maximum(passed, 1))
    return xp.where(passed > 0, xp.sort(filled, axis=0)[-3:].mean(axis=0), np.nan)
