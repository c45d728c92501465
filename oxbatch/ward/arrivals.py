"""Take in what is new in the drop folder, and what the manifest has corrected."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from oxbatch.archive import Archive, Recording
from oxbatch.archive.publishing import publish, recording_lock
from oxbatch.hashing import checksum, fingerprint
from oxbatch.intake.batch import IngestReport, plan_requests, take_all
from oxbatch.intake.discovery import discover
from oxbatch.intake.manifest import Manifest
from oxbatch.intake.request import Request, Result
from oxbatch.progress import Progress

from .config import WardConfig
from .memory import Memory
from .renaming import keep_ids, regroup, stored_as


def in_drop_folder(ward: WardConfig) -> tuple[list[Request], list[str]]:
    """How each recording there would be read, and remarks on what would not."""
    own = [ward.archive, ward.results, ward.reports, *ward.sensors, *filter(None, [ward.manifest])]
    found, skipped = discover([Path(ward.drop)], list(map(Path, own)))
    return plan_requests(found, ward.read, ward.manifest, ward.sensors, skipped), skipped


def ingest_new(
    ward: WardConfig, archive: Archive, memory: Memory, progress: Progress
) -> tuple[IngestReport, list[str]]:
    """What became of the files that have changed, and those that are still being written."""
    present, skipped = in_drop_folder(ward)
    stored = archive.survey()[0]
    files = _Files(present, stored, memory)
    settled = [request for request in present if files.age_s(request) >= ward.settle_s]
    waiting = [
        str(request.found.path)
        for request in present
        if files.age_s(request) < ward.settle_s and _key(request) not in memory.erased
    ]
    changed = list(filter(files.has_changed, settled))
    owners = stored_as(changed, present, stored)
    settled = keep_ids(settled, owners)
    results = list(regroup(archive, settled, stored, owners)) if owners else []
    requests = files.to_read(settled, changed, done={result.path for result in results})
    results += take_all(ward.archive, requests, "append", None, progress)
    files.remember(archive, settled, results)

    stamp = checksum(Path(ward.manifest).read_bytes()) if ward.manifest else ""
    if stamp and stamp != memory.manifest:
        absent = list(_correct_absent(ward, archive, {r.id for r in (*present, *settled)}))
        results += absent
        memory.manifest = "" if any(result.status == "failed" for result in absent) else stamp
    report = IngestReport(results, skipped)
    progress.note(f"Files: {report} {len(waiting)} are still being written.")
    return report, waiting


class _Files:
    """The drop folder's files against the memory of them, so that an idle run reads none."""

    def __init__(self, present: list[Request], stored: list[Recording], memory: Memory) -> None:
        self._memory, self._now = memory, time.time()
        self._sources = {each.id: each.sources for each in stored}
        self._stamps, self._changed_at = {}, {}
        for request in present:
            stats = [file.stat() for file in request.found.files() if file.exists()]
            sizes = [(stat.st_size, stat.st_mtime_ns) for stat in stats]
            self._stamps[_key(request)] = fingerprint(sizes, request.id, request.stamp())
            self._changed_at[_key(request)] = max((s.st_mtime for s in stats), default=self._now)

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
            if (_key(request) in keys or request.id in ids) and str(request.found.path) not in done
        ]

    def remember(self, archive: Archive, settled: list[Request], results: list[Result]) -> None:
        memory, statuses = self._memory, {result.path: result.status for result in results}
        memory.files = {key: known for key, known in memory.files.items() if key in self._stamps}
        erased = set(memory.erased) & self._stamps.keys()
        touched = {r.id: archive[r.id] for r in results if r.status not in ("failed", "forgotten")}
        self._sources |= {id: recording.sources for id, recording in touched.items()}
        for request in settled:
            key, status = _key(request), statuses.get(str(request.found.path))
            if status == "forgotten":
                erased.add(key)
                memory.files[key] = self._state(request, "")
            elif request.id in touched and status != "failed" and (status or key not in erased):
                erased.discard(key)
                memory.files[key] = self._state(request, request.id)
                began = self._changed_at[key] - touched[request.id].duration_s
                memory.arrived.setdefault(request.id, began)
        memory.erased = sorted(erased)


def _key(request: Request) -> str:
    return checksum(bytes(request.found.path))


def _correct_absent(ward: WardConfig, archive: Archive, present: set[str]) -> Iterator[Result]:
    """Hold the recordings whose files have left the drop folder against the manifest."""
    entries = Manifest(str(ward.manifest), ward.read).entries
    for recording in (each for each in archive.survey()[0] if each.id not in present):
        names = [*(source.name for source in recording.sources[:1]), recording.id]
        entry = next((entries[name] for name in names if name in entries), None)
        if entry is None or not recording.sources or entry.recording not in (None, recording.id):
            continue
        if entry.subject not in (None, recording.subject):
            with recording_lock(archive.location, recording.id) as ownership:
                publish(ownership, None, replace(archive[recording.id], subject=entry.subject))
            yield Result(recording.id, names[0], "corrected", "Its subject is now the manifest's.")
        if entry.rate_hz and abs(entry.rate_hz / recording.rate_hz - 1) > 0.02:
            problem = (
                f"the manifest gives it {entry.rate_hz:g} Hz, and it is stored at "
                f"{recording.rate_hz:g} Hz. Put the file back in the drop folder, to be read again."
            )
            yield Result(recording.id, names[0], "failed", problem)
