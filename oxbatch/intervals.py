"""95 % intervals that treat a subject, not a reading, as the unit that is sampled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

_DRAWS = 2000
_MANY_UNITS = 300
"""Past this the bootstrap's multiple is the normal one, and is not drawn."""


class Estimate(NamedTuple):
    value: float
    low: float = np.nan
    high: float = np.nan

    def within(self, least: float, most: float) -> "Estimate":
        """With the interval cut to what is possible."""
        return Estimate(self.value, *map(float, np.clip([self.low, self.high], least, most)))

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

    It is the symmetric bootstrap-t, because plain percentiles are too narrow for a few subjects.
    A ``positive`` statistic is treated in logs. With fewer than three ``units`` there is none.
    """
    count = len(sums)

    def scaled(totals: np.ndarray) -> np.ndarray:
        values = statistic(*np.moveaxis(totals, -1, 0))
        return np.log(values) if positive else values

    def jackknife_error(weights: np.ndarray) -> np.ndarray:
        """For (draw, unit) counts of how often each unit was drawn."""
        without = np.where(weights > 0, scaled((weights @ sums)[:, None] - sums), 0)
        mean = (weights * without).sum(axis=1, keepdims=True) / count
        return np.asarray(np.sqrt((weights * (without - mean) ** 2).sum(axis=1) * (1 - 1 / count)))

    with np.errstate(all="ignore"):
        value = float(statistic(*sums.sum(axis=0)))
        if (count if units is None else units) < 3 or (positive and not value > 0):
            return Estimate(value)
        centre, error = scaled(sums.sum(axis=0)), jackknife_error(np.ones((1, count)))[0]
        multiple = 1.96
        if count <= _MANY_UNITS and error > 0:
            weights = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _DRAWS)
            t = np.abs(scaled(weights @ sums) - centre) / jackknife_error(weights)
            # A draw of one unit alone has no spread, and says nothing.
            multiple = float(np.percentile(np.append(t[t < 1e3], multiple), 95))
            # With a handful of units, draws of nearly equal ones would widen it without limit.
            multiple = min(multiple, 2 * float(stdtrit((units or count) - 1, 0.975)))
        low, high = centre - multiple * error, centre + multiple * error
    return Estimate(value, *map(float, np.exp([low, high]) if positive else (low, high)))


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
    """Wilson's interval, at the sample size that the clustering leaves.

    It holds with no hits too.
    """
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
