"""A folder that holds one file for each channel, such as red.log and ir.log."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from oxbatch.errors import InputError, require

from ..options import ReadOptions
from . import open_table, stem
from .table import Rows, Table


class JoinedTable(Table):
    def __init__(self, files: Sequence[Path], options: ReadOptions) -> None:
        self._tables = [open_table(file, options) for file in files]
        for file, table in zip(files, self._tables, strict=True):
            require(
                len(table.names) == 1,
                f"{file.name} is named like one channel and has {len(table.names)} columns. "
                "Ingest the files one by one, or join them into one table.",
            )
        super().__init__([stem(file) for file in files], self._tables[0].rates_hz[0])

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        streams = [
            (rows.columns[0] for rows in self._tables[c].read([0]) if len(rows.columns[0]))
            for c in columns
        ]
        held = [np.empty(0)] * len(columns)
        while True:
            held = [
                rest if len(rest) else next(stream, rest)
                for rest, stream in zip(held, streams, strict=True)
            ]
            shared = min(map(len, held))
            if shared:
                yield Rows([values[:shared] for values in held])
                held = [values[shared:] for values in held]
            elif any(map(len, held)):
                raise InputError(
                    "its channels' files differ in length, so their samples cannot be paired. "
                    "Trim them alike."
                )
            else:
                return
