"""`oxbatch.ingest`: on this machine, or on a Dask cluster whose workers see the same files."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from oxbatch import intake
from oxbatch.intake.feeding import Cluster
from oxbatch.intake.options import Assignments, SensorProfile
from oxbatch.system.progress import Progress
from oxbatch.system.storage import PathLike

from .options import Execution, Tls

if TYPE_CHECKING:
    import pandas as pd


def ingest(
    sources: PathLike | Sequence[PathLike],
    into: PathLike,
    *,
    channels: Assignments | None = None,
    manifest: "PathLike | pd.DataFrame | None" = None,
    sensors: Sequence[PathLike | SensorProfile] = (),
    subject: str | None = None,
    id: str | None = None,
    replace: bool = False,
    append: bool = False,
    dry_run: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    tls: Tls | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> intake.IngestReport:
    """Put files, folders or zips of them, on a disk or on S3, into the archive ``into``.

    ``channels`` maps a wavelength or role to a column, as in ``{660: "RED", 940: "IR"}``, or to
    several, as in ``{"acceleration": ["X", "Y", "Z"]}``. ``workers`` is how many files this machine
    reads at once; with ``scheduler``, a running Dask cluster reads them. The other keywords are the
    fields of `ReadOptions`, such as ``rate_hz`` and ``time``. A file that fails is named in the
    report's ``failures``.
    """
    return intake.ingest(
        sources, into, channels=channels, manifest=manifest, sensors=sensors, subject=subject,
        id=id, replace=replace, append=append, dry_run=dry_run, workers=workers, progress=progress,
        cluster=cluster_of(Execution(scheduler=scheduler, tls=tls)), **reading,
    )  # fmt: skip


def cluster_of(execution: Execution) -> Cluster | None:
    if not execution.scheduler:
        return None
    from .ingest_job import dask_pool

    return partial(dask_pool, execution)
