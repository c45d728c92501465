"""What a nightly run tells its caller."""

from dataclasses import dataclass, field

from oxbatch.cluster.report import RunReport
from oxbatch.intake.batch import IngestReport


@dataclass
class NightlyReport:
    """What `nightly` did. Printing it gives a few lines.

    Examples
    --------
    >>> report = oxbatch.nightly("ward.toml")
    >>> report.run.recordings, len(report.patient_pages), report.failures
    (1, 1, {})
    """

    ingested: IngestReport
    """The `IngestReport` of the new files."""
    run: RunReport
    """The `RunReport` of the analysis."""
    waiting: list[str] = field(default_factory=list)
    """The files that were still being written, and are left for the next run."""
    pages: list[str] = field(default_factory=list)
    """The ward's pages that were written. Each has its table beside it as CSV."""
    remarks: list[str] = field(default_factory=list)
    """Remarks on the occupancy table and the recordings' clocks."""
    stale: str | None = None
    """A warning, if nothing has been recorded for over a day."""
    patient_pages: list[str] = field(default_factory=list)
    """The patients' own pages that were written."""
    undrawn: dict[str, str] = field(default_factory=dict)
    """The patients' pages that could not be written, and why. The next run tries again."""

    @property
    def failures(self) -> dict[str, str]:
        """By file, recording or page, why it failed."""
        return self.ingested.failures | self.run.failures | self.undrawn

    def __str__(self) -> str:
        files = str(self.ingested) if self.ingested.results else "nothing new."
        waiting = f" {len(self.waiting)} still being written." if self.waiting else ""
        lines = [f"Files: {files}{waiting}", str(self.run)]
        lines += [f"Wrote {page}" for page in self.pages]
        if self.patient_pages:
            lines.append(f"Wrote {len(self.patient_pages)} patient page(s), which those link to.")
        return "\n".join(lines + ([f"warning: {self.stale}"] if self.stale else []))
