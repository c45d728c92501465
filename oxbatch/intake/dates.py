"""Dates and times of day as seconds."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from oxbatch.errors import InputError

_CLOCK = r"\d{1,3}:\d{2}(?::\d{2})?(?:[.,]\d+)?(?: ?[AaPp][Mm])?"
_DAY = r"\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{2,4}"
_ZONE = r" ?(?:Z|UTC|[+-]\d{2}(?::?\d{2})?)"
STAMP = re.compile(rf"(?P<day>{_DAY})(?:,?[T ]+{_CLOCK}(?P<zone>{_ZONE})?)?|{_CLOCK}")


@dataclass(frozen=True)
class DateStyle:
    """``kind`` is "instant" (with an offset), "wall" (a date with none) or "clock" (no date)."""

    kind: str
    day_first: bool = False

    @classmethod
    def of(cls, samples: Sequence[str], order: str | None) -> "DateStyle":
        matches = [match for match in map(STAMP.fullmatch, samples) if match]
        if not matches or not matches[0]["day"]:
            return cls("clock")
        kind = "instant" if matches[0]["zone"] else "wall"
        parts = [re.split(r"[-/. ]", match["day"]) for match in matches if match["day"]]
        if len(parts[0][0]) == 4 or not parts[0][1].isdecimal():
            return cls(kind, day_first=len(parts[0][0]) != 4)
        numeric = [(int(first), int(second)) for first, second, _ in parts if second.isdecimal()]
        if order:
            return cls(kind, order == "dmy")
        if "." in matches[0]["day"] or any(first > 12 for first, _ in numeric):
            return cls(kind, day_first=True)
        if any(second > 12 for _, second in numeric):
            return cls(kind)
        raise InputError(
            f"the date {matches[0]['day']!r} is ambiguous: day first or month first? "
            "Give --date-order dmy or --date-order mdy."
        )

    def seconds(self, text: pa.Array | pa.ChunkedArray) -> np.ndarray:
        """Since 1970 or midnight, as the wall clock read.

        Nulls are NaN; other text is a ValueError.
        """
        if self.kind != "clock" and not self.day_first:
            try:
                stamps = pc.cast(
                    text, pa.timestamp("ns", "UTC" if self.kind == "instant" else None)
                )
                return _as_seconds(stamps.to_pandas())
            except pa.ArrowInvalid:
                pass
        # A logger that rounds its stamps repeats them, and each need be parsed only once.
        codes, distinct = pd.factorize(text.to_pandas())
        cells = (
            pd.Series(distinct, dtype=str).str.strip().str.replace(r"(?<=:\d\d),", ".", regex=True)
        )
        if not cells.str.fullmatch(STAMP.pattern).all():
            raise ValueError("not a date")
        return np.append(self._parse(cells), np.nan)[codes]

    def _parse(self, cells: "pd.Series[str]") -> np.ndarray:
        if not len(cells):
            return np.empty(0)
        if self.kind == "clock" and not cells.str.contains("[Mm]").any():
            # Two fields are minutes and seconds if there is a fraction, as spreadsheets show them.
            short = cells.str.count(":") == 1
            cells = cells.where(
                ~short, np.where(cells.str.contains(".", regex=False), "0:" + cells, cells + ":00")
            )
            return np.asarray(pd.to_timedelta(cells).dt.total_seconds())
        if self.kind == "clock":
            cells = "1970-01-01 " + cells
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return _as_seconds(pd.to_datetime(cells, dayfirst=self.day_first, utc=True))
            except ValueError:
                return _as_seconds(
                    pd.to_datetime(cells, dayfirst=self.day_first, utc=True, format="mixed")
                )


def _as_seconds(stamps: "pd.Series[pd.Timestamp]") -> np.ndarray:
    return np.asarray((stamps - pd.Timestamp(0, tz=stamps.dt.tz)).dt.total_seconds(), dtype=float)


def moment(seconds: float, kind: str, zone: ZoneInfo | None) -> datetime:
    """The datetime of an "instant" or "wall" reading."""
    instant = datetime.fromtimestamp(round(seconds, 3), UTC)
    return instant.astimezone(zone or UTC) if kind == "instant" else instant.replace(tzinfo=zone)


def parse_moments(
    cells: Sequence[str], order: str | None, zone: ZoneInfo | None
) -> list[datetime | None]:
    """Dates from a table's cells; None for an empty one."""
    day_first = DateStyle.of(cells, order).day_first
    moments: list[datetime | None] = []
    for cell in cells:
        match = STAMP.fullmatch(cell)
        try:
            if cell and not (match and match["day"]):
                raise ValueError
            style = DateStyle("instant" if match and match["zone"] else "wall", day_first)
            moments.append(
                moment(style.seconds(pa.array([cell]))[0], style.kind, zone) if cell else None
            )
        except ValueError:
            raise InputError(f"{cell!r} is not a date. Write it as 2026-03-14 22:30:00.") from None
    return moments


def seconds_between(early: datetime, late: datetime) -> float:
    """Elapsed time. If one has no time zone, both are read as the same wall clock."""
    if early.tzinfo and late.tzinfo:
        return late.timestamp() - early.timestamp()
    return (late.replace(tzinfo=None) - early.replace(tzinfo=None)).total_seconds()
