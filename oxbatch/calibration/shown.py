"""What the instrument showed at each reference reading, or why it showed nothing."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.device import Held
from oxbatch.analysis.summaries.lag import at_second, find_lag
from oxbatch.analysis.summaries.summary import main_fault
from oxbatch.errors import require, unknown
from oxbatch.results import Results

from .readings import USABLE

VALUES = ["spo2", "spo2_below", "spo2_above"]

Trends = Callable[[str], pd.DataFrame]
"""From a recording's id to its `VALUES` and ``flags``, a row a second."""


def trends_of(store: Results, summary: pd.DataFrame, series: str | None) -> Trends:
    """The results' own SpO2, or else a monitor's stored ``series``."""
    if series is None:
        stored = next(store.pieces("trend")).column_names  # Older results have no bounds.
        columns = [name for name in (*VALUES, "flags") if name in stored]
        return lambda recording: store.table("trend", columns, recording=recording).reindex(
            columns=[*VALUES, "flags"]
        )
    names = sorted(store.table("reference", ["series"])["series"].unique())
    require(names, "The recordings hold no monitor's SpO2. Leave out --series.")
    if series not in names:
        raise unknown("series", series, names)
    lengths_s = summary.set_index("recording")["duration_s"]

    def of_series(recording: str) -> pd.DataFrame:
        rows = store.table("reference", recording=recording)
        rows = rows[rows["series"] == series].dropna()
        spo2 = np.full(int(lengths_s[recording]), np.nan)
        if len(rows):
            held = Held.of(series, rows["time_s"].to_numpy(), rows["value"].to_numpy())
            spo2 = held.at(np.arange(max(len(spo2), held.stop_s[-1])))[0]
        return pd.DataFrame({"spo2": spo2, "flags": 0}).reindex(columns=[*VALUES, "flags"])

    return of_series


def tuned_lag(trends: Trends, readings: pd.DataFrame) -> float:
    """The median of the lags that the recordings fix; NaN if none does."""
    usable = readings[readings["source"].notna() & readings["value"].between(*USABLE)]
    timed = usable.dropna(subset="time_s").sort_values("time_s")
    lags = [
        find_lag(-trends(str(name))["spo2"].to_numpy(float), *rows.to_numpy(float).T).seconds
        for name, rows in timed.groupby("recording")[["time_s", "value"]]
    ]
    known = [lag for lag in lags if np.isfinite(lag)]
    return float(np.round(np.median(known))) if known else np.nan


def shown_at(trends: Trends, readings: pd.DataFrame, lag_s: float) -> pd.DataFrame:
    """For each reading its `VALUES`, its ``error``, and the ``reason`` for having no ``spo2``.

    "Below X" against a reference above X is wrong by at least their difference, which is its
    ``error``. Against a reference that is below X too, the error is unknown. So for "above X".
    """
    values = np.full((len(readings), len(VALUES)), np.nan)
    reasons = np.full(len(readings), "not in the results", dtype=object)
    reference, times_s = readings["value"].to_numpy(float), readings["time_s"].to_numpy(float)
    present = readings["recording"].where(readings["source"].notna())
    for recording, rows in readings.groupby(present).indices.items():
        trend, time_s = trends(str(recording)), times_s[rows]
        whole = np.isnan(time_s)
        values[rows[~whole]], reasons[rows[~whole]] = _timed(trend, time_s[~whole] - lag_s)
        if whole.any():
            values[rows[whole]], reasons[rows[whole]] = _whole(trend)
    unusable = (reference < USABLE[0]) | (reference > USABLE[1])
    values[unusable], reasons[unusable] = np.nan, "no usable reference value"
    spo2, below, above = values.T
    errors = spo2 - reference
    for side, bound, wrong in (
        ("below", below, reference > below),
        ("above", above, reference < above),
    ):
        errors[wrong] = (bound - reference)[wrong]
        for end in np.unique(bound[np.isfinite(bound)]):
            reasons[bound == end] = f"{side} {end:.1f}, the end of the curve"
    reasons[np.isfinite(spo2)] = None
    shown = pd.DataFrame(values, columns=VALUES, index=readings.index)
    return shown.assign(error=errors, reason=reasons)


def _timed(trend: pd.DataFrame, time_s: np.ndarray) -> tuple[np.ndarray, list[str]]:
    found = at_second(trend.to_numpy(float), time_s)
    flags = np.nan_to_num(found[:, -1], nan=-1).astype(int)
    words = {bits: _in_words(np.array([bits])) for bits in np.unique(flags)}
    words[-1] = "outside the recording"
    return found[:, :-1], [words[bits] for bits in flags]


def _whole(trend: pd.DataFrame) -> tuple[np.ndarray, str]:
    """The median second, among which those beyond the curve take their places."""
    spo2, below, above = trend[VALUES].to_numpy(float).T
    ranked = np.select([np.isfinite(below), np.isfinite(above)], [-np.inf, np.inf], spo2)
    ranked, values = np.sort(ranked[~np.isnan(ranked)]), np.full(len(VALUES), np.nan)
    if len(ranked):
        middle = ranked[[(len(ranked) - 1) // 2, len(ranked) // 2]]
        if middle[0] == -np.inf:
            values[1] = np.nanmax(below)
        elif middle[1] == np.inf:
            values[2] = np.nanmin(above)
        else:
            values[0] = middle.mean()
    return values, _in_words(trend["flags"].to_numpy(int))


def _in_words(flags: np.ndarray) -> str:
    return (main_fault(flags) or "no stored value").replace("_", " ")
