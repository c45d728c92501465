"""Whose each second of a recording is."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from math import inf
from zoneinfo import ZoneInfo

from .ledger import SharedBed
from .occupancy import Stay


def start_of(stated: str, zone: ZoneInfo) -> float:
    """A recording's start, in seconds since 1970."""
    start = datetime.fromisoformat(stated)
    return (start if start.tzinfo else start.replace(tzinfo=zone)).timestamp()


def stays_in(
    recording: str,
    start: float,
    subject: str | None,
    rows: list[Stay] | None,
    bed: SharedBed | None,
) -> list[Stay]:
    """All time but what was erased, in order.

    The occupancy table's ``rows`` come first. Where it lists the bed at all, the manifest's
    present subject says nothing of the time between them, though its earlier ones still do.
    """
    holders = bed.holders if bed else [(0, subject)]
    ends = [*(start + second for second, _ in holders[1:]), inf]
    stays: list[Stay] = []
    for (second, holder), end in zip(holders, ends, strict=True):
        basis = "handover" if second else "manifest"
        basis = "unoccupied" if rows is not None and end == inf else basis
        stay = Stay(recording, holder, start + second, end, basis)
        stays += _outside(stay, ((row.start, row.end) for row in rows or ()))
    erased = sorted((start + first, start + stop) for first, stop in bed.erased) if bed else []
    left = (piece for stay in [*stays, *(rows or ())] for piece in _outside(stay, erased))
    return sorted(left, key=lambda stay: stay.start)


def _outside(stay: Stay, spans: Iterable[tuple[float, float]]) -> Iterator[Stay]:
    """What is left of a stay without some spans, which come in order of their starts."""
    since = stay.start
    for start, end in [*spans, (inf, inf)]:
        if since < min(start, stay.end):
            yield replace(stay, start=since, end=min(start, stay.end))
        since = max(since, end)
