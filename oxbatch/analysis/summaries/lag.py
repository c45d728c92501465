"""How late a reference oximeter reads."""

from typing import NamedTuple

import numpy as np

LAGS_S = np.arange(-15, 61)
_LEAST_READINGS_FOR_LAG = 20
_WIDEST_LAG_DOUBT_S = 14


class Lag(NamedTuple):
    seconds: float
    """How late the reference reads; NaN if the data cannot fix that."""
    reason: str


def find_lag(ratio: np.ndarray, time_s: np.ndarray, reference: np.ndarray) -> Lag:
    """The delay at which the reference best mirrors the ratio, which has one value a second."""
    if len(time_s) < _LEAST_READINGS_FOR_LAG:
        return Lag(np.nan, "too few readings")
    if np.ptp(np.percentile(reference, (1, 99))) < 2:
        return Lag(np.nan, "the reference hardly changes")
    step = len(time_s) // 20_000 + 1
    time_s, reference = time_s[::step], reference[::step]
    shifted = np.array([at_second(ratio, time_s - lag) for lag in LAGS_S])
    known = np.isfinite(shifted)
    count = known.sum(axis=1)
    x, y = (
        np.where(
            known,
            v - np.where(known, v, 0).sum(axis=1, keepdims=True) / np.maximum(count, 1)[:, None],
            0,
        )
        for v in (shifted, reference)
    )
    scale = np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1))
    match = np.where(
        count >= _LEAST_READINGS_FOR_LAG, -(x * y).sum(axis=1) / np.maximum(scale, 1e-30), -1
    )
    best = int(match.argmax())
    if match[best] < 0.5:
        return Lag(np.nan, "the ratio does not follow the reference")
    # Lags that a likelihood test cannot reject, counting one independent reading each 10 s.
    independent = min(count[best], np.ptp(time_s) / 10)
    unexplained = np.maximum(1 - np.maximum(match, 0) ** 2, 1e-9)
    plausible = LAGS_S[independent * np.log(unexplained / unexplained[best]) < 3.84]
    if np.ptp(plausible) > _WIDEST_LAG_DOUBT_S or best in (0, len(LAGS_S) - 1):
        return Lag(np.nan, f"any lag from {plausible[0]} to {plausible[-1]} s fits")
    return Lag(float(LAGS_S[best]), f"{plausible[0]} to {plausible[-1]} s fit")


def at_second(values: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """Values at the nearest second, along the first axis; NaN outside the recording."""
    second = np.round(time_s)
    inside = (second >= 0) & (second < len(values))
    padded = np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])
    return padded[np.where(inside, second, -1).astype(int)]
