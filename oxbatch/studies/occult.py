"""Occult hypoxaemia: low arterial saturation behind a reassuring SpO2."""

import numpy as np
import pandas as pd

from oxbatch import intervals
from oxbatch.cohort import subjects_of
from oxbatch.results import Results

from .groups import EVERYONE

PAIRING_S = 30
"""A blood gas is paired with the median SpO2 within this many seconds of it."""


def pair_gases(results: Results, gases: pd.DataFrame) -> pd.DataFrame:
    """The readings, with ``spo2``; NaN where under half of the seconds near one have a value."""
    spo2 = pd.Series(np.nan, gases.index)
    for recording, rows in gases.groupby("recording"):
        trend = results.table("trend", ["spo2"], recording=str(recording))["spo2"].to_numpy()
        for row, time_s in rows["time_s"].items():
            near = (
                trend
                if np.isnan(time_s)
                else trend[
                    max(round(time_s) - PAIRING_S, 0) : max(round(time_s) + PAIRING_S + 1, 0)
                ]
            )
            known = near[np.isfinite(near)]
            if len(known) and 2 * len(known) >= len(near):
                spo2[row] = np.median(known)
    return gases.assign(spo2=spo2)


def occult_rates(
    pairs: pd.DataFrame,
    groups: "pd.Series | None",
    sao2_below: float,
    spo2_range: tuple[float, float],
) -> pd.DataFrame:
    """Among pairs whose SpO2, rounded as a monitor shows it, is in the range: the
    share with low SaO2.
    """
    shown = np.floor(pairs["spo2"] + 0.5)
    reassuring = (shown.between(*spo2_range) & pairs["value"].notna()).to_numpy()
    low, units = (pairs["value"] < sao2_below).to_numpy(), subjects_of(pairs)
    masks = {EVERYONE: np.ones(len(pairs), dtype=bool)}
    if groups is not None:
        masks |= {
            label: np.asarray(groups == label, dtype=bool)
            for label in sorted(groups.dropna().unique())
        }
    rows = [
        (
            label,
            int(mask.sum()),
            int(pairs["spo2"][mask].notna().sum()),
            int(at_risk.sum()),
            int(low[at_risk].sum()),
            intervals.percentage(low[at_risk], units[at_risk]),
        )
        for label, mask in masks.items()
        for at_risk in [mask & reassuring]
    ]
    return pd.DataFrame(rows, columns=["group", "gases", "paired", "in_range", "occult", "percent"])
