"""`calibrate` and `validate`."""

from pathlib import Path
from typing import Any

from oxbatch.calibration.procedure import Calibrated, fit_curve
from oxbatch.calibration.validated import Validated
from oxbatch.calibration.validating import validate_results
from oxbatch.calibration.yardsticks import Yardsticks
from oxbatch.cohorts.cohort import TableSource
from oxbatch.intake.options import ReadOptions
from oxbatch.reports.tables import write_tables
from oxbatch.results import Results
from oxbatch.system.storage import PathLike

from .asked import asked_of


def calibrate(
    results: PathLike | Results,
    reference: TableSource | None = None,
    *,
    out: PathLike | None = None,
    report: PathLike | None = None,
    cohort: TableSource | None = None,
    series: str | None = None,
    sensor: str | None = None,
    kind: str | None = None,
    composite: bool | None = None,
    lag_s: float | None = None,
    arms_limit: float = 3.0,
    group_bias_limit: float = 1.5,
    monk: str | None = None,
    ita: str | None = None,
    **reading: Any,
) -> Calibrated:
    """Fit a curve to a ``reference`` table, or else to the recordings' own reference ``series``.

    ``kind`` and ``composite`` force a choice that is otherwise made by left-out error, and
    ``lag_s`` one that is otherwise found for each recording. ``out`` takes the curve and ``report``
    an HTML page. ``monk`` and ``ita`` name covariates that hold skin tone under other names. The
    other keywords say how to read the tables, as in `ReadOptions`.
    """
    store = Results(results).snapshot()
    found = fit_curve(
        store, reference, name=Path(out).stem if out else "fitted", cohort=cohort, series=series,
        sensor=sensor, kind=kind, composite=composite, lag_s=lag_s, arms_limit=arms_limit,
        group_bias_limit=group_bias_limit, monk=monk, ita=ita, options=ReadOptions(**reading),
    )  # fmt: skip
    if out:
        found.curve.save(out)
    if report:
        from oxbatch.reports.calibration import write_report

        asked = asked_of(
            store, {"Reference": reference, "Cohort": cohort}, series=series, sensor=sensor,
            kind=kind, composite=composite, lag_s=lag_s, arms_limit=arms_limit,
            group_bias_limit=group_bias_limit, monk=monk, ita=ita,
        )  # fmt: skip
        write_report(found, report, store.run, asked)
    return found


def validate(
    results: PathLike | Results,
    reference: TableSource,
    *,
    cohort: TableSource | None = None,
    lag_s: float | str = 0.0,
    report: PathLike | None = None,
    tables: PathLike | None = None,
    yardsticks: "PathLike | dict[str, Any] | Yardsticks | None" = None,
    arms_limit: float | None = None,
    series: str | None = None,
    source: str | None = None,
    sensor: str | None = None,
    monk: str | None = None,
    ita: str | None = None,
    **reading: Any,
) -> Validated:
    """Judge the results' SpO2, or the recordings' stored ``series``, against a ``reference`` table.

    Nothing is fitted. ``lag_s`` is how late the reference reads; "find" tunes it on these data.
    ``yardsticks`` is a preset's name, a TOML file or a dict, and ``arms_limit`` overrides its Arms.
    ``source`` and ``sensor`` choose among the recordings. ``monk`` and ``ita`` name covariates that
    hold skin tone under other names. ``report`` takes an HTML page, and ``tables`` is a folder for
    CSV files. The other keywords say how to read the tables, as in `ReadOptions`.
    """
    store = Results(results).snapshot()
    found = validate_results(
        store, reference, cohort=cohort, lag_s=lag_s, yardsticks=yardsticks,
        arms_limit=arms_limit, series=series, source=source, sensor=sensor, monk=monk, ita=ita,
        options=ReadOptions(**reading),
    )  # fmt: skip
    if tables:
        write_tables(found.tables(), tables)
    if report:
        from oxbatch.reports.validation import write_report

        asked = asked_of(
            store, {"Reference": reference, "Cohort": cohort}, lag_s=lag_s, arms_limit=arms_limit,
            series=series, source=source, sensor=sensor, monk=monk, ita=ita,
        )  # fmt: skip
        write_report(found, report, store.run, asked)
    return found
