"""95 % intervals that treat a subject, not a reading, as the unit that is sampled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

_DRAWS = 2000


class Estimate(NamedTuple):
    value: float
    low: float = np.nan
    high: float = np.nan

    def __str__(self) -> str:
        if not np.isfinite(self.value):
            return "–"
        known = np.isfinite(self.low + self.high)
        return f"{self.value:.2f}" + (f" ({self.low:.2f} to {self.high:.2f})" if known else "")


def by_unit(units: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """(unit, column) sums."""
    index = np.unique(np.asarray(units, dtype=str), return_inverse=True)[1]
    return np.array([np.bincount(index, np.asarray(column, dtype=float)) for column in columns]).T


def bootstrap(
    sums: np.ndarray,
    statistic: Callable[..., np.ndarray],
    *,
    units: int | None = None,
    positive: bool = False,
) -> Estimate:
    """A statistic of the columns' totals, with an interval from resampling the rows of ``sums``.

    The interval is the bootstrap's standard error times Student's t for ``units``, because
    percentiles are too narrow for a few subjects. A ``positive`` statistic is treated in logs.
    """
    count = len(sums)
    units = count if units is None else units
    with np.errstate(all="ignore"):
        value = float(statistic(*sums.sum(axis=0)))
        if units < 3 or (positive and not value > 0):
            return Estimate(value)
        rng = np.random.default_rng(0)
        totals = np.array(
            [
                np.bincount(rng.integers(count, size=count), minlength=count) @ sums
                for _ in range(_DRAWS)
            ]
        )
        draws = np.log(statistic(*totals.T)) if positive else statistic(*totals.T)
        margin = (
            np.std(draws[np.isfinite(draws)])
            * np.sqrt(units / (units - 1))
            * stdtrit(units - 1, 0.975)
        )
    low, high = (
        (value * np.exp(-margin), value * np.exp(margin))
        if positive
        else (value - margin, value + margin)
    )
    return Estimate(value, float(low), float(high))


def mean(values: np.ndarray, units: np.ndarray) -> Estimate:
    if not len(values):
        return Estimate(np.nan)
    return bootstrap(
        by_unit(units, values, np.ones(len(values))), lambda total, count: total / count
    )


def root_mean_square(values: np.ndarray, units: np.ndarray) -> Estimate:
    sums = by_unit(units, values**2, np.ones(len(values)))
    return bootstrap(sums, lambda total, count: np.sqrt(total / count), positive=True)


def difference(
    values: np.ndarray, units: np.ndarray, first: np.ndarray, second: np.ndarray
) -> Estimate:
    """The mean where ``second`` holds less the mean where ``first`` does. A unit may be in both."""
    either = first | second
    if not first.any() or not second.any():
        return Estimate(np.nan)
    sums = by_unit(
        units[either],
        *(column[either] for column in (values * first, first, values * second, second)),
    )
    fewer = int(min(np.count_nonzero(sums[:, 1]), np.count_nonzero(sums[:, 3])))
    return bootstrap(sums, lambda a, m, b, n: b / n - a / m, units=fewer)


def limits_of_agreement(errors: np.ndarray, units: np.ndarray) -> tuple[Estimate, Estimate]:
    """Bland and Altman's limits for several readings of each subject, whose true value varies."""
    total, squares, count = by_unit(units, errors, errors**2, np.ones(len(errors))).T
    sums = np.array([total, squares, count, total**2 / count, count**2, np.ones(len(count))]).T

    def limit(sign: int) -> Callable[..., np.ndarray]:
        def statistic(
            total: np.ndarray,
            squares: np.ndarray,
            count: np.ndarray,
            of_means: np.ndarray,
            count_squares: np.ndarray,
            subjects: np.ndarray,
        ) -> np.ndarray:
            # One-way analysis of variance: within subjects, and between them.
            within = (squares - of_means) / np.maximum(count - subjects, 1)
            between = (of_means - total**2 / count - (subjects - 1) * within) / (
                count - count_squares / count
            )
            variance = within + np.where(subjects > 1, np.maximum(between, 0), 0)
            return np.asarray(total / count + sign * 1.96 * np.sqrt(variance))

        return statistic

    return bootstrap(sums, limit(-1)), bootstrap(sums, limit(1))


def percentage(hits: np.ndarray, units: np.ndarray) -> Estimate:
    """Wilson's interval, at the sample size that the clustering leaves. It holds with no hits too."""
    if not len(hits):
        return Estimate(np.nan)
    events, count = by_unit(units, hits, np.ones(len(hits))).T
    share, subjects = events.sum() / count.sum(), len(count)
    variance = (
        np.sum((events - share * count) ** 2) / count.sum() ** 2 * subjects / max(subjects - 1, 1)
    )
    size = min(share * (1 - share) / variance, count.sum()) if variance > 0 else subjects
    z = 1.96
    centre = (share + z**2 / (2 * size)) / (1 + z**2 / size)
    margin = z * np.sqrt(share * (1 - share) / size + z**2 / (4 * size**2)) / (1 + z**2 / size)
    return Estimate(100 * share, 100 * max(centre - margin, 0), 100 * min(centre + margin, 1))
