"""A result's tables as CSV files."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa

from oxbatch.cohorts.intervals import Estimate
from oxbatch.results.export import write_csv
from oxbatch.system.storage import PathLike


def write_tables(
    tables: Mapping[str, pd.DataFrame], folder: PathLike, replacing: Iterable[str] = ()
) -> None:
    """Of the names in ``replacing``, an earlier result's files go if this one has no such table."""
    for name, table in tables.items():
        flat = pa.Table.from_pandas(_flat(table), preserve_index=False)
        write_csv([flat], Path(folder) / f"{name}.csv")
    for name in replacing:
        if name not in tables and (stale := Path(folder) / f"{name}.csv").is_file():
            stale.unlink()


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """Each column of estimates as three of numbers, and whether the subjects are too few."""
    columns: dict[str, object] = {}
    for name, cells in table.items():
        if len(cells) and isinstance(cells.iloc[0], Estimate):
            for part in ("value", "low", "high", "too_few"):
                column = str(name) if part == "value" else f"{name}_{part}"
                columns[column] = [getattr(cell, part) for cell in cells]
        else:
            cells = cells.infer_objects()
            columns[str(name)] = cells.astype("string") if cells.dtype == object else cells
    return pd.DataFrame(columns)
