"""Where a ward's pages lie in its folder. Every link is relative, so the folder can be copied."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

from oxbatch.system.hashing import fingerprint
from oxbatch.ward.nights import Bed, Period
from oxbatch.ward.occupancy import Patient

LATEST = "ward.html"
PATIENTS, SCRIPTS = "patients", "scripts"
WARD_FILE = re.compile(r"ward(-\d{4}-\d\d-\d\d)?\.(html|csv)")
PATIENT_FILE = re.compile(
    rf"{PATIENTS}/\d{{4}}-\d\d-\d\d/[\w-]*_(?P<subject>[0-9a-f]{{8}})(?P<recording>[0-9a-f]{{8}})"
    r"(-\d+)?\.html"
)


@dataclass(frozen=True)
class Span:
    """One patient's unbroken time in one recording on one night, which has a page to itself."""

    file: str
    """From the ward's folder. It needs no quoting in a link."""
    patient: Patient
    bed: Bed
    seconds: range
    parts: tuple[str, ...]

    def overlap(self, recording: str, seconds: range) -> range:
        if recording != self.bed.id:
            return range(0)
        return range(max(self.seconds.start, seconds.start), min(self.seconds.stop, seconds.stop))


def page_of(night: date) -> str:
    return f"ward-{night}.html"


def table_of(page: str) -> str:
    return f"{page.removesuffix('.html')}.csv"


def folder_of(night: date | str) -> str:
    return f"{PATIENTS}/{night}"


def anchor_of(patient: Patient) -> str:
    """The id of their row, the same on every night's page."""
    return f"p-{fingerprint(*patient)[:12]}"


def spans_of(night: date, period: Period) -> list[Span]:
    """Stays that follow one another, as when the oxygen changes, make one span."""
    spans: list[Span] = []
    count: Counter[str] = Counter()
    for piece in (piece for piece in period.pieces if piece.own):
        patient, last = piece.stay.patient, spans[-1] if spans else None
        follows = (patient, piece.bed, piece.own.start)
        if last and (last.patient, last.bed, last.seconds.stop) == follows:
            seconds = range(last.seconds.start, piece.own.stop)
            spans[-1] = replace(last, seconds=seconds, parts=(*last.parts, *piece.parts))
            continue
        stem = _stem(patient.subject, piece.bed.id)
        count[stem] += 1
        file = f"{folder_of(night)}/{stem}{f'-{count[stem]}' if count[stem] > 1 else ''}.html"
        spans.append(Span(file, patient, piece.bed, piece.own, piece.parts))
    return spans


def is_page_of(file: str, subjects: Iterable[str], recordings: Iterable[str]) -> bool:
    """Whether this is a patient's page of any of these. Its name says, however it was shortened."""
    found = PATIENT_FILE.fullmatch(file)
    return found is not None and (
        found["subject"] in map(_key, subjects) or found["recording"] in map(_key, recordings)
    )


def _stem(subject: str | None, recording: str) -> str:
    """Readable, and safe on any disk. The keys keep apart the names that would read alike."""
    words = filter(None, [_plain(subject or ""), _plain(recording)])
    return f"{'_'.join(words) or 'patient'}_{_key(subject)}{_key(recording)}"


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "-".join(re.findall(r"[A-Za-z0-9]+", letters))[:32]


def _key(name: str | None) -> str:
    return fingerprint(name)[:8]
