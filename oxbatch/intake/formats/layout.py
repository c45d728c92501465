"""Work out how a text file is laid out, from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from oxbatch.errors import require

from ..names import meaning
from .cells import SEPARATORS, SPACES, is_comment, kind_of, split
from .header import line_up, names_in_numbers, with_second_row
from .table import MAX_COLUMNS

_HEADER_WITHIN = 2000
_SAMPLE_ROWS = 2000
_VALUES = ("number", "date")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµun]?(s|v|a)|sec|min|h|counts?|%|bpm|a\.?u\.?|[-=]+|lsb|g|hz", re.I
)


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]
    kinds: list[str]
    """The kind of cell that each column holds."""
    first_line: int
    """How many lines come before the data."""
    rows: list[list[str]]
    """A sample of the data."""
    header: list[str] = field(default_factory=list)
    """The header's cells as they stand, by which to know it if it comes again."""
    preamble: list[str] = field(default_factory=list)
    """The other lines before the data that are not blank."""
    notes: list[str] = field(default_factory=list)
    double_spaced: bool = False

    @property
    def blank_is_missing(self) -> bool:
        """In one column, an empty cell is a blank line."""
        return len(self.kinds) == 1 and not self.double_spaced


def of_recording(lines: Sequence[str], wavelengths: Sequence[str] = ()) -> Layout:
    """A table of numbers, with or without a header. ``wavelengths`` are names the user gave."""
    separator = _separator(lines)
    rows = _rows(lines, separator)
    filled = [number for number, row in enumerate(rows) if any(row)]
    data = [n for n in filled if not is_comment(rows[n][0]) and _holds_values(rows[n])]
    require(data, "it has no rows of numbers. Is it a recording?")
    body = [rows[number] for number in data[len(data) // 3 :][:600]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    usual = _kinds(body, width)
    # Only the first few, and where they end, bear on the header.
    alike = (number for number in data if _is_like(rows[number], usual))
    like_body = sorted({*(list(islice(alike, 21)) or data), data[-1]})

    header = _header(lines, rows, filled, like_body, usual)
    notes: list[str] = []
    if header is None:
        first, names, valued = like_body[0], [""] * width, set(data)
        # Values that come late must not cost the rows before them.
        while (
            first - 1 in valued
            and len(rows[first - 1]) <= width
            and _starts_as(rows[first - 1], usual)
        ):
            first -= 1
        following = [rows[number] for number in like_body[1:21]]
        if names_in_numbers(rows[first], following, wavelengths):
            notes.append(f"The first row ({lines[first].strip()[:60]}) is taken as the header.")
            header, names, first = first, [*rows[first], *names][:width], first + 1
    else:
        first = next(n for n in data if n > header and not _is_more_header(rows[n], rows[header]))
        sample = [rows[number] for number in data if number >= first][:_SAMPLE_ROWS]
        names = line_up(lines[header], separator, sample, width, notes)
        for number in (n for n in filled if header < n < first):
            names = with_second_row(names, rows[number])
        above = [rows[n] for n in filled if n == header - 1 and not _holds_values(rows[n])]
        if above and len(above[0]) == len(names):
            names = with_second_row(names, above[0], above=True)
        # Rows of empty cells are missing samples. One blank line is only there for looks.
        start = max(n for n in filled if n < first and not _is_empty(rows[n])) + 1
        first = first if first == start + 1 and not lines[start].strip() else start
    sample = [rows[n] for n in filled if n >= first and not is_comment(rows[n][0])][:_SAMPLE_ROWS]
    return Layout(
        separator,
        names,
        _kinds(sample, len(names)),
        first,
        sample,
        [] if header is None else rows[header],
        [lines[n] for n in filled if n < first and n != header],
        notes,
        double_spaced=len(data) > 3 and 1 not in map(int.__sub__, data[1:], data),
    )


def of_side_table(lines: Sequence[str], is_key: Callable[[str], bool], what: str) -> Layout:
    """A table of any cells, whose header has a key column."""
    found = [
        (
            sum(is_key(cell) or bool(meaning(cell)) for cell in cells),
            sum(map(bool, cells)),
            -n,
            mark,
        )
        for n, line in enumerate(lines[:100])
        for mark in SEPARATORS
        if any(map(is_key, cells := split(line.lstrip("# "), mark)))
        and (mark != SPACES or _is_aligned(cells, lines[n + 1 :][:20]))
    ]
    require(found, f"no header row with a column named {what} was found. Add one.")
    _, _, number, separator = max(found, key=lambda item: (item[1] > 1, *item[:3]))
    names = split(lines[-number].lstrip("# "), separator)
    rows = [row for row in _rows(lines[1 - number :][:_SAMPLE_ROWS], separator) if any(row)]
    header, first = names, 1 - number
    if rows and all(_UNIT.fullmatch(cell) for cell in rows[0] if cell) and not rows[0][0]:
        names, first, rows = with_second_row(names, rows[0]), first + 1, rows[1:]
    width = max(len(names), Counter(map(len, rows)).most_common(1)[0][0] if rows else 0)
    # R leaves the column of row numbers unnamed.
    numbered = width == len(names) + 1 and all(
        row[0] == str(n) and row[-1] for n, row in enumerate(rows[:3], 1)
    )
    return Layout(
        separator,
        [""] * numbered + names,
        ["text"] * (len(names) + numbered),
        first,
        rows,
        header,
        [line for line in lines[:-number] if any(split(line, separator))],
        double_spaced=True,
    )


def _is_aligned(names: list[str], lines: Sequence[str]) -> bool:
    rows = [split(line, SPACES) for line in lines if line.strip()]
    plain = not re.search(r"[,;|]", "".join(names))
    return plain and len(names) > 1 and bool(rows) and all(len(row) == len(names) for row in rows)


def _rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    rows = [split(line, separator) for line in lines]
    width = max(map(len, rows), default=0)
    require(
        width <= MAX_COLUMNS,
        f"it has {width} columns, and the limit is {MAX_COLUMNS}. Store one sample a row.",
    )
    return rows


def _is_empty(row: list[str]) -> bool:
    return all(kind_of(cell) == "empty" and "--" not in cell for cell in row)


def _holds_values(row: list[str]) -> bool:
    return any(kind_of(cell) in _VALUES for cell in row)


def _kinds(rows: Sequence[list[str]], width: int) -> list[str]:
    """A column of numbers stays one however long a monitor first says "searching"."""
    rows = rows[:: len(rows) * width // 5000 + 1]
    kinds = []
    for column in range(width):
        seen = Counter(kind_of(row[column]) for row in rows if column < len(row))
        values = max(_VALUES, key=seen.__getitem__)
        kinds.append(
            values if 10 * seen[values] > seen["text"] else "text" if seen["text"] else "empty"
        )
    return kinds


def _starts_as(row: list[str], usual: list[str]) -> bool:
    alike = [
        kind_of(cell) == kind for cell, kind in zip(row, usual, strict=False) if kind in _VALUES
    ]
    whole = len(row) == len(usual) and 2 * sum(alike) > len(alike)
    return whole or (kind_of(row[0]) == usual[0] and not any(c.startswith("0x") for c in row))


def _is_like(row: list[str], usual: list[str]) -> bool:
    found = list(map(kind_of, row))
    pairs = [(mine, kind) for mine, kind in zip(found, usual, strict=False) if kind in _VALUES]
    return (
        set(found[len(usual) :]) <= {"empty"}
        and all(mine in (kind, "empty") for mine, kind in pairs)
        and any(mine == kind for mine, kind in pairs)
        and 2 * len(row) >= len(usual)
    )


def _header(
    lines: Sequence[str],
    rows: list[list[str]],
    filled: list[int],
    like_body: list[int],
    usual: list[str],
) -> int | None:
    """The line with the most usual names, or else the last of words before the data.

    A header is not made of numbers: it has none but wavelengths, whatever else a row holds.
    """
    candidates = []
    for number in filled[:_HEADER_WITHIN]:
        if not any(kind_of(cell) == "text" for cell in rows[number]):
            continue
        cells = [cell for cell in rows[number] if kind_of(cell) != "empty"]
        values = [cell for cell in cells if kind_of(cell) in _VALUES]
        if number >= like_body[-1]:
            continue
        if len(cells) == 1 < len(usual):  # It may have another separator than the rows.
            cells = re.split(r"[,;|\s]+", cells[0].strip("#% "))
            if len(cells) != len(usual):
                continue
        known = sum(bool(meaning(cell)) for cell in cells if cell not in values)
        wavelengths = all(cell.isdecimal() and 400 <= int(cell[:5]) <= 1700 for cell in values)
        if values and not (wavelengths and known and len(cells) > 2 - (usual[0] == "date")):
            continue
        wide = 2 * len(cells) >= min(len(usual), 4)
        # A name in a column of notes is a note.
        in_notes = all(
            kind == "text" for cell, kind in zip(rows[number], usual, strict=False) if cell
        )
        early = number < like_body[min(2, len(like_body) - 1)]
        if (wide or known) and (known or early) and not (in_notes and not early):
            if not early and known < min(2, len(usual)):
                continue
            units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells) / 2
            fits = abs(len(rows[number]) - len(usual)) <= 1 or len(cells) == len(usual)
            # A second header, further down, must not turn the rows above it into a preamble.
            leads = early and known >= min(2, len(usual))
            rank = (not units, wide, leads, known, fits, not is_comment(lines[number]))
            candidates.append((rank, number))
    if not candidates:
        return None
    best = max(candidates)[1]
    return next(number for _, number in candidates if rows[number] == rows[best])


def _is_more_header(row: list[str], header: list[str]) -> bool:
    """Such as a row of wavelengths in nm under a row of colours."""
    cells = [cell for cell in row if cell]
    values = [cell for cell in cells if kind_of(cell) in _VALUES]
    return row == header or (
        all(cell.isdecimal() and 400 <= int(cell[:5]) <= 1700 for cell in values)
        and any(_UNIT.fullmatch(cell) for cell in cells if kind_of(cell) == "text")
    )


def _separator(lines: Sequence[str]) -> str:
    """The first separator that gives the later lines one number of cells, some of them numbers."""
    body = [line for line in filter(re.compile(r"\d").search, lines) if not is_comment(line)]
    body = body[len(body) // 3 :][:200]
    for separator in (mark for mark in SEPARATORS if any(mark in line for line in body)):
        rows = [split(line, separator) for line in body]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        numeric = sum(len(row) > 1 and _holds_values(row[:50]) for row in rows)
        if width < 2 or 2 * numeric < len(rows):
            continue
        if separator == "," and _commas_are_decimal(lines, rows):
            continue
        return separator
    return "\t"


def _commas_are_decimal(lines: Sequence[str], rows: list[list[str]]) -> bool:
    if (
        sum(bool(re.fullmatch(r"-?\d+(\s+-?\d+)+", cell)) for row in rows for cell in row)
        > len(rows) / 2
    ):
        return True
    if not all(len(row) <= 2 and all(re.fullmatch(r"-?\d+", cell) for cell in row) for row in rows):
        return False
    titles = [line for line in lines[:20] if re.search(r"[^\W\d]", line)]
    return any(re.match(r"0\d", row[-1]) for row in rows) or (
        bool(titles) and "," not in titles[-1] and bool(meaning(titles[-1]))
    )
