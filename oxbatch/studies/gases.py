"""Pair blood gases with SpO2, and say what became of each."""

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.summary import counted_spo2
from oxbatch.cohorts.cohort import TableSource, read_readings
from oxbatch.errors import caution, require
from oxbatch.intake.options import ReadOptions
from oxbatch.intake.tables import SideTable
from oxbatch.results import Results

from .trends import oxygen_trend

PAIRING_S = 30
"""A blood gas is paired with the median SpO2 within this many seconds of it."""
STEADY_POINTS = 3
"""SpO2 is unsteady if any of those seconds is further than this from their median."""
_LEAST_SAO2 = 20
"""Anything lower is a placeholder, a fraction or a slip."""

_OUTCOMES = (
    "no value, no usable time, or an unknown id",
    f"SaO2 below {_LEAST_SAO2} %, taken as a mistake",
    "a repeat of an earlier row",
    "of an excluded recording",
    "outside every recording",
    "no SpO2 at the time",
    "paired while SpO2 was unsteady",
    "paired with an SpO2 beyond the curve",
    "paired",
)
_UNREAD, _IMPOSSIBLE, _REPEAT, _EXCLUDED, _OUTSIDE, _NO_SPO2, UNSTEADY, _BEYOND, _PAIRED = _OUTCOMES


def pair_gases(
    store: Results,
    source: TableSource,
    everyone: pd.DataFrame,
    included: pd.DataFrame,
    options: ReadOptions,
    sao2_below: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each gas that has a recording, with its ``outcome``; and the count of each outcome.

    ``everyone`` is the summary with the cohort's subjects, and ``included`` gives each ``group``.
    """
    # As in a cohort table, a recording with no subject goes by its own name.
    known = everyone.assign(subject=everyone["subject"].fillna(everyone["recording"]))
    known["wanted"] = known["recording"].isin(included["recording"])
    gases = read_readings(source, known, options, covariates=False)[0]
    gases = gases[["recording", "time_s", "value"]].rename(columns={"value": "sao2"})
    about = everyone.set_index("recording").reindex(gases["recording"]).set_axis(gases.index)
    outcome = np.select(
        [
            gases["sao2"] < _LEAST_SAO2,
            gases.duplicated() & gases["time_s"].notna(),
            ~gases["recording"].isin(included["recording"]),
            (gases["time_s"] < 0) | (gases["time_s"] > about["duration_s"]),
        ],
        [_IMPOSSIBLE, _REPEAT, _EXCLUDED, _OUTSIDE],
        _NO_SPO2,
    ).astype(object)
    spo2, bound = np.full(len(gases), np.nan), np.full(len(gases), None)
    unsteady = np.zeros(len(gases), dtype=bool)
    for recording, rows in gases[outcome == _NO_SPO2].groupby("recording"):
        trend = oxygen_trend(store, str(recording))
        series = counted_spo2(trend), trend["spo2_below"].to_numpy(), trend["spo2_above"].to_numpy()
        for row, time_s in zip(rows.index, rows["time_s"], strict=True):
            spo2[row], bound[row], unsteady[row] = _near(time_s, *series, sao2_below)
    paired = np.isfinite(spo2)
    outcome[paired] = np.where(pd.isna(bound[paired]), _PAIRED, _BEYOND)
    outcome[unsteady] = UNSTEADY
    if unsteady.any():
        caution(
            f"{unsteady.sum()} of {paired.sum()} paired blood gas(es) were taken while SpO2 was "
            "unsteady, and are left out of the rate of occult hypoxaemia."
        )
    gases = gases.assign(
        subject=about["subject"],
        source=about["source"],
        group=gases["recording"].map(included.set_index("recording")["group"]),
        spo2=spo2,
        bound=bound,
        outcome=outcome,
    )
    require(
        len(studied(gases)),
        "None of the blood gases belongs to an included recording. Check the ids.",
    )
    written = len(SideTable(source, ("recording", "subject"), options).frame)
    counts = {name: int((outcome == name).sum()) for name in _OUTCOMES}
    counts[_UNREAD] = written - len(gases)
    return gases, pd.DataFrame({"outcome": list(counts), "gases": list(counts.values())})


def studied(gases: pd.DataFrame) -> pd.DataFrame:
    """The gases of included recordings that could have been paired."""
    return gases[~gases["outcome"].isin([_IMPOSSIBLE, _REPEAT, _EXCLUDED])]


def _near(
    time_s: float, counted: np.ndarray, below: np.ndarray, above: np.ndarray, sao2_below: float
) -> tuple[float, str | None, bool]:
    """The median, if half of the seconds have a value; its bound; and whether SpO2 is unsteady."""
    window, seconds = slice(None), len(counted)
    if np.isfinite(time_s):
        window = slice(max(round(time_s) - PAIRING_S, 0), round(time_s) + PAIRING_S + 1)
        seconds = len(counted[window])
    known = counted[window][np.isfinite(counted[window])]
    if not len(known) or 2 * len(known) < seconds:
        return np.nan, None, False
    sides = (("below", below[window]), ("above", above[window]))
    bound = next((side for side, ends in sides if 2 * np.isfinite(ends).sum() >= len(known)), None)
    median = np.median(known)
    # A gas drawn in a dip that the oximeter showed is not hidden, however high the median is.
    dipped = known.min() < sao2_below <= median or (not bound and np.isfinite(below[window]).any())
    strayed = np.abs(known - median).max() > STEADY_POINTS
    return float(np.float32(median)), bound, bool(dipped or strayed)
