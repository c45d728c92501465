"""A snapshot: which parts the results hold, and in which packs.

A pack is one file in each of several tables, always under the same name. So a copy of the results
over an older copy leaves no old rows, and a part that stays in its pack is never seen twice.
"""

import gzip
import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from oxbatch.errors import DamagedError
from oxbatch.files import check_format
from oxbatch.storage import Location

from .names import FORMAT, FORMAT_VERSION, INDEX, NEXT, PREVIOUS, RUN, key_of


@dataclass(frozen=True)
class Holder:
    """A pack's files, or with no ``slot`` a staged bundle of parts."""

    id: str
    slot: str = ""

    def file(self, table: str) -> str:
        return f"{table}/{self.slot}.parquet"

    def staged(self, table: str) -> str:
        return f"{NEXT}/{self.id}.{table}"

    def superseded(self, table: str) -> str:
        return f"{PREVIOUS}/{self.id}.{table}"


@dataclass(frozen=True)
class Place:
    """Where a part's rows are: for each table that has any, the first and how many."""

    holder: Holder
    rows: Mapping[str, tuple[int, int]]


@dataclass(frozen=True)
class Pack:
    id: str
    slot: str
    tables: list[str]
    columns: str
    """A fingerprint of those tables' columns."""
    files: dict[str, tuple[int, str]]
    """By table, the size and checksum. A table in which it never had rows has no file."""
    parts: dict[str, list[int]]
    """In the order of the files, each part's rows in each of the ``tables``."""

    @property
    def holder(self) -> Holder:
        return Holder(self.id, self.slot)

    def places(self) -> Iterator[tuple[str, Place]]:
        return places_in(self.holder, self.tables, self.parts)


def places_in(
    holder: Holder, tables: list[str], parts: Mapping[str, list[int]]
) -> Iterator[tuple[str, Place]]:
    first = dict.fromkeys(tables, 0)
    for name, counts in parts.items():
        rows = {t: (first[t], count) for t, count in zip(tables, counts, strict=True) if count}
        first |= {table: start + count for table, (start, count) in rows.items()}
        yield name, Place(holder, rows)


@dataclass(frozen=True)
class Snapshot:
    run: dict[str, Any]
    packs: list[Pack] = field(default_factory=list)

    @cached_property
    def places(self) -> dict[str, Place]:
        """By part, in order of recording and time."""
        return dict(
            sorted(
                (item for pack in self.packs for item in pack.places()), key=lambda item: item[0]
            )
        )

    @cached_property
    def by_key(self) -> dict[str, list[str]]:
        parts: dict[str, list[str]] = {}
        for name in self.places:
            parts.setdefault(key_of(name), []).append(name)
        return parts

    @cached_property
    def files(self) -> dict[str, tuple[Pack, str]]:
        """By path, the pack and the table."""
        return {pack.holder.file(t): (pack, t) for pack in self.packs for t in pack.files}

    @classmethod
    def load(cls, location: Location, run: dict[str, Any]) -> "Snapshot":
        name = f"{INDEX}/{run['snapshot']}"
        try:
            packs = json.loads(gzip.decompress(location.read(name) or b""))
            return cls(run, [Pack(**pack) for pack in packs])
        except (OSError, EOFError, zlib.error, ValueError, TypeError) as error:
            if isinstance(error, OSError) and not isinstance(error, gzip.BadGzipFile):
                raise
            raise DamagedError(
                f"{location / name} is missing or damaged. Restore it from a copy, or use "
                "`oxbatch verify --repair` and run again."
            ) from None

    def index(self) -> bytes:
        return gzip.compress(json.dumps([vars(pack) for pack in self.packs]).encode(), 3)


def read_run(location: Location) -> dict[str, Any] | None:
    content = location.read(RUN)
    if content is None:
        return None
    try:
        run = json.loads(content)
    except ValueError:
        raise DamagedError(
            f"{location / RUN} is damaged. Restore it, or delete it and run again."
        ) from None
    check_format(run, FORMAT, FORMAT_VERSION, str(location))
    return dict(run)
