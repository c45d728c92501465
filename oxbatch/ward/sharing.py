"""Erase one patient from beds that others share."""

from collections.abc import Iterator, Set
from dataclasses import replace
from math import inf
from zoneinfo import ZoneInfo

from oxbatch.archive import Archive, Recording
from oxbatch.archive.publishing import publish, recording_lock
from oxbatch.errors import require
from oxbatch.system.hashing import fingerprint
from oxbatch.system.storage import Location

from .blanking import blank, reach_s
from .config import WardConfig
from .handovers import length_s
from .ledger import Ledger, SharedBed
from .memory import Memory
from .occupancy import Occupancy, Stay
from .stays import start_of, stays_in


class Share:
    """What is to be erased of whom, by the occupancy table and the manifest's handovers."""

    def __init__(self, archive: Archive, stored: list[Recording], occupancy: Occupancy) -> None:
        self._archive, self._occupancy = archive, occupancy
        self._stored = {recording.id: recording for recording in stored}
        self._ledger = Ledger.load(archive.location)
        self._subject: str | None = None
        self._rows: list[Stay] = []
        self._left: list[str] = []
        self.found = False
        """Whether the table or a handover knows of them."""
        self.whole: set[str] = set()
        """The recordings of nobody else."""
        self.shared: dict[str, list[tuple[float, float]]] = {}
        """In the others, the seconds that are theirs."""

    def of_recording(self, id: str) -> None:
        self.whole, self._rows = {id}, self._occupancy.beds.get(id, [])
        self.found = id in self._ledger.beds

    def of_subject(self, subject: str, labelled: Set[str], ward: WardConfig | None) -> None:
        """``labelled`` are the recordings that the archive, results or manifest call theirs."""
        ledger, occupancy = self._ledger, self._occupancy
        held = {id for id, bed in ledger.beds.items() if subject in dict(bed.holders).values()}
        self._subject, self._rows = subject, [s for s in occupancy if s.subject == subject]
        self.found = bool(self._rows or held or labelled)
        if ward is None:
            require(
                not (shared := sorted(held | (labelled & ledger.beds.keys()))),
                f"Other patients share {', '.join(shared)} with this one. Give the ward's file in "
                "place of the archive, so that their time is kept. Nothing was changed.",
            )
            self.whole = set(labelled)
            return
        zone, arrived = ZoneInfo(ward.timezone), Memory.load(Location.of(ward.reports)).arrived
        standing = ledger.standing(occupancy).beds
        for id in sorted({*labelled, *held, *(stay.recording for stay in self._rows)}):
            # Rows that an interrupted erasure has marked are theirs still.
            rows = [s for s in occupancy.beds.get(id, []) if s in self._rows or s in standing[id]]
            recording, theirs = self._stored.get(id), id in labelled or id in held
            if recording is None:
                if theirs and all(row.subject == subject for row in rows):
                    self.whole.add(id)
                elif any(row.subject == subject for row in rows):
                    self._left.append(f"their time in {id}, of which the archive holds nothing")
            elif recording.start or id in arrived or not rows:
                start = start_of(recording.start, zone) if recording.start else arrived.get(id, 0)
                self._divide(recording, start, rows)
            else:
                self._left.append(f"their time in {id}, which has no date: run `nightly` first")

    def _divide(self, recording: Recording, start: float, rows: list[Stay]) -> None:
        id, subject, length = recording.id, self._subject, length_s(self._archive, recording)
        bed = self._ledger.beds.get(id)
        stays = stays_in(id, start, recording.subject, rows or None, bed)
        stays = [stay for stay in stays if stay.subject or stay.start < start + length - 1]
        if all(stay.subject == subject for stay in stays) or (not bed and not rows):
            self.whole.add(id)
            return
        # Their own rows say when they were there, whatever the manifest says of the time between.
        listed = any(row.subject == subject for row in rows)
        own = [
            s for s in stays if s.subject == subject and not (listed and s.basis == "unoccupied")
        ]
        if any(s.end == inf for s in own):
            self._left.append(
                f"whatever {id} logs from now on, which will be ranked with no name, as their stay "
                "there has no end. "
                + (
                    "Give their row its end, and run `forget` again before you remove the row"
                    if listed
                    else "Name the next patient in the manifest or the occupancy table"
                )
            )
        spans = ((max(s.start - start, 0), length if s.end == inf else s.end - start) for s in own)
        self.shared[id] = [(round(a, 3), round(b, 3)) for a, b in spans if a < b]
        erased = [*self.shared[id], *(bed.erased if bed else ())]
        if any(min(stop, length) > reach_s(recording) for _, stop in erased):
            self._left.append(
                f"their time in the last file of {id}, which may yet grow. It is on no page, and "
                "leaves the archive and the ward's results when a later file is added"
            )

    def erase(self) -> None:
        """From the archive. The subject can still be found, until `finish`."""
        location, ledger = self._archive.location, self._ledger
        ledger.erase_rows(self._rows)
        for id, spans in self.shared.items():
            recording = self._stored[id]
            bed = SharedBed(recording.rate_hz, [(0, recording.subject)])
            bed = ledger.beds.setdefault(id, bed)
            bed.erased = sorted({*bed.erased, *spans})
        ledger.save(location)
        for id in self.shared:
            if self._stored[id].subject:
                with recording_lock(location, id) as ownership:
                    publish(ownership, None, replace(self._archive[id], subject=None))
            blank(self._archive, self._archive[id], ledger.beds[id])

    def finish(self) -> None:
        for id in self.shared:
            bed = self._ledger.beds[id]
            if bed.holders[-1][1] in (self._subject, None):
                bed.erased_holder = fingerprint(self._subject)
            bed.holders = [(s, None if who == self._subject else who) for s, who in bed.holders]
        for id in self.whole:
            self._ledger.beds.pop(id, None)
        self._ledger.save(self._archive.location)

    def out_of_reach(self) -> Iterator[str]:
        yield from self._left
        for id in self.shared:
            names = dict.fromkeys(source.name for source in self._stored[id].sources)
            yield (
                f"their time in the source file(s) {', '.join(names)}, and any time in {id} that "
                "the ward's tables do not give to them"
            )
