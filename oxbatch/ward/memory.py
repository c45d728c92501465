"""What one nightly run leaves for the next. It saves work, and losing it changes no table."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from oxbatch.storage import Location

_FILE = ".nightly.json"


@dataclass
class Memory:
    archive: str | None = None
    """Its identity."""
    files: dict[str, list[str]] = field(default_factory=dict)
    """By a checksum of its path, which may name a patient: a file's recording and its state."""
    erased: list[str] = field(default_factory=list)
    """Those of them that were not taken, because their recordings were erased."""
    manifest: str = ""
    arrived: dict[str, float] = field(default_factory=dict)
    """By recording, when it is taken to have begun if it has no date."""
    pages: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, reports: Location) -> "Memory":
        with suppress(ValueError, TypeError, AttributeError, RecursionError):
            memory = cls(**json.loads(reports.read(_FILE) or b""))
            # An older release kept files by their paths.
            memory.files = {key: own for key, own in memory.files.items() if isinstance(own, list)}
            return memory
        return cls()

    def save(self, reports: Location) -> None:
        if (content := json.dumps(asdict(self)).encode()) != reports.read(_FILE):
            reports.write(_FILE, content)
