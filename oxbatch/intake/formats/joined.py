"""A folder that holds one file for each channel, such as red.log and ir.log."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from oxbatch.errors import require

from ..names import meaning
from ..options import ReadOptions
from . import open_table, stem
from .aligning import side_by_side
from .table import Rows, Table

_REMEDY = "Ingest the files one by one, or join them into one table."


class JoinedTable(Table):
    """Each file holds its channel, and perhaps that channel's times."""

    def __init__(self, files: Sequence[Path], options: ReadOptions) -> None:
        # The channels that were given are the folder's, and no member's.
        own = replace(options, channels=())
        self._members = {file: open_table(file, own) for file in files}
        signals, times = [], []
        for file, table in self._members.items():
            timed = [column for column, name in enumerate(table.names) if meaning(name).time]
            rest = [column for column in range(len(table.names)) if column not in timed]
            require(
                len(rest) == 1 and len(timed) <= 1,
                f"{file.name} is named like one channel and has {len(table.names)} columns. "
                f"{_REMEDY}",
            )
            signals.append((file, rest[0]))
            times += [(file, column) for column in timed]
        require(
            len(times) in (0, len(signals)),
            f"only some of its channels' files have times. {_REMEDY}",
        )
        starts = {table.start for table in self._members.values()} - {None}
        require(len(starts) <= 1, f"its channels' files start at different times. {_REMEDY}")
        self._columns = signals + times
        super().__init__(
            [stem(file) for file in files]
            + [f"{stem(file)}/{self._members[file].names[column]}" for file, column in times]
        )
        self.rates_hz = [self._members[file].rates_hz[column] for file, column in self._columns]
        self.units = [self._members[file].units[column] for file, column in self._columns]
        self.time_columns = {number: len(signals) + number for number in range(len(times))}
        self.start = next(iter(starts), None)

    def date_kind(self, column: int) -> str | None:
        file, own = self._columns[column]
        return self._members[file].date_kind(own)

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        rates_hz = [self.rates_hz[column] or 0 for column in columns]
        rates_hz = rates_hz if all(rates_hz) else [1.0] * len(columns)
        lengths = [0] * len(columns)

        def pieces(number: int) -> Iterator[np.ndarray]:
            file, column = self._columns[columns[number]]
            table = self._members[file]
            for rows in table.read([column]):
                require(
                    round((rows.start_s or 0) * (table.rates_hz[column] or 0)) <= lengths[number],
                    f"{file.name} has a gap. {_REMEDY}",
                )
                lengths[number] += len(rows.columns[0])
                yield rows.columns[0]
            for note in table.notes:
                self.note(f"{file.name}: {note}")

        yield from side_by_side(list(map(pieces, range(len(columns)))), rates_hz)
        require(
            np.ptp(np.divide(lengths, rates_hz)) < 1 / min(rates_hz) - 1e-9,
            "its channels' files differ in length, so their samples cannot be paired. "
            "Trim them alike.",
        )
