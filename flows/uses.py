"""Flows for calibration, studies and the nightly ward run."""

from pathlib import Path
from typing import Any

from prefect import flow
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

import oxbatch
from oxbatch.errors import InputError
from oxbatch.system.hashing import checksum

from .display import Shown, discreetly, finish, show_summary, withholding
from .environment import lasting_server


@withholding("reference", "report", "options")
@flow(name="oxbatch-calibrate", persist_result=False)
def calibrate(
    results: str,
    out: str,
    reference: str | None = None,
    report: str | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """Run `oxbatch.calibrate` as a Prefect flow.

    A direct call keeps ``reference``, ``report`` and ``options`` from Prefect.

    Parameters
    ----------
    results
        The results' folder or ``s3://`` address.
    out
        The JSON file to write the curve to.
    reference
        The file of reference readings. Without one, the recordings' own series are used.
    report
        The HTML page to write.
    options
        A dict of the other keywords of `oxbatch.calibrate`.

    Returns
    -------
    Calibrated
        The curve, and how well it did.

    Examples
    --------
    >>> from oxbatch import flows
    >>> flows.calibrate("results", "fitted.json", "gases.csv")  # doctest: +SKIP
    """

    def fit() -> Any:
        found = oxbatch.calibrate(results, reference, out=out, report=report, **options or {})
        figures = {
            "curve": found.curve.kind,
            "pairs": len(found.pairs),
            "share kept": f"{found.kept:.2f}",
        }
        show_summary("oxbatch-calibration", {**figures, **found.accuracy})
        return found

    return discreetly(fit)


@withholding("reference", "report", "options")
@flow(name="oxbatch-validate", persist_result=False)
def validate(
    results: str, reference: str, report: str, options: dict[str, Any] | None = None
) -> Any:
    """Run `oxbatch.validate` as a Prefect flow.

    A direct call keeps ``reference``, ``report`` and ``options`` from Prefect.

    Parameters
    ----------
    results
        The results' folder or ``s3://`` address.
    reference
        The file of reference readings.
    report
        The HTML page to write.
    options
        A dict of the other keywords of `oxbatch.validate`.

    Returns
    -------
    Validated
        The errors and the verdicts.

    Examples
    --------
    >>> from oxbatch import flows
    >>> flows.validate("results", "gases.csv", "validation.html")  # doctest: +SKIP
    """

    def judge() -> Any:
        found = oxbatch.validate(results, reference, report=report, **options or {})
        counts = {"readings": len(found.pairs), "share kept": f"{found.kept:.2f}"}
        show_summary("oxbatch-validation", {**counts, **found.accuracy})
        return found

    return discreetly(judge)


@withholding("report", "cohort", "options")
@flow(name="oxbatch-study", persist_result=False)
def study(
    results: str, report: str, cohort: str | None = None, options: dict[str, Any] | None = None
) -> Any:
    """Run `oxbatch.study` as a Prefect flow.

    A direct call keeps ``report``, ``cohort`` and ``options`` from Prefect.

    Parameters
    ----------
    results
        The results' folder or ``s3://`` address.
    report
        The HTML page to write.
    cohort
        The file of covariates, by subject or recording.
    options
        A dict of the other keywords of `oxbatch.study`.

    Returns
    -------
    Study
        The tables.

    Examples
    --------
    >>> from oxbatch import flows
    >>> flows.study("results", "study.html", "cohort.csv", {"group_by": "site"})  # doctest: +SKIP
    """

    def compare() -> Any:
        found = oxbatch.study(results, cohort=cohort, report=report, **options or {})
        show_summary("oxbatch-study", {"recordings included": len(found.recordings)})
        return found

    return discreetly(compare)


@flow(name="oxbatch-nightly", persist_result=False)
def nightly(config: str, force: bool = False) -> Any:
    """Run `oxbatch.nightly` as a Prefect flow.

    Parameters
    ----------
    config
        The ward's TOML file.
    force
        As for `oxbatch.nightly`.

    Returns
    -------
    NightlyReport
        What was done. If some of it failed, the flow ends as ``SomeFailed``.

    Examples
    --------
    >>> from oxbatch import flows
    >>> flows.nightly("ward.toml")  # doctest: +SKIP
    """

    def run() -> Any:
        report = oxbatch.nightly(config, progress=Shown(), force=force)
        return finish(report, report.run, report.failures)

    return discreetly(run)


def serve(config: str, port: int = 4200) -> None:
    """Run the nightly flow on the ward's schedule, in its time zone, until interrupted."""
    from oxbatch.ward import WardConfig

    path = str(Path(config).resolve())
    ward = WardConfig.load(path)
    try:
        schedule = Cron(ward.schedule, timezone=ward.timezone)
    except ValueError:
        raise InputError(
            f'{config}: schedule must be a cron line, such as "0 6 * * *"; got {ward.schedule!r}.'
        ) from None
    with lasting_server(port) as url:
        Shown().say(
            f"Serving {ward.name} at '{ward.schedule}' in {ward.timezone}, through {url}. "
            "Press Ctrl-C to stop."
        )
        nightly.serve(
            name=f"ward-{checksum(path.encode())[:8]}",
            schedule=schedule,
            parameters={"config": path},
            entrypoint_type=EntrypointType.MODULE_PATH,
            limit=1,
            print_starting_message=False,
        )
