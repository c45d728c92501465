"""Cells of text, and the numbers in them."""

import csv
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oxbatch.errors import InputError
from oxbatch.intake.clocks.dates import is_stamp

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
_WORD = re.compile(r'"[^"]*"|\S+(?: [AP]M\b| %(?<=\d %))?')
NULLS = sorted(
    {form(text) for text in NO_VALUE for form in (str.lower, str.upper, str.title)} | {"NaN", "NaT"}
)
_GROUPING = "'’ \u00a0\u202f"
_NUMBER = re.compile(
    rf"[-+−]?(?:(?:\d{{1,3}}(?:[.,{_GROUPING}]\d{{3}})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
)
_UNIT = re.compile(r"(?<=\d) ?(?:%|bpm|brpm|rpm|/min|hz|sec|\*)$|^'(?=[-+\d])", re.IGNORECASE)
"""What a monitor or a spreadsheet writes beside a number. A star marks one that raised an alarm."""
_TOTALS = {"total", "totals", "sum", "mean", "average", "avg", "median", "min", "max"}
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def split(line: str, separator: str) -> list[str]:
    """A line's cells, trimmed and unquoted."""
    if separator == SPACES:
        return [cell.strip('"') for cell in _WORD.findall(line)]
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


@lru_cache(2**16)
def kind_of(cell: str) -> str:
    """One of "empty", "number", "date" and "text"."""
    if cell.replace(".", "", 1).isdecimal():
        return "number"
    if cell.lower() in NO_VALUE:
        return "empty"
    if ":" not in cell and _NUMBER.fullmatch(_UNIT.sub("", cell)):
        return "number"
    return "date" if is_stamp(cell) else "text"


def to_number(cell: str, decimal: str) -> float:
    """NaN for no value; a ValueError for anything that is not a number with this decimal mark."""
    if cell.lower() in NO_VALUE:
        return float("nan")
    whole, mark, fraction = _UNIT.sub("", cell).replace("−", "-").partition(decimal)
    grouping = _GROUPING + ("," if decimal == "." else ".")
    if re.fullmatch(rf"[-+]?\d{{1,3}}(?:[{grouping}]\d{{3}})+", whole):
        whole = re.sub(f"[{grouping}]", "", whole)
    elif "." in whole or "_" in cell or (not cell[-1].isdigit() and kind_of(cell) != "number"):
        raise ValueError(cell)
    return float(f"{whole}.{fraction}" if mark else whole)


def decimal_mark(cells: Sequence[str], given: str | None, separator: str) -> str:
    """The mark that the numbers among ``cells`` use. An error if all could be read either way."""
    if given:
        return given
    marked = [cell for cell in cells if ("," in cell or "." in cell) and kind_of(cell) == "number"]
    marked = [_UNIT.sub("", cell) for cell in marked]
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


def is_comment(cell: str) -> bool:
    """A spreadsheet's error in the first column looks like one, and stands for a sample."""
    return "#" in cell and bool(
        re.match(r"\s*#(?!(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|##))", cell)
    )


def is_total(cell: str) -> bool:
    """Whether a row that starts with this cell sums up the others."""
    return cell.lower().rstrip(" :.") in _TOTALS


def trimmed(text: pa.Array) -> pa.Array:
    """Without spaces round each cell, and null where a cell says that it has no value."""
    text = pc.utf8_trim_whitespace(text)
    return pc.if_else(pc.is_in(text, pa.array(NULLS)), None, text)


def to_numbers(text: pa.Array, decimal: str, junk: float | None = None) -> np.ndarray:
    """A column of `to_number`. Cells that are not numbers become ``junk``, if that is given."""
    text = trimmed(text)
    dotted = text
    if decimal == ",":
        dotted = pc.replace_substring(pc.replace_substring(text, ".", "_"), ",", ".")
    plain = pc.fill_null(pc.match_substring_regex(dotted, _PLAIN), True)
    values = np.array(pc.if_else(plain, dotted, None).cast(pa.float64()), dtype=float)
    others = text.filter(pc.invert(plain)).dictionary_encode()

    def convert(cell: str) -> float:
        try:
            return to_number(cell, decimal)
        except ValueError:
            if junk is None:
                raise ValueError(f"{cell[:40]!r} is not a number") from None
            return junk

    if len(others):
        converted = np.array([convert(cell.as_py()) for cell in others.dictionary])
        values[~np.asarray(plain)] = converted[np.asarray(others.indices)]
    return values
