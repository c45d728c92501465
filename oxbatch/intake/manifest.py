"""The manifest: a table that says whose each file is, and when and on what it was recorded."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from oxbatch.errors import InputError, require

from .clocks.row_times import dated
from .clocks.timing import stamps_of
from .finding.discovery import Found
from .names import key, words
from .options import ReadOptions, time_zone
from .tables import SideTable, TableSource

_COLUMNS = ("file", "recording", "subject", "sensor", "timezone", "rate_hz")
_STARTS = ("startdate", "startdatetime", "started", "time", "datetime", "timestamp", "date")
"""What may stand for ``start``, in order of preference."""


@dataclass(frozen=True)
class Entry:
    recording: str | None = None
    subject: str | None = None
    sensor: str | None = None
    start: datetime | None = None
    timezone: str | None = None
    rate_hz: float | None = None


class Manifest:
    def __init__(self, source: TableSource, options: ReadOptions) -> None:
        # --sheet and --time are about the recordings.
        own = ReadOptions(
            date_order=options.date_order, decimal=options.decimal, encoding=options.encoding
        )
        table = SideTable(source, ("file", "recording"), own)
        if isinstance(source, pd.DataFrame):
            table.where = "The manifest"
        self.where = table.where
        with table.blamed():
            self.entries = _entries(table)
        self.notes = [f"{self.where}: {note}" for note in table.notes]
        """What was left out of it, or had to be assumed."""

    def key_of(self, found: Found) -> str | None:
        """The row for a file: by its path in the folder given, its id, or its name."""
        names = (found.name, found.id, found.path.as_posix(), found.path.name)
        return next((name for name in names if name in self.entries), None)


def _entries(table: SideTable) -> dict[str, Entry]:
    table.keep(table.frame.filter(["file", "recording"]).notna().any(axis=1), "that name no file")
    frame = table.frame
    starts, used = _starts(table)
    table.leave_out(
        "column",
        [table.names[c] for c, name in enumerate(frame) if name not in _COLUMNS and c not in used],
    )
    rates = table.numbers(table.position("rate_hz")) if "rate_hz" in frame else np.zeros(len(frame))
    require(not (rates < 0).any(), "a sample rate is negative. Correct it, or leave it empty.")
    entries: dict[str, Entry] = {}
    for cells, start, rate_hz in zip(
        frame.filter(_COLUMNS).to_dict("records"), starts, rates, strict=True
    ):
        row = {name: cell for name, cell in cells.items() if not pd.isna(cell)}
        name = str(row.get("file") or row["recording"]).replace("\\", "/").removeprefix("./")
        require(name not in entries, f"{name!r} has two rows. Remove one.")
        time_zone(row.get("timezone"))
        entries[name] = Entry(
            row.get("recording"), row.get("subject"), row.get("sensor"), start,
            row.get("timezone"), float(rate_hz) if rate_hz > 0 else None,
        )  # fmt: skip
    return entries


def _starts(table: SideTable) -> tuple[list[datetime | None], list[int]]:
    """Also, the columns that gave them."""
    keys = list(map(key, table.frame))
    found = [keys.index(name) for name in ("start", *_STARTS) if name in keys]
    found = [c for c in found if keys[c] == "start" or table.holds_dates(c)]
    found = found or [
        c for c, name in enumerate(table.names) if "start" in words(name) and table.holds_dates(c)
    ]
    if not found or table.frame.iloc[:, found[0]].isna().all():
        return [None] * len(table.frame), found[:1]
    stamps = stamps_of(table, found[0])
    if (when := dated(table, stamps)) is None:
        raise InputError(
            f"{stamps.label(table)} holds no dates. Write each as 2026-03-14 22:30:00."
        )
    return when.moments(None), stamps.columns
