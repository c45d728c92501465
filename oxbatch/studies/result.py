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
    """What `study` found. Printing it shows the main tables.

    Each estimate is an `Estimate`, with a 95 % interval over subjects. A table that the study did
    not call for is None or empty.

    Examples
    --------
    >>> found = oxbatch.study("results", cohort="cohort.csv", group_by="site", figures=["t90"])
    >>> found.group_by, len(found.differences), "means" in found.tables()
    ('site', 1, True)
    """

    recordings: pd.DataFrame
    """The included rows of ``summary``, with the cohort's columns."""
    inclusion: pd.DataFrame
    """A row for each step of the inclusion, with what it excluded."""
    means: pd.DataFrame
    """A row for each figure and group, in the figure's own unit."""
    differences: pd.DataFrame
    """A row for each figure and pair of groups, with ``p`` and Holm's ``p_holm``."""
    occult: pd.DataFrame | None
    """The rate of occult hypoxaemia in each group."""
    comparison: pd.DataFrame | None
    """A row for each figure, with the second set of results less the first."""
    group_by: str | None
    """The column that made the groups."""
    groups: "pd.Series | None"
    """The group of each row of ``recordings``."""
    occult_definition: str
    """What counted as occult hypoxaemia, in words."""
    compared: str
    """What ``comparison`` compares, in words."""
    group_sizes: pd.DataFrame | None = None
    """The size of each group, and the recordings that have none."""
    adjusted_for: tuple[str, ...] = ()
    """The covariates that ``adjusted`` holds equal."""
    adjusted: pd.DataFrame | None = None
    """The differences between groups at equal covariates."""
    gas_pairs: pd.DataFrame | None = None
    """A row for each blood gas that has a recording."""
    gas_counts: pd.DataFrame | None = None
    """The number of blood gases that were paired, or left out for each reason."""
    occult_differences: pd.DataFrame | None = None
    """The difference in the rate of occult hypoxaemia for each pair of groups."""
    agreement: pd.DataFrame | None = None
    """For each group, the SpO2 from light against a monitor's own."""
    notices: pd.DataFrame | None = None
    """Every warning that the study gave, under ``notice``."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Gather the tables that `study` writes as CSV.

        Returns
        -------
        dict of pandas.DataFrame
            The tables that have rows, by name.
        """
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
