"""95 % intervals that treat a subject, not a reading, as the unit that is sampled.

Errors come from leaving out one subject at a time. docs/statistics.md gives the methods, and
benchmarks/interval_coverage.py measures how often each holds the truth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, expit, logit, stdtrit

Bounds = tuple[float, float]
ANY: Bounds = (-np.inf, np.inf)
POSITIVE: Bounds = (0.0, np.inf)

LEAST_SUBJECTS = 5
LEAST_SUBJECTS_IF_SKEWED = 20
"""A kind of subject that is one in five is absent from 11 % of samples of 10, and 1 % of 20."""
LEAST_FOR_AN_INTERVAL = 3
_MOST_ERROR = 0.3
"""Of a skewed mean. Past it, a difference of such means is too far from normal."""
_SKEW_ALLOWANCE = 1.5
"""A sample shows less skew than its population has. Set by measured coverage."""
_SQUARES_REACH = 0.6
"""See `from_shifts`. Squares need less than figures do. Set by measured coverage."""
_LEAST_P = 1e-12


class Estimate(NamedTuple):
    """A figure with its 95 % confidence interval, in the figure's own unit.

    Examples
    --------
    >>> bias = oxbatch.validate("results", "gases.csv").accuracy["bias"]
    >>> abs(bias.value) < 1, bias.too_few
    (True, True)
    """

    value: float
    """The figure."""
    low: float = np.nan
    """The interval's lower limit, or NaN if there is no interval."""
    high: float = np.nan
    """The interval's upper limit, or NaN if there is no interval."""

    @property
    def too_few(self) -> bool:
        """The subjects are too few for an interval, or for this one to be relied on."""
        missing = np.isfinite(self.value) and np.isnan(self.low + self.high)
        return isinstance(self, Rough) or bool(missing)

    def within(self, least: float, most: float) -> "Estimate":
        """Internal: with the interval cut to what is possible."""
        return type(self)(self.value, *map(float, np.clip([self.low, self.high], least, most)))

    def numbers(self) -> str:
        """Internal: as text, with no word on how far it can be relied on."""
        if not np.isfinite(self.value):
            return "–"
        known = np.isfinite(self.low + self.high)
        return f"{self.value:z.2f}" + (f" ({self.low:z.2f} to {self.high:z.2f})" if known else "")

    def __str__(self) -> str:
        why = "no spread" if isinstance(self, Alike) else "too few subjects"
        return self.numbers() + (f" [{why}]" if self.too_few else "")


class Rough(Estimate):
    """An estimate whose interval rests on too few subjects."""


class Alike(Estimate):
    """An estimate with no interval, because the subjects do not differ."""


@dataclass(frozen=True)
class Sampled:
    """A statistic with its limits at every level, from which come an interval and a p-value."""

    value: float
    limits: Callable[[float], Bounds] = lambda _: (np.nan, np.nan)
    """For the chance that is left in each tail."""
    too_few: bool = False
    alike: bool = False

    def estimate(self) -> Estimate:
        kind = Alike if self.alike else Rough if self.too_few else Estimate
        return kind(float(self.value), *map(float, self.limits(0.025)))

    def p_value(self) -> float:
        """Two-sided, against zero: under 0.05 just when the 95 % interval excludes zero."""
        from scipy.optimize import brentq

        def clearance(log_p: float) -> float:
            low, high = self.limits(np.exp(log_p) / 2)
            return low if self.value > 0 else -high

        least = np.log(_LEAST_P)
        if np.isnan(at_one := clearance(0)):
            return np.nan
        if at_one <= 0:
            return 1.0
        return _LEAST_P if clearance(least) >= 0 else float(np.exp(brentq(clearance, least, 0)))

    def less(self, other: "Sampled", correlation: float = 0) -> "Sampled":
        """The difference from another statistic, by Zou and Donner's recovered variances."""
        value = self.value - other.value

        def joined(a: float, b: float) -> float:
            return float(np.sqrt(a**2 + b**2 - 2 * correlation * a * b))

        def limits(tail: float) -> Bounds:
            (low, high), (other_low, other_high) = self.limits(tail), other.limits(tail)
            return (
                value - joined(self.value - low, other_high - other.value),
                value + joined(high - self.value, other.value - other_low),
            )

        return Sampled(value, limits, self.too_few or other.too_few)

    def mapped(self, function: Callable[[float], float]) -> "Sampled":
        """Through a function that only rises or only falls."""

        def limits(tail: float) -> Bounds:
            low, high = sorted(map(function, self.limits(tail)))
            return low, high

        return Sampled(function(self.value), limits, self.too_few)


def p_text(p: float) -> str:
    return "–" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def by_unit(units: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """(unit, column) sums."""
    labels = np.asarray(units)
    labels = labels if labels.dtype.kind in "iu" else labels.astype(str)
    index = np.unique(labels, return_inverse=True)[1]
    return np.array([np.bincount(index, np.asarray(column, dtype=float)) for column in columns]).T


def too_few(*groups: np.ndarray, within: Bounds = ANY) -> bool:
    """Whether groups of subjects' values are too few for their mean, or for a difference."""
    sizes, everyone = np.array([len(group) for group in groups]), np.concatenate(groups)
    if sizes.min() < LEAST_SUBJECTS:
        return True
    alike = np.unique(everyone, return_counts=True)[1].max()
    if alike > 1 and len(everyone) - alike < LEAST_SUBJECTS:
        return True
    means, spreads = np.array([(group.mean(), group.std(ddof=1)) for group in groups]).T
    room = np.minimum(means - within[0], within[1] - means)
    # Values that spread so widely beside a bound must have a tail away from it.
    if np.any((spreads >= room / 2) & (sizes < LEAST_SUBJECTS_IF_SKEWED)):
        return True
    return len(groups) > 1 and bool(np.max(spreads / sizes**0.5) > _MOST_ERROR * room.max())


def from_shifts(
    value: float,
    shifts: np.ndarray,
    freedom: float,
    few: bool,
    within: Bounds = ANY,
    reach: float = 1,
) -> Sampled:
    """``shifts`` are each subject's pull on the value; their squares sum to its variance.

    With bounds, ``reach`` is the most, in logs, that is added for a tail that was missed.
    """
    error = float(np.sqrt(shifts @ shifts))
    if not error > 1e-12 * max(abs(value), 1):  # Subjects that are all alike show no spread.
        return Sampled(value, alike=bool(np.isfinite(error)))
    skew = _SKEW_ALLOWANCE * float(np.sum((shifts / error) ** 3))
    least, most = within
    room = (value - least, most - value)

    def limits(tail: float) -> Bounds:
        t = -float(stdtrit(max(freedom, 1), tail))
        if within == ANY or not min(room) > 0:
            # Student's interval, up to twice as long on the side of the sample's tail.
            return (
                value - t * error * (1 + min(max(-t * skew, 0), 1)),
                value + t * error * (1 + min(max(t * skew, 0), 1)),
            )
        # In logs or logits, with a term for the spread being least in the samples that fall short.
        half = t * error * (1 / room[0] + 1 / room[1])
        half = min(half + min(half**2, reach), 100)
        if np.isinf(most):
            return least + room[0] * np.exp(-half), least + room[0] * np.exp(half)
        centre = logit(room[0] / (most - least))
        low, high = least + (most - least) * expit([centre - half, centre + half])
        return low, high

    return Sampled(value, limits, few)


def _effective(counts: np.ndarray) -> float:
    """Kish's number of equal subjects that these unequal ones are worth."""
    return float(counts.sum() ** 2 / (counts @ counts))


def _jackknife(without: np.ndarray) -> np.ndarray:
    """The shifts, from a statistic's value without each subject."""
    return np.asarray((without.mean() - without) * np.sqrt(1 - 1 / len(without)))


def _ratio_shifts(totals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return _jackknife((totals.sum() - totals) / (counts.sum() - counts))


def ratio(
    totals: np.ndarray, counts: np.ndarray, within: Bounds = ANY, reach: float = 1
) -> Sampled:
    """The mean of all readings, from each subject's total and count of them.

    ``within`` is what a reading can be: any number, or those above a least one.
    """
    totals, counts = totals[counts > 0], counts[counts > 0]
    value = totals.sum() / counts.sum() if len(counts) else np.nan
    if len(counts) < LEAST_FOR_AN_INTERVAL:
        return Sampled(value)
    few = too_few(totals / counts, within=within)
    return from_shifts(
        value, _ratio_shifts(totals, counts), _effective(counts) - 1, few, within, reach
    )


def mean(values: np.ndarray, units: np.ndarray, within: Bounds = ANY) -> Estimate:
    totals, counts = by_unit(units, values, np.ones(len(values))).T
    return ratio(totals, counts, within).estimate()


def root_mean_square(values: np.ndarray, units: np.ndarray) -> Estimate:
    return root_from_sums(*moments(values, units))


def moments(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Three rows: each subject's sum of values, sum of their squares, and count."""
    return by_unit(units, values, values**2, np.ones(len(values))).T


def root_from_sums(totals: np.ndarray, squares: np.ndarray, counts: np.ndarray) -> Estimate:
    """The root mean square, from the `moments` of subjects who have readings."""
    return _mean_square(totals, squares, counts, 0).mapped(np.sqrt).estimate()


def _mean_square(
    totals: np.ndarray, squares: np.ndarray, counts: np.ndarray, centre: float
) -> Sampled:
    """About a centre. Subjects' own biases have a far longer tail than their scatter has.

    So each of the two gets limits of its own.
    """
    if not len(counts):
        return Sampled(np.nan)
    scatter = np.where(counts > 1, np.maximum(squares - totals**2 / counts, 0), 0)
    parts = [
        ratio(part, counts, POSITIVE, _SQUARES_REACH)
        for part in (scatter, (totals - centre * counts) ** 2 / counts)
    ]
    value = sum(part.value for part in parts)
    varied = [part for part in parts if np.isfinite(part.limits(0.025)[0])]

    def limits(tail: float) -> Bounds:
        below, above = np.hypot.reduce([np.subtract(p.limits(tail), p.value) for p in varied])
        return max(value - abs(below), 0), value + abs(above)

    return Sampled(value, limits, len(counts) < LEAST_SUBJECTS) if varied else Sampled(value)


def contrast(
    values: np.ndarray,
    units: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    within: Bounds = ANY,
) -> Sampled:
    """The mean where ``second`` holds less the mean where ``first`` does. A unit may be in both.

    ``within`` bounds the values, and never their difference.
    """
    if not first.any() or not second.any():
        return Sampled(np.nan)
    either = first | second
    columns = (np.where(first, values, 0), first, np.where(second, values, 0), second)
    sums = by_unit(units[either], *(column[either] for column in columns))
    value = sums[:, 2].sum() / sums[:, 3].sum() - sums[:, 0].sum() / sums[:, 1].sum()
    shifts, groups, variances, freedoms = np.zeros(len(sums)), [], [], []
    for sign, side in ((-1, sums[:, :2]), (1, sums[:, 2:])):
        present = side[:, 1] > 0
        totals, counts = side[present].T
        if len(counts) < LEAST_FOR_AN_INTERVAL:
            return Sampled(value)
        own = _ratio_shifts(totals, counts)
        shifts[present] += sign * own
        groups.append(totals / counts)
        variances.append(own @ own + 1e-100)
        freedoms.append(_effective(counts) - 1)
    # Welch's degrees of freedom, with a subject who is in both groups counted once.
    welch = sum(variances) ** 2 / np.sum(np.square(variances) / freedoms)
    freedom = max(welch * len(sums) / sum(map(len, groups)), min(freedoms))
    return from_shifts(value, shifts, freedom, too_few(*groups, within=within))


def difference(
    values: np.ndarray, units: np.ndarray, first: np.ndarray, second: np.ndarray
) -> Estimate:
    """`contrast` as an interval."""
    return contrast(values, units, first, second).estimate()


def limits_of_agreement(errors: np.ndarray, units: np.ndarray) -> tuple[Estimate, Estimate]:
    """Bland and Altman's limits for several readings of each subject, whose true value varies."""
    return limits_from_sums(*moments(errors, units))


def limits_from_sums(
    totals: np.ndarray, squares: np.ndarray, counts: np.ndarray
) -> tuple[Estimate, Estimate]:
    """The limits of agreement, from the `moments` of subjects who have readings."""
    if not len(counts):
        return Estimate(np.nan), Estimate(np.nan)
    bias, readings, subjects = ratio(totals, counts), counts.sum(), len(counts)
    # One-way analysis of variance: within subjects, and between them.
    within = max(np.sum(squares - totals**2 / counts), 0) / max(readings - subjects, 1)
    between = 0.0
    if subjects > 1:
        apart = np.sum((totals - bias.value * counts) ** 2 / counts) - (subjects - 1) * within
        between = max(apart, 0) / (readings - counts @ counts / readings)
    plain = _mean_square(totals, squares, counts, bias.value)
    scale = 1.96 * np.sqrt((within + between) / plain.value) if plain.value else 0
    half = plain.mapped(lambda variance: scale * np.sqrt(variance))
    # Where subjects' biases are skewed, a sample's mean and spread err together.
    pull = totals - bias.value * counts
    on_spread = squares - bias.value * (totals + pull) - plain.value * counts
    together = pull @ on_spread / (np.linalg.norm(pull) * np.linalg.norm(on_spread) or 1)
    return (
        bias.less(half, min(together, 0)).estimate(),
        bias.less(half.mapped(np.negative), min(-together, 0)).estimate(),
    )


def rate(hits: np.ndarray, units: np.ndarray) -> Sampled:
    """In %: Clopper and Pearson's limits at the size that clustering leaves (Korn and Graubard)."""
    if not len(hits):
        return Sampled(np.nan)
    events, counts = by_unit(units, hits, np.ones(len(hits))).T
    readings, subjects = counts.sum(), _effective(counts)
    share, worst = events.sum() / readings, readings / subjects
    effect = worst
    if 0 < share < 1 and len(counts) > 1:
        shifts = _ratio_shifts(events, counts)
        seen = np.clip(shifts @ shifts * readings / (share * (1 - share)), 1, worst)
        # A few subjects with events cannot show how events cluster, so the worst case fades slowly.
        showing = min(np.count_nonzero(events), np.count_nonzero(counts - events))
        effect = seen + (worst - seen) / (1 + showing) ** 2
    # The effect is estimated, from this many subjects, unless each has one reading.
    effect *= (stdtrit(max(subjects - 1, 1), 0.975) / stdtrit(max(readings - 1, 1), 0.975)) ** 2
    size = readings / min(effect, worst)
    yes, no = share * size, (1 - share) * size

    def limits(tail: float) -> Bounds:
        return (
            100 * betaincinv(yes, no + 1, tail) if yes else 0.0,
            100 * (1 - betaincinv(no, yes + 1, tail)) if no else 100.0,
        )

    return Sampled(100 * share, limits, len(counts) < LEAST_SUBJECTS)


def percentage(hits: np.ndarray, units: np.ndarray) -> Estimate:
    """`rate` as an interval. It holds with no hits too."""
    return rate(hits, units).estimate()
