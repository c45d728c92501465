"""Differences between groups at equal covariates, by least squares with subjects as clusters."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.summary import UNCERTAIN
from oxbatch.cohorts import intervals
from oxbatch.cohorts.intervals import Bounds, Sampled
from oxbatch.errors import caution, require, unknown

from .bounds import marks_of
from .groups import by_subject, labels_of, numbered_subjects, range_of, tested
from .provenance import sources_of

_MOST_LEVELS, _SUBJECTS_A_LEVEL = 12, 5
_COLLINEAR = 1e-6


def adjust(
    table: pd.DataFrame, groups: "pd.Series", figures: Sequence[str], covariates: Sequence[str]
) -> pd.DataFrame:
    """Each figure's difference between each two groups, in the recordings that have every value."""
    for name in (name for name in covariates if name not in table):
        raise unknown("covariate", name, table.columns)
    if own := ", ".join(figure for figure in figures if figure in covariates):
        require(
            set(figures) - set(covariates),
            f"A figure cannot be adjusted for itself, and there is none but {own}. "
            "Adjust for something else, or study another figure.",
        )
        caution(f"The adjusted differences leave out {own}: no figure is adjusted for itself.")
    given = table[list(covariates)].infer_objects().replace([np.inf, -np.inf], np.nan)
    grouped = groups.notna().to_numpy()
    complete = grouped & given.notna().all(axis=1).to_numpy()
    lacking = ", ".join(f"{name} in {n}" for name, n in given[grouped].isna().sum().items() if n)
    require(
        groups[complete].nunique() > 1,
        "Fewer than two groups have recordings with every covariate"
        + (f" (missing: {lacking})" if lacking else "")
        + ", so there is nothing to adjust. Check the groups, or adjust for less.",
    )
    if lacking:
        caution(
            f"The adjusted differences leave out {(grouped & ~complete).sum()} recording(s) that "
            f"lack a covariate: {lacking}."
        )
    table, groups = table[complete], groups[complete]
    labels, units = labels_of(groups), numbered_subjects(table)
    design = _design(groups, labels, given[complete], len(set(units)))
    rows, marks = [], marks_of(table)
    for figure in (figure for figure in figures if figure not in covariates):
        values = table[figure].to_numpy(dtype=float, na_value=np.nan)
        known = np.isfinite(values)
        found = effects(
            values[known], design[known], len(labels), units[known], range_of(figure, values)
        )
        # A fit can weigh a recording either way, so a bound on one is no bound on the effect.
        inexact = any(marks[name][known].any() for name in (figure, *covariates))
        masks = {label: known & (groups == label).to_numpy() for label in labels}
        for (first, second), effect in zip(combinations(labels, 2), found, strict=True):
            sizes = (len(set(units[masks[label]])) for label in (second, first))
            source = sources_of(table, masks[first] | masks[second])
            rows.append(
                (figure, second, first, effect, *sizes, source, UNCERTAIN if inexact else None)
            )
    columns = ["figure", "group", "against", "difference", "subjects", "against_subjects", "source"]
    return tested(pd.DataFrame(rows, columns=[*columns, "difference_bound"]))


def _design(
    groups: "pd.Series", labels: Sequence[str], covariates: pd.DataFrame, subjects: int
) -> np.ndarray:
    """A column for each group, for each number, and for each label of a covariate but its first."""
    design = np.column_stack([groups == label for label in labels]).astype(float)
    for name, cells in covariates.items():
        require(
            cells.nunique() > 1,
            f"{name} is the same in every recording, so it cannot be adjusted for. Leave it out.",
        )
        if pd.api.types.is_numeric_dtype(cells):
            numbers = cells.to_numpy(dtype=float)[:, None]
            columns = (numbers - numbers.mean()) / numbers.std()
        else:
            require(
                cells.nunique() <= max(_MOST_LEVELS, subjects / _SUBJECTS_A_LEVEL),
                f"{name} holds text with {cells.nunique()} values, too many to adjust for. "
                "Correct its cells that are not numbers, or add a column with fewer.",
            )
            columns = pd.get_dummies(cells.astype(str), drop_first=True).to_numpy(float)
        design = np.column_stack([design, columns])
        require(
            design.shape[1] < subjects,
            f"With {name} the model has {design.shape[1]} terms for {subjects} subjects. "
            "Adjust for less.",
        )
        require(
            np.linalg.matrix_rank(design, rtol=_COLLINEAR) == design.shape[1],
            f"{name} is collinear with the groups and the covariates before it, so their effects "
            "cannot be told apart. Leave it out.",
        )
    return design


def effects(
    values: np.ndarray, design: np.ndarray, groups: int, units: np.ndarray, within: Bounds
) -> Iterator[Sampled]:
    """For each two of the design's first ``groups`` columns, the second's effect less the first's.

    The error is the cluster jackknife (CR3). It is worked out here because the interval also needs
    each subject's pull, which statsmodels does not give.
    """
    from statsmodels.regression.linear_model import WLS

    if not len(values):
        yield from (Sampled(np.nan) for _ in combinations(range(groups), 2))
        return
    units, inside = np.unique(units, return_inverse=True)[1], design[:, :groups] > 0
    cell = units * groups + inside.argmax(axis=1)
    weights = 1 / np.bincount(cell)[cell]
    subjects, terms = units.max() + 1, design.shape[1]
    weighted = weights[:, None] * design
    own = np.zeros((subjects, terms, terms))
    np.add.at(own, units, weighted[:, :, None] * design[:, None, :])
    # The first is of everyone, and each other is without one subject.
    normal = own.sum(axis=0) - np.concatenate([np.zeros((1, terms, terms)), own])
    inverse = np.linalg.pinv(normal, rtol=_COLLINEAR**2, hermitian=True)
    with warnings.catch_warnings():
        # A figure's missing values can empty a column. What is lost by that is found below.
        warnings.filterwarnings("ignore", ".*rank-deficient")
        fit = WLS(values, design, weights, hasconst=True).fit()
    scores = intervals.by_unit(units, *(weighted.T * fit.resid))
    spare = subjects - fit.model.rank
    for first, second in combinations(range(groups), 2):
        contrast = np.eye(terms)[second] - np.eye(terms)[first]
        lever = inverse @ contrast
        identified = np.abs(np.einsum("gij,gj->gi", normal, lever) - contrast).max(axis=1) < 1e-4
        value = float(contrast @ fit.params) if identified[0] else np.nan
        sides = [by_subject(values[inside[:, g]], units[inside[:, g]])[0] for g in (first, second)]
        if not identified.all() or min(map(len, sides)) < intervals.LEAST_FOR_AN_INTERVAL:
            yield Sampled(value)
            continue
        shifts = (lever[1:] * scores).sum(axis=1) * np.sqrt(1 - 1 / subjects)
        # Satterthwaite's count of the subjects that bear on this contrast.
        share = np.bincount(units, weights * (design @ lever[0]) ** 2)
        freedom = min(share.sum() ** 2 / (share @ share) - 1, spare)
        few = spare < intervals.LEAST_SUBJECTS or intervals.too_few(*sides, within=within)
        yield intervals.from_shifts(value, shifts, freedom, few)
