"""Take in what is new in the drop folder, and what the manifest has corrected."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from oxbatch.archive import Archive
from oxbatch.archive.publishing import publish, recording_lock
from oxbatch.archive.recording import recording_id
from oxbatch.hashing import checksum, fingerprint
from oxbatch.intake.batch import IngestReport, plan_requests, take_all
from oxbatch.intake.discovery import discover
from oxbatch.intake.manifest import Manifest
from oxbatch.intake.one_file import Request, Result
from oxbatch.progress import Progress

from .config import WardConfig
from .memory import Memory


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
    held, erased = set(map(recording_id, archive.location.names())), set(memory.erased)
    waiting, requests, states, changed = [], [], {}, {}
    for request in present:
        key = _key(path := str(request.found.path))
        stats = [file.stat() for file in request.found.files() if file.exists()]
        changed[key] = max((stat.st_mtime for stat in stats), default=time.time())
        states[key] = fingerprint(
            [(s.st_size, s.st_mtime_ns) for s in stats], request.id, request.stamp()
        )
        if abs(time.time() - changed[key]) < ward.settle_s:
            waiting += [path] * (key not in erased)
        elif memory.files.get(key) != states[key] or not (request.id in held or key in erased):
            requests.append(request)
    # A recording of several files can be corrected only from them all.
    known = {r.id for r in requests if _key(str(r.found.path)) in memory.files and r.id in held}
    requests += [
        r
        for r in present
        if r.id in known and r not in requests and str(r.found.path) not in waiting
    ]
    results = take_all(ward.archive, requests, "append", None, progress)
    memory.files = {key: state for key, state in memory.files.items() if key in states}
    for result in (result for result in results if result.status != "failed"):
        key = _key(result.path)
        memory.files[key] = states[key]
        erased.discard(key)
        if result.status == "forgotten":
            erased.add(key)
        else:
            memory.arrived.setdefault(result.id, changed[key] - archive[result.id].duration_s)
    memory.erased = sorted(erased & states.keys())

    if (
        ward.manifest
        and (stamp := fingerprint(checksum(Path(ward.manifest).read_bytes()))) != memory.manifest
    ):
        absent = list(_correct_absent(ward, archive, {request.id for request in present}))
        results += absent
        memory.manifest = "" if any(result.status == "failed" for result in absent) else stamp
    report = IngestReport(results, skipped)
    progress.note(f"Files: {report} {len(waiting)} are still being written.")
    return report, waiting


def _key(path: str) -> str:
    return checksum(path.encode(errors="surrogateescape"))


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
