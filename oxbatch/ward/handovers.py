"""Tell a bed's next patient from the correction of a wrong one.

A manifest's new subject for a log that has not grown is a correction. For a log that has, it is a
handover: what was stored stays the earlier patient's. A recording of more than one patient has no
subject in the archive, so that no study takes it for one person's.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from math import ceil
from zoneinfo import ZoneInfo

from oxbatch.archive import Archive, Recording
from oxbatch.archive.publishing import publish, recording_lock
from oxbatch.errors import InputError, OxbatchError
from oxbatch.intake.request import Request, Result
from oxbatch.results.numerics import read_numerics
from oxbatch.results.plan import sensor_of
from oxbatch.system.hashing import fingerprint

from .blanking import blank
from .ledger import Holder, Ledger, SharedBed
from .occupancy import Occupancy
from .stays import start_of

_ANOTHER_RATE = 0.02


def length_s(archive: Archive, recording: Recording) -> int:
    """The first whole second of which a recording holds nothing."""
    numerics = None
    with suppress(InputError):  # The analysis will report it.
        numerics = read_numerics(archive.location, recording, sensor_of(recording))
    return max(ceil(recording.duration_s), numerics.seconds if numerics else 0)


class Handovers:
    def __init__(self, archive: Archive, occupancy: Occupancy, zone: ZoneInfo) -> None:
        self._archive, self._zone = archive, zone
        self._ledger = Ledger.load(archive.location)
        self._occupancy = self._ledger.standing(occupancy)
        self._before = deepcopy(self._ledger.beds)
        self._moved: set[str] = set()
        self._corrected: set[str] = set()

    def note(
        self, requests: list[Request], stored: Mapping[str, Recording], owners: Mapping[str, str]
    ) -> list[Request]:
        """Record changes of subject before any file is read. Returns how to read the files.

        ``owners`` gives, by a file's name, the id that it is stored under if that is to change.
        """
        groups: dict[str, list[Request]] = {}
        for request in (r for r in requests if not r.rival_of and not r.found.problem):
            groups.setdefault(request.id, []).append(request)
        disputed = set()
        for id, group in groups.items():
            recording = _stored_as(group, stored, owners)
            if recording is None:
                continue
            bed = deepcopy(self._before.get(recording.id))
            subjects = {request.subject for request in group if request.subject}
            if len(subjects) == 1:
                bed = self._with_subject(bed, recording, subjects.pop(), group, owners)
            elif subjects:
                disputed.add(id)
            self._ledger.beds.pop(id, None)
            self._ledger.beds |= {id: bed} if bed else {}
            self._moved |= {id} - {recording.id}
        self._ledger.save(self._archive.location)
        beds = self._ledger.beds
        return [
            replace(r, subject=None)
            if r.id in beds and (r.id not in disputed or r.subject == beds[r.id].holders[-1][1])
            else r
            for r in requests
        ]

    def _with_subject(
        self,
        bed: SharedBed | None,
        recording: Recording,
        subject: str,
        group: list[Request],
        owners: Mapping[str, str],
    ) -> SharedBed | None:
        now = bed.holders[-1][1] if bed else recording.subject or subject
        if subject == now or (bed and fingerprint(subject) == bed.erased_holder):
            return bed
        names = {*owners, *(source.name for source in recording.sources)}
        digests = {(source.size, source.checksum) for source in recording.sources}
        known = [request.found for request in group if request.found.name in names]
        if any(found.digest_if_readable() not in digests for found in known) or (bed and not known):
            bed = bed or SharedBed(recording.rate_hz, [(0, now)])
            _hand_over(bed, length_s(self._archive, recording), subject)
        elif bed:
            _hand_over(bed, bed.holders[-1][0], subject)
            self._corrected.add(group[0].id)
        return bed

    def correct(self, recording: Recording, subject: str) -> bool:
        """Give a recording, or its latest patient's part, another subject, if it is another."""
        if (bed := self._ledger.beds.get(recording.id)) is None:
            return subject != recording.subject and self._label(recording.id, subject)
        if subject == bed.holders[-1][1] or fingerprint(subject) == bed.erased_holder:
            return False
        _hand_over(bed, bed.holders[-1][0], subject)
        self._ledger.save(self._archive.location)
        return True

    def finish(self, stored: Iterable[Recording], results: list[Result]) -> bool:
        """Bring subjects and erased time into line, once files are in. Says if any had to be."""
        archive, beds = self._archive, self._ledger.beds
        for result in results:
            if result.status == "unchanged" and result.id in self._corrected:
                result.status = "corrected"
            elif result.status == "failed" and result.id in self._moved:
                beds.pop(result.id, None)
                beds |= {id: bed for id, bed in self._before.items() if id == result.id}
        recordings: dict[str, Recording | None] = {each.id: each for each in stored}
        fresh = {result.id for result in results if result.status not in ("failed", "forgotten")}
        # Ids that the survey lacks are looked up too, so that a damaged recording keeps its entry.
        for id in fresh | (beds.keys() if self._moved else beds.keys() - recordings.keys()):
            try:
                recordings[id] = archive.find(id)
            except OxbatchError:
                continue
            if recordings[id] is None:
                beds.pop(id, None)
        labels = {r.id: (r, self._subject_of(r)) for r in recordings.values() if r}
        self._ledger.save(archive.location)
        changed = False
        for id, (recording, subject) in labels.items():
            changed |= subject != recording.subject and self._label(id, subject)
            if bed := beds.get(id):
                changed |= blank(archive, recording, bed)
                if subject and not bed.erased and not bed.erased_holder:
                    del beds[id]
        self._ledger.save(archive.location)
        return changed

    def _subject_of(self, recording: Recording) -> str | None:
        """Who the whole recording is of, if that is one person. Keeps its entry up to date."""
        rows = self._occupancy.beds.get(recording.id, [])
        listed = {row.subject for row in rows}
        bed = self._ledger.beds.get(recording.id)
        if bed is None:
            if recording.subject is None or listed <= {recording.subject}:
                return recording.subject
            bed = SharedBed(recording.rate_hz, [(0, recording.subject)])
            self._ledger.beds[recording.id] = bed
        if abs((scale := bed.rate_hz / recording.rate_hz) - 1) > _ANOTHER_RATE:
            bed.holders = [(second * scale, subject) for second, subject in bed.holders]
            bed.erased = [(first * scale, stop * scale) for first, stop in bed.erased]
            bed.rate_hz = recording.rate_hz
        latest = bed.holders[-1][1]
        if listed == {latest} and recording.start:
            # The table confirms that what looked like a handover was a correction.
            start, end = start_of(recording.start, self._zone), rows[0].end
            if rows[0].start <= start and start + bed.holders[-1][0] <= end:
                bed.holders = [(0, latest)]
        return latest if len(bed.holders) == 1 and listed <= {latest} else None

    def _label(self, id: str, subject: str | None) -> bool:
        with recording_lock(self._archive.location, id) as ownership:
            publish(ownership, None, replace(self._archive[id], subject=subject))
        return True


def _stored_as(
    group: list[Request], stored: Mapping[str, Recording], owners: Mapping[str, str]
) -> Recording | None:
    """The recording that these files are of. None if they are new, or are being grouped anew."""
    ids = {owners.get(request.found.name, request.id) for request in group}
    recording = stored.get(ids.pop()) if len(ids) == 1 else None
    if recording and recording.id != group[0].id:
        return recording if len({s.name for s in recording.sources}) <= len(group) else None
    return recording


def _hand_over(bed: SharedBed, second: float, subject: str) -> None:
    earlier: list[Holder] = [holder for holder in bed.holders if holder[0] < second]
    same = bool(earlier) and earlier[-1][1] == subject
    bed.holders, bed.erased_holder = earlier if same else [*earlier, (second, subject)], ""
