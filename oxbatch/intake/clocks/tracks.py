"""Columns that share a clock, as evenly spaced samples with gaps."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from oxbatch.analysis.sensor import LOWEST_RATE_HZ
from oxbatch.archive.staging import Gap, Piece
from oxbatch.errors import InputError, require
from oxbatch.intake.formats.table import Rows, Table
from oxbatch.intake.names import meaning
from oxbatch.intake.series import Series

from .jumps import LONGEST_GAP_S


@dataclass
class Group:
    """What is read in one pass."""

    signal: list[int]
    series: list[Series]
    pleth: Sequence[int] = ()
    """Those of the signal that are named only as a waveform, and so could be a rate."""
    offset_s: float = 0.0
    """From the recording's first sample to the group's."""

    @property
    def columns(self) -> list[int]:
        return self.signal + [series.column for series in self.series]

    def telling(self, table: Table) -> list[bool]:
        """Which of the columns have a say in whether a row is empty or repeated."""
        needed = [column not in table.optional for column in self.signal]
        return (needed if any(needed) else [True] * len(needed)) + [not self.signal] * len(
            self.series
        )

    def check(
        self, table: Table, time_s: np.ndarray, head: Sequence[np.ndarray], rate_hz: float
    ) -> None:
        """Refuse a column of rates as a waveform, and a waveform as a column of rates."""
        for column, values in zip(self.signal, head, strict=False):
            known = values[np.isfinite(values) & (values != 0)]
            stepwise = (
                len(known) > 50
                and 0 < np.mean(np.diff(known) != 0) * rate_hz < 1.5
                and known.min() > 20
                and known.max() < 250
            )
            doubtful = column in self.pleth or bool(meaning(table.names[column]).series)
            if (rate_hz < LOWEST_RATE_HZ and column not in table.optional) or (
                stepwise and doubtful
            ):
                raise NotWaveformError(
                    f"{table.label(column)} changes too seldom to be a waveform (rows come at "
                    f"{rate_hz:g} Hz); it looks like a column of rates or readings. Give the raw "
                    "waveform's column with --channel."
                )
        for series, values in zip(self.series, head[len(self.signal) :], strict=True):
            series.check(time_s, values)

    def readings(self, time_s: np.ndarray, values: np.ndarray) -> Iterator[Piece]:
        for series, own in zip(self.series, values[len(self.signal) :], strict=True):
            yield from series.take(time_s + self.offset_s, own)


class NotWaveformError(InputError):
    pass


@dataclass
class Track:
    group: Group
    rate_hz: float
    pieces: Iterator[Piece]
    """Can be walked once."""
    origin_s: float | None = None
    """What its stamps read at its first sample."""
    kind: str | None = None
    how: str = ""
    unit_s: float | None = None
    """The unit that its stamps were found to have, if they state none."""


def evenly(table: Table, group: Group, rate_hz: float) -> Track:
    """For rows at a known rate. Looks at the first rows now, and at the rest when it is walked."""
    blocks = (rows for rows in table.read(group.columns) if len(rows.columns[0]))
    first = next(blocks, None)
    require(first or not group.signal, "it holds no samples. Check the export or the copy.")
    if first:
        group.check(table, np.arange(len(first.columns[0])) / rate_hz, first.columns, rate_hz)
    pieces = _even_pieces(table, group, chain([first] if first else [], blocks), rate_hz)
    return Track(group, rate_hz, pieces, how=f"{rate_hz:g} Hz")


def _even_pieces(
    table: Table, group: Group, blocks: Iterable[Rows], rate_hz: float
) -> Iterator[Piece]:
    done = blank = 0
    telling = group.telling(table)
    for rows in blocks:
        values = np.array(rows.columns)
        if rows.start_s is not None:
            require(
                rows.start_s - done / rate_hz <= LONGEST_GAP_S,
                "it has a gap of more than a month. Split the file there.",
            )
            blank = max(round(rows.start_s * rate_hz) - done, 0)
        start = done + blank
        time_s = (start + np.arange(values.shape[1])) / rate_hz
        # Empty rows are missing samples only if others follow them.
        filled = np.flatnonzero(~np.isnan(values)[telling].all(axis=0))
        if len(filled) and group.signal:
            yield Gap(blank)
            yield values[: len(group.signal), : filled[-1] + 1]
        yield from group.readings(time_s, values)
        done = start + int(filled[-1]) + 1 if len(filled) else done
        blank = start + values.shape[1] - done
    if blank and group.signal:
        table.note(f"Left out {blank} row(s) with no value at the end.")
