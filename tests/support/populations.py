"""Simulated samples from populations whose truth is known, for measuring intervals' coverage."""

from functools import cache, partial

import numpy as np
from scipy import stats

from oxbatch.cohorts import intervals
from oxbatch.cohorts.intervals import POSITIVE
from oxbatch.studies.adjustment import effects

PERCENT = (0.0, 100.0)


def _t90(draw, size, zeros=0.4):
    return np.minimum(draw.lognormal(0.7, 1.5, size), 100) * (draw.random(size) > zeros)


def _severe(draw, size):
    return np.where(draw.random(size) < 0.2, draw.gamma(4, 8, size), draw.gamma(2, 1.5, size))


FIGURES = {
    "normal (pulse rate)": (lambda draw, size: draw.normal(72, 10, size), POSITIVE),
    "left-skewed (mean SpO2)": (lambda draw, size: 99 - draw.lognormal(1.2, 0.6, size), PERCENT),
    "against its ceiling (coverage)": (lambda draw, size: draw.beta(5, 0.5, size), (0.0, 1.0)),
    "log-normal, σ 1 (ODI)": (lambda draw, size: draw.lognormal(2, 1, size), POSITIVE),
    "log-normal, σ 1.5 (area)": (lambda draw, size: draw.lognormal(2, 1.5, size), POSITIVE),
    "one in five severe (ODI)": (_severe, POSITIVE),
    "40 % zeros (T90)": (_t90, PERCENT),
    "80 % zeros (T88)": (partial(_t90, zeros=0.8), PERCENT),
}


def nights(name, draw, subjects):
    """Each subject's mean of one to five recordings, of which each may be the subject's usual."""
    population = FIGURES[name][0]
    units = np.repeat(np.arange(subjects), draw.integers(1, 6, subjects))
    usual, odd = population(draw, subjects)[units], population(draw, len(units))
    values = np.where(draw.random(len(units)) < 0.85, usual, odd)
    return np.bincount(units, values) / np.bincount(units)


@cache
def true_mean(name):
    return FIGURES[name][0](np.random.default_rng(0), 1_000_000).mean()


def figure_mean(name, draw, subjects):
    values = nights(name, draw, subjects)
    return intervals.mean(values, np.arange(subjects), FIGURES[name][1]), true_mean(name)


def group_difference(name, draw, subjects):
    """Half of the subjects are half as far from the bound that the figure lies against."""
    within, second = FIGURES[name][1], np.arange(subjects) % 2 == 1
    bound = min(within, key=lambda end: abs(end - true_mean(name)))
    values = nights(name, draw, subjects)
    values = np.where(second, (values + bound) / 2, values)
    found = intervals.contrast(values, np.arange(subjects), ~second, second, within)
    return found.estimate(), (bound - true_mean(name)) / 2


def paired_difference(name, draw, subjects):
    """A second method reads 30 % lower, give or take."""
    first = nights(name, draw, subjects)
    both = np.concatenate([first, first * draw.uniform(0.4, 1, subjects)])
    second = np.arange(2 * subjects) >= subjects
    units = np.tile(np.arange(subjects), 2)
    found = intervals.contrast(both, units, ~second, second, FIGURES[name][1])
    return found.estimate(), -0.3 * true_mean(name)


def adjusted_difference(name, draw, subjects):
    """As `group_difference`, but the second group is older, and age moves the figure."""
    population, within = FIGURES[name]
    bound = min(within, key=lambda end: abs(end - true_mean(name)))
    room = true_mean(name) - bound
    units = np.repeat(np.arange(subjects), draw.integers(1, 6, subjects))
    second = units % 2 == 1
    age = (draw.normal(0, 1, subjects)[units] + second).clip(-2, 3)
    usual, odd = population(draw, subjects)[units], population(draw, len(units))
    values = np.where(draw.random(len(units)) < 0.85, usual, odd) - bound
    values = bound + values * np.where(second, 0.5, 1) + 0.05 * room * (age + 2)
    design = np.column_stack([~second, second, age])
    return next(effects(values, design, 2, units, within)).estimate(), -room / 2


BIASES = {
    "normal, SD 1": (lambda draw, size: draw.normal(0, 1, size), 1.0),
    "normal, SD 2.5": (lambda draw, size: draw.normal(0, 2.5, size), 2.5),
    "skewed, SD 1.4": (lambda draw, size: draw.gamma(2, 1, size) - 2, np.sqrt(2)),
}


def device_errors(statistic, name, draw, subjects):
    """5 to 40 pairs a subject, with a bias of 0.5, each subject's own, and noise of SD 1.5."""
    own, between = BIASES[name]
    units = np.repeat(np.arange(subjects), draw.integers(5, 41, subjects))
    errors = 0.5 + own(draw, subjects)[units] + draw.normal(0, 1.5, len(units))
    spread, second = np.hypot(between, 1.5), units % 2 == 1
    if statistic == "Bias":
        return intervals.mean(errors, units), 0.5
    if statistic == "Arms":
        return intervals.root_mean_square(errors, units), np.hypot(0.5, spread)
    if statistic == "Difference in bias":
        return intervals.difference(errors + 2 * second, units, ~second, second), 2
    upper = statistic == "Upper limit of agreement"
    truth = 0.5 + (1.96 if upper else -1.96) * spread
    return intervals.limits_of_agreement(errors, units)[upper], truth


RATES = {
    "2 %, independent": (0.02, 1e-6),
    "2 %, clustered": (0.02, 0.3),
    "10 %, clustered": (0.1, 0.3),
    "40 %, clustered": (0.4, 0.3),
}


def _rate(draw, subjects, share, correlation):
    """1 to 20 readings a subject, most subjects having few."""
    units = np.repeat(np.arange(subjects), np.minimum(draw.geometric(0.18, subjects), 20))
    size = 1 / correlation - 1
    own = draw.beta(share * size, (1 - share) * size, subjects)
    return intervals.rate(draw.random(len(units)) < own[units], units)


def percentage(name, draw, subjects):
    return _rate(draw, subjects, *RATES[name]).estimate(), 100 * RATES[name][0]


def rate_difference(name, draw, subjects):
    share, correlation = RATES[name]
    first, second = (_rate(draw, subjects // 2, k * share, correlation) for k in (1, 2))
    return second.less(first).estimate(), 100 * share


ERROR_STATISTICS = (
    "Bias", "Arms", "Lower limit of agreement", "Upper limit of agreement", "Difference in bias",
)  # fmt: skip
CASES = {
    (interval, name): partial(case, name)
    for interval, case, names in (
        ("Mean", figure_mean, FIGURES),
        ("Difference of groups", group_difference, FIGURES),
        ("Paired difference", paired_difference, FIGURES),
        ("Adjusted difference", adjusted_difference, FIGURES),
        *((name, partial(device_errors, name), BIASES) for name in ERROR_STATISTICS),
        ("Percentage", percentage, RATES),
        ("Difference of percentages", rate_difference, RATES),
    )
    for name in names
}


def measure(case, subjects, studies, seed=0):
    """In % of studies: covered; marked as too few; missed and not marked. Then the width.

    That is the median width over the range of the middle 95 % of the estimates.
    """
    draw = np.random.default_rng([seed, subjects])
    found, truths = zip(*(case(draw, subjects) for _ in range(studies)), strict=True)
    values, lows, highs = np.array(found).T
    covered = (lows <= truths) & (np.array(truths) <= highs)
    marked = np.array([estimate.too_few for estimate in found])
    width = np.nanmedian(highs - lows) / stats.iqr(values, rng=(2.5, 97.5))
    return 100 * covered.mean(), 100 * marked.mean(), 100 * (~covered & ~marked).mean(), width
