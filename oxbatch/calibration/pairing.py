"""Pair the ratio with reference readings."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from oxbatch.results import Results

LAGS_S = np.arange(-15, 61)
_LEAST_READINGS_FOR_LAG = 20
_WIDEST_LAG_DOUBT_S = 14
_MOST_PAIRS_A_RECORDING = 400
_PLATEAU_S = 5
_PLATEAU_POINTS = 2.0
_POINTS_A_RATIO = 25


class Lag(NamedTuple):
    seconds: float
    """How late the reference reads; NaN if the data cannot fix that."""
    reason: str


@dataclass
class Pairs:
    table: pd.DataFrame
    """The readings that were paired, with ``ratio`` and, past two wavelengths, ``ratio_<nm>``."""
    lags: pd.DataFrame
    left_out: Counter[str]


def find_lag(ratio: np.ndarray, time_s: np.ndarray, reference: np.ndarray) -> Lag:
    """The delay at which the reference best mirrors the ratio, which has one value a second."""
    if len(time_s) < _LEAST_READINGS_FOR_LAG:
        return Lag(np.nan, "too few readings")
    if np.ptp(np.percentile(reference, (1, 99))) < 2:
        return Lag(np.nan, "the reference hardly changes")
    step = len(time_s) // 20_000 + 1
    time_s, reference = time_s[::step], reference[::step]
    shifted = np.array([_at(ratio, time_s - lag) for lag in LAGS_S])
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


def _at(values: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """Values at the nearest second, along the first axis; NaN outside the recording."""
    second = np.round(time_s)
    inside = (second >= 0) & (second < len(values))
    padded = np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])
    return padded[np.where(inside, second, -1).astype(int)]


def pair(
    results: Results, readings: "Iterator[tuple[str, pd.DataFrame]]", lag_s: float | None
) -> Pairs:
    """``readings`` gives each recording's rows, with ``time_s`` and ``value``."""
    left_out: Counter[str] = Counter()
    tables, lags = [], []
    for recording, rows in readings:
        usable = rows["value"].between(20, 105)
        left_out["no usable reference value"] += int((~usable).sum())
        ratios = _ratios(results, recording)
        timed = rows[usable & rows["time_s"].notna()].sort_values("time_s")
        tables.append(_whole(rows[usable & rows["time_s"].isna()], ratios, left_out))
        if len(timed):
            lag = (
                Lag(lag_s, "given")
                if lag_s is not None
                else find_lag(
                    *(c.to_numpy() for c in (ratios["ratio"], timed["time_s"], timed["value"]))
                )
            )
            lags.append((recording, lag.seconds, lag.reason))
            tables.append(_timed(timed, ratios, lag, left_out))
    table = pd.concat(
        [t for t in tables if len(t)] or [pd.DataFrame(columns=["steady"])], ignore_index=True
    )
    steady = table["steady"].astype(bool)
    # Plateaus are preferred, but not at the price of most of the data or of the range.
    if steady.sum() >= max(20, len(table) / 4) and np.ptp(table["value"][steady]) >= 0.8 * np.ptp(
        table["value"]
    ):
        left_out["not on a plateau"] += int((~steady).sum())
        table = table[steady]
    lag_table = pd.DataFrame(lags, columns=["recording", "lag_s", "basis"])
    return Pairs(table.reset_index(drop=True), lag_table, +left_out)


def _ratios(results: Results, recording: str) -> pd.DataFrame:
    ratios = results.table("trend", ["ratio"], recording=recording).astype(float)
    channels = results.table("channels", ["time_s", "wavelength_nm", "ratio"], recording=recording)
    for nm, rows in channels.groupby("wavelength_nm"):
        ratios[f"ratio_{nm:g}"] = pd.Series(
            rows["ratio"].to_numpy(float), rows["time_s"].to_numpy()
        )
    return ratios


def _whole(rows: pd.DataFrame, ratios: pd.DataFrame, left_out: Counter[str]) -> pd.DataFrame:
    known = ratios.dropna(subset="ratio")
    if known.empty or rows.empty:
        left_out["no ratio at the reading"] += len(rows)
        return rows[:0]
    spread = _POINTS_A_RATIO * np.ptp(np.percentile(known["ratio"], (25, 75)))
    return rows.assign(**known.median(), steady=len(known) < 60 or spread <= _PLATEAU_POINTS)


def _timed(
    rows: pd.DataFrame, ratios: pd.DataFrame, lag: Lag, left_out: Counter[str]
) -> pd.DataFrame:
    if len(rows) > _MOST_PAIRS_A_RECORDING:
        picked = np.linspace(0, len(rows) - 1, _MOST_PAIRS_A_RECORDING).round().astype(int)
        left_out[f"thinned to {_MOST_PAIRS_A_RECORDING} a recording"] += len(rows) - len(picked)
    else:
        picked = np.arange(len(rows))
    time_s, values = rows["time_s"].to_numpy(), rows["value"].to_numpy()
    first, last = (
        np.searchsorted(time_s, time_s[picked] + shift)
        for shift in (-_PLATEAU_S, _PLATEAU_S + 1e-9)
    )
    reference_steady = np.array(
        [np.ptp(values[a:b]) <= _PLATEAU_POINTS for a, b in zip(first, last, strict=True)]
    )

    at = time_s[picked] - np.nan_to_num(lag.seconds)
    # With the lag unknown, only a longer plateau makes it harmless.
    before = _PLATEAU_S if np.isfinite(lag.seconds) else 4 * _PLATEAU_S
    around = np.array(
        [_at(ratios["ratio"].to_numpy(), at + shift) for shift in range(-before, _PLATEAU_S + 1)]
    )
    swing = _POINTS_A_RATIO * (np.fmax.reduce(around) - np.fmin.reduce(around))
    paired = rows.iloc[picked].assign(
        **dict(zip(ratios.columns, _at(ratios.to_numpy(), at).T, strict=True)),
        steady=reference_steady & (swing <= _PLATEAU_POINTS),
    )
    left_out["no ratio at the reading"] += int(paired["ratio"].isna().sum())
    return paired.dropna(subset="ratio")
