"""Make before removing: the one writer of a results folder, and its switch to a new snapshot.

New packs are staged, and ``run.json`` then names them in one write. That is the switch. Moving them
into the tables follows, and whoever comes next finishes it if this process dies.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa

from oxbatch.errors import DamagedError, RunStoppedError
from oxbatch.system.locks import Ownership, lock
from oxbatch.system.storage import SCRATCH, Location

from .listing import is_ours, table_files, values_in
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
    is_summary,
    key_of,
    recording_key,
    version_1_parts,
)
from .packing import arrange
from .reading import Reader
from .schema import schemas
from .snapshot import Pack, Place, Snapshot, read_run


@contextmanager
def writing(location: Location, on_wait: Callable[[], None] = lambda: None) -> Iterator["Writer"]:
    with lock(location, "run", on_wait) as ownership:
        yield Writer(ownership)


class Writer:
    def __init__(self, ownership: Ownership) -> None:
        self.ownership, self.location = ownership, ownership.location
        self._tag = self.location.tag(RUN)
        self.snapshot = Snapshot(read_run(self.location) or {})
        self.lost_index = False
        if self.run and not self.is_version_1:
            try:
                self.snapshot = Snapshot.load(self.location, self.run)
            except DamagedError:
                self.lost_index = True

    @property
    def run(self) -> dict[str, Any] | None:
        return self.snapshot.run or None

    @property
    def is_version_1(self) -> bool:
        return self.snapshot.run.get("format_version") == 1

    def recordings(self) -> set[str]:
        """The keys of those that have results, even if the record of them is lost."""
        if self.is_version_1:
            parts: Iterable[str] = version_1_parts(self.location.names(RECEIPTS))
        elif not self.snapshot.files:
            paths = (f"summary/{name}" for name in self.location.names("summary"))
            return set(map(recording_key, values_in(self.location, paths, "recording")))
        else:
            parts = self.snapshot.places
        return {key_of(part) for part in parts if is_summary(part)}

    def finish_switch(self) -> dict[str, int]:
        """Move the snapshot's staged files into the tables, and take out those of older ones.

        Returns the size of each file that the tables then hold.
        """
        location, files = self.location, self.snapshot.files
        if not files:
            return {}
        sizes, waiting = table_files(location), location.sizes(NEXT)
        # What takes rows away goes first, so that a reader of the plain files sees none twice.
        old = {name for name in sizes if name not in files and is_ours(name)}
        self._remove(sorted(old))
        sizes = {name: size for name, size in sizes.items() if name not in old}
        rounds: dict[bool, dict[str, str]] = {True: {}, False: {}}
        for name, (pack, table) in files.items():
            staged = pack.holder.staged(table)
            if (size := waiting.get(staged.partition("/")[2])) is not None:
                rounds[pack.sheds][staged], sizes[name] = name, size
        for moves in rounds.values():
            self._move(moves)
        if RECEIPTS in location.names():
            self.ownership.check()
            location.remove_folder(RECEIPTS)
        return sizes

    def _move(self, targets: Mapping[str, str]) -> None:
        def move(staged: str) -> None:
            # A later owner has moved these itself, so a stalled one finds nothing to move.
            self.ownership.check()
            self.location.move(staged, targets[staged])

        self.location.each(move, targets)

    def switch(self, run: Mapping[str, Any], packs: list[Pack]) -> None:
        """Make ``packs`` the results. Those that they replace stay readable until the next time."""
        location, old = self.location, self.snapshot
        record = {**run, "format": FORMAT, "format_version": FORMAT_VERSION}
        record |= {"parts": sum(len(pack.parts) for pack in packs)}
        new, staying = old.followed_by(record, packs), {pack.id for pack in packs}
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
        new.write_index(location, old)
        self.ownership.check()
        self._tag = location.write_if(RUN, json.dumps(new.run, indent=1).encode(), self._tag)
        if self._tag is None:
            raise RunStoppedError(
                f"Another run changed {location} meanwhile, and its results stand."
            )
        self.snapshot, self.lost_index = new, False
        self.finish_switch()
        self.tidy({*leaving.values(), *old.index_files})

    def replace_parts(
        self, wanted: Mapping[str, Place], damaged: set[str], run: Mapping[str, Any]
    ) -> None:
        """Switch to a snapshot of some of this one's parts, packing in this process."""
        columns = self._stored_schemas(damaged)
        kept, jobs = arrange(self.snapshot.packs, damaged, wanted, set(), columns)
        self.switch(run, kept + [job.write(self.ownership) for job in jobs])

    def _stored_schemas(self, damaged: set[str]) -> Mapping[str, pa.Schema]:
        for pack in self.snapshot.packs:
            if pack.slot == COLUMNS and pack.id not in damaged:
                return {table: Reader(self.location).schema(pack.holder, table) for table in TABLES}
        return schemas(tuple(self.snapshot.run["settings"]["methods"]))

    def tidy(self, spare: Iterable[str] = ()) -> None:
        """Remove all that the snapshot does not need, but for the ``spare`` files."""
        keep = {*self.snapshot.index_files, *spare}
        for folder in (NEXT, WORK, PREVIOUS, INDEX, SCRATCH):
            names = (f"{folder}/{name}" for name in self.location.sizes(folder))
            self._remove(name for name in names if name not in keep)
        self._remove([".owner"] if ".owner" in self.location.names() else [])

    def _remove(self, names: Iterable[str]) -> None:
        """The names are settled before the check, so none can be a later owner's file."""
        if listed := list(names):
            self.ownership.check()
            self.location.remove(listed)
