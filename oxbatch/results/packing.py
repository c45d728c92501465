"""Lay parts out in few, large files, and write those that change."""

import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from oxbatch.hashing import checksum, fingerprint
from oxbatch.locks import Ownership

from .names import BY_PART, BY_RECORDING, COLUMNS, TABLES, is_summary
from .reading import PACK_ID, Reader
from .snapshot import Holder, Pack, Place

PACK_ROWS = 3_500_000
"""In all of a pack's tables: about 400 hours, or 100 MB. A change rewrites one pack."""

_ROWS_A_PART = 200
"""What a part counts for besides its rows, so that a pack does not hold countless tiny ones."""
_GROUP_ROWS = 2**16
_READER_BYTES = 2**25


@dataclass(frozen=True)
class PackJob:
    """One pack to be written, beside the tables."""

    slot: str
    schemas: Mapping[str, pa.Schema]
    parts: Mapping[str, Place]
    had_files: tuple[str, ...]
    """The tables in which it must keep a file, even an empty one, to overwrite that in a copy."""

    def write(self, ownership: Ownership) -> Pack:
        holder, files = Holder(uuid.uuid4().hex, self.slot), {}
        for table, schema in self.schemas.items():
            if table in self.had_files or any(table in p.rows for p in self.parts.values()):
                rows = Reader(ownership.location, _READER_BYTES).rows(self.parts.values(), table)
                content = _parquet(holder, schema, rows)
                ownership.check()
                ownership.location.write(holder.staged(table), content)
                files[table] = len(content), checksum(content)
        counts = {
            name: [place.rows.get(table, (0, 0))[1] for table in self.schemas]
            for name, place in self.parts.items()
        }
        return Pack(
            holder.id, self.slot, list(self.schemas), columns_stamp(self.schemas), files, counts
        )


def columns_stamp(schemas: Mapping[str, pa.Schema]) -> str:
    return fingerprint(
        {t: [(f.name, str(f.type)) for f in schema] for t, schema in schemas.items()}
    )


def arrange(
    old: Iterable[Pack],
    damaged: set[str],
    wanted: Mapping[str, Place],
    schemas: Mapping[str, pa.Schema],
) -> tuple[list[Pack], list[PackJob]]:
    """The packs that stay as they are, and the jobs that make the rest. ``damaged`` holds ids."""
    kept, jobs, old = [], [], list(old)
    for tables in (TABLES, BY_PART, BY_RECORDING):
        own = {pack.slot: pack for pack in old if tuple(pack.tables) == tables}
        names = [name for name in wanted if is_summary(name) == (tables == BY_RECORDING)]
        slots = {COLUMNS: []} if tables == TABLES else _slots(own, names, wanted)
        columns = {table: schemas[table] for table in tables}
        for slot, parts in slots.items():
            pack = own.get(slot)
            same = pack and (list(pack.parts), pack.columns) == (parts, columns_stamp(columns))
            if pack and same and pack.id not in damaged:
                kept.append(pack)
            else:
                had_files = tables if slot == COLUMNS else tuple(pack.files if pack else ())
                jobs.append(PackJob(slot, columns, {n: wanted[n] for n in parts}, had_files))
    return kept, jobs


def _slots(
    packs: Mapping[str, Pack], names: list[str], places: Mapping[str, Place]
) -> dict[str, list[str]]:
    """A part stays in the pack of the one that it replaces. New ones fill the last, and so on."""

    def weight(name: str) -> int:
        return _ROWS_A_PART + sum(count for _, count in places[name].rows.values())

    homes = {name.rpartition(".")[0]: slot for slot, pack in packs.items() for name in pack.parts}
    slots: dict[str, list[str]] = {slot: [] for slot in sorted(packs)}
    filled, homeless = dict.fromkeys(slots, 0), []
    for name in sorted(names):
        slot = homes.get(name.rpartition(".")[0])
        # Only a pack whose parts have grown a great deal sheds any.
        if slot is None or filled[slot] > 2 * PACK_ROWS:
            homeless.append(name)
        else:
            slots[slot].append(name)
            filled[slot] += weight(name)
    last = max(slots, default="")
    for name in homeless:
        if not last or filled[last] >= PACK_ROWS:
            last = f"part-{len(slots):06}"
            slots[last], filled[last] = [], 0
        slots[last].append(name)
        filled[last] += weight(name)
    return {slot: sorted(parts) for slot, parts in slots.items()}


def _parquet(holder: Holder, schema: pa.Schema, pieces: Iterable[pa.Table]) -> bytes:
    sink = pa.BufferOutputStream()
    text = [field.name for field in schema if field.type == pa.string()]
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
