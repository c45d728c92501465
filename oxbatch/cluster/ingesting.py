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
    """Put files of recordings into an archive. A file that fails stops no other.

    The same file again changes nothing. Other content under an id that exists is refused, unless
    ``replace`` or ``append`` is given.

    Parameters
    ----------
    sources
        A file, a folder or a zip, on a disk or at an ``s3://`` address, or a list of them.
    into
        The archive's folder or ``s3://`` address. It is made if it is missing.
    channels
        By wavelength in nm or by role, the column that holds it: a name, or a position from 1. Give
        ``{660: "RED", 940: "IR"}``, or ``{"acceleration": ["X", "Y", "Z"]}`` for several columns of
        one role. Columns with the usual names need none.
    manifest
        A table or its file, with ``file`` and any of ``recording``, ``subject``, ``sensor``,
        ``start``, ``timezone`` and ``rate_hz``. Its rows win over the other arguments.
    sensors
        A `SensorProfile` or its TOML file for each device.
    subject
        The subject of the files for which the manifest gives none.
    id
        The recording's id, in place of its file's name. It needs a single file, or ``append``.
    replace
        Whether to overwrite other content under the same id.
    append
        Whether to continue the recording of the same id.
    dry_run
        Whether only to say what would be taken for what, and store nothing.
    workers
        How many files this machine reads at once. Without it, one a core, up to four.
    scheduler
        The address of a running Dask cluster, whose workers then read the files.
    tls
        That cluster's certificates, as a `Tls`.
    progress
        A `Progress` that is told what is happening. Without one, nothing is shown.
    **reading
        How to read the files: fields of `ReadOptions`, such as ``rate_hz`` and ``time``.

    Returns
    -------
    IngestReport
        What became of each file. Look at its ``failures``.

    Raises
    ------
    InputError
        If no recording is found, or an argument cannot be used.

    Examples
    --------
    >>> report = oxbatch.ingest("night.csv", "ward.zarr", channels={660: "red", 940: "ir"})
    >>> print(report)
    1 added.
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
