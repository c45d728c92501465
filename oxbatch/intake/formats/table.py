"""The one shape that every format is read into."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from oxbatch.errors import InputError, require

MAX_COLUMNS = 4096
ROWS_AT_ONCE = 2**18
_MOST_NAMED = 60
RATE_NAMES = {
    "fs", "fshz", "rate", "ratehz", "samplerate", "sampleratehz", "samplingrate", "samplingratehz",
    "samplingfrequency", "samplefrequency", "samplingfrequencyhz", "sfreq",
    "srate", "freq", "frequency",
}  # fmt: skip


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of the columns that were asked for, as float64 with NaN for no value."""

    columns: list[np.ndarray]
    start_s: float | None = None
    """When the first of them was taken, if the format says so; else they follow the last."""


class Table(ABC):
    """Columns of numbers. Those without names have empty ones."""

    monitor_format = False
    """Whether the format is made for monitors: it states its rates, and "V" is an ECG lead."""

    def __init__(self, names: Sequence[str], rate_hz: float | None = None) -> None:
        require(
            len(names) <= MAX_COLUMNS,
            f"it has {len(names)} columns, and the limit is {MAX_COLUMNS}. "
            "Are they samples? Store one sample a row.",
        )
        self.names = list(names)
        self.rates_hz: list[float | None] = [rate_hz] * len(names)
        """Each column's own rate, where the file states it."""
        self.units = [""] * len(names)
        """Each column's unit, where the file states it apart from the name."""
        self.time_columns: dict[int, int] = {}
        """Each column's own time column, where the format says which it is.

        Beside columns that have a rate and no stamps, stamps are seconds from their first sample.
        """
        self.start: datetime | None = None
        self.notes: list[str] = []
        self.optional: set[int] = set()
        """Columns that must not decide which rows are data. Junk in them may be read as NaN."""

    def date_kind(self, column: int) -> str | None:
        """For dates and times, which are read as seconds: "instant", "wall" or "clock"."""
        return None

    def holds_dates(self, column: int) -> bool:
        """As `date_kind`, but no error if it is in doubt how the dates are written."""
        try:
            return self.date_kind(column) is not None
        except InputError:
            return True

    def is_blank(self, column: int) -> bool:
        """Whether a column is only the separator at the end of each row."""
        return False

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def starts_with_numbers(self, column: int) -> bool:
        """Whether the column's first rows hold any value."""
        return bool(np.isfinite(self.head(column)).any())

    def head(self, column: int) -> np.ndarray:
        """The column's first rows."""
        first = next(self.read([column]), None)
        return first.columns[0] if first else np.empty(0)

    @abstractmethod
    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        """The columns side by side, at the highest of their rates.

        Columns with stamps are asked for only beside others with the same time column.
        """

    def leave_out(self, kind: str, names: Sequence[str], why: str = "") -> None:
        """Account for what the file holds and the recording will not, such as "array"s."""
        if names:
            self.note(left_out(kind, names, why))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def left_out(kind: str, names: Sequence[str], why: str = "") -> str:
    shown = ", ".join(names[:_MOST_NAMED]) + (", ..." if len(names) > _MOST_NAMED else "")
    what = kind if len(names) == 1 else f"{kind}s"
    return f"Left out {len(names)} {f'{what} {why}' if why else what}: {shown}."


def to_length(values: np.ndarray, length: int) -> np.ndarray:
    """Interpolate a slower signal over the same span. At a whole multiple, each sample is kept."""
    if len(values) == length:
        return values
    return np.interp(np.arange(length) * (len(values) / length), np.arange(len(values)), values)
