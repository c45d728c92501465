"""Marks by which a curve knows the data that it was fitted on, without naming anyone."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from oxbatch.system.hashing import fingerprint

_CONTENT = ["duration_s", "ratio_median", "perfusion_median", "pulse_mean"]
"""Figures that neither a new name nor another curve changes."""
_LENGTH = 10


def marks_of(summary: pd.DataFrame, pairs: pd.DataFrame, salt: str) -> dict[str, Any]:
    used = summary[summary["recording"].isin(pairs["recording"])]
    return {
        "salt": salt,
        "recordings": sorted(set(_of_recordings(used, salt))),
        "subjects": sorted(_of_subjects(pairs["subject"].dropna().unique(), salt)),
    }


def shared(
    marks: object, summary: pd.DataFrame, pairs: pd.DataFrame
) -> tuple[list[str], list[str]] | None:
    """The recordings and the subjects of ``pairs`` that have the ``marks``; None without any."""
    kinds = ("recordings", "subjects")
    if not isinstance(marks, Mapping) or not all(isinstance(marks.get(k), list) for k in kinds):
        return None
    salt, (recordings, subjects) = marks.get("salt"), (set(map(str, marks[k])) for k in kinds)
    used = summary[summary["recording"].isin(pairs["recording"])]
    names = pairs["subject"].dropna().unique()
    return (
        list(used["recording"][np.isin(_of_recordings(used, salt), list(recordings))]),
        list(names[np.isin(_of_subjects(names, salt), list(subjects))]),
    )


def _of_recordings(summary: pd.DataFrame, salt: object) -> list[str]:
    # Rounded, so that another back end gives most recordings the same mark.
    return [
        fingerprint(salt, row[0], [f"{figure:.4g}" for figure in row[1:]])[:_LENGTH]
        for row in summary[_CONTENT].to_numpy(float).tolist()
    ]


def _of_subjects(names: Iterable[str], salt: object) -> list[str]:
    return [fingerprint(salt, name)[:_LENGTH] for name in names]
