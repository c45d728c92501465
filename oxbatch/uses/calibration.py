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
    """Fit a calibration curve to reference readings, and judge it on pairs left out of the fit.

    Parameters
    ----------
    results
        The folder or ``s3://`` address that `run` wrote, or a `Results`.
    reference
        A table or its file, with ``recording``, ``spo2`` or ``sao2`` in %, and optionally
        ``time_s`` or a timestamp, ``subject`` and covariates. Without one, the reference series
        that are stored with the recordings are used.
    out
        The JSON file to write the curve to. The curve is named after it.
    report
        The HTML page to write.
    cohort
        A table or its file, with covariates by ``subject`` or ``recording``. The bias is compared
        between their groups.
    series
        Which stored series is the reference, such as ``"spo2_2"``.
    sensor
        The sensor to calibrate, if the recordings come from several.
    kind
        ``"linear"``, ``"quadratic"``, ``"rational"`` or ``"lookup"``. Without one, the kind is
        chosen by its error on left-out pairs.
    composite
        Whether to fit weights for three or more wavelengths. With None, that error decides.
    lag_s
        The seconds by which the reference reads late. Without it, each recording's is found.
    arms_limit
        The limit for the root-mean-square error, Arms, in points of saturation. It bears on the
        verdict, and not on the fit.
    group_bias_limit
        The difference in bias between groups, in points, above which the report marks it.
    monk, ita
        The covariates that hold Monk skin tone (1 to 10) and the individual typology angle (in
        degrees), if their names do not say so.
    **reading
        How to read the tables: fields of `ReadOptions`, such as ``time`` and ``date_order``.

    Returns
    -------
    Calibrated
        The ``curve``, and how well it did.

    Raises
    ------
    InputError
        If fewer than five readings can be paired with a ratio, or the sensors are mixed.

    Examples
    --------
    >>> found = oxbatch.calibrate("results", "gases.csv", out="fitted.json", kind="quadratic")
    >>> found.curve.name, found.accuracy["arms"].value < 1
    ('fitted', True)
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
    """Judge the results' SpO2, or a monitor's, against reference readings. Nothing is fitted.

    Parameters
    ----------
    results
        The folder or ``s3://`` address that `run` wrote, or a `Results`.
    reference
        A table of readings or its file, as for `calibrate`.
    cohort
        A table or its file, with skin tone and other covariates by ``subject`` or ``recording``.
    lag_s
        The seconds by which the reference reads late. ``"find"`` tunes one lag on the data that are
        being judged, and the result says so.
    report
        The HTML page to write.
    tables
        A folder to write the tables to, as CSV.
    yardsticks
        The limits to judge by: ``"fda-2025-draft"``, a TOML file, or a dict of that file's keys.
        Without any, only Arms is judged.
    arms_limit
        The limit for the root-mean-square error, Arms, in points, in place of the yardsticks' own.
    series
        A stored series to judge in place of the results' SpO2, such as a monitor's ``"spo2"``.
    source
        ``"light"`` or ``"device"``, to judge only the recordings of raw light or of a monitor's
        numerics.
    sensor
        The one sensor whose recordings to judge.
    monk, ita
        The covariates that hold Monk skin tone (1 to 10) and the individual typology angle (in
        degrees), if their names do not say so.
    **reading
        How to read the tables: fields of `ReadOptions`, such as ``time`` and ``date_order``.

    Returns
    -------
    Validated
        Every pair, the errors overall and by group, and a verdict for each yardstick.

    Examples
    --------
    >>> found = oxbatch.validate("results", "gases.csv", cohort="cohort.csv", tables="tables")
    >>> len(found.pairs), found.kept, found.accuracy["arms"].value < 1
    (44, 1.0, True)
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
