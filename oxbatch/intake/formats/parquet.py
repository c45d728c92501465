"""Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..dates import DateStyle
from ..names import key
from ..options import TIME_UNITS, ReadOptions
from .table import RATE_NAMES, ROWS_AT_ONCE, Rows, Table


def open_table(path: Path, options: ReadOptions) -> "ParquetTable":
    return ParquetTable(path, options)


class ParquetTable(Table):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._order = path, options.date_order
        self._schema = pq.read_schema(path)
        rate_hz = None
        for name, value in (self._schema.metadata or {}).items():
            if key(name.decode(errors="replace")) in RATE_NAMES:
                with suppress(ValueError):
                    rate_hz = float(value)
        # pandas' name for an index that has none.
        names = [
            "time" if f.name == "__index_level_0__" and pa.types.is_temporal(f.type) else f.name
            for f in self._schema
        ]
        super().__init__(names, rate_hz)

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[pa.RecordBatch]:
        with pq.ParquetFile(self._path, buffer_size=2**20, pre_buffer=False) as file:
            yield from file.iter_batches(
                rows, columns=list({self._schema.names[c] for c in columns})
            )

    def _style(self, column: int) -> DateStyle | None:
        kind = self._schema.types[column]
        if not (pa.types.is_string(kind) or pa.types.is_large_string(kind)):
            return None
        cells = [
            cell
            for batch in [next(self._batches([column], 2000))]
            for cell in batch[0].to_pylist()
            if cell
        ]
        return DateStyle.of(cells, self._order) if cells and ":" in cells[0] else None

    def date_kind(self, column: int) -> str | None:
        kind = self._schema.types[column]
        if pa.types.is_timestamp(kind):
            return "instant" if kind.tz else "wall"
        if pa.types.is_duration(kind) or pa.types.is_time(kind):
            return "clock"
        return style.kind if (style := self._style(column)) else None

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        styles = list(map(self._style, columns))
        for batch in self._batches(columns, ROWS_AT_ONCE):
            yield Rows(
                [
                    _numbers(batch[self._schema.names[c]], style)
                    for c, style in zip(columns, styles, strict=True)
                ]
            )


def _numbers(values: pa.Array, style: DateStyle | None) -> np.ndarray:
    if style:
        return style.seconds(values)
    scale = 1.0
    if pa.types.is_temporal(values.type):
        scale = TIME_UNITS[values.type.unit]
        values = values.view(pa.int64() if values.type.bit_width == 64 else pa.int32())
    return np.asarray(
        pc.cast(values, pa.float64(), safe=False).to_numpy(zero_copy_only=False) * scale
    )
