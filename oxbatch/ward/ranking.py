"""Who needs a look after a night."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from oxbatch.analysis.spans import stretches

SPELL_S = 300
NEEDS_A_LOOK = 3
_LEAST_S = 30
_ODI_STEPS = (5, 15, 30)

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


def for_low_spo2(chart: str) -> str:
    """The same chart, less any points for too high a saturation."""
    return chart.replace("on_oxygen", "on_air")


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


class Spell(NamedTuple):
    """Five minutes of a series."""

    points: int
    extent: float
    """How far its median is from the middle of the chart's normal band."""
    row: int
    """Its middle."""
    median: float
    too_high: bool = False


def find_worst(chart: "str | pd.Series", values: ArrayLike) -> Spell | None:
    """The five minutes with the highest sub-score. The chart may change by the second."""
    medians, spells = spell_medians(values), []
    for name in [chart] if isinstance(chart, str) else chart.dropna().unique():
        own = np.isfinite(medians) & np.asarray(chart == name)
        if own.any():
            scores, off = np.where(own, news2(name, medians), -1), medians - _normal(name)
            extent = np.where(scores == scores.max(), np.abs(off), -1)
            row = _middle_of_first(extent == extent.max())
            spells.append(Spell(int(scores[row]), extent[row], row, medians[row], off[row] > 0))
    return max(spells, default=None)


def worst_spell(chart: "str | pd.Series", values: ArrayLike) -> float:
    """The highest sub-score of any five minutes."""
    return points_of(find_worst(chart, values))


def points_of(spell: Spell | None) -> float:
    return float(spell.points) if spell else np.nan


def find_mostly(values: ArrayLike) -> Spell | None:
    """The first five minutes in which half or more of the known values are 1 and not 0."""
    mostly = spell_medians(values) >= 0.5
    return Spell(0, 0, _middle_of_first(mostly), 1) if mostly.any() else None


def _normal(chart: str) -> float:
    edges, scores = _NEWS2[chart]
    band = scores.index(0)
    return (edges[band - 1] + (*edges, 100)[band]) / 2


def _middle_of_first(mask: np.ndarray) -> int:
    start, stop = stretches(mask)[:, 0]
    return int(start + stop - 1) // 2


def odi_points(odi4: Any) -> Any:
    return sum(odi4 >= step for step in _ODI_STEPS)


def rank(rows: pd.DataFrame) -> pd.DataFrame:
    """Most in need of a look first, with ``priority`` and ``status``. Rows keep their labels.

    Frequent desaturations and any breathing alert add to the sub-scores. Too little data can raise
    a concern, and never lay one to rest.
    """
    points = (
        rows.filter(like="news2_").sum(axis=1)
        + odi_points(rows["odi4"])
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
    ranked = ranked.sort_values(list(order), ascending=list(order.values()))
    return ranked.drop(columns="points")
