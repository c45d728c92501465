"""A study: a cohort, inclusion rules, groups, occult hypoxaemia, and two sets of results."""

from collections.abc import Sequence

import pandas as pd

from oxbatch.analysis.settings import METHODS, EventSettings
from oxbatch.cohorts.cohort import TableSource, as_groups, join_cohort
from oxbatch.errors import InputError, caution, noticed, require, unknown
from oxbatch.intake.options import ReadOptions
from oxbatch.results import Results
from oxbatch.system.storage import PathLike

from . import inclusion, provenance
from .adjustment import adjust
from .agreement import device_agreement
from .bounds import caution_of_bounds
from .comparison import compare_results
from .gases import pair_gases, studied
from .groups import compare_groups, group_sizes, labels_of
from .occult import occult_rates
from .result import Study

FIGURES = (
    "coverage", "spo2_mean", "spo2_min", "t90", "t88", "odi3", "odi4", "desaturation_area",
    "pulse_mean", "respiration_mean",
)  # fmt: skip


def study_results(
    results: PathLike | Results,
    *,
    cohort: TableSource | None,
    include: Sequence[str],
    group_by: str | None,
    adjust_for: Sequence[str],
    figures: Sequence[str],
    blood_gas: TableSource | None,
    sao2_below: float,
    spo2_range: tuple[float, float],
    compare: PathLike | Results | None,
    compare_column: str | None,
    options: ReadOptions,
) -> Study:
    """The result of `oxbatch.study`, which explains the arguments. Nothing is written."""
    store = Results(results).snapshot()
    require(
        store.run["state"] == "finished",
        f"The last run on {store.location} did not finish, so recordings would be missing. "
        "Run it again first.",
    )
    require(
        0 < sao2_below <= 100 and 0 <= spo2_range[0] <= spo2_range[1] <= 100,
        "--sao2-below and --spo2-range are in percent, and the range runs from low to high.",
    )
    require(group_by or not adjust_for, "--adjust-for needs groups to compare. Give --group-by.")
    of_spo2 = ["spo2", *(f"spo2_{name}" for name in METHODS)]
    if compare_column and compare_column not in of_spo2:
        raise unknown("column of SpO2 to compare", compare_column, of_spo2)
    other = (store if compare is None else Results(compare).snapshot(), compare_column or "spo2")
    adjusted = pairs = counts = occult = contrasts = comparison = None
    with noticed() as notices:
        everyone = store.table("summary")
        if cohort is not None:
            everyone = join_cohort(everyone, cohort, options)[0]
        rules = [include] if isinstance(include, str) else include
        table, steps = inclusion.include(everyone, len(store.run["failures"]), rules)
        figures, covariates = _names(figures, table), _names(adjust_for, table)
        numeric = list(table.select_dtypes("number").columns)
        for name in (name for name in figures if name not in numeric):
            raise unknown("figure", name, numeric)
        groups = _groups(table, group_by)
        provenance.caution_of_sources(table, group_by)
        provenance.caution_of_lengths(table)
        caution_of_bounds(table, figures)
        if groups is not None and covariates:
            adjusted = adjust(table, groups, figures, covariates)
        if blood_gas is not None:
            included = table[["recording"]].assign(group=groups)
            pairs, counts = pair_gases(store, blood_gas, everyone, included, options, sao2_below)
            occult, contrasts = occult_rates(
                studied(pairs), labels_of(groups), sao2_below, spo2_range
            )
        if compare is not None or compare_column:
            settings = EventSettings(**store.run["settings"]["events"])
            comparison = compare_results(table, (store, "spo2"), other, settings)
    means, differences = compare_groups(table, groups, figures)
    return Study(
        recordings=table,
        inclusion=steps,
        group_by=group_by,
        groups=groups,
        group_sizes=group_sizes(table, groups),
        means=means,
        differences=differences,
        adjusted_for=covariates,
        adjusted=adjusted,
        gas_pairs=pairs,
        gas_counts=counts,
        occult=occult,
        occult_differences=contrasts,
        occult_definition=f"SaO2 below {sao2_below:g} % while SpO2 is {spo2_range[0]:g} to "
        f"{spo2_range[1]:g} %",
        agreement=device_agreement(table, groups),
        comparison=comparison,
        compared=f"First: spo2 of {store.location.path.name}. "
        f"Second: {other[1]} of {other[0].location.path.name}.",
        notices=pd.DataFrame({"notice": notices}),
    )


def _names(given: Sequence[str], table: pd.DataFrame) -> tuple[str, ...]:
    """Each once. One that is no column may be several, with commas between."""
    names = (
        [name] if name in table else map(str.strip, name.split(","))
        for name in ([given] if isinstance(given, str) else given)
    )
    return tuple(dict.fromkeys(name for several in names for name in several))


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
    if count := int(groups.isna().sum()):
        caution(
            f"{count} recording(s) have no {group_by}. They count in the rows for all, and in no "
            "group or difference."
        )
    return groups
