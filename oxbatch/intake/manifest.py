"""The manifest: a table that says whose each file is, and when and on what it was recorded."""

from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from oxbatch.errors import InputError, require
from oxbatch.storage import PathLike

from .dates import parse_moments
from .discovery import Found
from .options import ReadOptions, time_zone
from .tables import numbers, read_table


@dataclass(frozen=True)
class Entry:
    recording: str | None = None
    subject: str | None = None
    sensor: str | None = None
    start: datetime | None = None
    timezone: str | None = None
    rate_hz: float | None = None


class Manifest:
    def __init__(self, source: "PathLike | pd.DataFrame", options: ReadOptions) -> None:
        self.where = "The manifest" if isinstance(source, pd.DataFrame) else str(source)
        table = read_table(source, ("file", "recording"), options)
        rates = numbers(table, "rate_hz", self.where) if "rate_hz" in table else [0.0] * len(table)
        rows = [
            {name: cell for name, cell in row.items() if not pd.isna(cell)}
            for row in table.to_dict("records")
        ]
        self.entries: dict[str, Entry] = {}
        try:
            starts = parse_moments([row.get("start", "") for row in rows], options.date_order, None)
            for row, start, rate_hz in zip(rows, starts, rates, strict=True):
                name = (
                    str(row.get("file") or row.get("recording", ""))
                    .replace("\\", "/")
                    .removeprefix("./")
                )
                require(name not in self.entries, f"{name!r} has two rows. Remove one.")
                time_zone(row.get("timezone"))
                self.entries[name] = Entry(
                    row.get("recording"), row.get("subject"), row.get("sensor"), start,
                    row.get("timezone"), float(rate_hz) if rate_hz > 0 else None,
                )  # fmt: skip
        except InputError as error:
            raise InputError(f"{self.where}: {error}") from None

    def key_of(self, found: Found) -> str | None:
        """The row for a file: by its path in the folder given, its id, or its name."""
        names = (found.name, found.id, found.path.as_posix(), found.path.name)
        return next((name for name in names if name in self.entries), None)
