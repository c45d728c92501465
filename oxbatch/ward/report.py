"""What a nightly run tells its caller."""

from dataclasses import dataclass, field

from oxbatch.cluster.report import RunReport
from oxbatch.intake.batch import IngestReport


@dataclass
class NightlyReport:
    ingested: IngestReport
    run: RunReport
    waiting: list[str] = field(default_factory=list)
    """Files that were still being written."""
    pages: list[str] = field(default_factory=list)
    """The ward's pages that were written. Each has its table beside it as CSV."""
    remarks: list[str] = field(default_factory=list)
    """On the occupancy table and the recordings' clocks."""
    stale: str | None = None
    """A warning, if nothing has been recorded for over a day."""
    patient_pages: list[str] = field(default_factory=list)
    """The patients' own pages that were written."""
    undrawn: dict[str, str] = field(default_factory=dict)
    """Those that could not be, and why. The next run tries again."""

    @property
    def failures(self) -> dict[str, str]:
        return self.ingested.failures | self.run.failures | self.undrawn

    def __str__(self) -> str:
        files = str(self.ingested) if self.ingested.results else "nothing new."
        waiting = f" {len(self.waiting)} still being written." * bool(self.waiting)
        lines = [f"Files: {files}{waiting}", str(self.run)]
        lines += [f"Wrote {page}" for page in self.pages]
        if self.patient_pages:
            lines.append(f"Wrote {len(self.patient_pages)} patient page(s), which those link to.")
        return "\n".join(lines + [f"warning: {self.stale}"] * bool(self.stale))
