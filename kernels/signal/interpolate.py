"""Curves through values that come once a beat, or once a sample."""

from math import prod

import numpy as np

from ..backend import Array, Backend
from ..loops import each
from ..loops.library import clip, first_at_least, single


def through(
    backend: Backend,
    knots: Array,
    values: Array,
    knot_run: Array,
    at: Array,
    at_run: Array,
    *,
    spline: bool = False,
) -> Array:
    """Interpolate (..., knot) values at the positions ``at``, from knots of the same run alone.

    The knots and their runs are in order. The result is float32, as `curve_at` gives it.
    """
    rows = values.reshape(prod(values.shape[:-1]), len(knots))

    @each(backend, len(rows), len(at))
    def curve(row: int, point: int) -> float:
        run = at_run[point]
        own = range(first_at_least(knot_run, run), first_at_least(knot_run, run + 1))
        return curve_at(knots, rows[row], own, first_at_least(knots, at[point]), at[point], spline)

    return curve.reshape(*values.shape[:-1], len(at))


def curve_at(
    knots: Array, values: Array, own: range, following: int, position: float, spline: bool
) -> float:
    """For an item: the curve through its ``own`` knots, given the first at or after the position.

    The curve holds its value beyond the outer knots, and is NaN if there are none. The spline is
    the local cubic whose slope at a knot is that between the knots on either side.
    """
    if len(own) == 0:
        return np.nan
    first, last = own.start, own.stop - 1
    before, after = clip(following - 1, first, last), clip(following, first, last)

    def apart(late: int, early: int) -> float:
        return max(single(knots[late] - knots[early]), 1)

    def rise(late: int, early: int) -> float:
        return single(values[late] - values[early])

    span, step = apart(after, before), rise(after, before)
    part = clip(np.float32(position - knots[before]) / span, 0, 1)
    curve = np.float32(values[before]) + part * step
    if spline and after != before:
        earlier, later = max(before - 1, first), min(after + 1, last)
        leaving = rise(after, earlier) / apart(after, earlier) * span - step
        arriving = rise(later, before) / apart(later, before) * span - step
        curve += part * (1 - part) * (leaving * (1 - part) - arriving * part)
    return curve
