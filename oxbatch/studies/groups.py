"""Describe and compare groups of subjects. Each subject counts once, however often recorded."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from oxbatch import intervals
from oxbatch.analysis.summary import SUMMARY
from oxbatch.cohort import subjects_of

EVERYONE = "all"


def compare_groups(
    table: pd.DataFrame, groups: "pd.Series | None", figures: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each figure's mean in each group, and its difference between each two groups."""
    means, differences = [], []
    keyed = table[list(figures)].set_index(pd.Index(subjects_of(table), name="unit"))
    everyone = keyed.groupby("unit").mean()
    grouped = None if groups is None else keyed.groupby([keyed.index, groups.to_numpy()]).mean()
    for figure in figures:
        means.append((figure, EVERYONE, *_mean(figure, everyone[figure].dropna().to_numpy())))
        if grouped is None:
            continue
        known = grouped[figure].dropna()
        values = known.to_numpy()
        units, labels = (np.asarray(known.index.get_level_values(level)) for level in (0, 1))
        masks = {label: labels == label for label in sorted(set(labels))}
        means += [(figure, label, *_mean(figure, values[mask])) for label, mask in masks.items()]
        for first, second in combinations(masks, 2):
            apart = intervals.difference(values, units, masks[first], masks[second])
            differences.append((figure, second, first, apart))
    return (
        pd.DataFrame(means, columns=["figure", "group", "subjects", "mean"]),
        pd.DataFrame(differences, columns=["figure", "group", "against", "difference"]),
    )


def _mean(figure: str, by_subject: np.ndarray) -> tuple[int, intervals.Estimate]:
    within = intervals.ANY
    if figure in SUMMARY and not figure.endswith("_change"):
        most = 1 if figure.endswith("coverage") else 100 if SUMMARY[figure].units == "%" else np.inf
        within = (0, most)
    return len(by_subject), intervals.mean(by_subject, np.arange(len(by_subject)), within)
