"""Take in what is new in the drop folder, and what the manifest has corrected."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from oxbatch.archive import Archive
from oxbatch.archive.publishing import publish, recording_lock
from oxbatch.hashing import checksum, fingerprint
from oxbatch.intake.batch import IngestReport, plan_requests, take_all
from oxbatch.intake.discovery import discover
from oxbatch.intake.manifest import Manifest
from oxbatch.intake.one_file import Request, Result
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
    stored, erased = archive.survey()[0], set(memory.erased)
    sources = {each.id: each.sources for each in stored}
    stats = {_key(r): [f.stat() for f in r.found.files() if f.exists()] for r in present}
    changed_at = {
        key: max((s.st_mtime for s in own), default=time.time()) for key, own in stats.items()
    }

    def state(request: Request, id: str) -> list[str]:
        """It covers the recording too, which may have been restored from an older copy."""
        files = [(stat.st_size, stat.st_mtime_ns) for stat in stats[_key(request)]]
        return [id, fingerprint(files, request.id, request.stamp(), sources.get(id))]

    def is_new(request: Request) -> bool:
        known = memory.files.get(_key(request))
        return not known or known != state(request, "" if _key(request) in erased else known[0])

    busy = [r for r in present if abs(time.time() - changed_at[_key(r)]) < ward.settle_s]
    waiting = [str(request.found.path) for request in busy if _key(request) not in erased]
    settled = {_key(request): request for request in present}
    for request in busy:
        del settled[_key(request)]
    new = list(filter(is_new, settled.values()))
    owners = stored_as(new, present, stored)
    ready, new_keys = keep_ids(list(settled.values()), owners), set(map(_key, new))
    results = list(regroup(archive, ready, stored, owners)) if owners else []
    # A recording of several files can be corrected only from them all.
    ids = {
        r.id for r in ready if _key(r) in new_keys and _key(r) in memory.files and r.id in sources
    }
    done = {result.path for result in results}
    requests = [
        r for r in ready if (_key(r) in new_keys or r.id in ids) and str(r.found.path) not in done
    ]
    results += take_all(ward.archive, requests, "append", None, progress)

    memory.files = {key: known for key, known in memory.files.items() if key in stats}
    taken = {result.path: result for result in results}
    touched = {r.id: archive[r.id] for r in results if r.status not in ("failed", "forgotten")}
    sources |= {id: recording.sources for id, recording in touched.items()}
    for request in ready:
        key, result = _key(request), taken.get(str(request.found.path))
        if result and result.status == "forgotten":
            erased.add(key)
            memory.files[key] = state(settled[key], "")
        elif request.id in touched and (result.status != "failed" if result else key not in erased):
            erased.discard(key)
            memory.files[key] = state(settled[key], request.id)
            memory.arrived.setdefault(request.id, changed_at[key] - touched[request.id].duration_s)
    memory.erased = sorted(erased & stats.keys())

    if (
        ward.manifest
        and (stamp := fingerprint(checksum(Path(ward.manifest).read_bytes()))) != memory.manifest
    ):
        absent = list(
            _correct_absent(ward, archive, {request.id for request in (*present, *ready)})
        )
        results += absent
        memory.manifest = "" if any(result.status == "failed" for result in absent) else stamp
    report = IngestReport(results, skipped)
    progress.note(f"Files: {report} {len(waiting)} are still being written.")
    return report, waiting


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
