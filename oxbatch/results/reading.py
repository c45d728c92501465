"""Read the rows of parts from wherever they are, also while a run switches the files."""

import zipfile
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from oxbatch.errors import DamagedError
from oxbatch.system.storage import Location

from . import bundles
from .names import WORK
from .snapshot import Holder, Place

PACK_ID = b"oxbatch.pack"
"""In a file's own metadata. Its name is the same in every snapshot, so this tells them apart."""

_Key = tuple[Holder, str, tuple[str, ...] | None, int]


class Reader:
    """Keeps the row groups that it read last, as neighbouring parts share them."""

    def __init__(self, location: Location, memory_bytes: int = 2**28) -> None:
        self._location, self._memory_bytes = location, memory_bytes
        self._kept: OrderedDict[_Key, tuple[pa.Table, int]] = OrderedDict()
        self._kept_bytes = 0
        self._starts: dict[tuple[Holder, str], np.ndarray] = {}

    def schema(self, holder: Holder, table: str) -> pa.Schema:
        return self._group(holder, table, None, 0)[0].schema

    def rows(
        self, places: Iterable[Place], table: str, columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """The rows of these parts in order, in pieces of at most one row group."""
        wanted = None if columns is None else tuple(columns)
        for holder, first, end in _ranges(places, table):
            while first < end:
                group, start = self._group(holder, table, wanted, first)
                piece = group.slice(first - start, end - first)
                if not len(piece):
                    raise self._damaged(holder, table)
                yield piece
                first += len(piece)

    def _group(
        self, holder: Holder, table: str, columns: tuple[str, ...] | None, row: int
    ) -> tuple[pa.Table, int]:
        """The row group that holds a row, and its first row."""
        starts = self._starts.get((holder, table))
        key = None if starts is None else (holder, table, columns, _start_of(starts, row))
        if key is None or key not in self._kept:
            group = self._load(holder, table, columns, row)
            key = holder, table, columns, _start_of(self._starts[holder, table], row)
            while self._kept and self._kept_bytes > self._memory_bytes:
                self._kept_bytes -= self._kept.popitem(last=False)[1][1]
            self._kept[key] = group, group.get_total_buffer_size()
            self._kept_bytes += self._kept[key][1]
        self._kept.move_to_end(key)
        return self._kept[key][0], key[-1]

    def _load(
        self, holder: Holder, table: str, columns: tuple[str, ...] | None, row: int
    ) -> pa.Table:
        if not holder.slot:
            self._starts[holder, table] = np.zeros(1, dtype=int)
            try:
                rows = bundles.read(self._location, holder, table)
            except (FileNotFoundError, zipfile.BadZipFile):
                raise self._damaged(holder, table) from None
            return rows if columns is None else rows.select(columns)
        # A switch moves a file from the second of these to the first, and a later one to the third.
        own = holder.file(table)
        for name in (own, holder.staged(table), own, holder.superseded(table)):
            with suppress(FileNotFoundError):
                read = partial(self._parse, holder, table, columns, row)
                if (group := self._location.read_with(name, read)) is not None:
                    return group
        raise self._damaged(holder, table)

    def _parse(
        self, holder: Holder, table: str, columns: tuple[str, ...] | None, row: int, file: IO[bytes]
    ) -> pa.Table | None:
        """None if the file is damaged or another snapshot's."""
        try:
            parquet = pq.ParquetFile(
                file, page_checksum_verification=True, pre_buffer=self._location.remote
            )
            described = parquet.metadata
            if (described.metadata or {}).get(PACK_ID) != holder.id.encode():
                return None
            sizes = [described.row_group(n).num_rows for n in range(described.num_row_groups)]
            self._starts[holder, table] = starts = np.cumsum([0, *sizes[:-1]])
            number = int(np.searchsorted(starts, row, side="right")) - 1
            group = parquet.read_row_groups([number] if sizes else [], columns, use_threads=False)
        except pa.ArrowException:
            return None
        except OSError as error:
            # Arrow reports some damage as a bare OSError. Storage's have a number or a cause.
            if error.errno or error.__cause__ or type(error) is not OSError:
                raise
            return None
        return group.replace_schema_metadata()

    def _damaged(self, holder: Holder, table: str) -> DamagedError:
        name = holder.file(table) if holder.slot else f"{WORK}/{holder.id}"
        return DamagedError(
            f"{self._location / name} is missing, damaged, or not of this snapshot. If runs have "
            "ended since this began, try again; otherwise use `oxbatch verify --repair` and "
            "run again."
        )


def _start_of(starts: np.ndarray, row: int) -> int:
    return int(starts[np.searchsorted(starts, row, side="right") - 1])


def _ranges(places: Iterable[Place], table: str) -> Iterator[tuple[Holder, int, int]]:
    """Parts that follow each other in one file are one range."""
    open_range = None
    for place in (place for place in places if table in place.rows):
        first, count = place.rows[table]
        if open_range and (open_range[0], open_range[2]) == (place.holder, first):
            open_range = place.holder, open_range[1], first + count
            continue
        if open_range:
            yield open_range
        open_range = place.holder, first, first + count
    if open_range:
        yield open_range
