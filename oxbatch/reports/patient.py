"""A patient's own page: one span of one recording, linked back to their row on the ward's page."""

from dataclasses import dataclass
from datetime import date

from oxbatch.results import Results

from .page import Link, Page
from .recording import recording_page
from .ward_clock import day_text
from .ward_files import LATEST, SCRIPTS, Span, anchor_of, page_of

_WARD = "../.."


@dataclass(frozen=True)
class PatientPage:
    """All that the page rests on, so that it is drawn again only if this changes."""

    ward: str
    timezone: str
    night: date
    span: Span
    worst_s: int | None
    """The second of the recording whose waveform must be there."""
    notes: str | None

    @property
    def title(self) -> str:
        who = self.span.patient.subject or "Patient not named"
        return f"{who}, {self.span.bed.id}: night ending {day_text(self.night)} {self.night.year}"

    def html(self, results: Results, archive: str) -> str:
        span = self.span
        page = recording_page(
            results, span.bed.id, start_s=span.seconds.start, stop_s=span.seconds.stop,
            title=self.title, links=self._links(), subject=span.patient.subject,
            timezone=self.timezone, start=span.bed.start, archive=archive, pictures=False,
            whole_waveform=False, at_s=self.worst_s,
        )  # fmt: skip
        if self.notes:
            page.notices.append(self.notes)
        return page.html(library=f"{_WARD}/{SCRIPTS}")

    def apology(self, problem: str) -> str:
        """What stands in its place if it cannot be drawn, so that no link leads nowhere."""
        notice = f"This page could not be drawn. The next nightly run will try again. {problem}"
        return Page(self.title, [notice], links=self._links()).html()

    def _links(self) -> list[Link]:
        row = anchor_of(self.span.patient)
        return [
            Link(f"← {self.ward}, this night", f"{_WARD}/{page_of(self.night)}#{row}"),
            Link(f"{self.ward}, latest", f"{_WARD}/{LATEST}"),
        ]
