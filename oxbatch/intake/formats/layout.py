"""Work out how a text file is laid out, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from oxbatch.errors import InputError, require

from ..dates import STAMP
from ..names import key, meaning
from .table import MAX_COLUMNS, RATE_NAMES

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
NO_VALUE = {
    "",
    "nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "-",
    "--",
    "---",
    "?",
    ".",
    "<na>",
    "inf",
    "-inf",
    "nat",
}
_GROUPING = "'’ \u00a0\u202f"
_NUMBER = re.compile(
    rf"[-+−]?(?:(?:\d{{1,3}}(?:[.,{_GROUPING}]\d{{3}})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
)
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def split(line: str, separator: str) -> list[str]:
    """A line's cells, trimmed and unquoted."""
    if separator == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(
            csv.reader([line.strip("\r\n")], delimiter=separator, skipinitialspace=True), []
        )
    except csv.Error:
        cells = line.split(separator)
    # ="12" is how exports stop a spreadsheet from reformatting a value.
    return [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in cells]


def kind_of(cell: str) -> str:
    """One of "empty", "number", "date" and "text"."""
    if cell.lower() in NO_VALUE:
        return "empty"
    if _NUMBER.fullmatch(cell):
        return "number"
    return "date" if STAMP.fullmatch(cell) else "text"


def to_number(cell: str, decimal: str) -> float:
    """NaN for no value; a ValueError for anything that is not a number with this decimal mark."""
    if cell.lower() in NO_VALUE:
        return float("nan")
    whole, mark, fraction = cell.replace("−", "-").partition(decimal)
    grouping = _GROUPING + ("," if decimal == "." else ".")
    if re.fullmatch(rf"[-+]?\d{{1,3}}(?:[{grouping}]\d{{3}})+", whole):
        whole = re.sub(f"[{grouping}]", "", whole)
    elif "." in whole or "_" in cell:
        raise ValueError(cell)
    return float(f"{whole}.{fraction}" if mark else whole)


def decimal_mark(cells: Sequence[str], given: str | None, separator: str) -> str:
    """The mark that the numbers among ``cells`` use. An error if all could be read either way."""
    if given:
        return given
    marked = [cell for cell in cells if ("," in cell or "." in cell) and kind_of(cell) == "number"]
    for cell in marked:
        last = max(".,", key=cell.rfind)
        if cell.count(last) > 1:
            return "," if last == "." else "."
        if not _ONE_GROUP.fullmatch(cell):
            return last
    doubtful = [cell for cell in marked if "," in cell or separator == ";"]
    if doubtful:
        raise InputError(
            f"the number {doubtful[0]!r} is ambiguous: is the mark a decimal one, or between "
            "thousands? Give --decimal , or --decimal . to say which is the decimal mark."
        )
    return "."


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
    rate_hz: float | None
    """A sample rate stated above the data."""


def is_comment(text: str) -> bool:
    """A spreadsheet's error in the first column looks like one, and stands for a sample."""
    return bool(re.match(r"\s*#(?!(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!))", text))


def sniff(lines: Sequence[str]) -> Layout:
    require(any(line.strip() for line in lines), "it is empty. Check the export or the copy.")
    separator = _separator(lines)
    rows = [split(line, separator) for line in lines]
    width, kinds = _columns(rows)
    require(
        width <= MAX_COLUMNS,
        f"it has {width} columns, and the limit is {MAX_COLUMNS}. Store one sample a row.",
    )

    def is_data(row: list[str]) -> bool:
        found = [kind_of(cell) for cell in row]
        pairs = [
            (mine, usual)
            for mine, usual in zip(found, kinds, strict=False)
            if usual in ("number", "date")
        ]
        return (
            set(found[width:]) <= {"empty"}
            and all(mine in (usual, "empty") for mine, usual in pairs)
            and 2 * sum(mine == usual for mine, usual in pairs) >= len(pairs) > 0
            and len(row) >= max(n for n, usual in enumerate(kinds) if usual != "empty") // 2
        )

    filled = [number for number, row in enumerate(rows) if any(row) and not is_comment(row[0])]
    data = [number for number in filled[:400] if is_data(rows[number])]
    require(data, "it has no rows of numbers. Is it a recording?")
    first = _with_spoilt_rows(rows, _first_data_line(rows, filled, data), kinds)
    sample = [rows[number] for number in filled if number >= first][:2000]
    if len(sample) > 3 and _names_in_numbers(sample[0], sample[1:]):
        first, sample = first + 1, sample[1:]
    return Layout(
        separator,
        _header(rows[:first], width, separator),
        kinds,
        first,
        sample,
        _stated_rate(lines[:first]),
    )


def _with_spoilt_rows(rows: list[list[str]], first: int, kinds: list[str]) -> int:
    """Rows under the header that are data but for a cell must be refused, not taken for units."""

    def mostly_data(row: list[str]) -> bool:
        alike = sum(kind_of(c) == kind != "text" for c, kind in zip(row, kinds, strict=False) if c)
        return len(row) == len(kinds) and 2 * alike >= len(kinds) and not any(map(meaning, row))

    top = first
    while top > 1 and mostly_data(rows[top - 1]):
        top -= 1
    header = rows[top - 1] if top else []
    return top if len(header) == len(kinds) and any(map(meaning, header)) else first


def _first_data_line(rows: list[list[str]], filled: list[int], data: list[int]) -> int:
    """The first row of numbers, unless a header among the first rows shows it to be a preamble."""
    among = [n for n in filled[:100] if data[0] < n < data[-1] and n not in data]
    headers = [n for n in among if sum(bool(meaning(cell)) for cell in rows[n]) >= 2]
    repeated = headers and any(
        rows[number] == rows[headers[0]] for number in filled if number < data[0]
    )
    return (
        next(number for number in data if number > headers[0])
        if headers and not repeated
        else data[0]
    )


def _separator(lines: Sequence[str]) -> str:
    """The first separator that gives the later lines one number of cells, some of them numbers."""
    body = [line for line in lines if line.strip() and re.search(r"\d", line)]
    body = body[len(body) // 3 :][:200]
    for separator in SEPARATORS if body else ():
        rows = [split(line, separator) for line in body]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        numeric = sum(
            len(row) > 1 and any(kind_of(c) in ("number", "date") for c in row) for row in rows
        )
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


def _columns(rows: list[list[str]]) -> tuple[int, list[str]]:
    body = [row for row in rows if any(kind_of(cell) in ("number", "date") for cell in row[:50])]
    require(body, "it has no rows of numbers. Is it a recording?")
    body = body[len(body) // 3 :][:300]
    width = Counter(map(len, body)).most_common(1)[0][0]
    kinds = []
    for column in range(min(width, MAX_COLUMNS)):
        seen = Counter(kind_of(row[column]) for row in body if column < len(row))
        del seen["empty"]
        kinds.append(seen.most_common(1)[0][0] if seen else "empty")
    return width, kinds


def _names_in_numbers(first: list[str], rest: list[list[str]]) -> bool:
    """Whether a row is a header of wavelengths, or of positions as pandas writes them."""
    cells = [cell for cell in first if cell]
    if len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return False
    numbers = list(map(int, cells))
    counting = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 1
    wavelengths = len(set(numbers)) == len(numbers) and all(400 <= n <= 1700 for n in numbers)
    following = [
        abs(float(c))
        for row in rest[:20]
        for c in row[-1:]
        if re.fullmatch(r"-?[\d.]+", c) and c.count(".") < 2
    ]
    apart = bool(following) and not 0.7 * min(following) <= numbers[-1] <= 1.3 * max(following)
    return (counting or wavelengths) and apart


def _header(above: list[list[str]], width: int, separator: str) -> list[str]:
    """The row just above the data, or the one above its units."""
    rows = [
        [cell.strip("'#% ") if n == 0 else cell.strip("'") for n, cell in enumerate(row)]
        for row in above
        if any(row)
    ]
    if separator == SPACES:
        rows = [re.sub(r" (?=[(\[])", "\0", " ".join(row)).split() for row in rows]
        rows = [[cell.replace("\0", " ") for cell in row] for row in rows]
    rows = [
        row
        for row in rows[-4:]
        if 2 * sum(map(bool, row)) >= min(width, 4)
        and not (len(row) > width and all(map(str.isdecimal, row)))
    ]
    if not rows:
        return [""] * width
    best = max(reversed(range(len(rows))), key=lambda n: sum(map(bool, map(meaning, rows[n]))))
    names = rows[best]
    if len(names) == width - 1 and separator == SPACES:
        names = ["", *names]  # R leaves the row names' column unnamed.
    names = [*names, *[""] * width][:width]
    for column, unit in enumerate(rows[best + 1][:width] if best + 1 < len(rows) else ()):
        if meaning(names[column]).time and meaning(f"time {unit}").time_unit:
            names[column] = f"{names[column]} ({unit})"
    return names


def _stated_rate(above: Sequence[str]) -> float | None:
    for line in above:
        match = re.fullmatch(
            r"\W*([A-Za-z][A-Za-z _()\[\]]*?)[\s:=,;\"]+(\d+(?:[.,]\d+)?)\s*(?:Hz)?\W*",
            line,
            re.IGNORECASE,
        )
        if match and key(match[1]) in RATE_NAMES - {"rate", "freq", "frequency"}:
            return float(match[2].replace(",", ".")) or None
    return None
