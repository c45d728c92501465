"""A study's result: its tables, as text and as CSV files."""

from dataclasses import dataclass

import pandas as pd

from oxbatch.cohorts.intervals import Estimate, p_text

TABLES = (
    "recordings", "inclusion", "group_sizes", "means", "differences", "adjusted", "gas_pairs",
    "gas_counts", "occult", "occult_differences", "agreement", "comparison", "notices",
)  # fmt: skip
_NOT_PRINTED = ("recordings", "gas_pairs", "notices")


@dataclass(frozen=True)
class Study:
    """A study's tables. Estimates carry 95 % intervals over subjects."""

    recordings: pd.DataFrame
    """The included rows of ``summary``, with the cohort's columns."""
    inclusion: pd.DataFrame
    means: pd.DataFrame
    differences: pd.DataFrame
    occult: pd.DataFrame | None
    comparison: pd.DataFrame | None
    group_by: str | None
    groups: "pd.Series | None"
    occult_definition: str
    compared: str
    group_sizes: pd.DataFrame | None = None
    adjusted_for: tuple[str, ...] = ()
    adjusted: pd.DataFrame | None = None
    gas_pairs: pd.DataFrame | None = None
    gas_counts: pd.DataFrame | None = None
    occult_differences: pd.DataFrame | None = None
    agreement: pd.DataFrame | None = None
    notices: pd.DataFrame | None = None
    """Every warning that the study gave, under ``notice``."""

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            name: table
            for name in TABLES
            if (table := getattr(self, name)) is not None and len(table)
        }

    def __str__(self) -> str:
        text = [
            f"{name.capitalize().replace('_', ' ')}\n{_text(table)}"
            for name, table in self.tables().items()
            if name not in _NOT_PRINTED
        ]
        calibrations = sorted(set(self.recordings["calibration"].dropna()))
        return "\n\n".join([*text, f"Calibration: {', '.join(calibrations)}."])


def _text(table: pd.DataFrame) -> str:
    def shown(cell: object) -> str:
        return Estimate(cell).numbers() if isinstance(cell, float) else str(cell)

    chances = {name: table[name].map(p_text) for name in table.filter(["p", "p_holm"])}
    text = table.assign(**chances).map(shown)
    for name in (name for name in table if f"{name}_bound" in table):
        marks = table[f"{name}_bound"].astype("string")
        text[name] = (marks + " ").fillna("") + text[name]
        del text[f"{name}_bound"]
    return text.to_string(index=False)
