"""Describe and compare groups of subjects. Each subject counts once, however often recorded."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.summary import SUMMARY
from oxbatch.cohorts import intervals
from oxbatch.cohorts.cohort import subjects_of
from oxbatch.cohorts.intervals import Bounds, Sampled

from .bounds import mark_of_difference, mark_of_mean, marks_of
from .provenance import SOURCES, sources_of


def labels_of(groups: "pd.Series | None") -> list[str]:
    """The groups' names in order, by value if all are numbers."""
    labels = [] if groups is None else sorted(groups.dropna().unique())
    try:
        return sorted(labels, key=float)
    except ValueError:
        return labels


def unused(name: str, labels: Sequence[str]) -> str:
    """A name for a row of our own, bracketed if a user's group has it in any case."""
    taken = {label.casefold() for label in labels}
    while name.casefold() in taken:
        name = "(all groups)" if name == "all" else f"({name})"
    return name


def members(groups: "pd.Series | None", rows: int, labels: Sequence[str]) -> dict[str, np.ndarray]:
    """Which rows are in each group, after everyone under the name ``all``."""
    masks = {label: np.asarray(groups == label, dtype=bool) for label in labels}
    return {unused("all", labels): np.ones(rows, dtype=bool), **masks}


def range_of(figure: str, values: "np.ndarray | pd.Series") -> Bounds:
    """What a figure can be. A user's own is taken to be never negative if it never is."""
    if figure not in SUMMARY:
        return intervals.ANY if (values < 0).any() else intervals.POSITIVE
    if figure.endswith(("_change", "_baseline", "_bias", "_lag_s")):
        return intervals.ANY
    if figure.endswith("coverage"):
        return 0, 1
    return (0, 100) if SUMMARY[figure].units == "%" else intervals.POSITIVE


def by_subject(values: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's mean, and the subjects."""
    totals, counts = intervals.by_unit(units, values, np.ones(len(values))).T
    return totals / counts, np.unique(units)


def numbered_subjects(table: pd.DataFrame) -> np.ndarray:
    return np.unique(subjects_of(table), return_inverse=True)[1]


def group_sizes(table: pd.DataFrame, groups: "pd.Series | None") -> pd.DataFrame:
    """Everyone, each group, and those in none."""
    labels, units = labels_of(groups), numbered_subjects(table)
    masks = members(groups, len(table), labels)
    if groups is not None and groups.isna().any():
        masks[unused("no group", labels)] = groups.isna().to_numpy()
    rows = [
        (label, int(mask.sum()), len(set(units[mask])), *by_source)
        for label, mask in masks.items()
        for by_source in [[int((table["source"][mask] == source).sum()) for source in SOURCES]]
    ]
    return pd.DataFrame(rows, columns=["group", "recordings", "subjects", *SOURCES])


def compare_groups(
    table: pd.DataFrame, groups: "pd.Series | None", figures: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each figure's mean in each group, and its difference between each two groups."""
    means, differences = [], []
    labels, units, all_marks = labels_of(groups), numbered_subjects(table), marks_of(table)
    for figure in figures:
        values = table[figure].to_numpy(dtype=float, na_value=np.nan)
        within, marks = range_of(figure, values), all_marks[figure]
        masks = members(groups, len(table), labels)
        masks = {label: mask & np.isfinite(values) for label, mask in masks.items()}
        own = {label: by_subject(values[mask], units[mask]) for label, mask in masks.items()}
        for label, mask in masks.items():
            means.append((
                figure, label, len(own[label][1]), intervals.mean(*own[label], within),
                int(mask.sum()), np.count_nonzero(marks[mask]), sources_of(table, mask),
                mark_of_mean(marks[mask]),
            ))  # fmt: skip
        for first, second in combinations(labels, 2):
            both, subjects = map(np.concatenate, zip(own[first], own[second], strict=True))
            is_second = np.arange(len(both)) >= len(own[first][1])
            differences.append((
                figure, second, first,
                intervals.contrast(both, subjects, ~is_second, is_second, within),
                len(own[second][1]), len(own[first][1]),
                sources_of(table, masks[first] | masks[second]),
                mark_of_difference(marks[masks[first]], marks[masks[second]]),
            ))  # fmt: skip
    described = ["figure", "group", "subjects", "mean", "recordings", "bounded", "source"]
    compared = ["figure", "group", "against", "difference", "subjects", "against_subjects"]
    return (
        pd.DataFrame(means, columns=[*described, "mean_bound"]),
        tested(pd.DataFrame(differences, columns=[*compared, "source", "difference_bound"])),
    )


def tested(contrasts: pd.DataFrame) -> pd.DataFrame:
    """With each ``difference`` as an interval, its ``p``, and Holm's ``p_holm`` over the table."""
    found: list[Sampled] = list(contrasts["difference"])
    p = np.array([difference.p_value() for difference in found], dtype=float)
    corrected, known = p.copy(), np.isfinite(p)
    if known.any():
        from statsmodels.stats.multitest import multipletests

        corrected[known] = multipletests(p[known], method="holm")[1]
    estimates = pd.Series([difference.estimate() for difference in found], dtype=object)
    return contrasts.assign(difference=estimates, p=p, p_holm=corrected)
