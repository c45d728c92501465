"""`ingest`: many files into an archive, in parallel. One bad file never stops the others."""

import dataclasses
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from oxbatch.archive import Archive, Recording
from oxbatch.archive.publishing import finish_interrupted
from oxbatch.archive.recording import MARK, group_name
from oxbatch.archive.staging import workshop
from oxbatch.errors import OxbatchError, require
from oxbatch.system.locks import LOCKS, lock
from oxbatch.system.progress import Progress
from oxbatch.system.storage import SCRATCH, Location, PathLike

from .feeding import Cluster, Feed, Pool
from .finding.discovery import discover
from .finding.places import is_remote
from .finding.rivals import mark_rivals
from .finding.seen import known_versions, remember_versions
from .groups import Taking, by_recording
from .options import Assignments, ReadOptions, SensorProfile, assignments
from .planning import plan_requests
from .request import Request, Result
from .workers import LocalPool

_SECONDS_A_FILE, _BYTES_A_SECOND = 0.1, 30e6
"""Roughly what one core takes. They only decide whether to start processes."""


@dataclass
class IngestReport:
    """What `oxbatch.ingest` did. Printing it counts the files by what became of them.

    Examples
    --------
    >>> report = oxbatch.ingest("drop", "ward.zarr")
    >>> [result.id for result in report.results], report.failures
    (['bed-7'], {})
    """

    results: list[Result] = field(default_factory=list)
    """The `Result` of each file."""
    skipped: list[str] = field(default_factory=list)
    """Files that were passed over, and why; then the ``remarks``."""
    remarks: list[str] = field(default_factory=list)
    """On the manifest and the profiles: what of them was left out, or fits no file."""

    @property
    def failures(self) -> dict[str, str]:
        """By path, why the file did not go in."""
        return {result.path: result.message for result in self.results if result.status == "failed"}

    def __str__(self) -> str:
        statuses = [result.status for result in self.results]
        counts = [f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses)]
        skipped = len(self.skipped) - len(self.remarks)
        return (
            ", ".join(counts + ([f"{skipped} skipped"] if skipped else [])) + "."
            if counts
            else "No files."
        )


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
    progress: Progress | None = None,
    cluster: Cluster | None = None,
    **reading: Any,
) -> IngestReport:
    """Put files of recordings into an archive, with no knowledge of Dask.

    `oxbatch.ingest` calls this, and is the one to use.

    Parameters
    ----------
    sources, into, channels, manifest, sensors, subject, id
        As for `oxbatch.ingest`.
    replace, append, dry_run, workers, progress, **reading
        As for `oxbatch.ingest`.
    cluster
        oxbatch's own object for a running cluster. Leave it out.

    Returns
    -------
    IngestReport
        What became of each file.

    Examples
    --------
    >>> from oxbatch.intake import ingest
    >>> print(ingest("night.csv", "ward.zarr", dry_run=True))
    1 checked.
    """
    require(not (replace and append), "Choose either --replace or --append.")
    require(workers is None or workers >= 1, f"workers must be at least 1; got {workers}.")
    options = ReadOptions(channels=assignments(channels), **reading)
    paths = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    location, progress = Location.of(into), progress or Progress()
    own = [path for path in (into, manifest, *sensors) if isinstance(path, str | os.PathLike)]
    known = known_versions(location) if any(map(is_remote, paths)) else {}

    def stored(id: str) -> Recording | None:
        with suppress(OxbatchError):  # It fails its own files, when their turn comes.
            return Recording.find(location, id)
        return None

    def plan() -> tuple[list[Request], IngestReport]:
        found, skipped = discover(paths, own, known)
        require(
            found,
            f"No recordings were found in {', '.join(map(str, paths))}. {' '.join(skipped[:3])}",
        )
        require(
            id is None or len(found) == 1 or append,
            f"--id names one recording, and {len(found)} were found.",
        )
        if id is not None:
            group_name(id)
        remarks: list[str] = []
        requests = plan_requests(found, options, manifest, sensors, remarks, subject=subject, id=id)
        requests = [
            dataclasses.replace(request, digest=known.get(request.found.version() or ""))
            for request in mark_rivals(requests, stored, append=append)
        ]
        progress.note(f"{len(found)} files were found, and {len(skipped)} are skipped.")
        return requests, IngestReport([], skipped + remarks, remarks)

    requests, report = progress.step("plan", plan)
    mode = "replace" if replace else "append" if append else "add"
    job = Taking(None if dry_run else location, mode)
    report.results = take_all(job, requests, workers, progress, cluster)
    if location.remote and not dry_run:
        Archive(location).survey()  # Brings the index up to date, for those who can only read.
    return report


def take_all(
    job: Taking,
    requests: Sequence[Request],
    workers: int | None,
    progress: Progress,
    cluster: Cluster | None = None,
) -> list[Result]:
    location, groups = job.archive, by_recording(requests)
    feed = Feed(groups, progress)
    with ExitStack() as stack:
        if location and not location.remote and not location.path.exists():
            stack.callback(_remove_if_unused, location)
        if location and not location.remote:
            stack.callback(_sweep, location)
        pool: Pool
        if cluster and requests:
            pool = stack.enter_context(cluster(job, requests, progress))
        else:
            unread = [r.found for r in requests if not r.digest or job.mode == "replace"]
            cost_s = sum(_SECONDS_A_FILE + found.size() / _BYTES_A_SECOND for found in unread)
            pool = stack.enter_context(closing(LocalPool(job, workers, len(groups), cost_s)))
        if location:
            finish_interrupted(Archive(location, create=True).location)
            stack.callback(_remember, location, requests, feed)
        feed.run(pool)
    return feed.results


def _remember(archive: Location, requests: Sequence[Request], feed: Feed) -> None:
    digests = {result.path: result.digest for result in feed.results}
    read = (r.found for r in requests if not r.digest)
    remember_versions(
        archive,
        {
            version: digest
            for found in read
            if (version := found.version()) and (digest := digests.get(found.address))
        },
    )


def _sweep(archive: Location) -> None:
    """Opening a workshop removes what dead workers had staged."""
    if archive.names(SCRATCH) and MARK in archive.names():
        with suppress(OSError), workshop(archive):
            pass


def _remove_if_unused(location: Location) -> None:
    """So that a refusal leaves nothing behind. Another ingest's work in progress keeps it."""

    def unused() -> bool:
        return set(location.names()) <= {MARK, SCRATCH, LOCKS} and not location.names(SCRATCH)

    if location.path.exists() and unused():
        with suppress(OSError), lock(location, "scratch"):
            if unused():
                location.remove_folder("")
