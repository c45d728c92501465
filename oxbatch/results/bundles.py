"""Finished parts that wait for the switch: one file for each shard, which outlives a killed run."""

import io
import json
import uuid
import zipfile
from collections.abc import Collection, Mapping
from typing import IO, Any

import pyarrow as pa

from oxbatch.config.documents import stored_json
from oxbatch.system.locks import Ownership
from oxbatch.system.storage import Location

from .names import TABLES, WORK
from .snapshot import Holder, Place, places_in

_CONTENTS = "parts.json"


def stage(
    ownership: Ownership, parts: Mapping[str, Mapping[str, pa.Table]], ran: Collection[str] = ()
) -> dict[str, Place]:
    """Store each part's tables, and say where. The file is named for the back ends that ``ran``."""
    counts = {name: [len(own.get(t, ())) for t in TABLES] for name, own in parts.items()}
    content, holder = io.BytesIO(), Holder("-".join([uuid.uuid4().hex, *sorted(ran)]))
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with zipfile.ZipFile(content, "w") as bundle:
        bundle.writestr(_CONTENTS, json.dumps(counts))
        for table in TABLES:
            if pieces := [own[table] for own in parts.values() if table in own]:
                sink = pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, pieces[0].schema, options=options) as writer:
                    writer.write_table(pa.concat_tables(pieces).combine_chunks())
                bundle.writestr(table, memoryview(sink.getvalue()))
    ownership.check()
    ownership.location.write(f"{WORK}/{holder.id}", content.getvalue())
    return dict(places_in(holder, list(TABLES), counts))


def staged(location: Location) -> dict[str, Place]:
    """The parts that earlier runs finished and did not switch in. Damaged ones are not done."""

    def contents(name: str) -> dict[str, Place]:
        try:
            with zipfile.ZipFile(io.BytesIO(location.read(f"{WORK}/{name}") or b"")) as bundle:
                counts = {} if bundle.testzip() else stored_json(bundle.read(_CONTENTS))
        except (zipfile.BadZipFile, KeyError, ValueError):
            return {}
        return dict(places_in(Holder(name), list(TABLES), counts))

    found = location.each(contents, location.names(WORK))
    return {name: place for own in found for name, place in own.items()}


def backends(holders: Collection[Holder], earlier: Mapping[str, Any]) -> list[str]:
    """Those that computed the parts in ``holders``: in this run, a stopped one or ``earlier``."""
    names = {name for holder in holders if not holder.slot for name in holder.id.split("-")[1:]}
    if any(holder.slot for holder in holders):
        names.update(earlier.get("backends", ()))
    return sorted(names)


def read(location: Location, holder: Holder, table: str) -> pa.Table:
    """All of a bundle's rows of one table."""

    def extract(file: IO[bytes]) -> bytes:
        with zipfile.ZipFile(file) as bundle:
            return bundle.read(table)

    name = f"{WORK}/{holder.id}"
    content = (
        extract(io.BytesIO(location.read(name) or b""))
        if location.remote
        else location.read_with(name, extract)
    )
    return pa.ipc.open_stream(content).read_all()
