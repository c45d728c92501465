"""Describe and compare groups of subjects. Each subject counts once, however often recorded."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from oxbatch import intervals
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
        values = everyone[figure].dropna()
        means.append(
            (
                figure,
                EVERYONE,
                len(values),
                intervals.mean(values.to_numpy(), values.index.to_numpy()),
            )
        )
        if grouped is None:
            continue
        values = grouped[figure].dropna()
        units, labels = (np.asarray(values.index.get_level_values(level)) for level in (0, 1))
        masks = {label: labels == label for label in sorted(set(labels))}
        for label, mask in masks.items():
            means.append(
                (
                    figure,
                    label,
                    int(mask.sum()),
                    intervals.mean(values.to_numpy()[mask], units[mask]),
                )
            )
        for first, second in combinations(masks, 2):
            differences.append(
                (
                    figure,
                    second,
                    first,
                    intervals.difference(values.to_numpy(), units, masks[first], masks[second]),
                )
            )
    return (
        pd.DataFrame(means, columns=["figure", "group", "subjects", "mean"]),
        pd.DataFrame(differences, columns=["figure", "group", "against", "difference"]),
    )
