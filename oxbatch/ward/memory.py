"""What one nightly run leaves for the next. It saves work, and losing it changes no table."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from oxbatch.system.hashing import fingerprint
from oxbatch.system.storage import Location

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
    patient_pages: dict[str, dict[str, str]] = field(default_factory=dict)
    """By night, a fingerprint of its data, and of what each page was drawn from ("" if not yet).

    A page is known by a checksum of its name, which holds the patient's.
    """
    shown: dict[str, int] | None = None
    """By a fingerprint of its id, how many of a recording's seconds `ward.html` has come to."""
    carried: list[tuple[str, int, float]] = field(default_factory=list)
    """Time that it carries over: that fingerprint, the first second, and when that began."""

    @classmethod
    def load(cls, reports: Location) -> "Memory":
        with suppress(ValueError, TypeError, AttributeError, RecursionError):
            memory = cls(**json.loads(reports.read(_FILE) or b""))
            # An older release kept files by their paths.
            memory.files = {key: own for key, own in memory.files.items() if isinstance(own, list)}
            memory.carried = [(key, since, when) for key, since, when in memory.carried]
            return memory
        return cls()

    def forget(self, ids: set[str]) -> None:
        keys = set(map(fingerprint, ids))
        self.arrived = {id: when for id, when in self.arrived.items() if id not in ids}
        self.files = {key: known for key, known in self.files.items() if known[0] not in ids}
        self.shown = self.shown and {key: s for key, s in self.shown.items() if key not in keys}
        self.carried = [item for item in self.carried if item[0] not in keys]

    def save(self, reports: Location) -> None:
        if (content := json.dumps(asdict(self)).encode()) != reports.read(_FILE):
            reports.write(_FILE, content)
