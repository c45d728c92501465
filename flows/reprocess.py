"""The main flow: an archive to results.

Shards are plain Dask futures, shown in a few groups. As Prefect tasks they would cost a tenth of a
second each, and resuming is the results store's job.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from prefect import flow

from oxbatch import cluster
from oxbatch.analysis.settings import Settings
from oxbatch.cluster.options import Tls
from oxbatch.cluster.runner import Underway

from .display import Shown, discreetly, finish

_underway: ContextVar[Underway | None] = ContextVar("underway", default=None)


@contextmanager
def taking_over(underway: Underway) -> Iterator[None]:
    """Within this, `reprocess` finishes a run that began while Prefect's server was starting."""
    token = _underway.set(underway)
    try:
        yield
    finally:
        _underway.reset(token)


@flow(name="oxbatch-reprocess", persist_result=False)
def reprocess(
    archive: str,
    out: str,
    methods: str = "",
    calibration: list[str] | None = None,
    settings: str | None = None,
    backend: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    tls: list[str] | None = None,
    shard_s: float | None = None,
    force: bool = False,
) -> cluster.RunReport:
    """Run `oxbatch.run` as a Prefect flow.

    Parameters
    ----------
    archive
        The archive's folder or ``s3://`` address.
    out
        The results' folder or ``s3://`` address.
    methods
        Published methods to run beside the default estimator, with commas between, or ``"all"``.
    calibration
        The file of each sensor's `Curve`.
    settings
        A TOML file of `Settings`.
    backend, workers, scheduler, shard_s, force
        As for `oxbatch.run`.
    tls
        The paths of the cluster's CA certificate, and of this client's certificate and key.

    Returns
    -------
    RunReport
        What was done. If some recordings failed, the flow ends as ``SomeFailed``.

    Raises
    ------
    RunStoppedError
        If the run stopped, or every recording failed.

    Examples
    --------
    >>> from oxbatch import flows
    >>> flows.reprocess("ward.zarr", "results", calibration=["curve.json"])  # doctest: +SKIP
    """

    def run() -> Any:
        if underway := _underway.get():
            report = underway.finish(Shown())
            return finish(report, report, report.failures)
        report = cluster.run(
            archive,
            out,
            methods=methods,
            calibration=calibration,
            settings=Settings.load(settings) if settings else None,
            backend=backend,
            workers=workers,
            scheduler=scheduler,
            tls=Tls(*tls) if tls else None,
            shard_s=shard_s,
            progress=Shown(),
            force=force,
        )
        return finish(report, report, report.failures)

    return discreetly(run)
