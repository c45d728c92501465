"""What the tables' folders hold, whoever put it there."""

import re
from collections.abc import Container, Iterable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from oxbatch.errors import require
from oxbatch.system.storage import Location, PathLike

from .names import COLUMNS, TABLES, version_1_parts

_PACK_FILE = re.compile(r"part-\d{6}\.parquet")


def table_files(location: Location) -> dict[str, int]:
    """By its path in the results, the size of each."""
    listed = location.each(location.sizes, TABLES)
    return {
        f"{table}/{name}": sizes[name]
        for table, sizes in zip(TABLES, listed, strict=True)
        for name in sorted(sizes)
    }


def extra_files(paths: Iterable[str], expected: Container[str]) -> list[str]:
    """Those besides the ``expected`` that pandas or DuckDB would take for a part of a table."""
    return [
        path
        for path in paths
        if path not in expected
        and (path.endswith(".parquet") or not any(name[0] in "._" for name in path.split("/")))
    ]


def check_outside_tables(location: Location, to: PathLike) -> None:
    require(
        Path(to).resolve().parent not in {(location.path / name).resolve() for name in TABLES},
        f"{to} lies inside a table of the results, whose rows it would double or spoil. "
        "Write it elsewhere.",
    )


def values_in(location: Location, paths: Iterable[str], column: str) -> set[str]:
    """A column's values in those of these files that can be read, with no help from the index."""

    def read(path: str) -> list[str]:
        content = pa.BufferReader(location.read(path) or b"")
        with suppress(pa.ArrowException, OSError, KeyError):
            return list(pq.ParquetFile(content).read([column])[column].drop_null().to_pylist())
        return []

    return {value for values in location.each(read, paths) for value in values}


def is_ours(path: str) -> bool:
    """Whether a file in a table's folder is named as some release would name it."""
    file = path.partition("/")[2]
    return bool(
        _PACK_FILE.fullmatch(file) or file == f"{COLUMNS}.parquet" or version_1_parts([file])
    )
