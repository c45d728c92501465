"""`ingest`: many files into an archive, in parallel. One bad file never stops the others."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from oxbatch.archive import Archive
from oxbatch.archive.forgotten import forgotten
from oxbatch.archive.publishing import finish_interrupted, publish, recording_lock
from oxbatch.archive.recording import MARK, group_name
from oxbatch.archive.staging import workshop
from oxbatch.errors import require
from oxbatch.locks import lock
from oxbatch.progress import Progress
from oxbatch.storage import SCRATCH, Location, PathLike

from .discovery import Found, discover
from .manifest import Entry, Manifest
from .one_file import take
from .options import Assignments, ReadOptions, SensorProfile, assignments, time_zone
from .request import Request, Result

_MOST_THREADS = 4
"""Each holds about 100 MB of a large file at a time."""


@dataclass
class IngestReport:
    results: list[Result] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """Files that were passed over, and why."""

    @property
    def failures(self) -> dict[str, str]:
        """By path, why the file did not go in."""
        return {result.path: result.message for result in self.results if result.status == "failed"}

    def __str__(self) -> str:
        statuses = [result.status for result in self.results]
        counts = [f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses)]
        return (
            ", ".join(counts + [f"{len(self.skipped)} skipped"] * bool(self.skipped)) + "."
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
    **reading: Any,
) -> IngestReport:
    """Put files, or whole folders of them, into the archive ``into``.

    ``channels`` maps a wavelength or role to a column, as in ``{660: "RED", 940: "IR"}``, or to
    several, as in ``{"acceleration": ["X", "Y", "Z"]}``. The other keywords are the fields of
    `ReadOptions`, such as ``rate_hz`` and ``time``. A file that fails is named in the report's
    ``failures``.
    """
    require(not (replace and append), "Choose either --replace or --append.")
    options = ReadOptions(channels=assignments(channels), **reading)
    paths = [Path(sources)] if isinstance(sources, str | os.PathLike) else list(map(Path, sources))
    given = [
        Path(path) for path in (into, manifest, *sensors) if isinstance(path, str | os.PathLike)
    ]
    found, skipped = discover(paths, given)
    require(
        found, f"No recordings were found in {', '.join(map(str, paths))}. {' '.join(skipped[:3])}"
    )
    require(
        id is None or len(found) == 1 or append,
        f"--id names one recording, and {len(found)} were found.",
    )
    if id is not None:
        group_name(id)
    requests = plan_requests(found, options, manifest, sensors, skipped, subject=subject, id=id)
    mode = "replace" if replace else "append" if append else "add"
    return IngestReport(
        take_all(None if dry_run else into, requests, mode, workers, progress or Progress()),
        skipped,
    )


def plan_requests(
    found: Iterable[Found],
    options: ReadOptions,
    manifest: "PathLike | pd.DataFrame | None",
    sensors: Sequence[PathLike | SensorProfile],
    remarks: list[str],
    *,
    subject: str | None = None,
    id: str | None = None,
) -> list[Request]:
    """Settle each file's options: its manifest row first, then the flags, then its
    sensor's profile.
    """
    profiles = [
        item if isinstance(item, SensorProfile) else SensorProfile.load(item) for item in sensors
    ]
    require(
        len(profiles) < 2 or manifest is not None,
        "With several sensor profiles, a manifest must say which file has which.",
    )
    listed = None if manifest is None else Manifest(manifest, options)
    requests = []
    for item in found:
        row = listed.key_of(item) if listed else None
        entry = listed.entries[row] if listed and row else Entry()
        if listed and not row:
            remarks.append(f"{item.path}: has no row in {listed.where}, so it is read without one.")
        only = profiles[0] if len(profiles) == 1 and not entry.sensor else None
        profile = next((p for p in profiles if p.name == entry.sensor), only)
        if profiles and not profile:
            remarks.append(
                f"{item.path}: no profile is named {entry.sensor!r}, so it is read without one."
            )
        own = ReadOptions(timezone=entry.timezone, rate_hz=entry.rate_hz).over(options)
        own = own.over(profile.options) if profile else own
        start = entry.start
        if start and not start.tzinfo:
            start = start.replace(tzinfo=time_zone(own.timezone))
        sensor = profile.name if profile else entry.sensor
        requests.append(
            Request(
                item,
                id or entry.recording or item.id,
                own,
                entry.subject or subject,
                sensor,
                start,
                profile,
                unlisted=bool(listed) and not row,
            )
        )
    return requests


def take_all(
    into: PathLike | None,
    requests: Sequence[Request],
    mode: str,
    workers: int | None,
    progress: Progress,
) -> list[Result]:
    require(workers is None or workers >= 1, f"workers must be at least 1; got {workers}.")
    fresh = (
        into is not None and not Location.of(into).remote and not Location.of(into).path.exists()
    )
    archive = None if into is None else Archive(into, create=True)
    erased = forgotten(archive.location) if archive else set()
    if archive:
        finish_interrupted(archive.location)
    # Files of one recording go one after another, earliest first.
    by_id: dict[str, list[Request]] = {}
    for request in _in_order(requests):
        by_id.setdefault(request.id, []).append(request)

    def take_group(group: list[Request]) -> list[Result]:
        later = "add" if mode == "replace" else mode  # A file must not replace its own sibling.
        disputed = _disputed(archive, group) if mode == "append" else {}
        results = [
            disputed.get(str(request.found.path))
            or take(archive, request, mode=later if number else mode, erased=erased)
            for number, request in enumerate(group)
        ]
        names = next((result.rebuild_from for result in results if result.rebuild_from), [])
        if archive and names and {request.found.name for request in group} >= set(names):
            order = {name: place for place, name in enumerate(names)}
            return rebuild(
                archive, [sorted(group, key=lambda r: order.get(r.found.name, len(order)))]
            )
        return results

    results = _in_parallel(take_group, list(by_id.values()), workers, progress)
    if archive and fresh and all(result.status == "failed" for result in results):
        _remove_if_unused(archive)
    elif archive and archive.location.remote and requests:
        archive.survey()  # Brings the index up to date, for those who can only read.
    return results


def rebuild(archive: Archive, groups: list[list[Request]]) -> list[Result]:
    """Make recordings afresh from their files, out of sight, and replace them if all went well."""
    with workshop(archive.location) as folder:
        trial = Archive(folder / "trial", create=True)
        results = [take(trial, r, mode="append") for group in groups for r in _in_order(group)]
        if failed := next((result for result in results if result.status == "failed"), None):
            problem = f"its recording could not be made again, and is left as it was. {failed}"
            return [Result(result.id, result.path, "failed", problem) for result in results]
        for id in trial.ids():
            with recording_lock(archive.location, id) as ownership:
                publish(ownership, trial.group(id).path, trial[id])
    return [dataclasses.replace(result, status="corrected") for result in results]


def _in_order(requests: Iterable[Request]) -> list[Request]:
    return sorted(requests, key=lambda request: request.start.timestamp() if request.start else 0)


def _disputed(archive: Archive | None, group: list[Request]) -> dict[str, Result]:
    """By path, the files that would give a stored recording a subject that its others deny."""
    subjects = {request.subject for request in group} - {None}
    stored = archive.find(group[0].id) if archive and len(subjects) > 1 else None
    problem = (
        f"the files of {group[0].id!r} are listed with different subjects. Correct them all, or "
        "give this one another id."
    )
    return {
        str(r.found.path): Result(r.id, str(r.found.path), "failed", problem)
        for r in group
        if stored and r.subject not in (None, stored.subject)
    }


def _in_parallel(
    work: Callable[[list[Request]], list[Result]],
    groups: list[list[Request]],
    workers: int | None,
    progress: Progress,
) -> list[Result]:
    pool = ThreadPoolExecutor(workers or min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        futures = [pool.submit(work, group) for group in groups]
        with progress.bar(len(groups) if len(groups) > 1 else 0, "recordings") as advance:
            for future in as_completed(futures):
                for result in future.result():
                    progress.say(str(result))
                advance(1)
        return [result for future in futures for result in future.result()]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _remove_if_unused(archive: Archive) -> None:
    """So that a refusal leaves nothing behind. Another ingest's work in progress keeps it."""
    location = archive.location
    with lock(location, "scratch"), suppress(OSError):
        if set(location.names()) <= {MARK, SCRATCH, ".locks"} and not location.names(SCRATCH):
            location.remove_folder("")
