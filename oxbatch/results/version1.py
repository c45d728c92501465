"""Results of format version 1, which has a file for each part and table, and a receipt for each.

They are read as they are. The next run replaces them in one switch.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from oxbatch.analysis.summaries.device import LIGHT
from oxbatch.config.documents import stored_json
from oxbatch.errors import DamagedError
from oxbatch.system.hashing import checksum
from oxbatch.system.locks import Ownership
from oxbatch.system.storage import SCRATCH, Location

from .listing import extra_files, table_files
from .names import COLUMNS, RECEIPTS, RUN, SAY_SOURCE, TABLES, key_of, version_1_parts


def _rivals(parts: list[str]) -> set[str]:
    """The parts that cover the same seconds as another, as after one copy over an older."""
    counts = Counter(part.rpartition(".")[0] for part in parts)
    return {part for part in parts if counts[part.rpartition(".")[0]] > 1}


def _with_source(rows: pa.Table, columns: Sequence[str] | None) -> pa.Table:
    rows = rows.append_column("source", pa.repeat(LIGHT, rows.num_rows))
    return rows.select(columns) if columns else rows


class Version1:
    def __init__(self, location: Location, run: dict[str, Any]) -> None:
        self._location, self.run = location, run
        self._listings: dict[str, dict[str, list[str]]] = {}

    @cached_property
    def finished(self) -> list[str]:
        return version_1_parts(self._location.names(RECEIPTS))

    def parts(self, table: str, key: str | None) -> list[str]:
        if table not in self._listings:
            parts = version_1_parts(self._location.names(table))
            if rivals := _rivals(parts):
                raise DamagedError(
                    f"{self._location / table} holds both old and new rows, such as those of "
                    f"{min(rivals)}. Run again, or copy the results afresh into an empty folder."
                )
            self._listings[table] = {key: list(own) for key, own in groupby(parts, key_of)}
        by_key = self._listings[table]
        return (
            [part for own in by_key.values() for part in own]
            if key is None
            else by_key.get(key, [])
        )

    def schema(self, table: str) -> pa.Schema:
        return next(self.rows([COLUMNS], table, None)).schema

    def rows(
        self, parts: Iterable[str], table: str, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        """Version 1 measured from light alone, and did not say so."""
        stored = columns and [name for name in columns if name != "source"]
        for rows in self._stored(parts, table, stored):
            yield _with_source(rows, columns) if table in SAY_SOURCE else rows

    def _stored(
        self, parts: Iterable[str], table: str, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        for name in (f"{table}/{part}.parquet" for part in parts):
            content = self._location.read(name)
            try:
                yield pq.ParquetFile(pa.BufferReader(content or b"")).read(
                    columns, use_threads=False
                )
            except (pa.ArrowException, OSError):
                raise DamagedError(
                    f"{self._location / name} is {'damaged' if content else 'missing'}. "
                    "If a run is under way, wait for it; otherwise run again."
                ) from None

    def receipt(self, part: str) -> dict[str, Any] | None:
        try:
            receipt = stored_json(self._location.read(f"{RECEIPTS}/{part}.json") or b"")
            return receipt if isinstance(receipt["files"], dict) else None
        except (ValueError, KeyError, TypeError):
            return None

    def check(self) -> tuple[list[str], set[str]]:
        """The problems, and the parts that have them."""
        location, parts = self._location, self.finished
        unsound = _rivals(parts)
        problems = [
            f"{location / RECEIPTS / part} covers another part's seconds."
            for part in sorted(unsound)
        ]
        files = {f"{table}/{COLUMNS}.parquet": (COLUMNS, "") for table in TABLES}
        for part, receipt in zip(parts, location.each(self.receipt, parts), strict=True):
            if receipt is None:
                problems.append(f"{location / RECEIPTS / part}.json is damaged.")
                unsound.add(part)
            else:
                files |= {f"{t}/{part}.parquet": (part, c) for t, c in receipt["files"].items()}
        for name, (part, expected) in files.items():
            content = location.read(name)
            if not content or (expected and checksum(content) != expected):
                problems.append(f"{location / name} is missing or does not match its checksum.")
                unsound.add(part)
        extra = extra_files(table_files(location), files)
        problems += [f"{location / path} is extra: it has no receipt." for path in extra]
        unsound |= set(version_1_parts(path.partition("/")[2] for path in extra))
        if self.run["state"] == "finished" and len(parts) < self.run["parts"]:
            problems.append(f"{location} has lost {self.run['parts'] - len(parts)} of its parts.")
        return problems, unsound

    def drop(self, ownership: Ownership, parts: set[str], changes: dict[str, Any]) -> None:
        """Remove these parts, receipts first, and make the ``changes`` in the run's record."""
        location = self._location
        ownership.check()
        location.write(
            RUN,
            json.dumps(
                self.run | changes | {"parts": len(set(self.finished) - parts)}, indent=1
            ).encode(),
        )
        for folder in (RECEIPTS, *TABLES):
            doomed = [f for f in location.names(folder) if parts.intersection(version_1_parts([f]))]
            ownership.check()
            location.remove(f"{folder}/{file}" for file in doomed)
        location.remove_folder(SCRATCH)

    def every_part(self) -> set[str]:
        return {
            part
            for folder in (RECEIPTS, *TABLES)
            for part in version_1_parts(self._location.names(folder))
        }
