"""Whether one group reads higher than another at like saturations."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from oxbatch.cohorts import intervals
from oxbatch.cohorts.intervals import Sampled

from .accuracy import LEAST_SUBJECTS, Bands, at_band, tally
from .skin import Grouping

LOW, HIGH = "70 to 85", "above 85"
NOT_GIVEN = "(not given)"
LEAST_FLAGGED = 1.0
"""Points. Monitors show whole ones."""
ITA_ENDS = (50, -50)
_REFERENCE_ERROR = 0.5
"""The SD, in points, that is allowed for in a reference reading."""

_COLUMNS = ["covariate", "skin", "band", "group", "against", "subjects", "bias"]


def bands_of(reference: np.ndarray) -> Bands:
    """Wider than those of accuracy, since each is split again by group."""
    bands = {
        "below 70": reference < 70,
        LOW: (reference >= 70) & (reference <= 85),
        HIGH: reference > 85,
    }
    return {name: inside for name, inside in bands.items() if inside.any()}


def line_across_ita(errors: np.ndarray, units: np.ndarray, ita: np.ndarray) -> Sampled:
    """The rise in bias from the first of `ITA_ENDS` to the second, along a straight line.

    The line goes through the subjects' means. Its variance is MacKinnon and White's HC3, since
    dark skin may also scatter more.
    """
    total, angles, count = intervals.by_unit(units, errors, ita, np.ones(len(errors))).T
    x, y, subjects = angles / count, total / count, len(count)
    if subjects < 2 or np.ptp(x) < 1e-6:
        return Sampled(np.nan)
    x, y = x - x.mean(), y - y.mean()
    weights, span = x / (x @ x), ITA_ENDS[1] - ITA_ENDS[0]
    slope, leverage = weights @ y, 1 / subjects + weights * x
    if subjects < 4 or leverage.max() > 1 - 1e-9:
        return Sampled(span * slope)
    shifts = span * weights * (y - slope * x) / (1 - leverage)
    return intervals.from_shifts(span * slope, shifts, subjects - 2, subjects < LEAST_SUBJECTS)


def at_like_saturations(
    compare: Callable[[np.ndarray], Sampled],
    errors: np.ndarray,
    reference: np.ndarray,
    units: np.ndarray,
    covariate: np.ndarray,
) -> Sampled:
    """``compare(errors)``, less what comes of one side having been at lower saturations.

    The errors' slope on the reference is taken at a fixed ``covariate``, as in an analysis of
    covariance, so that a true difference between the sides does not pass for a slope.
    """
    apart = compare(reference).value
    if not abs(apart) > 1e-6:
        return compare(errors)
    design = np.column_stack([np.ones(len(errors)), covariate])
    both = np.column_stack([reference, errors])
    x, y = (both - design @ np.linalg.lstsq(design, both)[0]).T
    x = np.where(np.abs(x) < 1e-6, 0, x)
    if not x.any():  # Each side is at one saturation, so nothing tells the two causes apart.
        return Sampled(compare(errors).value)
    slope = intervals.ratio(*intervals.by_unit(units, x * y, x * x).T)
    found = compare(errors - slope.value * reference)
    if np.isfinite(slope.limits(0.025)[0]):
        doubt = slope.mapped(lambda other: apart * (other - slope.value))
        found = found.less(Sampled(0, doubt.limits))
    # The reference's own error makes a false slope, which is steep if each side is on a plateau.
    false = apart * min(_REFERENCE_ERROR**2 / x.var(), 1)

    def limits(tail: float) -> intervals.Bounds:
        low, high = found.limits(tail)
        return low - max(false, 0), high - min(false, 0)

    return Sampled(found.value, limits, found.too_few)


def pooled(
    errors: np.ndarray,
    reference: np.ndarray,
    units: np.ndarray,
    groupings: Sequence[Grouping],
    limit: float,
) -> pd.DataFrame:
    """For each two groups of each covariate, how much higher one reads over all saturations."""
    rows = [
        (grouping.covariate, *pair, bias, bias.low > 0 or bias.high < 0, abs(bias.value) > limit)
        for grouping in groupings
        for *pair, _, sampled in _between_groups(errors, reference, units, grouping.groups)
        for bias in [sampled.estimate()]
    ]
    return pd.DataFrame(
        rows, columns=["covariate", "group", "against", "bias", "excludes_zero", "over_limit"]
    )


def in_bands(
    errors: np.ndarray, reference: np.ndarray, units: np.ndarray, groupings: Sequence[Grouping]
) -> pd.DataFrame:
    """The same in each band, with the smaller group's ``subjects``, and what is ``flagged``.

    A flag needs `LEAST_FLAGGED` points and a ``p_corrected`` under 0.05. That is by Bonferroni's
    rule, for the number of its covariate's comparisons. The scales of skin count as one covariate.
    """
    rows = []
    for grouping in groupings:
        for band, inside in bands_of(reference).items():
            inside = inside & np.isfinite(errors) & (grouping.groups.codes >= 0)
            own = errors[inside], reference[inside], units[inside]
            found = list(_between_groups(*own, grouping.groups[inside]))
            if grouping.ita is not None and inside.any():
                ita = grouping.ita[inside]
                across = partial(line_across_ita, units=units[inside], ita=ita)
                line = at_like_saturations(across, *own, ita)
                names = f"ITA {ITA_ENDS[1]}", f"ITA {ITA_ENDS[0]}, on a fitted line"
                if np.isfinite(line.value):
                    found.append((*names, len(set(units[inside])), line))
            rows += [(grouping.covariate, grouping.is_skin, band, *row) for row in found]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"skin": bool})
    family = table["covariate"].mask(table["skin"], "")
    p = pd.Series([bias.p_value() for bias in table["bias"]], dtype=float)
    corrected = (p * p.groupby(family).transform("count")).clip(upper=1)
    large = np.array([abs(bias.value) >= LEAST_FLAGGED for bias in table["bias"]], dtype=bool)
    return table.assign(
        bias=pd.Series([bias.estimate() for bias in table["bias"]], dtype=object),
        p_corrected=corrected,
        flagged=large & (corrected < 0.05),
    )


def _between_groups(
    errors: np.ndarray, reference: np.ndarray, units: np.ndarray, groups: pd.Categorical
) -> Iterator[tuple[str, str, int, Sampled]]:
    masks = {name: groups.codes == code for code, name in enumerate(groups.categories)}
    sizes = {name: len(set(units[mask])) for name, mask in masks.items() if mask.any()}
    for first, second in combinations(sizes, 2):
        rows = masks[first] | masks[second]
        side = masks[second][rows]
        between = partial(intervals.contrast, units=units[rows], first=~side, second=side)
        bias = at_like_saturations(between, errors[rows], reference[rows], units[rows], side)
        yield second, first, min(sizes[first], sizes[second]), bias


def by_group(
    pairs: pd.DataFrame, reference: np.ndarray, units: np.ndarray, groupings: Sequence[Grouping]
) -> pd.DataFrame:
    """Each group's `tally` in each band."""
    rows = [
        {"covariate": grouping.covariate, "band": band, "group": name, **tally(pairs, units, own)}
        for grouping in groupings
        for band, inside in bands_of(reference).items()
        for code, name in [*enumerate(grouping.groups.categories), (-1, NOT_GIVEN)]
        if (own := inside & (grouping.groups.codes == code)).any()
    ]
    columns = ["covariate", "band", "group", *tally(pairs, units, np.zeros(len(pairs), dtype=bool))]
    return pd.DataFrame(rows, columns=columns)


def flags_in_words(contrasts: pd.DataFrame) -> list[str]:
    return [
        f"Differential bias flagged {at_band(str(row.band))}, by {row.covariate}: "
        f"{row.group} against {row.against}, {row.bias}."
        for row in contrasts[contrasts["flagged"]].itertuples()
    ]
