"""One sheet of a workbook, as CSV."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from oxbatch.errors import InputError, OxbatchError, require, unknown

from .decoding import BREAK
from .table import MAX_COLUMNS, left_out

ENDINGS = (".xlsx", ".xlsm")
_MOST_ROWS = 2**20
"""Excel's own limit."""
_MOST_SHEET_BYTES = 2**31
_MOST_OTHER_BYTES = 2**27
"""For each part that is not a sheet, such as the shared strings, since those are read whole."""


class Sheet:
    """The sheet ``wanted``, or else the fullest, favouring a header of ``known`` names."""

    def __init__(self, path: Path, wanted: str | None, known: Callable[[str], bool]) -> None:
        self._path = path
        self.notes: list[str] = []
        with self._book() as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            titles = list(sheets)
            if wanted is not None and wanted not in sheets:
                if not (wanted.isdecimal() and 1 <= int(wanted) <= len(titles)):
                    raise unknown("sheet", wanted, titles)
                wanted = titles[int(wanted) - 1]
            # A sheet's stated size is often absent or stale, so its cells are counted.
            sizes = {t: _size(sheets[t], known) for t in titles if len(titles) > 1 and not wanted}
        self.title = wanted or max(titles, key=lambda title: sizes.get(title, ()))
        others = [
            f"{title} ({sizes[title][1]} rows)" if sizes else title
            for title in titles
            if title != self.title and (not sizes or sizes[title][1])
        ]
        if others:
            self.notes.append(
                f"The sheet {self.title} was read; choose another with --sheet. "
                + left_out("sheet", others)
            )

    @contextmanager
    def _book(self) -> Iterator[Any]:
        from openpyxl import load_workbook

        with open(self._path, "rb") as file:
            try:
                _check_size(zipfile.ZipFile(file))
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # About styles, which are not data.
                    book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
                require(book.worksheets, "it has no sheet of cells. Export it again.")
                yield book
            except OxbatchError:
                raise
            except Exception as error:  # The library fails in many ways on a broken file.
                raise InputError(
                    f"it is not a readable workbook ({error}). Save it again as .xlsx."
                ) from None

    def blocks(self) -> Iterator[bytes]:
        with self._book() as book:
            rows, width = _rows(book[self.title]), 1
            while chunk := list(islice(rows, 20_000)):
                width = max(width, *map(len, chunk))
                text = io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(
                    [*map(_cell, row), *[""] * (width - len(row))] for row in chunk
                )
                yield text.getvalue().encode(errors="replace")


def _check_size(bundle: zipfile.ZipFile) -> None:
    for part in bundle.infolist():
        limit = _MOST_SHEET_BYTES if "worksheets/" in part.filename else _MOST_OTHER_BYTES
        require(
            part.file_size <= limit or not part.filename.endswith((".xml", ".rels")),
            f"its part {part.filename} unpacks to {part.file_size >> 20} MiB, and the limit is "
            f"{limit >> 20}. Save the sheet as CSV.",
        )


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    """Without the empty cells at their ends."""
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        filled = 0 if row.count(None) == len(row) else len(row)
        while filled and row[filled - 1] is None:
            filled -= 1
        require(
            number < _MOST_ROWS and filled <= MAX_COLUMNS,
            f"the sheet {sheet.title} is beyond the limit of {_MOST_ROWS} rows and {MAX_COLUMNS} "
            "columns. Store one sample a row, as CSV.",
        )
        yield row[:filled]


def _size(sheet: Any, known: Callable[[str], bool]) -> tuple[int, int]:
    """Its cells, weighted up if it has a header of known names; and its rows."""
    named, cells, rows = False, 0, 0
    for row in filter(None, _rows(sheet)):
        if rows < 100 and all(isinstance(cell, str | None) for cell in row):
            named = named or any(known(cell) for cell in row if cell)
        cells, rows = cells + len(row) - row.count(None), rows + 1
    # A few rows under a known name are a key or a summary, beside a sheet of many without one.
    return cells * (20 if named else 1), rows


def _cell(value: Any) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = "" if value is None else str(value)
    return text.replace("\r", "").replace("\n", BREAK.decode())
