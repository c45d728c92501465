"""The occupancy table: who was in which bed, and when."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from math import inf
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import pandas as pd

from oxbatch.errors import InputError, require
from oxbatch.intake.clocks.row_times import dated
from oxbatch.intake.clocks.timing import is_date_alone, stamps_of
from oxbatch.intake.clocks.zones import doubt_about
from oxbatch.intake.finding.places import on_this_disk
from oxbatch.intake.names import key
from oxbatch.intake.options import ReadOptions
from oxbatch.intake.tables import SideTable

from .config import WardConfig

_SPELLINGS = {
    "start": ("start", "starttime", "startdate", "startdatetime"),
    "end": ("end", "endtime", "enddate", "enddatetime"),
    "spo2_scale": ("spo2scale", "news2scale", "scale"),
    "oxygen": ("oxygen", "onoxygen"),
}
_SCALES = {"1": 1, "2": 2}
_OXYGEN = dict.fromkeys(("yes", "y", "true", "1", "oxygen", "o2"), True) | dict.fromkeys(
    ("no", "n", "false", "0", "air"), False
)


class Patient(NamedTuple):
    """Who has a row on the ward's page: a subject, or else a recording that names nobody."""

    subject: str | None
    recording: str | None


@dataclass(frozen=True)
class Stay:
    """Someone's time in one recording, from ``start`` up to ``end``, in seconds since 1970."""

    recording: str
    subject: str | None
    start: float
    end: float
    basis: str = "occupancy"
    """Or "manifest", "handover" or "unoccupied", whose subject is only the manifest's word; or
    "erased", which has none.
    """
    spo2_scale: int | None = None
    oxygen: bool | None = None

    @property
    def patient(self) -> Patient:
        known = self.subject is not None and self.basis != "unoccupied"
        return Patient(self.subject, None) if known else Patient(None, self.recording)

    def within(self, start: float, end: float) -> "Stay":
        return replace(self, start=max(self.start, start), end=min(self.end, end))


@dataclass
class Occupancy:
    beds: dict[str, list[Stay]] = field(default_factory=dict)
    """By recording, in order of time."""
    notes: list[str] = field(default_factory=list)
    erased: list[Stay] = field(default_factory=list)
    """The rows of erased patients that are still in the table, less who they were."""

    def __iter__(self) -> Iterator[Stay]:
        return (stay for stays in self.beds.values() for stay in stays)


def read_occupancy(ward: WardConfig) -> Occupancy:
    """Refuses a table that could give one patient's time to another."""
    if not ward.occupancy:
        return Occupancy()
    read, zone = ward.read, ZoneInfo(ward.timezone)
    options = ReadOptions(date_order=read.date_order, decimal=read.decimal, encoding=read.encoding)
    with on_this_disk(ward.occupancy) as path:
        table = SideTable(path, ("recording",), options)
    table.where = str(ward.occupancy)
    occupancy = Occupancy()
    with table.blamed():
        table.keep(~table.frame.duplicated(), "that repeat earlier ones")
        scales: dict[str | None, int | None] = {}
        for stay in sorted(_rows(table, zone), key=lambda stay: stay.start):
            # The scale is prescribed for the patient, and goes with them to the next bed.
            scales[stay.subject] = stay.spo2_scale or scales.get(stay.subject)
            own = occupancy.beds.setdefault(stay.recording, [])
            own.append(replace(stay, spo2_scale=scales[stay.subject]))
        for stays in occupancy.beds.values():
            _refuse_overlaps(stays, zone)
    occupancy.notes = [f"The occupancy table: {note}" for note in table.notes]
    return occupancy


def local(seconds: float, zone: ZoneInfo) -> str:
    return f"{datetime.fromtimestamp(seconds, zone):%Y-%m-%d %H:%M}"


def _rows(table: SideTable, zone: ZoneInfo) -> Iterator[Stay]:
    keys = list(map(key, table.names))
    columns = {
        name: keys.index(spelling)
        for name, spellings in _SPELLINGS.items()
        for spelling in reversed(spellings)
        if spelling in keys
    }
    require(
        "subject" in table.frame and {"start", "end"} <= columns.keys(),
        f"it needs the columns recording, subject, start and end; it has {', '.join(table.names)}.",
    )
    used = {*map(table.position, ("recording", "subject")), *columns.values()}
    labels = _labels(table, columns["start"])
    starts, ends = (_times(table, columns[name], zone, used, labels) for name in ("start", "end"))
    scales = _choices(table, columns.get("spo2_scale"), _SCALES, "1 or 2", labels)
    oxygen = _choices(table, columns.get("oxygen"), _OXYGEN, "yes or no", labels)
    table.leave_out("column", [name for c, name in enumerate(table.names) if c not in used])
    for row, (recording, subject) in enumerate(table.frame[["recording", "subject"]].to_numpy()):
        start, end = starts[row], ends[row] or inf
        if pd.isna(recording) or pd.isna(subject) or start is None:
            raise InputError(f"{labels[row]} lacks its recording, subject or start. Fill it in.")
        require(end > start, f"{labels[row]} does not end after it starts. Correct its times.")
        yield Stay(recording, subject, start, end, "occupancy", scales[row], oxygen[row])


def _labels(table: SideTable, start: int) -> list[str]:
    """Rows are named by their cells: a number would depend on the header and on skipped lines."""
    cells = table.frame.iloc[:, [table.position("recording"), start]].astype(object).fillna("")
    return [
        f"the row with recording {bed!r:.60} and start {str(when)!r:.40}"
        for bed, when in cells.to_numpy()
    ]


def _times(
    table: SideTable, column: int, zone: ZoneInfo, used: set[int], labels: list[str]
) -> list[float | None]:
    if table.frame.iloc[:, column].isna().all():
        return [None] * len(table.frame)
    stamps = stamps_of(table, column)
    if (when := dated(table, stamps)) is None:
        raise InputError(
            f"{stamps.label(table)} holds no dates. Write each as 2026-03-14 22:30:00."
        )
    used.update(stamps.columns)
    if len(stamps.columns) == 1 and is_date_alone(table, column):
        table.note(f"{stamps.label(table)} has no times of day, so each is its date's 00:00.")
    moments = when.moments(zone)
    for row, (moment, has_offset) in enumerate(zip(moments, when.has_offset, strict=True)):
        if moment and not has_offset and (doubt := doubt_about(moment)):
            raise InputError(
                f"in {labels[row]}, {doubt.partition('. ')[0]}. Write it with its offset from UTC, "
                f"such as {moment.isoformat(' ')}."
            )
    return [moment.timestamp() if moment else None for moment in moments]


def _choices(
    table: SideTable, column: int | None, choices: Mapping[str, Any], say: str, labels: list[str]
) -> list[Any]:
    if column is None:
        return [None] * len(table.frame)
    cells = [
        None if pd.isna(cell) else str(cell).strip().lower().removesuffix(".0")
        for cell in table.frame.iloc[:, column]
    ]
    for row, cell in enumerate(cells):
        require(
            cell is None or cell in choices,
            f"in {labels[row]}, {table.names[column]} must be {say}, or empty; got {cell!r:.40}.",
        )
    return [cell and choices[cell] for cell in cells]


def _refuse_overlaps(stays: list[Stay], zone: ZoneInfo) -> None:
    for earlier, later in pairwise(stays):
        require(
            earlier.end <= later.start,
            f"two rows for {later.recording!r} overlap: the one from {local(earlier.start, zone)} "
            f"has not ended when the next starts at {local(later.start, zone)}. Correct its end.",
        )
