"""Ingest as a flow. Its files are plain Dask futures or local work, shown in a few groups."""

from collections import Counter
from typing import Any

from prefect import flow
from prefect.states import Completed, Failed

import oxbatch
from oxbatch.errors import InputError

from .display import Shown, discreetly, show_summary, tell_if_unattended, withholding


class NothingTakenError(InputError):
    """Every file failed. ``report`` is what `oxbatch.ingest` returned."""

    def __init__(self, report: Any, listed: str = "") -> None:
        super().__init__(f"No file went in.\n{listed}")
        self.report = report


@withholding("sources", "options")
@flow(name="oxbatch-ingest", persist_result=False)
def ingest(
    sources: Any,
    into: Any,
    scheduler: str | None = None,
    tls: list[str] | None = None,
    workers: int | None = None,
    options: Any = None,
) -> Any:
    """Run `oxbatch.ingest` as a Prefect flow.

    Parameters
    ----------
    sources
        A file, a folder or a zip, or a list of them. A direct call keeps them from Prefect.
    into
        The archive's folder or ``s3://`` address.
    scheduler
        The address of a running Dask cluster, whose workers then read the files.
    tls
        The paths of that cluster's CA certificate, and of this client's certificate and key.
    workers
        How many files this machine reads at once.
    options
        A dict of the other keywords of `oxbatch.ingest`. A direct call keeps them from Prefect.

    Returns
    -------
    IngestReport
        What became of each file. If some failed, the flow ends as ``SomeFailed``.

    Raises
    ------
    InputError
        If no file went in.

    Examples
    --------
    >>> from oxbatch import flows
    >>> flows.ingest("drop", "ward.zarr", options={"timezone": "UTC"})  # doctest: +SKIP
    """
    # Those that Prefect must not learn have no type, since it would log a value that did not fit.

    def take() -> Any:
        report = oxbatch.ingest(
            sources,
            into,
            scheduler=scheduler,
            tls=oxbatch.Tls(*tls) if tls else None,
            workers=workers,
            progress=Shown(),
            **options or {},
        )
        counts = Counter(result.status for result in report.results)
        skipped = len(report.skipped) - len(report.remarks)
        show_summary("oxbatch-ingest", {**counts, "skipped": skipped})
        failures = report.failures
        listed = "\n".join(f"failed: {path}: {problem}" for path, problem in failures.items())
        for line in filter(None, [*(f"note: {line}" for line in report.skipped), listed]):
            tell_if_unattended(line)
        if not failures:
            return Completed(data=report)
        where = "They are named where the flow ran."
        if len(failures) < len(report.results):
            message = f"{len(failures)} failed; the rest are done. {where}"
            return Completed(name="SomeFailed", message=message, data=report)
        return Failed(
            message=f"All {len(failures)} failed. {where}", data=NothingTakenError(report, listed)
        )

    return discreetly(take)
