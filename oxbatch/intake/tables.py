"""Small tables that people type: references, manifests and cohorts."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from oxbatch.errors import InputError, OxbatchWarning, require
from oxbatch.storage import PathLike

from .formats import ENDINGS, ending
from .formats.decoding import as_text, line_blocks
from .formats.layout import NO_VALUE, SEPARATORS, decimal_mark, kind_of, split, to_number
from .names import key, meaning
from .options import ReadOptions

_ALIASES = {
    "recording": ("recording", "recordingid", "record"),
    "file": ("file", "filename", "path"),
    "subject": ("subject", "subjectid", "patient", "patientid"),
    "sensor": ("sensor",),
    "start": ("start", "starttime"),
    "timezone": ("timezone", "tz"),
    "rate_hz": ("ratehz", "rate", "samplerate"),
}
_ALWAYS_TEXT = ("recording", "file", "subject", "sensor", "start", "timezone")


def read_table(
    source: "PathLike | pd.DataFrame", keys: Sequence[str], options: ReadOptions | None = None
) -> pd.DataFrame:
    """A table that has one of the columns ``keys``, with the known columns under their usual names.

    Identifiers stay text, so that subject 007 is not subject 7. Other columns are numbers if
    every cell is one.
    """
    options = options or ReadOptions()
    where = "The table" if isinstance(source, pd.DataFrame) else str(source)
    try:
        if isinstance(source, pd.DataFrame):
            table = source.copy()
        elif Path(source).suffix.lower() in (".parquet", ".pq"):
            table = pd.read_parquet(Path(source))
        else:
            table = _read_text(Path(source), keys, options)
        table.columns = [usual_name(str(name)) for name in table.columns]
        twice = sorted(set(table.columns[table.columns.duplicated()]))
        require(not twice, f"two columns both mean {', '.join(twice)}. Remove or rename one.")
        require(
            set(keys) & set(table.columns),
            f"it needs a column named {' or '.join(keys)}; it has {', '.join(table.columns)}.",
        )
    except OSError as error:
        raise InputError(
            f"{where}: cannot read it ({error.strerror or error}). Check the path."
        ) from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{where}: {error}") from None
    for name in set(_ALWAYS_TEXT) & set(table.columns):
        table[name] = table[name].map(_identifier).astype(object)
    return table.reset_index(drop=True)


def _identifier(value: object) -> str | None:
    if pd.isna(value) or value == "":
        return None
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def usual_name(name: str) -> str:
    for usual, spellings in _ALIASES.items():
        if key(name) in spellings:
            return usual
    found = meaning(name)
    if found.time and key(name) != "date":
        return f"time_{found.time_unit}" if found.time_unit else "time"
    return found.series if found.series in ("spo2", "sao2") and found.series else name.strip()


def _read_text(path: Path, keys: Sequence[str], options: ReadOptions) -> pd.DataFrame:
    text, guessed = as_text(b"".join(line_blocks(path, options.encoding)))
    if guessed:
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252. "
            "If names look wrong, save it as UTF-8.",
            OxbatchWarning,
            stacklevel=2,
        )
    lines = text.split("\n")
    first, separator = _header_line(lines, keys)
    reader = csv.reader(
        io.StringIO("\n".join(lines[first:]), newline=""),
        delimiter=separator,
        skipinitialspace=True,
    )
    header, *rows = ([_unescaped(cell) for cell in row] for row in reader)
    width = max(position for position, name in enumerate(header) if name) + 1
    numbered = [
        (n, row)
        for n, row in enumerate(rows, first + 2)
        if any(row) and row != header and not row[0].startswith("# ")
    ]
    identifier = next(position for position, name in enumerate(header) if usual_name(name) in keys)
    while numbered and _is_footer(numbered[-1][1], len(header), identifier):
        numbered.pop()
    for number, row in numbered:
        require(
            not any(row[len(header) :]),
            f"line {number} has more cells than the header. "
            f"Put quotes round values that hold {separator!r}.",
        )
    columns = {}
    every_cell = [cell for _, row in numbered for cell in row]
    for position, name in enumerate(header[:width]):
        cells = [row[position] if position < len(row) else "" for _, row in numbered]
        if name:
            require(name not in columns, f"two columns are named {name}. Remove or rename one.")
            columns[name] = (
                cells
                if usual_name(name) in _ALWAYS_TEXT
                else _typed(cells, every_cell, separator, options)
            )
    return pd.DataFrame(columns)


def _header_line(lines: Sequence[str], keys: Sequence[str]) -> tuple[int, str]:
    """The widest of the first lines that has a key among its cells."""
    found = [
        (
            sum(map(bool, cells)),
            sum(usual_name(cell) in _ALIASES or bool(meaning(cell)) for cell in cells),
            -number,
            separator,
        )
        for number, line in enumerate(lines[:100])
        for separator in SEPARATORS[:-1]
        if set(map(usual_name, cells := split(line, separator))) & set(keys)
    ]
    require(found, f"no header row with a column named {' or '.join(keys)} was found. Add one.")
    _, _, number, separator = max(found, key=lambda item: (item[1], item[0], item[2]))
    return -number, separator


def _unescaped(cell: str) -> str:
    """Undo the ways in which exports, ours among them, keep text from being taken for a formula."""
    return re.sub(r"""^'(?=[=+\-@])|^="(.*)"$""", lambda match: match[1] or "", cell.strip())


def _is_footer(row: list[str], width: int, identifier: int) -> bool:
    totals = key(row[0]) in ("total", "totals", "sum", "mean", "average")
    return totals or (len(row) == 1 < width) or not any(row[identifier : identifier + 1])


def _typed(
    cells: list[str], every_cell: list[str], separator: str, options: ReadOptions
) -> np.ndarray | list[str | None]:
    bare = [cell.removesuffix("%").strip() for cell in cells]
    if not all(kind_of(cell) in ("number", "empty") for cell in bare):
        return [None if cell.lower() in NO_VALUE - {"none"} else cell for cell in cells]
    marked = any("," in cell or "." in cell for cell in bare)
    decimal = decimal_mark(bare + every_cell, options.decimal, separator) if marked else "."
    try:
        return np.array([to_number(cell, decimal) for cell in bare])
    except ValueError as error:
        raise InputError(
            f"the number {error} does not use {decimal!r} as its decimal mark, as the others "
            "do. Correct it."
        ) from None


def numbers(table: pd.DataFrame, column: str, where: object) -> np.ndarray:
    """A column that must be numbers, or an error that names the cell that is not."""
    values = pd.to_numeric(table[column], errors="coerce")
    odd = table[column][values.isna() & table[column].notna()]
    odd = odd[odd.map(lambda cell: kind_of(str(cell)) != "number")] if len(odd) > 1 else odd
    if values.isna().sum() > table[column].isna().sum():
        raise InputError(
            f"{where}: {next(iter(odd), '')!r} in the column {column} is not a number. "
            "Correct it, or leave it empty."
        )
    return values.to_numpy(dtype=float)


def lists_recordings(file: Path) -> bool:
    if ENDINGS.get(ending(file)) != "text" or file.stat().st_size > 2**26:
        return False
    with suppress(OSError, ValueError):
        line = as_text(next(line_blocks(file, None, 4096), b""))[0].partition("\n")[0]
        cells = max((split(line, separator) for separator in SEPARATORS[:-1]), key=len)[:200]
        keyed = {"recording", "file"} & set(map(usual_name, cells[:3]))
        return (
            bool(keyed)
            and len(cells) > 2 - any(meaning(c).series for c in cells)
            and not any(meaning(c).channel for c in cells)
        )
    return False
