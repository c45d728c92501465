"""`study`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from oxbatch.cohorts.cohort import TableSource
from oxbatch.errors import require
from oxbatch.intake.options import ReadOptions
from oxbatch.reports import provenance
from oxbatch.reports.tables import write_tables
from oxbatch.results import Results
from oxbatch.studies.procedure import FIGURES, study_results
from oxbatch.studies.result import TABLES, Study
from oxbatch.system.storage import PathLike

from .asked import asked_of


def study(
    results: PathLike | Results,
    *,
    cohort: TableSource | None = None,
    include: Sequence[str] = (),
    group_by: str | None = None,
    adjust_for: Sequence[str] = (),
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
    """Compare groups of subjects, or two sets of results.

    Each subject counts once, however often recorded. Only one recording's trend is in memory at a
    time.

    Parameters
    ----------
    results
        The folder or ``s3://`` address that `run` wrote, or a `Results`.
    cohort
        A table or its file, with covariates by ``subject`` or ``recording``.
    include
        Rules that a recording must all pass, such as ``"coverage >= 0.7"``. They may use any column
        of the summary or the cohort.
    group_by
        The column whose groups to compare. One with many numeric values is split at its median.
    adjust_for
        The covariates to hold equal between those groups.
    figures
        The columns of the ``summary`` table to estimate and compare.
    blood_gas
        A table or its file, with ``sao2`` in % and a time, by ``recording`` or ``subject``. It
        gives the rate of occult hypoxaemia.
    sao2_below
        The SaO2 in % below which a blood gas shows hypoxaemia.
    spo2_range
        The lowest and highest SpO2 in % at which that hypoxaemia counts as occult.
    compare
        Other results of the same recordings, to set against these.
    compare_column
        A method's column, such as ``"spo2_dst"``, to set against these results' ``spo2``.
    report
        The HTML page to write.
    tables
        A folder to write the tables to, as CSV. An earlier study's tables there are replaced.
    **reading
        How to read the tables: fields of `ReadOptions`, such as ``time`` and ``date_order``.

    Returns
    -------
    Study
        The tables.

    Examples
    --------
    >>> found = oxbatch.study(
    ...     "results", cohort="cohort.csv", include=["age >= 50"], figures=["spo2_mean", "t90"]
    ... )
    >>> sorted(found.recordings["subject"])
    ['P1', 'P2', 'P4']
    """
    _spare_inputs(tables, cohort, blood_gas)
    store = Results(results).snapshot()
    other = None if compare is None else Results(compare).snapshot()
    found = study_results(
        store, cohort=cohort, include=include, group_by=group_by, adjust_for=adjust_for,
        figures=figures, blood_gas=blood_gas, sao2_below=sao2_below, spo2_range=spo2_range,
        compare=other, compare_column=compare_column, options=ReadOptions(**reading),
    )  # fmt: skip
    if tables:
        write_tables(found.tables(), tables, replacing=TABLES)
    if report:
        from oxbatch.reports.study import write_report

        asked = asked_of(
            store, {"Cohort": cohort, "Blood gases": blood_gas}, include=include,
            group_by=group_by, adjust_for=adjust_for, compare_column=compare_column,
        )  # fmt: skip
        if other:
            facts = provenance.described(other.run).items()
            asked |= {f"Second results: {name.lower()}": fact for name, fact in facts}
        write_report(found, report, store.run, asked)
    return found


def _spare_inputs(folder: PathLike | None, *inputs: TableSource | None) -> None:
    written = {(Path(folder) / f"{name}.csv").resolve() for name in TABLES} if folder else set()
    for source in inputs:
        if source is not None and not isinstance(source, pd.DataFrame):
            require(
                Path(source).resolve() not in written,
                f"{source} would be overwritten by a table. Give --tables another folder.",
            )
