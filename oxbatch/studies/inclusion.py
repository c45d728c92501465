"""Inclusion rules, such as ``age >= 18 and not smoker``. They are parsed, never run as code."""

import operator
import re
from collections.abc import Iterable, Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from oxbatch.cohorts.cohort import subjects_of
from oxbatch.errors import InputError, caution, require, unknown

from .bounds import Marks, could_be, marks_of

_OPERATORS = {
    "<=": operator.le, ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
    "<": operator.lt, ">": operator.gt, "=": operator.eq,
}  # fmt: skip
_TRUTHS = {
    **dict.fromkeys(("true", "yes", "t", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "no", "f", "n", "0", "0.0"), False),
}
_QUOTED = r"""(["'`])((?:(?!\1).|\1\1)*)\1"""
_BARE = r"""[^"'`<>=!&|,;()\[\]]+?"""
_AFTER_VALUE = r"(?=\s*(?:$|[,)\]])|\s+(?:and|or)\b)"
_AFTER_NAME = r"(?=\s*(?:$|[<>=!)])|\s+(?:and|or|in|is|not)\b)"
_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d.*)?)?")


def include(
    table: pd.DataFrame, failed: int, rules: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that are in the cohort, if there is one, and pass every rule; and each step's count.

    ``missing`` counts those of a step's excluded recordings that lacked a value to judge them by,
    and ``bounded`` those whose figure, beyond the curve, could be on either side of the rule.
    """
    kept, units = np.ones(len(table), dtype=bool), subjects_of(table)
    steps = [("analysed", len(table), len(set(units)), failed, 0, 0)]
    marks = marks_of(table)
    verdicts = [(rule, *_judged(table, rule, marks)) for rule in rules]
    if "in_cohort" in table:
        verdicts.insert(0, ("in the cohort table", table["in_cohort"].astype("boolean"), ~kept))
    for step, met, straddles in verdicts:
        before, kept = kept, kept & met.to_numpy(dtype=bool, na_value=False)
        undecided = before & met.isna().to_numpy()
        excluded, missing, bounded = (
            int(rows.sum())
            for rows in (before & ~kept, undecided & ~straddles, undecided & straddles)
        )
        steps.append((step, int(kept.sum()), len(set(units[kept])), excluded, missing, bounded))
        if bounded:
            caution(
                f"The rule {step!r} excludes {bounded} recording(s) that it cannot decide, because "
                "time beyond the curve leaves their figure inexact."
            )
    require(
        kept.any(),
        f"No recording is left: {'; '.join(f'{step[0]}, {step[1]}' for step in steps)}. "
        + ("Time beyond the curve left some undecided. " if any(step[-1] for step in steps) else "")
        + "Loosen the rules.",
    )
    return (
        table[kept].drop(columns="in_cohort", errors="ignore").reset_index(drop=True),
        pd.DataFrame(
            steps, columns=["step", "recordings", "subjects", "excluded", "missing", "bounded"]
        ),
    )


def verdict(table: pd.DataFrame, rule: str) -> "pd.Series":
    """For each row true, false, or NA where a missing value or a bound leaves it undecided."""
    return _judged(table, rule, marks_of(table))[0]


def _judged(table: pd.DataFrame, rule: str, marks: Marks) -> tuple["pd.Series", np.ndarray]:
    """The `verdict`, and the rows in which a bound left one of its tests undecided."""
    parser = _Parser(table, rule, marks)
    try:
        met = parser.either()
    except RecursionError:
        parser.refuse("fewer brackets")
    if parser.rest:
        parser.refuse("'and', 'or' or the end")
    return met, parser.straddles


class _Parser:
    """By recursive descent. The table's own names and labels never need quotes."""

    def __init__(self, table: pd.DataFrame, rule: str, marks: Marks) -> None:
        self.table, self.rule, self.rest = table, rule, rule.strip()
        self.marks, self.straddles = marks, np.zeros(len(table), dtype=bool)

    def refuse(self, expected: str) -> NoReturn:
        place = f"at {self.rest[:30]!r}" if self.rest else "at its end"
        raise InputError(
            f"Cannot read the rule {self.rule!r}: expected {expected} {place}. Write it as "
            "'coverage >= 0.7 and not smoker' or 'ward in A, B', with quotes around unusual text."
        )

    def take(self, pattern: str) -> re.Match[str] | None:
        if found := re.match(pattern, self.rest, re.IGNORECASE | re.DOTALL):
            self.rest = self.rest[found.end() :].lstrip()
        return found

    def either(self) -> "pd.Series":
        met = self.both()
        while self.take(r"or\b"):
            met = met | self.both()
        return met

    def both(self) -> "pd.Series":
        met = self.one()
        while self.take(r"and\b"):
            met = met & self.one()
        return met

    def one(self) -> "pd.Series":
        name = self.known(self.table.columns, _AFTER_NAME)
        if name is None and self.take(r"not(?=[\s(])"):
            return ~self.one()
        if name is None and self.take(r"\("):
            met = self.either()
            return met if self.take(r"\)") else self.refuse("')'")
        name = name or self.text("a column's name", _AFTER_NAME)
        if name not in self.table:
            if not self.rest and " " in name:
                self.refuse("a comparison")
            raise unknown(f"column in the rule {self.rule!r}:", name, self.table.columns)
        span = could_be(self.table, name, self.marks[name]) if name in self.marks else None
        met = self.test(_Column(self.table[name], f"In the rule {self.rule!r}, {name}", span))
        self.straddles |= (met.isna() & self.table[name].notna()).to_numpy()
        return met

    def test(self, column: "_Column") -> "pd.Series":
        if found := self.take(r"is\s+(not\s+)?missing\b"):
            return (column.cells.isna() != bool(found[1])).astype("boolean")
        if found := self.take(r"(not\s+)?in\b"):
            met = column.among(self.values(column))
            return ~met if found[1] else met
        if found := self.take("|".join(_OPERATORS)):
            if "<" in found[0] or ">" in found[0]:
                return column.ordered(found[0], self.value(column))
            met = column.among([self.value(column)])
            return ~met if found[0] == "!=" else met
        return column.among(["true"]) if column.is_boolean else self.refuse("a comparison")

    def values(self, column: "_Column") -> list[str]:
        opened = None if self.starts(column.labels, _AFTER_VALUE) else self.take(r"[(\[]")
        values = [self.value(column)]
        while self.take(","):
            values.append(self.value(column))
        if opened and not self.take(r"\)" if opened[0] == "(" else r"\]"):
            self.refuse("a closing bracket")
        return values

    def value(self, column: "_Column") -> str:
        return self.known(column.labels, _AFTER_VALUE) or self.text("a value", _AFTER_VALUE)

    def starts(self, words: Iterable[str], then: str) -> str | None:
        fitting = (
            word
            for word in words
            if word
            and self.rest.startswith(word)
            and re.match(then, self.rest[len(word) :], re.IGNORECASE)
        )
        return max(fitting, key=len, default=None)

    def known(self, words: Iterable[str], then: str) -> str | None:
        word = self.starts(words, then)
        self.rest = self.rest.removeprefix(word or "").lstrip()
        return word

    def text(self, what: str, then: str) -> str:
        if found := self.take(_QUOTED):
            return found[2].replace(2 * found[1], found[1])
        return (self.take(_BARE + then) or self.refuse(what))[0]


def _plain(text: str) -> str:
    return " ".join(text.casefold().split())


class _Column:
    """Compares a column's cells with a rule's values, as numbers, truths, dates or labels."""

    def __init__(
        self, cells: "pd.Series", blame: str, span: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        """``span`` is the least and the most that each cell could be, if some are inexact."""
        self.cells, self.blame, self.span = cells.infer_objects(), blame, span
        self.is_numeric = self.cells.dtype.kind in "iuf"
        self.text = self.cells.astype(object).map(str, na_action="ignore")
        distinct = list(self.text.dropna().unique())
        self.labels = [] if self.is_numeric else distinct
        truths = all(_plain(cell) in _TRUTHS for cell in distinct)
        self.is_boolean = bool(distinct) and truths and span is None
        self.is_dated = bool(distinct) and all(map(_DATE.fullmatch, distinct))

    def among(self, values: list[str]) -> "pd.Series":
        if self.span is not None:
            (least, most), numbers = self.span, np.array([[self.number(v)] for v in values])
            possible = ((least <= numbers) & (numbers <= most)).any(axis=0)
            return self.decided(possible).mask(possible & (least < most))
        if self.is_boolean and all(_plain(value) in _TRUTHS for value in values):
            truths = self.text.map(lambda cell: _TRUTHS[_plain(cell)], na_action="ignore")
            return self.decided(truths.isin([_TRUTHS[_plain(value)] for value in values]))
        matches = [self.equal(value) for value in values]
        absent = [value for value, match in zip(values, matches, strict=True) if not match.any()]
        if len(absent) == len(values) and not self.is_numeric:
            raise InputError(
                f"{self.blame} never has that value. {unknown('value', absent[0], self.labels)} "
                "For empty cells, write 'is missing'."
            )
        if absent:
            caution(f"{self.blame} is never {' or '.join(map(repr, absent))}.")
        return self.decided(np.any(matches, axis=0))

    def equal(self, value: str) -> "pd.Series":
        if self.is_numeric:
            return self.decided(self.cells == self.number(value)).fillna(False).astype(bool)
        if value in self.labels:
            return self.text == value
        if self.is_dated and _DATE.fullmatch(value):
            return self.ordered("==", value).fillna(False).astype(bool)
        return self.text.map(_plain, na_action="ignore") == _plain(value)

    def ordered(self, sign: str, value: str) -> "pd.Series":
        compare = _OPERATORS[sign]
        if self.span is not None:
            at_least, at_most = (compare(end, self.number(value)) for end in self.span)
            return self.decided(at_least).mask(at_least != at_most)
        if self.is_numeric or self.cells.isna().all():
            return self.decided(compare(self.cells.astype(float), self.number(value)))
        require(
            self.is_dated and _DATE.fullmatch(value),
            f"{self.blame} holds text, which has no order. Correct its cells that are not numbers, "
            "or write dates in both as 2026-03-14.",
        )
        try:
            limit = pd.Timestamp(value)
            dates = {label: pd.Timestamp(label) for label in self.labels}
            if limit.tzinfo is None:  # Each cell is then read on its own clock.
                dates = {label: date.tz_localize(None) for label, date in dates.items()}
            if len(value) <= len("2026-03-14"):  # A bare day or month is the whole of it.
                unit = "D" if value.count("-") == 2 else "M"
                dates = {label: date.to_period(unit).start_time for label, date in dates.items()}
            met = [label for label, date in dates.items() if compare(date, limit)]
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.blame} cannot be compared as dates: {error}.") from None
        return self.decided(self.text.isin(met))

    def number(self, value: str) -> float:
        require(
            re.fullmatch(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf)", value),
            f"{self.blame} holds numbers and {value!r} is not one. "
            "For empty cells, write 'is missing'.",
        )
        return float(value)

    def decided(self, met: "np.ndarray | pd.Series") -> "pd.Series":
        return pd.Series(met, self.cells.index, dtype="boolean").mask(self.cells.isna())
