"""What is asked for one recording, and what became of it."""

from dataclasses import asdict, dataclass, field
from datetime import datetime

from oxbatch.system.hashing import fingerprint

from .finding.found import Digest, Found
from .options import ReadOptions, SensorProfile


@dataclass(frozen=True)
class Request:
    found: Found
    id: str
    options: ReadOptions
    subject: str | None = None
    sensor: str | None = None
    start: datetime | None = None
    profile: SensorProfile | None = None
    unlisted: bool = False
    """Whether there is a manifest, and it has no row for this file."""
    named: bool = False
    """Whether the user gave it its id, which otherwise comes from its name."""
    rival_of: str | None = None
    """Another file that has its id. This one may repeat that recording, and never change it."""
    digest: Digest | None = None
    """If that is known without reading it."""

    def result(self, status: str, message: str = "") -> "Result":
        return Result(self.id, self.found.address, status, message)

    def stamp(self) -> str:
        """Changes if the same bytes would give another recording."""
        profile = self.profile and (self.profile.calibration, self.profile.multiplexing)
        options = asdict(self.options)
        for name in ("sheet", "readings"):  # Released archives were stamped without these.
            if not options[name]:
                del options[name]
        return fingerprint(options, self.subject, self.sensor, self.start, profile)


@dataclass
class Result:
    """What became of one file in an ingest.

    Examples
    --------
    >>> (result,) = oxbatch.ingest("night.csv", "ward.zarr").results
    >>> result.id, result.status
    ('night', 'added')
    """

    id: str
    """The recording's id."""
    path: str
    """The file's path or address."""
    status: str
    """added, replaced, appended, corrected, unchanged, forgotten, checked (a dry run) or failed."""
    message: str = ""
    """What was taken for what, or why it failed."""
    notes: list[str] = field(default_factory=list)
    """What was left out or assumed in reading it."""
    rebuild_from: list[str] = field(default_factory=list, repr=False)
    """Internal: if it failed as one corrected file of several, the names of them all."""
    digest: Digest | None = field(default=None, repr=False)
    """Internal: of a file that is now stored, or was erased."""

    def __str__(self) -> str:
        head = (
            f"{self.path}: {self.message}"
            if self.status == "failed"
            else f"{self.id}: {self.status}. {self.message}"
        )
        return "\n  ".join([head.strip(), *self.notes])
