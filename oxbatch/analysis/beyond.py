"""A sound ratio beyond the curve says that SpO2 is below, or above, that end of it."""

import numpy as np

from oxbatch.sensors.curve import Curve

from .screening.sensor_warnings import SUSPECT_RATIO, SWAP_S, is_upside_down
from .spans import stretches

_LIVING_RATIOS = (0.2, 3.5)
"""Red over infrared. Outside these, one channel has next to no pulse, whatever the curve."""
_LIVING_SATURATIONS = (105, 25)
"""How far the curve, continued in a straight line, can still be speaking of blood."""
_UPRIGHT_RATIO = 1.2
"""With the channels swapped, a ratio under this would take a patient who is below 90 %."""


def beyond_curve(
    curve: Curve, curve_ratio: np.ndarray, ratio: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``spo2_below`` and ``spo2_above``, from ratios that are NaN wherever they are not sound.

    ``ratio`` is red over infrared, which a composite curve's own ratio is not.
    """
    low, high = curve.ratio_range
    below, above = curve_ratio > high, curve_ratio < low
    if not (below.any() or above.any()):
        return np.full(len(ratio), np.nan), np.full(len(ratio), np.nan)
    least, most = curve.ratio_at(_LIVING_SATURATIONS)
    living = (curve_ratio >= least) & (curve_ratio <= most)
    living &= (ratio >= _LIVING_RATIOS[0]) & (ratio <= _LIVING_RATIOS[1])
    top, bottom = curve(curve.ratio_range)
    return (
        np.where(living & below & ~_may_be_swapped(ratio, below), bottom, np.nan),
        np.where(living & above, top, np.nan),
    )


def _may_be_swapped(ratio: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The stretches ``below`` the curve that a healthy ratio, upside down, explains as well.

    Deep hypoxaemia differs from swapped channels only in how it comes and goes: the ratio is seen
    upright at some time, and does not jump to its own inverse.
    """
    known = np.flatnonzero(ratio > 0)
    level, doubted = np.log(ratio[known]), np.zeros(len(ratio), dtype=bool)
    seen_upright = np.count_nonzero(level < np.log(_UPRIGHT_RATIO)) >= SWAP_S
    for start, stop in stretches(below[known]).T.tolist():
        if np.median(level[start:stop]) >= np.log(SUSPECT_RATIO):
            turned = _turns_over(level, start) or _turns_over(level, stop)
            doubted[known[start:stop]] = turned or not seen_upright
    return doubted


def _turns_over(level: np.ndarray, at: int) -> bool:
    """Whether it jumps to its inverse, and stays. Even a fast fall takes longer to get there."""
    first = max(at - SWAP_S, 0)
    at = first + int(np.abs(level[first : at + SWAP_S]).argmin())  # A ratio turns over at 1.

    def either_side(near: int, far: int) -> np.ndarray:
        seconds = np.clip(at + np.outer((-1, 1), np.arange(near, far)), 0, len(level) - 1)
        return np.asarray(np.median(level[seconds], axis=1))

    soon, settled = either_side(SWAP_S // 3, 2 * SWAP_S // 3), either_side(SWAP_S, 2 * SWAP_S)
    return bool(is_upside_down(*settled) and np.ptp(soon) > 0.8 * np.ptp(settled))
