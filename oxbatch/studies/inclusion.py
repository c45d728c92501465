"""Inclusion rules, such as ``age >= 18``. They are parsed, never evaluated as code."""

import operator
import re

import pandas as pd

from oxbatch.errors import InputError, require, unknown

_OPERATORS = {
    "<=": operator.le, ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
    "<": operator.lt, ">": operator.gt, "=": operator.eq,
}  # fmt: skip
_RULE = re.compile(r"\s*(.+?)\s*(<=|>=|==|!=|<|>|=| in )\s*(.+?)\s*")


def passes(table: pd.DataFrame, rule: str) -> "pd.Series[bool]":
    """Which rows meet a rule. One with no value in the column does not."""
    match = _RULE.fullmatch(rule)
    if not match:
        raise InputError(
            f"Cannot read the rule {rule!r}. Write it as 'coverage >= 0.7' or 'ward in A, B'."
        )
    name, sign, text = match.groups()
    if name not in table:
        raise unknown(f"column in the rule {rule!r}:", name, table.columns)
    column = table[name]
    wanted: list[str] | list[float] = [
        item.strip().strip("'\"") for item in (text.split(",") if sign == " in " else [text])
    ]
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        try:
            wanted = list(map(float, wanted))
        except ValueError:
            raise InputError(
                f"In the rule {rule!r}, {name} holds numbers and {text!r} is not one."
            ) from None
    else:
        ordered = "<" in sign or ">" in sign
        require(
            not ordered or re.match(r"\d{4}-\d\d", str(wanted[0])),
            f"In the rule {rule!r}, {name} holds text, which has no order. "
            "Correct its cells that are not numbers.",
        )
        column = column.astype(str)
    met = column.isin(wanted) if sign == " in " else _OPERATORS[sign](column, wanted[0])
    return met & table[name].notna()
