"""Keep the patients' own pages up to date, drawing only those whose data has changed."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date

from oxbatch.cluster.options import Execution
from oxbatch.reports import charts
from oxbatch.reports.patient import PatientPage
from oxbatch.reports.ward_files import PATIENT_FILE, SCRIPTS, Span, folder_of
from oxbatch.results import Results
from oxbatch.system.hashing import fingerprint
from oxbatch.system.progress import Progress
from oxbatch.system.storage import Location
from oxbatch.version import __version__
from oxbatch.ward import WardConfig
from oxbatch.ward.findings import worst_of
from oxbatch.ward.memory import Memory
from oxbatch.ward.patients import Assessment

from .drawing import draw_all

_BASIS = "night"


class PatientPages:
    def __init__(self, ward: WardConfig, memory: Memory) -> None:
        self._ward, self._stamps = ward, memory.patient_pages
        self._folder = Location.of(ward.reports)
        self._due: dict[PatientPage, str] = {}

    def has(self, night: date, span: Span) -> bool:
        return fingerprint(span.file) in self._stamps.get(str(night), {})

    def plan(
        self, night: date, spans: Iterable[Span], basis: str, assessed: Callable[[], Assessment]
    ) -> None:
        """Note which of a night's pages are to be drawn, and remove those that are nobody's now.

        ``basis`` is a fingerprint of all that they rest on, so that an idle run assesses nothing.
        """
        known, present = self._stamps.get(str(night), {}), self._files(night)
        whole = known.keys() == {_BASIS, *map(fingerprint, present)} and all(known.values())
        if whole and known[_BASIS] == basis:
            return
        found, stamps = assessed(), {_BASIS: basis}
        rows = zip(found.evidence, found.patients["notes"], strict=True)
        by_patient = {evidence.patient: (evidence, notes) for evidence, notes in rows}
        for span in (span for span in spans if span.patient in by_patient):
            evidence, notes = by_patient[span.patient]
            recorded = [own for each in evidence.recorded if (own := span.overlap(*each))]
            if not recorded:
                continue
            seconds = range(min(r.start for r in recorded), max(r.stop for r in recorded))
            worst = worst_of(evidence.findings)
            at = worst.at if worst else None
            page = PatientPage(
                self._ward.name, self._ward.timezone, night, replace(span, seconds=seconds),
                at.second if at and at.recording == span.bed.id and at.second in seconds else None,
                notes if isinstance(notes, str) else None,
            )  # fmt: skip
            key, stamp = fingerprint(span.file), fingerprint(__version__, page)
            if known.get(key) == stamp and span.file in present:
                stamps[key] = stamp
            else:
                stamps[key], self._due[page] = "", stamp
        self._stamps[str(night)] = stamps
        self._remove(night, [file for file in present if fingerprint(file) not in stamps])

    def keep_only(self, nights: Iterable[date]) -> None:
        for night in self._stamps.keys() - set(map(str, nights)):
            self._remove(night, self._files(night))
            del self._stamps[night]

    def draw(
        self, results: Results, execution: Execution, progress: Progress
    ) -> tuple[list[str], dict[str, str]]:
        """The files that were written, and by file why any could not be drawn."""
        written: list[str] = []
        problems: dict[str, str] = {}
        if any(stamps.keys() - {_BASIS} for stamps in self._stamps.values()):
            charts.share_library(self._folder / SCRIPTS)
        latest_first = sorted(self._due, key=lambda page: page.night, reverse=True)
        archive = Location.of(self._ward.archive).url
        with progress.bar(len(latest_first), "pages") as advance:
            for page, drawn in draw_all(latest_first, results, archive, execution, progress):
                file = page.span.file
                self._folder.write(file, drawn.html)
                if drawn.problem:
                    problems[str(self._folder / file)] = f"it cannot be drawn. {drawn.problem}"
                else:
                    written.append(str(self._folder / file))
                    self._stamps[str(page.night)][fingerprint(file)] = self._due[page]
                advance(1)
        return sorted(written), problems

    def _files(self, night: date | str) -> set[str]:
        files = (f"{folder_of(night)}/{name}" for name in self._folder.names(folder_of(night)))
        return set(filter(PATIENT_FILE.fullmatch, files))

    def _remove(self, night: date | str, files: Iterable[str]) -> None:
        self._folder.remove(files)
        with suppress(OSError):  # Only an empty folder goes.
            (self._folder.path / folder_of(night)).rmdir()
