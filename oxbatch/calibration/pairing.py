"""Pair the ratio with reference readings."""

from collections import Counter
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.lag import Lag, at_second, find_lag
from oxbatch.errors import require
from oxbatch.results import Results

from .readings import USABLE

NO_RATIO = "no ratio at the reading"
_MOST_FITTED_A_RECORDING = 400
_PLATEAU_S = 5
_PLATEAU_POINTS = 2.0


@dataclass
class Pairs:
    table: pd.DataFrame
    """Every reading that has a ``ratio``; past two wavelengths, with ``ratio_<nm>`` too.

    The curve is made from those that are ``fitted``, and judged on them all.
    """
    lags: pd.DataFrame
    left_out: Counter[str]
    not_fitted: Counter[str]


def check_lag(lag_s: object) -> None:
    require(
        isinstance(lag_s, Real) and np.isfinite(float(lag_s)),
        f"The lag must be a number of seconds; got {lag_s!r:.60}.",
    )


def pair(results: Results, readings: pd.DataFrame, lag_s: float | None) -> Pairs:
    """``readings`` has ``recording``, ``time_s`` and ``value``."""
    usable = readings["value"].between(*USABLE)
    tables, lags = [], []
    for recording, rows in readings[usable].groupby("recording"):
        ratios = _ratios(results, str(recording))
        whole, timed = rows[rows["time_s"].isna()], rows.dropna(subset="time_s")
        if len(whole):
            medians = ratios.dropna(subset="ratio").median()
            tables.append(whole.assign(**medians, steady=True, picked=True))
        if len(timed):
            timed = timed.sort_values("time_s")
            series = (c.to_numpy() for c in (ratios["ratio"], timed["time_s"], timed["value"]))
            lag = find_lag(*series) if lag_s is None else Lag(lag_s, "given")
            lags.append((recording, lag.seconds, lag.reason))
            tables.append(_timed(timed, ratios, lag))
    empty = readings[:0].assign(ratio=np.nan, steady=False, picked=False)
    table = pd.concat(tables or [empty]).dropna(subset="ratio").reset_index(drop=True)
    left_out = {"no usable reference value": (~usable).sum(), NO_RATIO: usable.sum() - len(table)}
    picked, steady = table.pop("picked"), table.pop("steady")
    # Plateaus are preferred, but not at the price of most of the data or of the range.
    enough = steady.sum() >= max(20, picked.sum() / 4)
    prefer = enough and np.ptp(table["value"][steady]) >= 0.8 * np.ptp(table["value"][picked])
    fitted = steady if prefer else picked
    not_fitted = {
        f"thinned to {_MOST_FITTED_A_RECORDING} a recording": (~picked).sum(),
        "reference not on a plateau": (picked & ~fitted).sum(),
    }
    return Pairs(
        table.assign(fitted=fitted),
        pd.DataFrame(lags, columns=["recording", "lag_s", "basis"]),
        *(+Counter({why: int(n) for why, n in own.items()}) for own in (left_out, not_fitted)),
    )


def _ratios(results: Results, recording: str) -> pd.DataFrame:
    ratios = results.table("trend", ["ratio"], recording=recording).astype(float)
    channels = results.table("channels", ["time_s", "wavelength_nm", "ratio"], recording=recording)
    for nm, rows in channels.groupby("wavelength_nm"):
        ratios[f"ratio_{nm:g}"] = pd.Series(
            rows["ratio"].to_numpy(float), rows["time_s"].to_numpy()
        )
    return ratios


def _timed(rows: pd.DataFrame, ratios: pd.DataFrame, lag: Lag) -> pd.DataFrame:
    time_s, values = rows["time_s"].to_numpy(), rows["value"].to_numpy()
    found = at_second(ratios.to_numpy(), time_s - np.nan_to_num(lag.seconds))
    paired = np.flatnonzero(np.isfinite(found[:, 0]))
    count = min(len(paired), _MOST_FITTED_A_RECORDING)
    picked = paired[np.linspace(0, len(paired) - 1, count).round().astype(int)]
    # Only the reference is asked whether it is steady: asking the ratio would drop its errors.
    # With the lag unknown, only a longer plateau makes it harmless.
    after = _PLATEAU_S if np.isfinite(lag.seconds) else 4 * _PLATEAU_S
    first = np.searchsorted(time_s, time_s[picked] - _PLATEAU_S)
    last = np.searchsorted(time_s, time_s[picked] + after, side="right")
    steady = np.zeros(len(rows), dtype=bool)
    steady[picked] = [
        np.ptp(values[a:b]) <= _PLATEAU_POINTS for a, b in zip(first, last, strict=True)
    ]
    return rows.assign(
        **dict(zip(ratios.columns, found.T, strict=True)),
        steady=steady,
        picked=np.isin(np.arange(len(rows)), picked),
    )
