"""What a ward knows of shared beds that neither its files nor its tables say.

It cannot be worked out again, so it is kept in the archive, and is backed up with it.
"""

import json
from dataclasses import asdict, dataclass, field

from oxbatch.errors import DamagedError
from oxbatch.system.hashing import fingerprint
from oxbatch.system.storage import Location

from .occupancy import Occupancy, Stay

_FILE = ".beds"

Holder = tuple[float, str | None]
"""A second of a recording, and the manifest's subject from then on."""


@dataclass
class SharedBed:
    rate_hz: float
    """The recording's, when these seconds were counted."""
    holders: list[Holder]
    erased: list[tuple[float, float]] = field(default_factory=list)
    """The seconds of patients who were erased."""
    erased_holder: str = ""
    """A fingerprint of the erased subject whom the manifest may still name."""
    blanked: str = ""
    """A fingerprint of the recording as it was once those seconds had been taken out."""


@dataclass
class Ledger:
    beds: dict[str, SharedBed] = field(default_factory=dict)
    erased_rows: list[str] = field(default_factory=list)
    """Fingerprints of the rows of the occupancy table that were erased, and may still be in it."""

    @classmethod
    def load(cls, archive: Location) -> "Ledger":
        if (content := archive.read(_FILE)) is None:
            return cls()
        try:
            stored = json.loads(content)
            beds = {id: SharedBed(**bed) for id, bed in stored["beds"].items()}
            for bed in beds.values():
                bed.holders = [(float(second), subject) for second, subject in bed.holders]
                bed.erased = [(float(first), float(stop)) for first, stop in bed.erased]
            return cls(beds, list(stored["erased_rows"]))
        except (ValueError, TypeError, KeyError, AttributeError):
            raise DamagedError(
                f"{archive / _FILE} is damaged. It says whose each part of a shared bed's "
                "recording is. Restore it, or delete it and name those patients in an occupancy "
                "table."
            ) from None

    def save(self, archive: Location) -> None:
        content, stored = json.dumps(asdict(self)).encode(), archive.read(_FILE)
        if content != stored and (stored or self != Ledger()):
            archive.write(_FILE, content)

    def erase_rows(self, stays: list[Stay]) -> None:
        self.erased_rows = sorted({*self.erased_rows, *map(_mark, stays)})

    def standing(self, occupancy: Occupancy) -> Occupancy:
        """The table less its erased rows. Their beds are still beds that it speaks for."""
        erased = set(self.erased_rows)
        beds = {
            id: [stay for stay in stays if _mark(stay) not in erased]
            for id, stays in occupancy.beds.items()
        }
        notes = list(occupancy.notes)
        nameless = [
            Stay(stay.recording, None, stay.start, stay.end, "erased")
            for stay in occupancy
            if _mark(stay) in erased
        ]
        if count := len(nameless):
            notes.append(
                f"The occupancy table: {count} row(s) were erased with `oxbatch forget`, and are "
                "passed over. Remove them once all of that patient's time has been erased."
            )
        return Occupancy(beds, notes, nameless)


def _mark(stay: Stay) -> str:
    return fingerprint(stay.recording, stay.subject, stay.start)
