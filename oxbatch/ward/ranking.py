"""Who needs a look after a night, and which sensors do."""

from typing import Any

import numpy as np
import pandas as pd

from oxbatch.analysis.events import Event
from oxbatch.analysis.summary import desaturation_indices, main_fault

_SPELL_S = 300

# Royal College of Physicians, NEWS2 (SpO2 scale 1): each band's upper edge, and the bands' scores.
_NEWS2 = {
    "spo2": ((91, 93, 95), (3, 2, 1, 0)),
    "pulse_rate": ((40, 50, 90, 110, 130), (3, 1, 0, 1, 2, 3)),
    "respiration_rate": ((8, 11, 20, 24), (3, 1, 0, 2, 3)),
}
COLUMNS = (*_NEWS2, "dip_visible", "flags")


def news2(variable: str, values: np.ndarray) -> np.ndarray:
    """The sub-score of each value, once rounded as it would be charted."""
    edges, scores = _NEWS2[variable]
    return np.array(scores)[np.searchsorted(edges, np.floor(values + 0.5))]


def worst_spell(variable: str, values: np.ndarray) -> float:
    """The highest sub-score among the medians of five-minute spells that are half measured."""
    spells = np.array_split(values, max(len(values) // _SPELL_S, 1))
    medians = [
        np.nanmedian(spell)
        for spell in spells
        if 2 * np.isfinite(spell).sum() >= max(len(spell), 60)
    ]
    return float(news2(variable, np.array(medians)).max()) if medians else np.nan


def assess(trend: pd.DataFrame, events: pd.DataFrame, has_spo2: bool) -> dict[str, Any]:
    """One recording's row for a night, from that night's trend and events."""
    spo2 = trend["spo2"].to_numpy()
    valid = int(np.isfinite(spo2).sum())
    falls = events.loc[events["kind"] == "desaturation", list(Event._fields)]
    falls[["start_s", "end_s"]] -= trend["time_s"].min()
    indices = desaturation_indices(
        spo2, trend["dip_visible"].to_numpy(), map(Event._make, falls.itertuples(index=False))
    )
    scores = {f"news2_{name}": worst_spell(name, trend[name].to_numpy()) for name in _NEWS2}
    known = [score for score in scores.values() if np.isfinite(score)]
    return {
        "hours": len(trend) / 3600,
        "coverage": float(trend["spo2" if has_spo2 else "pulse_rate"].notna().mean()),
        **scores,
        "news2_sum": sum(known) if known else np.nan,
        "spo2_min": float(np.nanmin(spo2)) if valid else np.nan,
        "t90": 100 * float((spo2 < 90).sum()) / valid if valid else np.nan,
        "odi4": indices["odi4"],
        "pulse_pauses": int((events["kind"] == "pulse_pause").sum()),
        "breathing_pauses": int((events["kind"] == "breathing_pause").sum()),
        "breathing_alerts": int(events["kind"].str.endswith("_breathing").sum()),
        "main_fault": main_fault(
            trend["flags"].to_numpy()
            if has_spo2
            else trend["flags"][trend["pulse_rate"].isna()].to_numpy()
        ),
    }


def rank(rows: pd.DataFrame) -> pd.DataFrame:
    """Most in need of a look first.

    Frequent desaturations and any breathing alert add to the sub-scores.
    """
    priority = (
        rows["news2_sum"].fillna(0)
        + (rows["odi4"] >= 5)
        + (rows["odi4"] >= 15)
        + (rows["odi4"] >= 30)
        + (rows["breathing_alerts"] > 0)
    )
    ranked = rows.assign(priority=priority.where(rows["news2_sum"].notna()))
    return ranked.sort_values(
        ["priority", "t90", "odi4", "recording"],
        ascending=[False, False, False, True],
        ignore_index=True,
    )
