"""`study`: a cohort, inclusion rules, group comparisons, occult hypoxaemia, and
two sets of results.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from oxbatch.analysis.settings import EventSettings
from oxbatch.cohort import TableSource, as_groups, join_cohort, read_readings, subjects_of
from oxbatch.errors import InputError, require, unknown
from oxbatch.intake.options import ReadOptions
from oxbatch.intervals import Estimate
from oxbatch.results import Results
from oxbatch.results.export import write_csv
from oxbatch.storage import PathLike

from .comparison import compare_results
from .groups import compare_groups
from .inclusion import passes
from .occult import occult_rates, pair_gases

FIGURES = (
    "coverage", "spo2_mean", "spo2_min", "t90", "t88", "odi3", "odi4", "desaturation_area",
    "pulse_mean", "respiration_mean",
)  # fmt: skip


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

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("recordings", "inclusion", "means", "differences", "occult", "comparison")
        return {
            name: table
            for name in names
            if (table := getattr(self, name)) is not None and len(table)
        }

    def __str__(self) -> str:
        shown = {name: table for name, table in self.tables().items() if name != "recordings"}
        text = [
            f"{name.capitalize()}\n{table.map(_shown).to_string(index=False)}"
            for name, table in shown.items()
        ]
        return "\n\n".join(
            [*text, f"Calibration: {', '.join(sorted(set(self.recordings['calibration'])))}."]
        )


def _shown(cell: object) -> str:
    return str(Estimate(cell) if isinstance(cell, float) else cell)


def study(
    results: PathLike | Results,
    *,
    cohort: TableSource | None = None,
    include: Sequence[str] = (),
    group_by: str | None = None,
    figures: Sequence[str] = FIGURES,
    blood_gas: TableSource | None = None,
    sao2_below: float = 88.0,
    spo2_range: tuple[float, float] = (92.0, 96.0),
    compare: PathLike | Results | None = None,
    compare_column: str | None = None,
    report: PathLike | None = None,
    tables: PathLike | None = None,
    **reading: Any,
) -> Study:
    """Study the recordings that pass each of the ``include`` rules, such as ``"coverage >= 0.7"``.

    ``compare`` names other results, and ``compare_column`` another column such as ``"spo2_dst"``,
    to set against these results' ``spo2``. ``report`` takes an HTML page, and ``tables`` a folder
    of CSV files. Only one recording's trend is in memory at a time.
    """
    store, options = Results(results).snapshot(), ReadOptions(**reading)
    require(
        store.run["state"] == "finished",
        f"The last run on {store.location} did not finish, so recordings would be missing. "
        "Run it again first.",
    )
    summary = store.table("summary")
    table, inclusion = _included(
        summary,
        len(store.run["failures"]),
        cohort,
        [include] if isinstance(include, str) else include,
        options,
    )
    for name in figures:
        if name not in (numeric := list(table.select_dtypes("number").columns)):
            raise unknown("figure", name, numeric)
    groups = _groups(table, group_by)
    occult = comparison = None
    if blood_gas is not None:
        gases = read_readings(blood_gas, summary, options, covariates=False)[0]
        gases = gases[["recording", "time_s", "value"]]
        gases = gases.merge(table[["recording", "subject"]].assign(group=groups), on="recording")
        require(
            len(gases), "None of the blood gases belongs to an included recording. Check the ids."
        )
        occult = occult_rates(
            pair_gases(store, gases),
            None if groups is None else gases["group"],
            sao2_below,
            spo2_range,
        )
    other = (store if compare is None else Results(compare).snapshot(), compare_column or "spo2")
    if compare is not None or compare_column:
        comparison = compare_results(
            table, (store, "spo2"), other, EventSettings(**store.run["settings"]["events"])
        )
    found = Study(
        table, inclusion, *compare_groups(table, groups, figures), occult,
        comparison, group_by, groups,
        f"SaO2 below {sao2_below:g} % while SpO2 is {spo2_range[0]:g} to {spo2_range[1]:g} %",
        f"First: spo2 of {store.location.path.name}. Second: "
f"{other[1]} of {other[0].location.path.name}.",
    )  # fmt: skip
    for name, content in found.tables().items() if tables else ():
        write_csv(
            [pa.Table.from_pandas(_flat(content), preserve_index=False)],
            Path(tables or "") / f"{name}.csv",
        )
    if report:
        from oxbatch.reports.study import write_report

        write_report(found, report)
    return found


def _included(
    table: pd.DataFrame,
    failed: int,
    cohort: TableSource | None,
    rules: Sequence[str],
    options: ReadOptions,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    steps = []

    def count(step: str, before: int) -> None:
        steps.append((step, len(table), len(set(subjects_of(table))), before - len(table)))

    if cohort is not None:
        table = join_cohort(table, cohort, options)[0]
    count("analysed", len(table) + failed)
    if cohort is not None:
        table = table[table["in_cohort"]].drop(columns="in_cohort")
        count("in the cohort table", steps[-1][1])
    for rule in rules:
        table = table[passes(table, rule)]
        count(rule, steps[-1][1])
    require(
        len(table),
        "No recording is left: "
        + "; ".join(f"{step[0]}, {step[1]}" for step in steps)
        + ". Loosen the rules.",
    )
    return table.reset_index(drop=True), pd.DataFrame(
        steps, columns=["step", "recordings", "subjects", "excluded"]
    )


def _groups(table: pd.DataFrame, group_by: str | None) -> "pd.Series | None":
    if group_by is None:
        return None
    if group_by not in table:
        raise unknown("column", group_by, table.columns)
    groups = as_groups(table[group_by])
    if groups is None:
        raise InputError(
            f"{group_by} has {table[group_by].nunique()} values, too many to compare. "
            "Add a column with fewer."
        )
    return groups


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """Each column of estimates as three of numbers."""
    columns: dict[str, object] = {}
    for name, values in table.items():
        if isinstance(values.iloc[0], Estimate):
            columns |= {
                f"{name}{end}": [cell[n] for cell in values]
                for n, end in enumerate(("", "_low", "_high"))
            }
        else:
            columns[str(name)] = values
    return pd.DataFrame(columns)
