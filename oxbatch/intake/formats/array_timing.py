"""Give each array its own rate or time array, and check them against the arrays' lengths."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from oxbatch.errors import InputError, require

from ..options import ReadOptions
from .array_columns import Column
from .claims import Claim, Claims, sense, signal_part, stated_rates
from .variables import Contents, Place

SPAN_TOLERANCE = 0.01
_TIMES = {"t", "ts", "time", "times", "timestamp", "timestamps", "datetime"}
_ASK = "Give the pulse signal's own with --rate HZ."


def same_span(first: Column, second: Column, tolerance: float = SPAN_TOLERANCE) -> bool:
    """Whether two signals last as long, but for a few samples. With no rates, by their lengths."""
    rates = (first.rate_hz, second.rate_hz) if first.rate_hz and second.rate_hz else (1.0, 1.0)
    spans = first.length / rates[0], second.length / rates[1]
    return abs(spans[0] - spans[1]) <= max(tolerance * max(spans), 2 / min(rates))


def span(column: Column) -> str:
    seconds = (
        f", {column.length / column.rate_hz:g} s at {column.rate_hz:g} Hz" if column.rate_hz else ""
    )
    return f"{column.label} ({column.length:,} samples{seconds})"


def find_times(columns: Sequence[Column]) -> list[Column]:
    """Give each column the time array of its length that claims it. Returns the time arrays."""
    claims = Claims(_TIMES, (column.place for column in columns))
    by_place = {column.place: column for column in columns}
    times = []
    for column in columns:
        group, leaf = column.place[:-1], column.place[-1:]
        if claims.named(leaf) and _rises(column):
            claims.add(column.place, column)
        elif column.date_kind() or (sense(column.place).time and _rises(column)):
            claims.put(Claim(column.place, group, frozenset(), column, doubtful=True))
        elif (
            leaf == ("x",)
            and (*group, "z") not in by_place
            and (partner := _partner(column, columns))
            and _rises(column)
        ):
            partner.time = column
        else:
            continue
        times.append(column)
    for column in columns:
        if column not in times and not column.time:
            found = claims.on(column.place, lambda c, n=column.length: c.value.length == n)
            column.time = found[0].value if found else None
    return times


def _rises(column: Column) -> bool:
    """Nearly always, since stamps may repeat or be reset. ``T`` may as well be a temperature."""
    values = column.numbers(next(column.stored()))
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.count_nonzero(steps > 0) > 3 * np.count_nonzero(steps < 0))


def _partner(x: Column, columns: Sequence[Column]) -> Column | None:
    place = (*x.place[:-1], "y")
    return next((c for c in columns if c.variable.place == place and c.length == x.length), None)


def find_rates(
    signals: Sequence[Column],
    main: Sequence[Column],
    contents: Contents,
    options: ReadOptions,
) -> set[Place]:
    """Set the rates that the file states. ``main`` are the signals that matter most.

    Returns the facts that were used.
    """
    arrays = [v.place for v in contents.variables if math.prod(v.shape) > 1]
    claims = stated_rates(contents.facts, [*arrays, *contents.unreadable])
    lead, held = main[0], {}
    settled = bool(options.rate_hz or lead.time)
    for column in signals:
        found = claims.on(column.place, lambda c, timed=column.time: not (c.doubtful and timed))
        if found and found[0].doubtful and column in main:
            found = found + claims.on(column.place, lambda claim: not claim.doubtful)
        if len({claim.value for claim in found}) == 1:
            held[column], column.rate_hz = found[0], found[0].value
        elif found and column in main:
            rivals = " and ".join(f"{'/'.join(c.source)} is {c.value:g}" for c in found)
            require(settled, f"it states two rates for {column.label}: {rivals}. {_ASK}")

    def general(column: Column) -> bool:
        claim = held.get(column)
        return bool(claim and not claim.subject and len(claim.scope) <= signal_part(column.place))

    if general(lead):
        _check_general(lead, held, [c for c in signals if general(c)], settled=settled)
    for column in signals:
        if general(column) and held[column] is held.get(lead) and not same_span(column, lead):
            column.rate_hz = None
    if options.rate_hz and not lead.rate_hz and not lead.time:
        lead.rate_hz = options.rate_hz
    for column in signals:
        alike = not column.rate_hz and column.time is lead.time and same_span(column, lead)
        if alike and lead.rate_hz:
            column.rate_hz = lead.rate_hz
    if lead in held and held[lead].doubtful and not options.rate_hz:
        contents.notes.append(held[lead].caution())
    return {claim.source for claim in held.values()}


def _check_general(
    lead: Column, held: Mapping[Column, Claim], general: Sequence[Column], *, settled: bool
) -> None:
    """A rate that names no signal is the main one's only if no other could own it."""
    source = "/".join(held[lead].source)
    anchors = [c for c in held if c not in general and sense(c.place).channel]
    if any(same_span(lead, anchor) for anchor in anchors):
        return
    rivals = anchors or [
        column
        for column in general
        if held[column] is held[lead]
        and not same_span(column, lead)
        and (sense(column.place).channel or column.length > lead.length)
    ]
    if rivals and not settled:
        raise InputError(
            f"{span(lead)} and {span(rivals[0])} would not last as long as each other, so "
            f"{source} may not be the rate of {lead.label}. {_ASK}"
        )
    if rivals:
        for column in general:
            column.rate_hz = None
