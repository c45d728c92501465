"""Figures that time beyond the curve leaves inexact, and what follows for means and rules."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.summary import AT_LEAST, AT_MOST, UNCERTAIN, bounds
from oxbatch.errors import caution

Marks = defaultdict[str, np.ndarray]
"""By figure, each row's mark. It is empty where the figure is exact."""

_OPPOSITE = {AT_LEAST: AT_MOST, AT_MOST: AT_LEAST, UNCERTAIN: UNCERTAIN}
_MEANINGS = {
    AT_LEAST: "only a lower bound",
    AT_MOST: "only an upper bound",
    UNCERTAIN: "uncertain, and may be too high or too low",
}


def marks_of(table: pd.DataFrame) -> Marks:
    marks: Marks = defaultdict(lambda: np.full(len(table), "", dtype=object))
    beyond = table.filter(["below_range_s", "above_range_s"]).sum(axis=1) > 0
    for row in np.flatnonzero(beyond):
        for figure, mark in bounds(table.iloc[row]).items():
            marks[figure][row] = mark
    return marks


def mark_of_mean(marks: Iterable[str]) -> str | None:
    kinds = set(marks) - {""}
    return UNCERTAIN if len(kinds) > 1 else next(iter(kinds), None)


def mark_of_difference(first: Iterable[str], second: Iterable[str]) -> str | None:
    """Of the second's mean less the first's."""
    return mark_of_mean([*second, *(_OPPOSITE[mark] for mark in first if mark)])


def could_be(table: pd.DataFrame, figure: str, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each row's figure could be."""
    values = table[figure].to_numpy(dtype=float, na_value=np.nan)
    least = np.where((marks == AT_MOST) | (marks == UNCERTAIN), 0, values)
    most = np.where((marks == AT_LEAST) | (marks == UNCERTAIN), np.inf, values)
    if figure.startswith("spo2_"):
        # "Below 80" is never 80.
        most = np.where(marks == AT_MOST, np.nextafter(values, 0), np.minimum(most, 100))
    elif f"{(share := figure.removesuffix('_s'))}_unsettled_s" in table:
        seconds = table[f"{share}_s"] + table[f"{share}_unsettled_s"]
        longest = 100 * seconds / table["valid_s"] if figure == share else seconds
        most = np.where(marks == "", values, longest)
    return least, most


def caution_of_bounds(table: pd.DataFrame, figures: Sequence[str]) -> None:
    for side, end in (("below", "lowest"), ("above", "highest")):
        seconds = table.get(f"{side}_range_s", pd.Series(0, table.index))
        if count := int((seconds > 0).sum()):
            limits = sorted(set(table[f"spo2_{side}"][seconds > 0].round(1)))
            caution(
                f"For {seconds.sum():.0f} s in {count} recording(s), SpO2 is known only to be "
                f"{side} {' or '.join(f'{limit:g}' for limit in limits)} %, the curve's {end} "
                "value. That time counts at that value. A wider calibration would measure it."
            )
    marks, alike = marks_of(table), defaultdict(list)
    for figure in figures:
        if mark := mark_of_mean(marks[figure]):
            words = f"In {np.count_nonzero(marks[figure])} recording(s), {{}} {_MEANINGS[mark]}."
            if figure in ("t90", "t88"):
                least, most = map(np.nanmean, could_be(table, figure, marks[figure]))
                words += (
                    f" The curve cannot say what was below {figure[1:]} %: over all recordings, "
                    f"{figure.upper()} averages between {least:.1f} and {most:.1f} %."
                )
            alike[words].append(figure)
    for words, names in alike.items():
        caution(words.format(("each of " if len(names) > 1 else "") + f"{', '.join(names)} is"))
