"""Give each column its name, and check the names against what the columns hold."""

import re
from collections.abc import Sequence
from itertools import combinations, islice, pairwise

from oxbatch.errors import InputError

from ..names import meaning
from .cells import SEPARATORS, SPACES, kind_of, split

_QUALIFIERS = {"no", "nr", "#", "number", "id", "led", "adc", "value", "level", "rate", "count"}
"""Words that end a name, and never start one."""
_MOST_GROUPINGS = 3000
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
    for mark in SEPARATORS[:-1]:
        if len(names := split(bare, mark)) == width:
            return names
    words = re.findall(r'"[^"]*"|\S+(?:\s+(?:\([^)]*\)|\[[^]]*\]))?', bare)
    words = [word.strip("\"'") for word in words]
    spaced = [name.strip("\"'") for name in re.split(r"\s{2,}", bare)]
    if 1 < len(spaced) < len(words) and all(map(_is_one_name, spaced)):
        words = spaced  # Wide spaces part the names, so single ones lie within them.
    if len(words) > width and any(len(row) == len(words) for row in rows):
        return words
    return _grouped(words, [kind_of(cell) for cell in _fullest(rows, width)]) or words


def _fullest(rows: Sequence[list[str]], width: int) -> list[str]:
    whole = [row for row in rows[:: len(rows) // 50 + 1] if len(row) == width] or [[""] * width]
    return max(whole, key=lambda row: sum(kind_of(cell) in ("number", "date") for cell in row))


def _is_one_name(text: str) -> bool:
    return bool(meaning(text)) or sum(bool(meaning(word)) for word in text.split()) < 2


def _grouped(words: list[str], kinds: list[str]) -> list[str]:
    """Spaces may lie within names, and within a date and time: the grouping that fits the cells."""
    dates = [c for c in range(len(kinds)) if kinds[c : c + 2] == ["date", "date"]][:1]
    ways = []
    for count in (len(kinds), len(kinds) - 1)[: 1 + len(dates)]:
        for cuts in islice(combinations(range(1, len(words)), count - 1), _MOST_GROUPINGS):
            names = [" ".join(words[a:b]) for a, b in pairwise((0, *cuts, len(words)))]
            if count < len(kinds):
                names.insert(dates[0], "")
            ways.append(names)

    def fit(name: str, kind: str) -> float:
        found = meaning(name)
        adrift = name.lower().partition(" ")[0].rstrip(".") in _QUALIFIERS
        if not found:  # A usual name that is lost inside another is a sign of a wrong grouping.
            lost = sum(bool(meaning(word)) for word in name.split())
            return -0.5 * (lost + adrift + (kind == "date" and name != ""))
        right = found.time if kind == "date" else kind != "text" or bool(found.series)
        return 1 + 0.5 * (kind == "date") - 0.25 * adrift if right else -2

    scores = [sum(map(fit, names, kinds)) for names in ways]
    top = max(scores, default=0)
    best = [names for names, score in zip(ways, scores, strict=True) if score == top]
    meanings = {
        tuple(
            (m.channel, m.series, m.time)
            for m, kind in zip(map(meaning, names), kinds, strict=True)
            if kind != "date"
        )
        for names in best
    }
    if len(meanings) > 1 and best[0] != words:
        return [""] * len(kinds)  # Positions will be asked for.
    return next(iter(best), [])


def _with_unnamed(
    names: list[str], separator: str, rows: Sequence[list[str]], width: int, notes: list[str]
) -> list[str]:
    """Find where the columns are that the header leaves out."""
    rows = [row for row in rows if len(row) == width][:200] or [[""] * width]
    kinds = list(map(kind_of, rows[0]))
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
