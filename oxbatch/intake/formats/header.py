"""Give each column its name, and check the names against what the columns hold."""

import re
from collections.abc import Sequence
from itertools import combinations, islice, pairwise

from oxbatch.errors import InputError

from ..names import meaning
from .cells import SEPARATORS, SPACES, kind_of, split

_ODD_WAVELENGTHS = {518, 526, 527, 528, 536, 537, 568, 574, 657, 663, 808}
"""Of common emitters, besides the multiples of five."""


def line_up(
    line: str, separator: str, rows: Sequence[list[str]], width: int, notes: list[str]
) -> list[str]:
    """One name for each column of ``rows``, most of which have ``width`` cells."""
    line = re.sub(r"^\s*(?:#|//|%)+ ?(?=\s*[^\s,;|])" if separator != SPACES else "^$", "", line)
    names = _split(line, separator, rows, width)
    if len(names) > width:
        # Rows may stop short of columns that they have no value for.
        reached = max(map(len, rows))
        return names[
            : max(width, min(reached, len(names)), _last_named(names) * (separator != SPACES))
        ]
    surplus = [cell for row in rows for cell in row[len(names) : width] if kind_of(cell) != "empty"]
    if surplus:
        names = _with_unnamed(names, separator, rows, width, notes)
    elif any(kind_of(cell) == "number" for row in rows[:50] for cell in row[_last_named(names) :]):
        notes.append(_FEWER)
    return [*names, *[""] * width][:width]


_FEWER = "The header names fewer columns than the rows have. Check that the names line up."


def _last_named(names: list[str]) -> int:
    return max((number for number, name in enumerate(names, 1) if name), default=0)


def _split(line: str, separator: str, rows: Sequence[list[str]], width: int) -> list[str]:
    own = [cell.strip("' ") for cell in split(line, separator)]
    if separator != SPACES and (len(own) > 1 or width == 1):
        return own
    bare = re.sub(r"^\s*(?:#|//|%)+", "", line).strip()
    words = re.findall(r'"[^"]*"|\S+(?:\s+(?:\([^)]*\)|\[[^]]*\]))?', bare)
    words = [word.strip("\"'") for word in words]
    spaced = [name.strip("\"'") for name in re.split(r"\s{2,}|\t", bare)]
    if len(spaced) > 1 and len(spaced) < len(words) and all(_is_one_name(n) for n in spaced):
        words = spaced  # Wide spaces part the names, so single ones lie within them.
    for names in (spaced, words, own, *(split(bare, mark) for mark in SEPARATORS[:-1])):
        if len(names) == width:
            return names
    return _joined(words, rows, width) if len(words) > width else words


def _is_one_name(text: str) -> bool:
    return bool(meaning(text)) or sum(bool(meaning(word)) for word in text.split()) < 2


def _joined(words: list[str], rows: Sequence[list[str]], width: int) -> list[str]:
    """Names with spaces in them: the grouping of the words that makes the most sense."""
    if any(len(row) == len(words) for row in rows):
        return words
    ways: dict[tuple[object, ...], list[str]] = {}
    for cuts in islice(combinations(range(1, len(words)), width - 1), 5000):
        names = [" ".join(words[a:b]) for a, b in pairwise((0, *cuts, len(words)))]
        ways.setdefault(tuple(map(meaning, names)), names)
    counts = {meanings: sum(map(bool, meanings)) for meanings in ways}
    best = [
        [(m.channel, m.series, m.time) for m in map(meaning, names)]
        for meanings, names in ways.items()
        if counts[meanings] == max(counts.values())
    ]
    if any(way != best[0] for way in best):
        return [""] * width  # Positions will be asked for.
    return next(
        names for meanings, names in ways.items() if counts[meanings] == max(counts.values())
    )


def _with_unnamed(
    names: list[str], separator: str, rows: Sequence[list[str]], width: int, notes: list[str]
) -> list[str]:
    """Find where the columns are that the header leaves out."""
    rows = [row for row in rows[:200] if len(row) == width]
    kinds = list(map(kind_of, rows[0]))
    for column in range(len(names)):
        if kinds[column : column + 2] == ["date", "date"] and len(names) < width:
            names = [*names[:column], "date", "time", *names[column + 1 :]]
    if len(names) == width:
        return names
    split_numbers = [c for row in rows for c in row[1:] if re.fullmatch(r"0\d+", c)]
    if separator == "," and split_numbers:
        raise InputError(
            f"its header has {len(names)} names and its rows {width} cells, with pieces such as "
            f"{split_numbers[0]!r}: commas stand both in and between its numbers. Save it with "
            "another separator, or with quotes."
        )
    first, measured = meaning(names[0]), len(rows) > 5
    labels = kinds[0] != "number" or (measured and _rises(rows, 0))
    if labels and (
        first.channel or first.series or (measured and _counts(rows) and _rises(rows, 1))
    ):
        names = ["", *names]  # R leaves the row names' column unnamed.
    if len(names) < width:
        notes.append(_FEWER)
    return names


def _numbers(rows: Sequence[list[str]], column: int) -> list[float]:
    cells = [row[column].replace(",", ".") for row in rows if column < len(row)]
    return [float(cell) for cell in cells if re.fullmatch(r"-?\d+\.?\d*", cell)]


def _rises(rows: Sequence[list[str]], column: int) -> bool:
    values = _numbers(rows, column)
    if not values:
        return kind_of(rows[0][column]) == "date"
    steps = [b - a for a, b in pairwise(values)]
    return len(values) == len(rows) and min(steps) >= 0 and sum(steps) > 0


def _counts(rows: Sequence[list[str]]) -> bool:
    return {b - a for a, b in pairwise(_numbers(rows, 0))} == {1}


def with_second_row(names: list[str], row: list[str], *, above: bool = False) -> list[str]:
    """Add a row of units, or of the names that a two-row header has elsewhere."""
    joined = list(names)
    for column, (name, cell) in enumerate(zip(names, row, strict=False)):
        unit = cell.strip("'[]() ")
        if not name and meaning(unit):
            joined[column] = unit
        elif unit and not above and len(row) <= len(names):
            both = meaning(f"{name} ({unit})")
            if both != meaning(name) and (both or meaning(name).series):
                joined[column] = f"{name} ({unit})" if both or "v" in unit.lower() else name
    return joined


def names_in_numbers(row: list[str], following: list[list[str]], named: Sequence[str]) -> bool:
    """Whether a row is a header of wavelengths, or of positions as pandas writes them."""
    cells = {column: int(cell) for column, cell in enumerate(row) if re.fullmatch(r"\d{1,4}", cell)}
    numbers = list(cells.values())
    if not numbers or len(numbers) < sum(map(bool, row)) or len(following) < 3:
        return False
    counting = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 1
    wavelengths = len(set(numbers)) == len(numbers) > 1 and all(
        400 <= nm <= 1700 and (nm % 5 == 0 or nm in _ODD_WAVELENGTHS or str(nm) in named)
        for nm in numbers
    )

    def stands_apart(column: int) -> bool:
        values = _numbers(following, column)
        reach = 3 * (max(values) - min(values)) + 1 if values else 0
        return not values or not min(values) - reach <= cells[column] <= max(values) + reach

    if wavelengths:
        return all(map(stands_apart, cells))
    return counting and (len(numbers) > 1 or numbers == [0]) and stands_apart(max(cells))
