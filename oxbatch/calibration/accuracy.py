"""The errors' figures, overall and by band, and what a sample is too small or narrow to show."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from oxbatch.cohorts import intervals
from oxbatch.cohorts.intervals import Estimate
from oxbatch.errors import caution

Bands: TypeAlias = dict[str, np.ndarray]
LEAST_SUBJECTS = 10
"""To speak for other people. The intervals' coverage is measured from here up."""

USUAL_LOWEST = 70
"""Oximeters' accuracy is usually stated from this saturation up."""

_BANDS = {
    "below 70": (-np.inf, 70),
    "70 to 80": (70, 80),
    "80 to 90": (80, 90),
    "90 to 100": (90, np.inf),
}
_LEAST_SPAN, _MUST_REACH = 15, 80


def numbered(units: np.ndarray) -> np.ndarray:
    """Labels as whole numbers, which are quicker to group by."""
    return np.asarray(pd.factorize(units, sort=True)[0])


def arms_of(errors: np.ndarray, units: np.ndarray) -> Estimate:
    """Of the errors that are known."""
    known = np.isfinite(errors)
    if not known.any():
        return Estimate(np.nan)
    return intervals.root_mean_square(errors[known], units[known])


def overall(errors: np.ndarray, units: np.ndarray) -> dict[str, Estimate]:
    known = np.isfinite(errors)
    errors, units = errors[known], units[known]
    lower, upper = (
        intervals.limits_of_agreement(errors, units) if len(errors) > 1 else [Estimate(np.nan)] * 2
    )
    return {
        "arms": arms_of(errors, units),
        "bias": intervals.mean(errors, units),
        "lower_limit": lower,
        "upper_limit": upper,
    }


def bands_of(reference: np.ndarray) -> Bands:
    bands = {name: (reference >= low) & (reference < high) for name, (low, high) in _BANDS.items()}
    return {name: inside for name, inside in bands.items() if inside.any()}


def at_band(band: str) -> str:
    return f"{'at ' * band[0].isdigit()}{band} %"


def rightly_below(pairs: pd.DataFrame) -> np.ndarray:
    """Which readings were below the curve's end while the reference was too."""
    return np.asarray(pairs["spo2_below"].notna() & pairs["error"].isna())


def tally(pairs: pd.DataFrame, units: np.ndarray, rows: np.ndarray) -> dict[str, Any]:
    """The counts and errors of some ``rows``. ``pairs`` has ``spo2``, ``error`` and the bounds."""
    errors, units = pairs["error"].to_numpy()[rows], units[rows]
    known, readings = np.isfinite(errors), len(errors)
    valued, below, above = (
        int(np.isfinite(pairs[name].to_numpy()[rows]).sum()) if name in pairs else 0
        for name in ("spo2", "spo2_below", "spo2_above")
    )
    return {
        "subjects": len(set(units[known])),
        "readings": readings,
        "pairs": valued,
        "no_value": readings - valued,
        "beyond_range": below + above,
        "kept": valued / readings if readings else np.nan,
        "arms": arms_of(errors, units),
        "bias": intervals.mean(errors[known], units[known]),
    }


def by_part(pairs: pd.DataFrame, units: np.ndarray, name: str, parts: Bands) -> pd.DataFrame:
    """A `tally` of each of the ``parts``, whose labels are the column ``name``."""
    rows = [{name: label, **tally(pairs, units, rows)} for label, rows in parts.items()]
    return pd.DataFrame(rows, columns=[name, *tally(pairs, units, np.zeros(len(pairs), bool))])


def against_limit(arms: Estimate, limit: float) -> str:
    """Only the upper confidence limit can show that Arms is within a limit."""
    if arms.value > limit:
        return f"OVER the limit of {limit:g}"
    if not arms.high < limit and np.isfinite(arms.high):
        why = f"its upper confidence limit is {arms.high:.2f}"
    elif arms.too_few:
        why = "the subjects are too few"
    else:
        return f"within the limit of {limit:g}, as its upper confidence limit is {arms.high:.2f}"
    return f"NOT SHOWN to be under the limit of {limit:g}, as {why}"


def is_narrow(reference: np.ndarray) -> bool:
    """A few stray readings do not widen a range."""
    low, high = np.percentile(reference, (2.5, 97.5))
    return bool(high - low < _LEAST_SPAN or low > _MUST_REACH)


def caution_of_sample(reference: np.ndarray, count: int, units: str) -> None:
    if count < LEAST_SUBJECTS:
        caution(
            f"{count} {units.removesuffix('s') if count == 1 else units} "
            f"{'is' if count == 1 else 'are'} too few: it takes {LEAST_SUBJECTS} or more for "
            "these figures to speak for other people."
        )
    if len(reference) and is_narrow(reference):
        low, high = np.percentile(reference, (2.5, 97.5))
        caution(
            f"The range of saturations is narrow: 95 % of the paired references lie from {low:.0f} "
            f"to {high:.0f} %. The errors say nothing about other saturations."
        )
