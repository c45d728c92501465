"""Make before removing: the one writer of a results folder, and its switch to a new snapshot.

New packs are staged, and ``run.json`` then names them in one write. That is the switch. Moving them
into the tables follows, and whoever comes next finishes it if this process dies.
"""

import json
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa

from oxbatch.errors import DamagedError, RunStoppedError
from oxbatch.locks import Ownership, lock
from oxbatch.storage import SCRATCH, Location

from . import version1
from .names import (
    COLUMNS,
    FORMAT,
    FORMAT_VERSION,
    INDEX,
    NEXT,
    PREVIOUS,
    RECEIPTS,
    RUN,
    TABLES,
    WORK,
)
from .packing import arrange
from .reading import Reader
from .schema import schemas
from .snapshot import Pack, Place, Snapshot, read_run

_PACK_FILE = re.compile(r"part-\d{6}\.parquet")


@contextmanager
def writing(location: Location, on_wait: Callable[[], None] = lambda: None) -> Iterator["Writer"]:
    with lock(location, "run", on_wait) as ownership:
        yield Writer(ownership)


class Writer:
    def __init__(self, ownership: Ownership) -> None:
        self.ownership, self.location = ownership, ownership.location
        self._tag = self.location.tag(RUN)
        self.run = read_run(self.location)
        self.is_version_1 = self.run is not None and self.run["format_version"] == 1
        self.snapshot = Snapshot(self.run or {})
        self.lost_index = False
        if self.run and not self.is_version_1:
            try:
                self.snapshot = Snapshot.load(self.location, self.run)
            except DamagedError:
                self.lost_index = True

    def damaged_packs(self) -> set[str]:
        """The ids of those with a file that is missing or of the wrong size."""
        sizes = self._table_files()
        return {
            pack.id
            for name, (pack, table) in self.snapshot.files.items()
            if sizes.get(name) != pack.files[table][0]
        }

    def _table_files(self) -> dict[str, int]:
        listed = self.location.each(self.location.sizes, TABLES)
        return {
            f"{table}/{name}": size
            for table, sizes in zip(TABLES, listed, strict=True)
            for name, size in sizes.items()
        }

    def finish_switch(self) -> None:
        """Move the snapshot's staged files into the tables, and take out those of older ones."""
        if self.run is None or self.is_version_1 or self.lost_index:
            return
        location, files = self.location, self.snapshot.files
        # These go first, so that a reader of the plain files never sees a row twice.
        self._remove(
            name
            for name in self._table_files()
            if name not in files and is_ours(name.partition("/")[2])
        )
        waiting = {f"{NEXT}/{name}" for name in location.names(NEXT)}
        moves = {
            staged: name
            for name, (pack, table) in files.items()
            if (staged := pack.holder.staged(table)) in waiting
        }

        def move(staged: str) -> None:
            # A later owner has moved these itself, so a stalled one finds nothing to move.
            self.ownership.check()
            location.move(staged, moves[staged])

        location.each(move, moves)
        self._clear(RECEIPTS)

    def switch(self, run: Mapping[str, Any], packs: list[Pack]) -> None:
        """Make ``packs`` the results. Those that they replace stay readable until the next time."""
        location, old = self.location, self.snapshot
        record = {**run, "format": FORMAT, "format_version": FORMAT_VERSION}
        record |= {"parts": sum(len(pack.parts) for pack in packs), "snapshot": uuid.uuid4().hex}
        new, staying = Snapshot(record, packs), {pack.id for pack in packs}
        leaving = {
            name: pack.holder.superseded(table)
            for name, (pack, table) in old.files.items()
            if pack.id not in staying
        }

        def keep(name: str) -> None:
            with suppress(FileNotFoundError):
                location.copy(name, leaving[name])

        self.ownership.check()
        location.each(keep, leaving)
        location.write(f"{INDEX}/{record['snapshot']}", new.index())
        self.ownership.check()
        self._tag = location.write_if(RUN, json.dumps(record, indent=1).encode(), self._tag)
        if self._tag is None:
            raise RunStoppedError(
                f"Another run changed {location} meanwhile, and its results stand."
            )
        self.run, self.snapshot, self.is_version_1, self.lost_index = record, new, False, False
        self.finish_switch()
        self.tidy({*leaving.values(), f"{INDEX}/{old.run.get('snapshot')}"})

    def replace_parts(
        self, wanted: Mapping[str, Place], damaged: set[str], run: Mapping[str, Any]
    ) -> None:
        """Switch to a snapshot of some of this one's parts, packing in this process."""
        kept, jobs = arrange(self.snapshot.packs, damaged, wanted, self._stored_schemas(damaged))
        self.switch(run, kept + [job.write(self.ownership) for job in jobs])

    def _stored_schemas(self, damaged: set[str]) -> Mapping[str, pa.Schema]:
        for pack in self.snapshot.packs:
            if pack.slot == COLUMNS and pack.id not in damaged:
                return {table: Reader(self.location).schema(pack.holder, table) for table in TABLES}
        return schemas(tuple(self.snapshot.run["settings"]["methods"]))

    def tidy(self, spare: set[str] | None = None) -> None:
        """Remove all that the snapshot does not need, but for the ``spare`` files."""
        keep = {f"{INDEX}/{self.snapshot.run.get('snapshot')}", *(spare or ())}
        for folder in (NEXT, WORK, PREVIOUS, INDEX, SCRATCH):
            self._clear(folder, keep)
        self._remove([".owner"] * (".owner" in self.location.names()))

    def _clear(self, folder: str, keep: set[str] | None = None) -> None:
        names = (f"{folder}/{name}" for name in self.location.sizes(folder))
        self._remove(name for name in names if name not in (keep or ()))
        if folder == RECEIPTS and not self.location.remote:
            self.location.remove_folder(folder)

    def _remove(self, names: Iterator[str] | list[str]) -> None:
        """The names are settled before the check, so none can be a later owner's file."""
        if listed := list(names):
            self.ownership.check()
            self.location.remove(listed)


def is_ours(file: str) -> bool:
    """Whether a file in a table's folder is named as some release's part."""
    return bool(_PACK_FILE.fullmatch(file) or version1.parts_among([file]))
