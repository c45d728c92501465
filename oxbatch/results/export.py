"""One table as one file."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv
import pyarrow.parquet as pq

from oxbatch.errors import require
from oxbatch.system.files import replacing
from oxbatch.system.storage import PathLike

from .listing import check_outside_tables
from .store import Results


def export(
    results: PathLike | Results, table: str, to: PathLike, *, recording: str | None = None
) -> int:
    """Write one table of the results as one file.

    Parameters
    ----------
    results
        The folder or ``s3://`` address that `run` wrote, or a `Results`.
    table
        The table's name, as for `Results.table`.
    to
        A file whose name ends in ``.csv`` or ``.parquet``, or ``"-"`` for CSV on standard output. A
        name that ends in ``.edf`` takes the trend and its events, as `export_edf` writes them.
    recording
        The id of the one recording whose rows to write. Leave it out for all of them.

    Returns
    -------
    int
        The number of rows written.

    Examples
    --------
    >>> oxbatch.export("results", "trend", "trend.csv", recording="bed-1")
    180
    """
    store, target = Results(results).snapshot(), Path(to)
    if is_edf(to):
        from .edf import export_edf

        check_edf_table(table)
        return export_edf(store, to, recording=recording)
    require(
        str(to) == "-" or target.suffix.lower() in (".csv", ".parquet"),
        f"{to}: the name must end in .csv, .parquet or .edf, or be - for standard output.",
    )
    check_outside_tables(store.location, to)
    pieces = store.pieces(table, recording=recording)
    first = next(pieces)
    require(
        recording is None or len(store.table("summary", ["recording"], recording=recording)),
        f"{store.location} has no finished recording {recording!r}. `oxbatch info` lists them.",
    )
    if target.suffix.lower() != ".parquet":
        return write_csv(chain([first], pieces), to)
    rows = 0
    with (
        replacing(target) as temporary,
        pq.ParquetWriter(temporary, first.schema, compression="zstd") as writer,
    ):
        for piece in pieces:
            writer.write_table(piece)
            rows += len(piece)
    return rows


def light_file(edf: PathLike) -> Path:
    """Where the raw light goes, beside an EDF file of trends."""
    return Path(edf).with_suffix(f".light{Path(edf).suffix}")


def is_edf(to: PathLike) -> bool:
    return Path(to).suffix.lower() == ".edf"


def check_edf_table(table: str) -> None:
    require(
        table in ("trend", "events"),
        f"An EDF file holds the trend and its events. Write {table} as .csv or .parquet.",
    )


def write_csv(pieces: Iterable[pa.Table], to: PathLike) -> int:
    rows = 0
    with _sink(to) as sink:
        for number, piece in enumerate(pieces):
            options = pacsv.WriteOptions(include_header=False)
            if number == 0:
                sink.write(_header(piece.column_names))
            pacsv.write_csv(
                pa.table(list(map(_inert, piece.columns)), piece.column_names), sink, options
            )
            rows += len(piece)
    return rows


def _header(names: list[str]) -> bytes:
    safe = _inert(pa.chunked_array([names], pa.string())).to_pylist()
    cells = (name if name.isidentifier() else '"' + name.replace('"', '""') + '"' for name in safe)
    return (",".join(cells) + "\n").encode()


def _inert(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    return pc.replace_substring_regex(column, r"^(\s*[=+\-@]|[\t\r])", r"'\1", max_replacements=1)


@contextmanager
def _sink(to: PathLike) -> Iterator[IO[bytes]]:
    if str(to) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with replacing(to) as temporary, open(temporary, "wb") as file:
            yield file
