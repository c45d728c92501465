"""Delimited text and spreadsheets.

Arrow parses each block. One that it cannot parse is halved until the odd lines are found, and those
are judged one by one, so that mess costs time only where it is.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as pacsv

from oxbatch.errors import InputError

from ..dates import DateStyle
from ..options import ReadOptions
from .decoding import as_text, line_blocks
from .layout import NO_VALUE, SPACES, decimal_mark, is_comment, kind_of, sniff, split, to_number
from .table import Rows, Table

_SNIFF_BYTES = 2**18
_SMALLEST_HALF = 2**13
_NULLS = sorted(
    {form(text) for text in NO_VALUE for form in (str.lower, str.upper, str.title)} | {"NaN", "NaT"}
)


def open_table(path: Path, options: ReadOptions) -> "TextTable":
    return TextTable(path, options)


class TextTable(Table):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        head = b""
        with closing(line_blocks(path, options.encoding, _SNIFF_BYTES)) as blocks:  # type: ignore[type-var]
            while len(head) < _SNIFF_BYTES // 2 and (block := next(blocks, None)):
                head += block
        self.layout = sniff(as_text(head)[0].split("\n")[:3000])
        super().__init__(self.layout.names, self.layout.rate_hz)
        kinds, names = self.layout.kinds, self.layout.names
        if any(names) and "number" in kinds[max(n for n, name in enumerate(names) if name) + 1 :]:
            self.note(
                "The header names fewer columns than the rows have. Check that the names line up."
            )
        self._date_style = cache(self._find_date_style)

    def date_kind(self, column: int) -> str | None:
        return self._date_style(column).kind if self.layout.kinds[column] == "date" else None

    def starts_with_numbers(self, column: int) -> bool:
        return self.layout.kinds[column] in ("number", "empty") and any(
            kind_of(row[column]) == "number" for row in self.layout.rows if column < len(row)
        )

    def _find_date_style(self, column: int) -> DateStyle:
        return DateStyle.of(
            [row[column] for row in self.layout.rows if column < len(row)], self._options.date_order
        )

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        layout = self.layout
        for column in columns:
            if layout.kinds[column] == "text":
                raise InputError(
                    f"column {self.names[column] or column + 1!r} holds text, not numbers. "
                    "Choose another."
                )
        dates = {
            column: self._date_style(column) for column in columns if layout.kinds[column] == "date"
        }
        cells = [cell for row in layout.rows[:500] for cell in row[:64]]
        wanted = [(c, row[c]) for row in layout.rows for c in columns if c < len(row)]
        own = [cell for column, cell in wanted if column not in self.optional]
        marked = any("," in cell or "." in cell for _, cell in wanted)
        try:
            decimal = decimal_mark(own + cells, self._options.decimal, layout.separator)
        except InputError:
            if marked:
                raise
            decimal = "."
        parser = _Parser(self, columns, dates, decimal, self._options.allow_truncated)
        skip, line = layout.first_line, layout.first_line + 1
        for block in line_blocks(self._path, self._options.encoding):
            *skipped, block = block.split(b"\n", skip)
            skip -= len(skipped)
            if block and not skip:
                pieces = list(parser.parse(block, line))
                line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
                if pieces:
                    yield Rows(
                        pieces[0]
                        if len(pieces) == 1
                        else list(map(np.concatenate, zip(*pieces, strict=True)))
                    )
        parser.finish()


class _Parser:
    def __init__(
        self,
        table: TextTable,
        columns: Sequence[int],
        dates: dict[int, DateStyle],
        decimal: str,
        allow_truncated: bool,
    ) -> None:
        self.table, self.layout, self.columns = table, table.layout, columns
        self.dates, self.decimal, self.allow_truncated = dates, decimal, allow_truncated
        self.odd: tuple[int, str] | None = None
        """The first line that is not data. It is a footer unless data follows it."""
        self.last: list[np.ndarray] = []
        layout = self.layout
        # A footer such as "Total" shows in the first column, whether or not that is wanted.
        first = {0} if layout.kinds[0] == "number" else set()
        self.checked = sorted({*columns, *first})
        self.optional = table.optional - first
        # Whole numbers parse faster. The first block that belies this guess ends it.
        self.whole = {
            c for c in self.checked if all(row[c].isdigit() for row in layout.rows if c < len(row))
        }
        self.options = {
            "read_options": pacsv.ReadOptions(
                column_names=list(map(str, range(len(layout.kinds)))), block_size=2**19
            ),
            "parse_options": pacsv.ParseOptions(delimiter=layout.separator),
            "convert_options": pacsv.ConvertOptions(
                include_columns=list(map(str, self.checked)),
                decimal_point=decimal,
                null_values=_NULLS,
                strings_can_be_null=True,
            ),
        }

    def parse(self, block: bytes, line: int) -> Iterator[list[np.ndarray]]:
        """``line`` is the number of the block's first line, from 1."""
        whole = block.endswith(b"\n")
        if whole and self.odd is None and (values := self._quickly(block)):
            self.last = [column[-50:] for column in values]
            yield values
        elif (middle := block.find(b"\n", len(block) // 2) + 1) and _SMALLEST_HALF < middle < len(
            block
        ):
            yield from self.parse(block[:middle], line)
            yield from self.parse(block[middle:], line + block.count(b"\n", 0, middle))
        elif values := self._line_by_line(block, line):
            yield values

    def _quickly(self, block: bytes) -> list[np.ndarray] | None:
        if self.layout.separator == SPACES:
            block = b"\n".join(b" ".join(line.split()) for line in block.split(b"\n"))
        try:
            parsed = self._arrow(block)
            # An unmatched quote swallows lines without an error.
            if b'"' in block and len(parsed) != sum(
                bool(line.strip()) for line in block.split(b"\n")
            ):
                return None
            return [
                self.dates[c].seconds(parsed[str(c)])
                if c in self.dates
                else parsed[str(c)].to_numpy().astype(float, copy=False)
                for c in self.columns
            ]
        except (pa.ArrowInvalid, ValueError):
            return None

    def _arrow(self, block: bytes) -> pa.Table:
        def read() -> pa.Table:
            types = {str(c): pa.int64() if c in self.whole else pa.float64() for c in self.checked}
            converting = self.options["convert_options"]
            converting.column_types = types | {str(c): pa.string() for c in self.dates}
            return pacsv.read_csv(pa.BufferReader(block), **self.options)

        try:
            return read()
        except pa.ArrowInvalid:
            if not self.whole:
                raise
            self.whole = set()
            return read()

    def _line_by_line(self, block: bytes, first: int) -> list[np.ndarray]:
        rows: list[list[float | str | None]] = []
        for number, line in enumerate(as_text(block)[0].split("\n"), first):
            cells = split(line.lstrip("\ufeff"), self.layout.separator)
            if not line.strip() or is_comment(line) or self._is_header(cells):
                continue
            try:
                row = self._values(cells)
                if not block.endswith(b"\n") and self._cut_short(cells, row):
                    raise ValueError("the row is cut short")
            except ValueError as error:
                self.odd = self.odd or (number, f"{error}")
                continue
            if self.odd and any(cells):
                raise InputError(
                    f"line {self.odd[0]} is not data ({self.odd[1]}), and data follows it at line "
                    f"{number}. Correct or delete that line."
                )
            rows += [row] * (self.odd is None)
        try:
            values = [
                self.dates[column].seconds(pa.array(cells, pa.string()))
                if column in self.dates
                else np.array(cells, dtype=float)
                for column, cells in zip(self.columns, zip(*rows, strict=True), strict=False)
            ]
        except ValueError as error:
            raise InputError(
                f"a date at or after line {first} cannot be read ({error}). Correct it."
            ) from None
        self.last = [column[-50:] for column in values] or self.last
        return values

    def _is_header(self, cells: list[str]) -> bool:
        names = [name for name in self.layout.names if name]
        return (
            bool(names)
            and [cell for cell in cells if cell] == names
            and kind_of(names[0]) == "text"
        )

    def _values(self, cells: list[str]) -> list[float | str | None]:
        kinds = self.layout.kinds
        cells = [*cells, *[""] * (len(kinds) - len(cells))] if not any(cells) else cells
        for cell, kind in zip(cells, kinds, strict=False) if len(cells) != len(kinds) else ():
            if kind in ("number", "date") and kind_of(cell) == "text":
                raise ValueError(f"{cell[:40]!r} is not a number")
        if any(c >= len(cells) and c not in self.optional for c in self.checked):
            raise ValueError("the row is cut short")
        if any(kind_of(cell) == "number" for cell in cells[len(kinds) :]):
            raise ValueError(f"it has {len(cells)} cells where the others have {len(kinds)}")
        if kinds[0] == "date" and kind_of(cells[0]) == "text":
            raise ValueError(f"{cells[0][:40]!r} is not a date")
        values: dict[int, float | str | None] = {}
        for column in self.checked:
            cell = cells[column] if column < len(cells) else ""
            try:
                if column not in self.dates:
                    values[column] = to_number(cell, self.decimal)
                elif kind_of(cell) in ("date", "empty"):
                    values[column] = cell if kind_of(cell) == "date" else None
                else:
                    raise ValueError
            except ValueError:
                if column in self.optional:
                    values[column] = np.nan
                    continue
                raise ValueError(
                    f"{cell[:40]!r} is not a {'date' if column in self.dates else 'number'}"
                ) from None
        return [values[column] for column in self.columns]

    def _cut_short(self, cells: list[str], row: list[float | str | None]) -> bool:
        """For a last line with no line end: whether cells are missing, or digits of the last."""
        kinds = self.layout.kinds
        if any(kind != "empty" for kind in kinds[len(cells) :]):
            return True
        if len(cells) - 1 not in set(self.columns) - self.table.optional or not self.last:
            return False
        position = list(self.columns).index(len(cells) - 1)
        value, before = row[position], self.last[position]
        return isinstance(value, float) and before.min() >= 10 and not value >= before.min() / 5

    def finish(self) -> None:
        if self.odd is None:
            return
        line, reason = self.odd
        if reason == "the row is cut short" and not self.allow_truncated:
            raise InputError(
                f"it is truncated: line {line} is cut short. Copy the file again, or take the "
                "rows before that with --allow-truncated."
            )
        self.table.note(f"Lines from {line} on are not data and were left out ({reason}).")
