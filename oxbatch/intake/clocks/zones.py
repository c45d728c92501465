"""Local time, with its repeated and skipped hours."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from oxbatch.analysis.spans import stretches
from oxbatch.errors import InputError

_STEP_S = 900
"""Zones change their offsets only on the quarter hour."""
_1970 = datetime(1970, 1, 1, tzinfo=UTC)


def moment(seconds: float, kind: str, zone: ZoneInfo | None) -> datetime:
    """The datetime of an "instant" or "wall" reading."""
    try:
        instant = _1970 + timedelta(seconds=round(seconds, 3))
        return (
            instant.astimezone(zone or UTC) if kind == "instant" else instant.replace(tzinfo=zone)
        )
    except (OverflowError, ValueError):
        raise InputError("its dates lie outside the calendar. Check the time column.") from None


def seconds_between(early: datetime, late: datetime) -> float:
    """Elapsed time. If one has no time zone, both are read as the same wall clock."""
    if early.tzinfo and late.tzinfo:
        return late.timestamp() - early.timestamp()
    return (late.replace(tzinfo=None) - early.replace(tzinfo=None)).total_seconds()


def both_offsets(wall: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    """The offsets from UTC before and after any change at each local time, in seconds.

    The first is the larger in a repeated hour, and the smaller in a skipped one.
    """
    quarters, which = np.unique(wall // _STEP_S, return_inverse=True)
    moments = [moment(quarter * _STEP_S, "wall", zone) for quarter in quarters]
    return np.array([[_offset_s(when, fold) for when in moments] for fold in (0, 1)])[:, which]


def _offset_s(when: datetime, fold: int) -> float:
    return (when.replace(fold=fold).utcoffset() or timedelta()).total_seconds()


def doubt_about(when: datetime) -> str | None:
    """A note, if a local time happens twice or never."""
    first, second = _offset_s(when, 0), _offset_s(when, 1)
    local = f"{when:%Y-%m-%d %H:%M:%S}"
    if first > second:
        return (
            f"{local} is ambiguous: that hour is repeated in {when.tzinfo} when daylight saving "
            "ends. The first is taken. To settle it, write the time with its offset from UTC."
        )
    if first < second:
        return (
            f"{local} does not exist in {when.tzinfo}, where daylight saving skips that hour. "
            "The clock is taken not to have changed. Check --timezone."
        )
    return None


def offsets_in_sequence(
    wall: np.ndarray, back: np.ndarray, joined: np.ndarray, zone: ZoneInfo, notes: list[str]
) -> np.ndarray:
    """The offset of each of some local times that were written one after another.

    For each step between them, ``back`` says that the clock turned back, and ``joined`` that no
    time was lost. They settle which pass through a repeated hour is meant, where anything does.
    """

    def doubt(position: int) -> None:
        notes.append(doubt_about(moment(wall[position], "wall", zone)) or "")

    first, second = both_offsets(wall, zone)
    if (first < second).any():
        doubt(int(np.argmax(first < second)))
        return np.full(len(wall), first[0])
    offsets = first.copy()
    for low, high in stretches(first > second).T.tolist():
        turns = np.flatnonzero(back[low : high - 1])
        came, goes = low > 0 and joined[low - 1], high < len(wall) and joined[high - 1]
        if len(turns):
            offsets[low + turns[0] + 1 : high] = second[low]
        elif came == goes or not joined[low : high - 1].all():
            doubt(low)
        elif goes:
            offsets[low:high] = second[low]
    return offsets
