"""Curves through values that come once a beat, or once a sample."""

from ..backend import Array, Backend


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

    The curve holds its value beyond a run's outer knots, and is NaN in a run that has none. The
    spline is the local cubic whose slope at a knot is that between the knots on either side.
    """
    xp = backend.xp
    last = len(knots) - 1
    if last < 0:
        return xp.full((*values.shape[:-1], len(at)), float("nan"), dtype=xp.float32)
    knots, at = knots.astype(xp.float64), at.astype(xp.float64)

    def own(index: Array, otherwise: Array) -> Array:
        index = xp.clip(index, 0, last)
        return xp.where(knot_run[index] == at_run, index, otherwise)

    def value(index: Array) -> Array:
        return xp.take(values, index, axis=-1)

    def apart(late: Array, early: Array) -> Array:
        return xp.maximum(knots[late] - knots[early], 1).astype(xp.float32)

    following = xp.searchsorted(knots, at)
    before = own(following - 1, xp.minimum(following, last))
    after = own(following, before)
    span = apart(after, before)
    part = xp.clip((at - knots[before]).astype(xp.float32) / span, 0, 1)
    rise = value(after) - value(before)
    curve = value(before) + part * rise
    if spline:
        earlier, later = own(before - 1, before), own(after + 1, after)
        leaving = (value(after) - value(earlier)) / apart(after, earlier) * span - rise
        arriving = (value(later) - value(before)) / apart(later, before) * span - rise
        curve += (after != before) * part * (1 - part) * (leaving * (1 - part) - arriving * part)
    return xp.where(knot_run[before] == at_run, curve, float("nan"))
