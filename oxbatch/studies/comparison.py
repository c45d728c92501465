"""Compare two sets of SpO2 on the same recordings: two methods, or two calibrations."""

import numpy as np
import pandas as pd

from oxbatch import intervals
from oxbatch.analysis.settings import EventSettings
from oxbatch.analysis.summary import oxygen_figures
from oxbatch.cohort import subjects_of
from oxbatch.errors import require
from oxbatch.intervals import Estimate
from oxbatch.results import Results

from .groups import compare_groups

_FIGURES = ("coverage", "spo2_mean", "t90", "odi3", "odi4", "desaturation_area")


def _side(store: Results, column: str, recording: str) -> pd.DataFrame:
    """A column of the trend, and `dip_visible` if it has one. Methods and old results have none."""
    stored = next(store.pieces("trend")).column_names
    extra = ["dip_visible"] if column == "spo2" and "dip_visible" in stored else []
    return store.table("trend", [column, *extra], recording=recording)


def _visible(side: pd.DataFrame) -> np.ndarray | None:
    return side["dip_visible"].to_numpy() if "dip_visible" in side else None


def compare_results(
    recordings: pd.DataFrame,
    first: tuple[Results, str],
    second: tuple[Results, str],
    settings: EventSettings,
) -> pd.DataFrame:
    """Each side is results and a column of their trend.

    Differences are the second less the first.
    """
    rows = []
    for recording, subject in zip(recordings["recording"], recordings["subject"], strict=True):
        sides = [_side(store, column, recording) for store, column in (first, second)]
        length = min(map(len, sides))
        if length:
            sides = [side[:length] for side in sides]
            a, b = (side.iloc[:, 0].to_numpy() for side in sides)
            apart = (b - a)[np.isfinite(b - a)].astype(float)
            row = {
                "recording": recording,
                "subject": subject,
                "seconds": length,
                "both": len(apart),
                "sum": apart.sum(),
                "squares": apart @ apart,
            }
            before, after = (
                oxygen_figures(values, settings, _visible(side))[0]
                for values, side in zip((a, b), sides, strict=True)
            )
            for name in _FIGURES:
                row |= {
                    f"first {name}": before[name],
                    f"second {name}": after[name],
                    name: after[name] - before[name],
                }
            rows.append(row)
    require(
        rows,
        f"{second[0].location} has none of the study's recordings. Run it on the same archive.",
    )
    table = pd.DataFrame(rows)
    means = compare_groups(
        table, None, [f"{side}{name}" for name in _FIGURES for side in ("first ", "second ", "")]
    )[0]
    mean = dict(zip(means["figure"], means["mean"], strict=True))
    totals, squares, both, seconds = intervals.by_unit(
        subjects_of(table),
        *(table[name].to_numpy() for name in ("sum", "squares", "both", "seconds")),
    ).T
    by_second: dict[str, Estimate] = {
        "SpO2, second by second": intervals.ratio(totals, both).estimate(),
        "its root mean square": intervals.root_from_sums(
            *(sums[both > 0] for sums in (totals, squares, both))
        ),
        "share of seconds with both": intervals.ratio(both, seconds, (0, 1)).estimate(),
    }
    return pd.DataFrame(
        [
            (name, mean[f"first {name}"].value, mean[f"second {name}"].value, mean[name])
            for name in _FIGURES
        ]
        + [(name, np.nan, np.nan, estimate) for name, estimate in by_second.items()],
        columns=["figure", "first", "second", "difference"],
    )
