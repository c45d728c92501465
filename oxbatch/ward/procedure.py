"""`nightly`: ingest what is new, analyse what changed, and write each night's page."""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from oxbatch.archive import Archive
from oxbatch.cluster.options import Execution, Tls
from oxbatch.cluster.runner import Run, RunReport
from oxbatch.errors import require
from oxbatch.hashing import fingerprint
from oxbatch.intake.batch import IngestReport, plan_requests, take_all
from oxbatch.intake.discovery import discover
from oxbatch.progress import Progress
from oxbatch.results import Results
from oxbatch.storage import Location, PathLike
from oxbatch.version import __version__

from .config import WardConfig
from .nights import assess_night, by_night

LATEST = "ward.html"
_MEMORY = ".nightly.json"
"""Saves work, and remembers when undated recordings arrived. Losing it changes no table."""


@dataclass
class NightlyReport:
    ingested: IngestReport
    run: RunReport
    waiting: list[str] = field(default_factory=list)
    """Files that were still being written."""
    pages: list[str] = field(default_factory=list)
    """The pages that were written."""

    @property
    def failures(self) -> dict[str, str]:
        return self.ingested.failures | self.run.failures

    def __str__(self) -> str:
        files = str(self.ingested) if self.ingested.results else "nothing new."
        waiting = f" {len(self.waiting)} still being written." * bool(self.waiting)
        return "\n".join(
            [f"Files: {files}{waiting}", str(self.run), *(f"Wrote {page}" for page in self.pages)]
        )


def nightly(config: PathLike | WardConfig, *, progress: Progress | None = None) -> NightlyReport:
    """Bring a ward's archive, results and pages up to date, however many nights were missed.

    Unless the file says ``workers = 0``, a calling script needs an
    ``if __name__ == "__main__"`` guard.
    """
    ward = config if isinstance(config, WardConfig) else WardConfig.load(config)
    progress = progress or Progress()
    require(
        Path(ward.drop).is_dir(),
        f"The drop folder {ward.drop} does not exist. Create it, or correct the ward's file.",
    )
    execution = Execution(
        backend=ward.backend,
        workers=ward.workers,
        scheduler=ward.scheduler,
        tls=Tls(**ward.tls) if ward.tls else None,
    )
    archive = Archive(ward.archive, create=True)
    run = Run(archive, ward.results, (), ward.calibration, ward.settings, execution)
    reports = Location.of(ward.reports)
    with reports.lock("nightly", lambda: progress.say("Waiting for another nightly run to end.")):
        memory: dict[str, Any] = {
            "archive": archive.identity,
            "files": {},
            "arrived": {},
            "pages": {},
        }
        with suppress(ValueError, LookupError, TypeError):
            stored = json.loads(reports.read(_MEMORY) or b"")
            memory |= stored if stored["archive"] == archive.identity else {}
        ingested, waiting = _ingest_new(ward, archive, memory, progress)
        reports.write(_MEMORY, json.dumps(memory).encode())
        report = NightlyReport(ingested, run.execute(progress), waiting)
        report.pages = _write_pages(ward, archive, memory, report)
        reports.write(_MEMORY, json.dumps(memory).encode())
    return report


def _ingest_new(
    ward: WardConfig, archive: Archive, memory: dict[str, Any], progress: Progress
) -> tuple[IngestReport, list[str]]:
    own = [
        ward.archive,
        ward.results,
        ward.reports,
        *ward.sensors,
        *([ward.manifest] if ward.manifest else []),
    ]
    found, skipped = discover([Path(ward.drop)], list(map(Path, own)))
    held = set(archive.ids())
    waiting, requests, states = [], [], {}
    for request in plan_requests(found, ward.read, ward.manifest, ward.sensors, skipped):
        path = str(request.found.path)
        stats = [file.stat() for file in request.found.files() if file.exists()]
        changed = max((stat.st_mtime for stat in stats), default=time.time())
        states[path] = (
            fingerprint([(s.st_size, s.st_mtime_ns) for s in stats], request.id, request.stamp()),
            changed,
        )
        if abs(time.time() - changed) < ward.settle_s:
            waiting.append(path)
        elif memory["files"].get(path) != states[path][0] or request.id not in held:
            requests.append(request)
    results = take_all(ward.archive, requests, "append", None, progress)
    memory["files"] = {path: state for path, state in memory["files"].items() if path in states}
    for result in (result for result in results if result.status != "failed"):
        memory["files"][result.path], changed = states[result.path]
        memory["arrived"].setdefault(result.id, changed - archive[result.id].duration_s)
    return IngestReport(results, skipped), waiting


def _write_pages(
    ward: WardConfig, archive: Archive, memory: dict[str, Any], report: NightlyReport
) -> list[str]:
    """A page for each night whose data changed. The latest also lists this run's problems."""
    from oxbatch.reports.ward import render

    zone, results, reports = (
        ZoneInfo(ward.timezone),
        Results(ward.results),
        Location.of(ward.reports),
    )
    starts = {}
    for recording in archive.survey()[0]:
        start = recording.start and datetime.fromisoformat(recording.start)
        starts[recording.id] = (
            (start if start.tzinfo else start.replace(tzinfo=zone)).timestamp()
            if start
            else memory["arrived"].setdefault(recording.id, time.time() - recording.duration_s)
        )
    nights = by_night(results, starts, zone, ward.settings) or {datetime.now(zone).date(): []}
    present, written = set(reports.names()), []
    # One device with its clock years ahead must not become the ward's front page.
    latest = max(
        (night for night in nights if (night - date.today()).days <= 1), default=max(nights)
    )
    for night, stays in sorted(nights.items()):
        names = [f"ward-{night}.html", *[LATEST] * (night == latest)]
        problems = (report.failures, report.waiting) if night == latest else ({}, [])
        stamp = fingerprint(
            __version__,
            ward.name,
            ward.least_coverage,
            asdict(ward.settings),
            stays,
            problems,
            names,
        )
        if memory["pages"].get(names[0]) != stamp or not present.issuperset(names):
            page = render(ward, night, assess_night(results, stays), *problems).encode()
            for name in names:
                reports.write(name, page)
                written.append(str(reports / name))
            memory["pages"][names[0]] = stamp
    return written
