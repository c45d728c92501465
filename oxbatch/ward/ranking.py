"""Who needs a look after a night."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

SPELL_S = 300
NEEDS_A_LOOK = 3
_LEAST_S = 30

# Royal College of Physicians, NEWS2: each band's upper edge, and the bands' scores.
_NEWS2 = {
    "spo2": ((91, 93, 95), (3, 2, 1, 0)),
    "spo2_scale_2_on_air": ((83, 85, 87), (3, 2, 1, 0)),
    "spo2_scale_2_on_oxygen": ((83, 85, 87, 92, 94, 96), (3, 2, 1, 0, 1, 2, 3)),
    "pulse_rate": ((40, 50, 90, 110, 130), (3, 1, 0, 1, 2, 3)),
    "respiration_rate": ((8, 11, 20, 24), (3, 1, 0, 2, 3)),
}


def news2(chart: str, values: np.ndarray) -> np.ndarray:
    """The sub-score of each value, once rounded as it would be charted."""
    edges, scores = _NEWS2[chart]
    return np.array(scores)[np.searchsorted(edges, np.floor(values + 0.5))]


def spo2_chart(scale: int | None, *, oxygen: bool | None) -> str:
    return f"spo2_scale_2_on_{'oxygen' if oxygen else 'air'}" if scale == 2 else "spo2"


def spell_medians(values: ArrayLike) -> np.ndarray:
    """At each second, the median of the five minutes around it; NaN unless half are measured.

    Spells end with the series, and a series under five minutes long is one spell.
    """
    series = pd.Series(np.asarray(values, dtype=float))
    length = min(SPELL_S, len(series))
    medians = np.full(len(series), np.nan)
    if series.count() >= _LEAST_S:
        whole = series.rolling(length, min_periods=max(-(-length // 2), _LEAST_S)).median()
        medians[length // 2 :][: len(series) - length + 1] = whole[length - 1 :]
    return medians


def worst_spell(chart: "str | pd.Series", values: ArrayLike) -> float:
    """The highest sub-score of any five minutes. The chart may change by the second."""
    medians, scores = spell_medians(values), []
    for name in [chart] if isinstance(chart, str) else chart.dropna().unique():
        own = medians[np.isfinite(medians) & np.asarray(chart == name)]
        scores += [news2(name, own).max()] if len(own) else []
    return float(max(scores, default=np.nan))


def rank(rows: pd.DataFrame) -> pd.DataFrame:
    """Most in need of a look first, with ``priority`` and ``status``.

    Frequent desaturations and any breathing alert add to the sub-scores. Too little data can raise
    a concern, and never lay one to rest.
    """
    points = (
        rows.filter(like="news2_").sum(axis=1)
        + (rows["odi4"] >= 5)
        + (rows["odi4"] >= 15)
        + (rows["odi4"] >= 30)
        + (rows["breathing_alerts"] > 0)
    )
    concern = (points >= NEEDS_A_LOOK) | rows["spell_refused"]
    ranked = rows.assign(
        priority=points.where(rows["enough_data"] | (points > 0)),
        status=np.select([concern, ~rows["enough_data"]], ["needs a look", "unknown"], "scored"),
        points=points,
    )
    order = {
        "spell_below_range": False, "spell_refused": False, "points": False, "enough_data": True,
        "t90": False, "odi4": False, "recording": True, "subject": True,
    }  # fmt: skip
    ranked = ranked.sort_values(list(order), ascending=list(order.values()), ignore_index=True)
    return ranked.drop(columns="points")
