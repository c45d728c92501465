"""A snapshot: which parts the results hold, and in which packs.

A pack is one file in each of several tables, always under the same name. So a copy of the results
over an older copy leaves no old rows, and a part that stays in its pack is never seen twice.
"""

import gzip
import json
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

from oxbatch.config.documents import stored_json
from oxbatch.errors import DamagedError
from oxbatch.system.files import check_format
from oxbatch.system.storage import Location

from .names import FORMAT, FORMAT_VERSION, INDEX, NEXT, PREVIOUS, RUN, key_of

_PACKS_A_PAGE = 32
"""The index is kept in pages, so that a small change rewrites little of it."""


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
    sheds: bool = False
    """Whether a part of the pack that it replaced has gone to another."""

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
    pages: dict[str, list[Pack]] = field(default_factory=dict)
    """By the name of its file in the index."""

    @cached_property
    def packs(self) -> list[Pack]:
        return [pack for page in self.pages.values() for pack in page]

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

    @property
    def index_files(self) -> set[str]:
        return {f"{INDEX}/{name}" for name in (self.run.get("snapshot"), *self.pages) if name}

    @classmethod
    def load(cls, location: Location, run: dict[str, Any]) -> "Snapshot":
        def read(name: str) -> list[Any]:
            content = location.read(f"{INDEX}/{name}") or b""
            try:
                entries = stored_json(content, packed=True)
                return [entry if isinstance(entry, str) else Pack(**entry) for entry in entries]
            except (ValueError, TypeError):
                raise DamagedError(
                    f"{location / INDEX / name} is missing or damaged. Restore it from a copy, or "
                    "use `oxbatch verify --repair` and run again."
                ) from None

        entries = read(run["snapshot"])
        return cls(run, dict(zip(entries, location.each(read, entries), strict=True)))

    def followed_by(self, run: dict[str, Any], packs: Iterable[Pack]) -> "Snapshot":
        """A snapshot of ``packs``, which shares the pages that have not changed."""
        known = {tuple(pack.id for pack in page): name for name, page in self.pages.items()}
        pages = {}
        for _, kind in groupby(sorted(packs, key=lambda p: (p.tables, p.slot)), lambda p: p.tables):
            own = list(kind)
            for page in (own[n : n + _PACKS_A_PAGE] for n in range(0, len(own), _PACKS_A_PAGE)):
                pages[known.get(tuple(pack.id for pack in page)) or uuid.uuid4().hex] = page
        return Snapshot(run | {"snapshot": uuid.uuid4().hex}, pages)

    def write_index(self, location: Location, before: "Snapshot") -> None:
        def write(name: str) -> None:
            entries = list(map(vars, self.pages[name])) if name in self.pages else list(self.pages)
            location.write(f"{INDEX}/{name}", gzip.compress(json.dumps(entries).encode(), 3))

        location.each(write, [*(self.pages.keys() - before.pages.keys()), self.run["snapshot"]])

    def damaged_packs(self, sizes: Mapping[str, int]) -> set[str]:
        """The ids of those with a file that is not among ``sizes``, or is of the wrong size."""
        return {
            pack.id
            for name, (pack, table) in self.files.items()
            if sizes.get(name) != pack.files[table][0]
        }


def read_run(location: Location) -> dict[str, Any] | None:
    content = location.read(RUN)
    if content is None:
        return None
    try:
        run = stored_json(content)
    except ValueError:
        raise DamagedError(
            f"{location / RUN} is damaged. Restore it, or delete it and run again."
        ) from None
    check_format(run, FORMAT, FORMAT_VERSION, str(location))
    return dict(run)
