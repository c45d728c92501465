"""Looking into stores, and killing their writers at a chosen write."""

import gzip
import io
import zipfile
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import oxbatch
from oxbatch.results.names import TABLES
from oxbatch.system import locks
from oxbatch.system.storage import Location


def tables(results):
    snapshot = oxbatch.Results(results).snapshot()
    return {name: snapshot.table(name) for name in TABLES}


class Killed(BaseException):
    pass


@contextmanager
def dying(moment):
    """After that many changes to stores, no more succeed: not even those that would tidy up."""
    death, left = SimpleNamespace(came=False), iter(range(moment))

    def mortal(real):
        def change(*arguments, **options):
            if "head_object" not in arguments and next(left, None) is None:
                death.came = True
                raise Killed
            return real(*arguments, **options)

        return change

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        for owner, name in ((Location, "_call"), (Path, "replace"), (Path, "rename")):
            patch.setattr(owner, name, mortal(getattr(owner, name)))
        remove, mortal_remove = Location.remove, mortal(Location.remove)
        patch.setattr(
            Location,
            "remove",
            lambda at, names: (remove if at.remote else mortal_remove)(at, names),
        )
        yield death


def lapse_soon(monkeypatch, seconds):
    """Wait only so long for a dead writer's lease, without renewing a live one's that often."""

    def take(*arguments, real=locks._take):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(locks, "LEASE_S", seconds)
            return real(*arguments)

    monkeypatch.setattr(locks, "_take", take)


def traces(place, *ids):
    """The files under a place whose name or content, unpacked, holds one of the ids."""
    location = Location.of(place)
    return [
        name
        for name in location.sizes("")
        if any(id in f"{name} {_unpacked(location.read(name))}" for id in ids)
    ]


def _unpacked(content):
    if content.startswith(b"PAR1"):
        return f"{content} {pq.read_table(io.BytesIO(content)).select([0, 1]).to_pydict()}"
    if content.startswith(b"\x1f\x8b"):
        return gzip.decompress(content).decode()
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as bundle:
            parts = [bundle.read(name) for name in bundle.namelist()]
        return (
            f"{parts[0]} {[pa.ipc.open_stream(part).read_all()[0].unique() for part in parts[1:]]}"
        )
    return content.decode("latin-1")
