"""Where a study's numbers come from: light or a device, and measured or only bounded."""

from collections import defaultdict

import numpy as np
import pandas as pd

from oxbatch.analysis.device import DEVICE, LIGHT
from oxbatch.analysis.summary import bounds
from oxbatch.errors import caution

SOURCES = LIGHT, DEVICE


def sources_of(table: pd.DataFrame, rows: np.ndarray) -> str:
    """``light``, ``device`` or ``light and device``."""
    found = set(table["source"][rows].unique() if "source" in table else ())
    return " and ".join(source for source in SOURCES if source in found)


def bounded(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """By figure, the rows in which time beyond the curve makes it only a bound."""
    found: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(table), dtype=bool))
    beyond = table.filter(["below_range_s", "above_range_s"]).sum(axis=1) > 0
    for row in np.flatnonzero(beyond):
        for figure in bounds(table.iloc[row]):
            found[figure][row] = True
    return dict(found)


def caution_of_sources(table: pd.DataFrame, group_by: str | None) -> None:
    light, device = (int((table["source"] == source).sum()) for source in SOURCES)
    if light and device:
        caution(
            f"{light} recording(s) are measured from light and {device} are a device's own "
            "numerics, which are averaged, rounded and calibrated differently. "
            + (
                "Only the rows for all groups pool them."
                if group_by == "source"
                else "The figures pool them. To keep them apart, use --include 'source == light', "
                "--group-by source or --adjust-for source."
            )
        )


def caution_of_bounds(table: pd.DataFrame) -> None:
    for side, end, effect in (("below", "lowest", "higher"), ("above", "highest", "lower")):
        seconds = table.get(f"{side}_range_s", pd.Series(0, table.index))
        if count := int((seconds > 0).sum()):
            limits = sorted(set(table[f"spo2_{side}"][seconds > 0].round(1)))
            caution(
                f"For {seconds.sum():.0f} s in {count} recording(s), SpO2 is known only to be "
                f"{side} {' or '.join(f'{limit:g}' for limit in limits)} %, the curve's {end} "
                f"value. That time counts at that value, so mean SpO2 may be {effect} than the "
                "truth, and desaturations fewer and shallower."
            )
