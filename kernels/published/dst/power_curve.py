"""From power curves to a saturation: WO 2006/016948 [0085] to [0092]."""

from dataclasses import dataclass

import numpy as np

from ...backend import TINY, Array, Backend
from ...loops import each
from ...loops.library import clip, mean, single
from ...signal.filters import product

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
    """One value for each curve."""

    arterial: Array
    """The peak of highest saturation, in %; NaN if the curve has none."""
    venous: Array
    """The peak of lowest saturation; NaN unless the curve has two or more."""
    area: Array
    """The peak width of [0089]: the sum of the points, less their number times the least."""
    width: Array
    """The same, of the curve scaled to a height of one, in points of saturation."""


def find_peaks(backend: Backend, power: Array, axis: Array, *, interpolate: bool = True) -> Peaks:
    """The peaks of (..., trial) curves over a rising float32 saturation ``axis``.

    They lie on the axis's own points, as in [0088], unless they are to be interpolated.
    """
    count = power.shape[-1]
    curves = power.reshape(-1, count)
    slopes = product(backend, curves, backend.constant(_slope_matrix, count))

    def saturation(curve: Array, peak: int) -> float:
        return _between_points(curve, axis, peak) if interpolate else axis[peak]

    @each(backend, len(curves))
    def found(row: int) -> tuple[float, float, float, float]:
        curve, slope = curves[row], slopes[row]
        floor, top = min(curve), max(curve)
        lowest = highest = -1
        for point in range(1, count):
            if slope[point] <= 0 and slope[point - 1] > 0:
                peak = _largest_of_three(curve, point)
                if curve[peak] >= _LEAST_PEAK * top:
                    lowest, highest = peak if lowest < 0 else lowest, peak
        spread = (curve[0] - floor) * (axis[1] - axis[0])
        spread += sum((curve[n] - floor) * (axis[n] - axis[n - 1]) for n in range(1, count))
        return (
            saturation(curve, highest) if highest >= 0 else np.nan,
            saturation(curve, lowest) if lowest < highest else np.nan,
            sum(value - floor for value in curve),
            spread / (top + TINY),
        )

    return Peaks(*(values.reshape(power.shape[:-1]) for values in found))


def _largest_of_three(curve: Array, point: int) -> int:
    peak = point - 1
    for other in range(point, min(point + 2, len(curve))):
        if curve[other] > curve[peak]:
            peak = other
    return peak


def _between_points(curve: Array, axis: Array, peak: int) -> float:
    """A peak is a Lorentzian, whose reciprocal is a parabola."""
    middle = clip(peak, 1, len(curve) - 2)
    least = 1e-9 * curve[peak] + TINY
    before = curve[middle] / max(curve[middle - 1], least)
    after = curve[middle] / max(curve[middle + 1], least)
    bend = before - 2 + after
    shift = clip((before - after) / (2 * bend), -0.5, 0.5) if bend != 0 else 0
    beside = middle + 1 if shift > 0 else middle - 1
    return axis[middle] + abs(shift) * (axis[beside] - axis[middle])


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
    bins = len(arterial)

    def value(bin: int, window: int) -> float:
        return max(arterial[bin, window], seed[bin, window]) if qualified[bin, window] else np.nan

    @each(backend, arterial.shape[1])
    def voted(window: int) -> float:
        usual = mean(value(bin, window) for bin in range(bins))
        if np.isnan(usual):
            return np.nan
        first = second = third = single(-np.inf)
        for bin in range(bins):
            own = value(bin, window)
            own = usual if np.isnan(own) else own
            third = max(third, min(second, own))
            second = max(second, min(first, own))
            first = max(first, own)
        return mean(highest for highest in (first, second, third))

    return voted
