"""Lines of delimited text into columns.

Arrow parses each block. One that it cannot parse is halved until the odd lines are found, and those
are judged one by one, so that mess costs time only where it is.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv

from oxbatch.errors import InputError, require
from oxbatch.intake.clocks.dates import DateStyle, is_stamp

from ..names import meaning
from .cells import (
    NULLS,
    SPACES,
    is_comment,
    is_total,
    kind_of,
    split,
    to_number,
    to_numbers,
    trimmed,
)
from .decoding import BREAK, as_text
from .layout import Layout

MOST_ODD_LINES = 10_000
"""Comments, footers and the like in one run, with no data between them."""
_SMALLEST_HALF = 2**13
_CUT_SHORT = "the row is cut short"


@dataclass(frozen=True)
class Column:
    """How to read one: as numbers, as dates if it has a ``style``, or as ``text``."""

    style: DateStyle | None = None
    text: bool = False
    optional: bool = False
    """Whether a row is data without it. Junk in it is then read as infinity."""


class Parser:
    def __init__(
        self,
        layout: Layout,
        columns: Mapping[int, Column],
        decimal: str,
        *,
        truncated: bool = False,
    ) -> None:
        """With ``truncated``, a last line that is cut short is left out, and no error."""
        self._layout, self._decimal, self._truncated = layout, decimal, truncated
        self._wanted = list(columns)
        # A footer or a comment shows in the first column, whether or not that is wanted.
        plain = layout.kinds[0] == "number" and not meaning(layout.names[0]).series
        first = Column(text=not plain or any(kind_of(r[0]) == "text" for r in layout.rows[:-20]))
        self._columns = {0: first, **columns}
        self._all_text = all(column.text for column in self._columns.values())
        self._types = {n: self._likely_type(n, column) for n, column in self._columns.items()}
        self._odd: tuple[int, str] | None = None
        """The first line that is not data. It is a footer unless data follows it."""
        self._last: dict[int, np.ndarray] = {}
        lengths = sorted(map(len, layout.rows)) or [0]
        self._usual_width = min(
            lengths[len(lengths) // 50], len(layout.rows[0]) if layout.rows else 0
        )
        self._since_data = 0
        self._skipped: Counter[str] = Counter()
        self.rows = 0

    def _likely_type(self, number: int, column: Column) -> pa.DataType:
        """Whole numbers parse fastest. The first block that belies this guess ends it."""
        cells = [row[number] for row in self._layout.rows[:300] if number < len(row)]
        if column.style or column.text:
            return pa.binary()
        return pa.int64() if all(map(str.isdigit, cells)) else pa.float64()

    def read(self, blocks: Iterable[bytes]) -> Iterator[list[Any]]:
        """The wanted columns of each block: NumPy arrays, and Arrow's for text."""
        skip, line = self._layout.first_line, 1
        for block in blocks:
            *skipped, block = block.split(b"\n", skip)
            skip, line = skip - len(skipped), line + sum(map(_breaks, skipped)) + len(skipped)
            if block and not skip:
                ends = _line_ends(block)
                pieces = list(self._parse(block, line, ends))
                line += ends + _breaks(block)
                if pieces:
                    yield [_joined([piece[n] for piece in pieces]) for n in self._wanted]
        if self._odd and self._odd[1] == _CUT_SHORT and not self._truncated:
            raise InputError(
                f"it is truncated: line {self._odd[0]} is cut short. Copy the file again, or take "
                "the rows before that with --allow-truncated."
            )

    def notes(self) -> list[str]:
        """The lines that were not data, once all are read."""
        counts = [f"{count} {what}" for what, count in self._skipped.items() if count]
        notes = [f"Left out {', '.join(counts)}."] if counts else []
        if self._odd:
            notes[-1] += f" The data ends before line {self._odd[0]} ({self._odd[1]})."
        return notes

    def _parse(self, block: bytes, line: int, ends: int) -> Iterator[dict[int, Any]]:
        """``line`` is the number of the block's first line, from 1, and ``ends`` its line ends."""
        values = self._quickly(block, ends) if block.endswith(b"\n") and not self._odd else None
        middle = block.find(b"\n", len(block) // 2) + 1
        if values is None and _SMALLEST_HALF < middle < len(block) and not self._since_data > 500:
            first, before = block[:middle], _line_ends(block[:middle])
            yield from self._parse(first, line, before)
            yield from self._parse(block[middle:], line + before + _breaks(first), ends - before)
            return
        values = self._line_by_line(block, line) if values is None else values
        if count := len(values[0]):
            self.rows += count
            self._last = {number: column[-50:] for number, column in values.items()}
            yield values

    def _quickly(self, block: bytes, lines: int) -> dict[int, Any] | None:
        if self._layout.separator == SPACES:
            block = b"\n".join(b" ".join(line.split()) for line in block.split(b"\n"))
        loose = {n: pa.float64() if t == pa.int64() else t for n, t in self._types.items()}
        as_written = dict.fromkeys(self._types, pa.binary())
        for types in (self._types, *([loose] if loose != self._types else []), as_written):
            try:
                parsed = self._arrow(block, types)
                values = {n: self._convert(n, parsed[str(n)]) for n in types}
            except ValueError:
                continue
            # An unmatched quote swallows lines without an error.
            if len(parsed) < lines and b'"' in block and len(parsed) != _filled_lines(block):
                return None
            self._types = loose if types is loose else self._types
            self._skipped["blank line(s)"] += lines - len(parsed)
            self._since_data = 0
            return values
        return None

    def _arrow(self, block: bytes, types: Mapping[int, pa.DataType]) -> pa.Table:
        layout = self._layout
        parsed = pacsv.read_csv(
            pa.BufferReader(block),
            pacsv.ReadOptions(
                column_names=list(map(str, range(len(layout.kinds)))), block_size=2**19
            ),
            pacsv.ParseOptions(
                delimiter=layout.separator, ignore_empty_lines=not layout.blank_is_missing
            ),
            pacsv.ConvertOptions(
                column_types={str(number): kind for number, kind in types.items()},
                include_columns=list(map(str, types)),
                decimal_point=self._decimal,
                null_values=NULLS,
            ),
        )
        if types[0] == pa.binary() and not self._columns[0].style:
            cells = pc.unique(parsed["0"])
            if not self._columns[0].text and len(cells) > 1000:
                cells = cells.filter(pc.match_substring_regex(cells, r"^\s*[^-+.\d\s]"))
            elif len(cells) > 1000:
                cells = cells.filter(pc.match_substring_regex(cells, r"^\s*[#A-Za-z]\D*$|^\s*#"))
            if any(self._is_aside(as_text(cell)[0].strip()) for cell in cells.to_pylist()):
                raise ValueError("a line is not data")
        return parsed

    def _is_aside(self, first: str) -> bool:
        """Whether a line that starts with this cell may be other than data."""
        header = self._layout.header
        return self._is_comment(first) or is_total(first) or bool(first and header[:1] == [first])

    def _is_comment(self, text: str) -> bool:
        """In a table of text, #12 is an id."""
        return text.startswith("# ") if self._all_text else is_comment(text)

    def _convert(self, number: int, cells: pa.Array | pa.ChunkedArray) -> Any:
        column = self._columns[number]
        if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
            return cells.to_numpy().astype(float, copy=False)
        text = cells.cast(pa.string())  # What is not UTF-8 is decoded line by line.
        text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
        if column.text:
            if (
                pc.any(pc.match_substring_regex(text, r'^\s+"|^="')).as_py()
                and cells.type != text.type
            ):
                raise ValueError("quotes that Arrow does not take off")
            return pc.utf8_trim_whitespace(text)
        if column.style:
            try:
                return column.style.seconds(text)
            except ValueError:
                return column.style.seconds(trimmed(text))
        return to_numbers(text, self._decimal, np.inf if column.optional else None)

    def _line_by_line(self, block: bytes, number: int) -> dict[int, Any]:
        layout, rows = self._layout, []
        first, lines = number, as_text(block)[0].split("\n")
        for line in lines if lines[-1] else lines[:-1]:
            cells = split(line.lstrip("\ufeff"), layout.separator)
            if not line.strip() and (self._odd or not layout.blank_is_missing):
                self._skipped["blank line(s)"] += 1
            elif self._is_comment(line.lstrip()):
                self._skip("comment(s)")
            elif any(layout.header) and _filled(cells) == _filled(layout.header):
                self._skip("repeat(s) of the header")
            elif fault := self._fault(cells, last=line is lines[-1]):
                self._odd = self._odd or (number, fault)
                self._skip("line(s) at the end")
            elif self._odd and any(cells):
                raise InputError(
                    f"line {self._odd[0]} is not data ({self._odd[1]}), and data follows it at "
                    f"line {number}. Correct or delete that line."
                )
            elif not self._odd:
                rows.append(self._placed(cells))
                self._since_data = 0
            number += 1 + line.count(BREAK.decode())
        try:
            return {
                n: self._convert(
                    n, pa.array([r[n] if n < len(r) else "" for r in rows], pa.string())
                )
                for n in self._columns
            }
        except ValueError as error:
            raise InputError(f"at or after line {first}, {error}. Correct it.") from None

    def _placed(self, cells: list[str]) -> list[str]:
        """A row that is shorter than rows usually are may lack any cell, and not only its last."""
        if self._all_text or len(cells) >= self._usual_width:
            return cells
        return [
            "junk" if cell and number in self._columns and self._columns[number].optional else cell
            for number, cell in enumerate(cells)
        ]

    def _skip(self, what: str) -> None:
        self._skipped[what] += 1
        self._since_data += 1
        require(
            self._since_data <= MOST_ODD_LINES,
            f"it has a run of lines that are not data, longer than the limit of {MOST_ODD_LINES}"
            + (f", from line {self._odd[0]} ({self._odd[1]})" if self._odd else "")
            + ". Delete them.",
        )

    def _fault(self, cells: list[str], *, last: bool) -> str | None:
        """Why a line is not data. ``last`` says that it ends the file, with no line end."""
        kinds = self._layout.kinds
        if not any(cells):
            return None
        if is_total(cells[0]) and not (self._all_text and cells[0].lower() in ("min", "max")):
            return f"{cells[0]!r} is not a {'row of the table' if self._all_text else 'number'}"
        if self._all_text:
            require(
                not any(cells[len(kinds) :]),
                f"the row {self._layout.separator.join(cells)[:60]!r} has more cells than the "
                f"header. Put quotes round values that hold {self._layout.separator!r}.",
            )
            return None
        needed = {n: c for n, c in self._columns.items() if not (c.optional or c.text)}
        if kinds[0] == "date" and kind_of(cells[0]) == "text":
            return f"{cells[0][:40]!r} is not a date"
        surplus = any(kind_of(cell) == "number" for cell in cells[len(kinds) :])
        if not surplus:
            for number, column in needed.items():
                cell = cells[number] if number < len(cells) else ""
                try:
                    if kind_of(cell) != "empty" and not (column.style and is_stamp(cell)):
                        to_number(("?" if column.style else "") + cell, self._decimal)
                except ValueError:
                    if not (last and number == len(cells) - 1 and cell[0].isdigit()):
                        return f"{cell[:40]!r} is not a {'date' if column.style else 'number'}"
                    return _CUT_SHORT
        if surplus:
            return f"it has {len(cells)} cells where the others have {len(kinds)}"
        if not any(kind_of(cell) in ("number", "date") for cell in cells) and len(cells) < len(
            kinds
        ):
            return f"{cells[0][:40]!r} is not a number"
        if max(needed, default=0) >= len(cells) or (last and self._lacks_its_end(cells)):
            return _CUT_SHORT
        return None

    def _lacks_its_end(self, cells: list[str]) -> bool:
        """For a last line with no line end: whether cells are missing, or digits of the last."""
        layout, number = self._layout, len(cells) - 1
        usual = min(map(len, layout.rows[:-1] or layout.rows))
        if any(kind != "empty" for kind in layout.kinds[len(cells) : usual]):
            return True
        column = self._columns.get(number)
        if not column or column.style or column.text or number not in self._wanted:
            return False
        sample = pa.array(
            [row[number] for row in layout.rows[-51:-1] if number < len(row)], pa.string()
        )
        before = self._last.get(number, to_numbers(sample, self._decimal, np.nan))
        value = to_numbers(pa.array(cells[-1:]), self._decimal, np.nan)[0]
        return (
            len(before) > 0
            and before.min() >= 10
            and not value >= before.min() / 5
            and (not column.optional or value > 0)
        )


def _line_ends(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def _breaks(block: bytes) -> int:
    return block.count(BREAK) if BREAK in block else 0


def _filled_lines(block: bytes) -> int:
    return sum(bool(line.strip()) for line in block.split(b"\n"))


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _joined(pieces: list[Any]) -> Any:
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate(pieces) if isinstance(pieces[0], np.ndarray) else pa.concat_arrays(pieces)
