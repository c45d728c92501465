"""Find the packs that change, and write them."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.parquet as pq

from oxbatch.system.hashing import checksum, fingerprint
from oxbatch.system.locks import Ownership

from .layout import lay_out
from .names import BY_PART, BY_RECORDING, COLUMNS, TABLES, is_summary
from .reading import PACK_ID, Reader
from .snapshot import Holder, Pack, Place

_GROUP_ROWS = 2**16
_READER_BYTES = 2**25
_SHARED_ROWS = 2**18


@dataclass(frozen=True)
class PackJob:
    """One pack to be written, beside the tables."""

    slot: str
    schemas: Mapping[str, pa.Schema]
    parts: Mapping[str, Place]
    had_files: tuple[str, ...]
    """The tables in which it must keep a file, even an empty one, to overwrite that in a copy."""
    sheds: bool
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    only: str | None = None
    """The one table to write, if the job is shared. The packs that come back are then `joined`."""

    @property
    def tables(self) -> list[str]:
        """Those in which it is to write a file."""
        return [
            table
            for table in self.schemas
            if self.only in (None, table)
            and (table in self.had_files or any(table in p.rows for p in self.parts.values()))
        ]

    @property
    def rows(self) -> int:
        return sum(p.rows.get(t, (0, 0))[1] for t in self.tables for p in self.parts.values())

    def shares(self) -> list["PackJob"]:
        """A large pack would keep one worker busy for seconds, while the others have nothing."""
        return [replace(self, only=t) for t in self.tables] if self.rows > _SHARED_ROWS else [self]

    def write(self, ownership: Ownership) -> Pack:
        """Doing it twice writes the same bytes."""
        holder, files = Holder(self.id, self.slot), {}
        for table in self.tables:
            rows = Reader(ownership.location, _READER_BYTES).rows(self.parts.values(), table)
            content = _parquet(holder, self.schemas[table], rows)
            ownership.check()
            ownership.location.write(holder.staged(table), content)
            files[table] = len(content), checksum(content)
        counts = {
            name: [place.rows.get(table, (0, 0))[1] for table in self.schemas]
            for name, place in self.parts.items()
        }
        stamp = columns_stamp(self.schemas)
        return Pack(holder.id, self.slot, list(self.schemas), stamp, files, counts, self.sheds)


def joined(shares: Iterable[Pack]) -> list[Pack]:
    packs: dict[str, Pack] = {}
    for share in shares:
        files = packs.get(share.id, share).files | share.files
        packs[share.id] = replace(share, files={t: files[t] for t in share.tables if t in files})
    return list(packs.values())


def columns_stamp(schemas: Mapping[str, pa.Schema]) -> str:
    return fingerprint(
        {t: [(f.name, str(f.type)) for f in schema] for t, schema in schemas.items()}
    )


def arrange(
    old: Iterable[Pack],
    damaged: set[str],
    wanted: Mapping[str, Place],
    open_parts: Set[str],
    schemas: Mapping[str, pa.Schema],
) -> tuple[list[Pack], list[PackJob]]:
    """The packs that stay as they are, and the jobs that make the rest. ``damaged`` holds ids."""
    kept, jobs, old = [], [], list(old)
    for tables in (TABLES, BY_PART, BY_RECORDING):
        own = {pack.slot: pack for pack in old if tuple(pack.tables) == tables}
        if tables == TABLES:
            slots, shedding = {COLUMNS: list[str]()}, set[str]()
        else:
            places = {n: p for n, p in wanted.items() if is_summary(n) == (tables == BY_RECORDING)}
            slots, shedding = lay_out(own.values(), places, open_parts)
        columns = {table: schemas[table] for table in tables}
        stamp = columns_stamp(columns)
        for slot, parts in slots.items():
            pack = own.get(slot)
            if (
                pack
                and (list(pack.parts), pack.columns) == (parts, stamp)
                and pack.id not in damaged
            ):
                kept.append(pack)
            else:
                had_files = tables if slot == COLUMNS else tuple(pack.files if pack else ())
                held = {name: wanted[name] for name in parts}
                jobs.append(PackJob(slot, columns, held, had_files, slot in shedding))
    return kept, jobs


def _parquet(holder: Holder, schema: pa.Schema, pieces: Iterable[pa.Table]) -> bytes:
    sink = pa.BufferOutputStream()
    text = [column.name for column in schema if column.type == pa.string()]
    with pq.ParquetWriter(
        sink,
        schema,
        compression="zstd",
        use_dictionary=[*text, "flags"],
        write_statistics=["recording", "time_s"],
        write_page_checksum=True,
    ) as writer:
        writer.add_key_value_metadata({PACK_ID: holder.id})
        for group in _groups(pieces):
            writer.write_table(group, len(group))
    return bytes(sink.getvalue())


def _groups(pieces: Iterable[pa.Table]) -> Iterator[pa.Table]:
    held, rows = [], 0
    for piece in pieces:
        held.append(piece)
        rows += len(piece)
        while rows >= _GROUP_ROWS:
            joined = pa.concat_tables(held)
            yield joined.slice(0, _GROUP_ROWS)
            held, rows = [joined.slice(_GROUP_ROWS)], rows - _GROUP_ROWS
    if rows:
        yield pa.concat_tables(held)
