"""How well a curve does on subjects that it has not seen."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from oxbatch import intervals
from oxbatch.cohort import as_groups
from oxbatch.intervals import Estimate

_BANDS = ((0, 70), (70, 80), (80, 90), (90, 101))


def overall(errors: np.ndarray, units: np.ndarray) -> dict[str, Estimate]:
    lower, upper = intervals.limits_of_agreement(errors, units)
    return {
        "arms": intervals.root_mean_square(errors, units),
        "bias": intervals.mean(errors, units),
        "lower_limit": lower,
        "upper_limit": upper,
    }


def by_band(errors: np.ndarray, reference: np.ndarray, units: np.ndarray) -> pd.DataFrame:
    rows = []
    for low, high in _BANDS:
        inside = (reference >= low) & (reference < high)
        if inside.any():
            rows.append(
                {
                    "band": f"{low} to {min(high, 100)}" if low else f"below {high}",
                    "pairs": int(inside.sum()),
                    "arms": intervals.root_mean_square(errors[inside], units[inside]),
                    "bias": intervals.mean(errors[inside], units[inside]),
                }
            )
    return pd.DataFrame(rows)


def between_groups(
    errors: np.ndarray,
    table: pd.DataFrame,
    covariates: Sequence[str],
    units: np.ndarray,
    limit: float,
) -> pd.DataFrame:
    """For each two groups of each covariate, how much higher the second reads at the
    same reference.
    """
    rows = []
    for name in covariates:
        groups = as_groups(table[name])
        for first, second in (
            combinations(sorted(groups.dropna().unique()), 2) if groups is not None else ()
        ):
            masks = [np.asarray(groups == group, dtype=bool) for group in (first, second)]
            bias = intervals.difference(errors, units, *masks)
            rows.append(
                (name, second, first, bias, bias.low > 0 or bias.high < 0, abs(bias.value) > limit)
            )
    return pd.DataFrame(
        rows, columns=["covariate", "group", "against", "bias", "excludes_zero", "over_limit"]
    )
