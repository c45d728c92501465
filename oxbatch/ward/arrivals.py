"""Take in what is new in the drop folder, and what the manifest has corrected."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

from oxbatch.archive import Archive, Recording
from oxbatch.intake.batch import IngestReport, take_all
from oxbatch.intake.feeding import Cluster
from oxbatch.intake.finding.discovery import discover
from oxbatch.intake.finding.found import Found
from oxbatch.intake.finding.places import on_this_disk
from oxbatch.intake.finding.rivals import mark_rivals
from oxbatch.intake.groups import Taking
from oxbatch.intake.planning import load_manifest, plan_requests, row_names
from oxbatch.intake.request import Request, Result
from oxbatch.system.hashing import checksum, fingerprint
from oxbatch.system.progress import Progress

from .config import WardConfig
from .handovers import Handovers, length_s
from .memory import Memory
from .occupancy import Occupancy
from .renaming import keep_ids, regroup, stored_as


@dataclass(frozen=True)
class LeftOut:
    """The files in the drop folder that were not read."""

    waiting: list[str] = field(default_factory=list)
    """Those that are still being written."""
    erased: list[str] = field(default_factory=list)
    """For each that holds an erased patient, the id that it would have."""


def in_drop_folder(ward: WardConfig) -> tuple[list[Request], IngestReport]:
    """How each recording there would be read, and a report of what would not."""
    tables = filter(None, [ward.manifest, ward.occupancy])
    own = [ward.archive, ward.results, ward.reports, *ward.sensors, *tables]
    found, skipped = discover([ward.drop], own)
    remarks: list[str] = []
    requests = plan_requests(found, ward.read, ward.manifest, ward.sensors, remarks)
    return requests, IngestReport([], skipped + remarks, remarks)


def note_erased(requests: list[Request], memory: Memory) -> None:
    memory.erased = sorted({*memory.erased, *map(_key, requests)})


def erased_among(requests: list[Request], memory: Memory) -> list[str]:
    erased = set(memory.erased)
    return [request.id for request in requests if _key(request) in erased]


def ingest_new(
    ward: WardConfig,
    archive: Archive,
    stored: list[Recording],
    occupancy: Occupancy,
    memory: Memory,
    progress: Progress,
    cluster: Cluster | None,
) -> tuple[IngestReport, LeftOut, bool]:
    """What became of the files that have changed, those that were left out, and whether
    the archive is as it was.
    """
    present, report = in_drop_folder(ward)
    for line in report.skipped:
        progress.say(f"note: {line}")
    by_id = {each.id: each for each in stored}
    present = mark_rivals(present, by_id.get, append=True, unattended=True)
    files = _Files(present, stored, memory)
    settled = [request for request in present if files.age_s(request) >= ward.settle_s]
    waiting = [
        request.found.address
        for request in present
        if files.age_s(request) < ward.settle_s and _key(request) not in memory.erased
    ]
    changed = list(filter(files.has_changed, settled))
    owners = stored_as(changed, present, stored)
    handovers = Handovers(archive, occupancy, ZoneInfo(ward.timezone))
    settled = handovers.note(keep_ids(settled, owners), by_id, owners)
    results = list(regroup(archive, settled, stored, owners)) if owners else []
    requests = files.to_read(settled, changed, done={result.path for result in results})
    job = Taking(archive.location, "append")
    results += take_all(job, requests, ward.workers or None, progress, cluster)
    files.remember(archive, settled, results)

    stamp = _manifest_stamp(ward)
    if stamp and stamp != memory.manifest:
        ids = {each.id for each in (*present, *settled)}
        gone = [recording for recording in stored if recording.id not in ids]
        absent = list(_correct_absent(ward, archive, gone, handovers))
        results += absent
        memory.manifest = "" if any(result.status == "failed" for result in absent) else stamp
    rewritten = handovers.finish(stored, results)
    report.results = results
    progress.note(f"Files: {report} {len(waiting)} are still being written.")
    return report, LeftOut(waiting, erased_among(present, memory)), not (results or rewritten)


def _manifest_stamp(ward: WardConfig) -> str:
    if not ward.manifest:
        return ""
    with on_this_disk(ward.manifest) as path:
        return checksum(Path(path).read_bytes())


class _Files:
    """The drop folder's files against the memory of them, so that an idle run reads none."""

    def __init__(self, present: list[Request], stored: list[Recording], memory: Memory) -> None:
        self._memory, self._now = memory, time.time()
        self._sources = {each.id: each.sources for each in stored}
        self._stamps, self._changed_at = {}, {}
        for request in present:
            found = request.found
            self._stamps[_key(request)] = fingerprint(found.states(), request.id, request.stamp())
            self._changed_at[_key(request)] = max(_write_times(found), default=self._now)

    def age_s(self, request: Request) -> float:
        return abs(self._now - self._changed_at[_key(request)])

    def _state(self, request: Request, id: str) -> list[str]:
        """It covers the recording too, which may have been restored from an older copy."""
        return [id, fingerprint(self._stamps[_key(request)], self._sources.get(id))]

    def has_changed(self, request: Request) -> bool:
        known = self._memory.files.get(_key(request))
        return not known or known != self._state(request, known[0])

    def to_read(
        self, settled: list[Request], changed: list[Request], done: set[str]
    ) -> list[Request]:
        """A recording of several files can be corrected only from them all."""
        keys = set(map(_key, changed))
        corrected = keys & self._memory.files.keys()
        ids = {
            request.id for request in settled if _key(request) in corrected
        } & self._sources.keys()
        return [
            request
            for request in settled
            if (_key(request) in keys or request.id in ids) and request.found.address not in done
        ]

    def remember(self, archive: Archive, settled: list[Request], results: list[Result]) -> None:
        memory, statuses = self._memory, {result.path: result.status for result in results}
        memory.files = {key: known for key, known in memory.files.items() if key in self._stamps}
        erased = set(memory.erased) & self._stamps.keys()
        touched = {r.id: archive[r.id] for r in results if r.status not in ("failed", "forgotten")}
        self._sources |= {id: recording.sources for id, recording in touched.items()}
        written: dict[str, float] = {}
        for request in settled:
            key, status = _key(request), statuses.get(request.found.address)
            if status == "forgotten":
                erased.add(key)
                memory.files[key] = self._state(request, "")
            elif status == "failed":
                erased.discard(key)
            elif request.id in touched and (status or key not in erased):
                erased.discard(key)
                memory.files[key] = self._state(request, request.id)
                written[request.id] = max(self._changed_at[key], written.get(request.id, 0))
        for id, ended in written.items():
            if not touched[id].start and id not in memory.arrived:
                memory.arrived[id] = ended - length_s(archive, touched[id])
        memory.erased = sorted(erased)


def _key(request: Request) -> str:
    return checksum(bytes(request.found.path))


def _write_times(found: Found) -> Iterator[float]:
    """A file in a zip is as old as the zip."""
    for file in {file.outermost for file in found.files()}:
        with suppress(OSError):
            yield os.path.getmtime(file.address)


def _correct_absent(
    ward: WardConfig, archive: Archive, absent: list[Recording], handovers: Handovers
) -> Iterator[Result]:
    """Hold the recordings whose files have left the drop folder against the manifest."""
    entries = load_manifest(str(ward.manifest), ward.read).entries
    for recording in absent:
        by_file = row_names(recording.sources[0].name) if recording.sources else []
        names = [*by_file, recording.id]
        entry = next((entries[name] for name in names if name in entries), None)
        if entry is None or not recording.sources or entry.recording not in (None, recording.id):
            continue
        if archive.find(recording.id) is None:  # It has just gone over to another id.
            continue
        if entry.subject and handovers.correct(recording, entry.subject):
            yield Result(recording.id, names[0], "corrected", "Its subject is now the manifest's.")
        if entry.rate_hz and abs(entry.rate_hz / recording.rate_hz - 1) > 0.02:
            problem = (
                f"the manifest gives it {entry.rate_hz:g} Hz, and it is stored at "
                f"{recording.rate_hz:g} Hz. Put the file back in the drop folder, to be read again."
            )
            yield Result(recording.id, names[0], "failed", problem)
