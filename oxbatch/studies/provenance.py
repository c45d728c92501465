"""Where a study's numbers come from: light or a device, and long recordings or short."""

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.device import DEVICE, LIGHT
from oxbatch.cohorts.cohort import subjects_of
from oxbatch.errors import caution

SOURCES = LIGHT, DEVICE
_UNLIKE_LENGTHS = 5


def sources_of(table: pd.DataFrame, rows: np.ndarray) -> str:
    """``light``, ``device`` or ``light and device``."""
    found = set(table["source"][rows].unique() if "source" in table else ())
    return " and ".join(source for source in SOURCES if source in found)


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


def caution_of_lengths(table: pd.DataFrame) -> None:
    seconds = table[["duration_s", "valid_s"]]
    own = seconds.where(seconds > 0).groupby(subjects_of(table))
    if count := int((own.max() > _UNLIKE_LENGTHS * own.min()).any(axis=1).sum()):
        caution(
            f"{count} subject(s) have recordings that differ more than {_UNLIKE_LENGTHS}-fold in "
            "length or valid time, and the short weigh as much as the long in a subject's mean. "
            "To leave scraps out, use a rule such as --include 'valid_s >= 600'."
        )
