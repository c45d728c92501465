"""A recording's seconds as the time on the wall where it was made. `viewer-data.js` mirrors it."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from math import floor
from typing import NamedTuple

from oxbatch.errors import InputError, require
from oxbatch.intake.options import time_zone

_HOUR_S, _DAY_S = 3600, 86400


class Shift(NamedTuple):
    """From ``second`` on, the clock is ``offset_s`` ahead of UTC."""

    second: int
    offset_s: int
    name: str


@dataclass(frozen=True)
class Clock:
    origin: float | None
    """The first sample, in seconds since 1970. With None, times are counted from it."""
    shifts: tuple[Shift, ...]
    dated: bool
    """Whether a time of day comes twice, and so needs its date."""
    meaning: str

    @classmethod
    def of(cls, start: str | datetime | float | None, zone: str | None, seconds: range) -> "Clock":
        """A start that names no zone is in ``zone``. One that does is brought to it."""
        named = time_zone(zone)
        if start is None:
            meaning = "Times are from the first sample, since the recording gives no date."
            return cls(None, (), False, meaning)
        began = _moment(start)
        shown = named or began.tzinfo or UTC
        origin = (began if began.tzinfo else began.replace(tzinfo=shown)).timestamp()
        if named or hasattr(shown, "key"):
            meaning = f"Times are those of {shown}."
        elif began.tzinfo:
            meaning = f"Times are in {began.tzname()} throughout."
        else:
            meaning = "Times are by the recording's own clock, whose zone is not known."
        return cls(origin, _shifts(origin, shown, seconds), len(seconds) > _DAY_S, meaning)

    def text(self, second: float, *, date: bool = False) -> str:
        if self.origin is None:
            whole = floor(second)
            return f"{whole // _HOUR_S}:{whole // 60 % 60:02}:{whole % 60:02}"
        shift = self.shifts[max(bisect_right([s.second for s in self.shifts], second) - 1, 0)]
        wall = datetime(1970, 1, 1) + timedelta(seconds=self.origin + second + shift.offset_s)
        day = f"{wall:%a} {wall.day} {wall:%b}"
        day = f"{day} {wall.year}, " if date else (f"{day} " if self.dated else "")
        return f"{day}{wall:%H:%M:%S}" + (f" {shift.name}" if len(self.shifts) > 1 else "")

    def second_at(self, wall: time, seconds: range) -> int:
        """The first of ``seconds`` in which the clock shows ``wall``, or that whole minute."""
        require(
            self.origin is not None,
            f"The recording gives no date, so it has no {wall}. Give --at the time from its first "
            "sample, such as 90m.",
        )
        assert self.origin is not None
        wanted_s = wall.hour * _HOUR_S + wall.minute * 60 + wall.second
        stops = [*(shift.second for shift in self.shifts[1:]), seconds.stop]
        for shift, stop in zip(self.shifts, stops, strict=True):
            past_s = (floor(self.origin) + shift.second + shift.offset_s - wanted_s) % _DAY_S
            second = shift.second + (0 if past_s < 60 and not wall.second else -past_s % _DAY_S)
            if second < stop:
                return second
        raise InputError(
            f"The recording runs from {self.text(seconds[0])} to {self.text(seconds[-1])}, so it "
            f"has no {wall}. Give --at a time between them, or one from the start, such as 90m."
        )


def length(seconds: float) -> str:
    """Such as "45 s", "3 min 20 s" or "8 h 5 min"."""
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    parts = [(hours, "h"), (minutes, "min")] if hours else [(minutes, "min"), (rest, "s")]
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"


def _moment(start: str | datetime | float) -> datetime:
    try:
        if isinstance(start, datetime):
            return start
        if isinstance(start, str):
            return datetime.fromisoformat(start)
        return datetime.fromtimestamp(start, UTC)
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"start must be a date and time, such as 2026-03-14T22:30; got {start!r:.60}."
        ) from None


def _shifts(origin: float, zone: tzinfo, seconds: range) -> tuple[Shift, ...]:
    def at(second: int) -> Shift:
        local = (datetime.fromtimestamp(0, UTC) + timedelta(0, origin + second)).astimezone(zone)
        offset = local.utcoffset() or timedelta()
        return Shift(second, round(offset.total_seconds()), local.tzname() or "")

    shifts = [at(seconds.start)]
    for first in seconds[::_DAY_S]:
        day = range(first, min(first + _DAY_S, seconds.stop) + 1)
        if at(day[-1]).offset_s != (before := shifts[-1].offset_s):
            shifts.append(at(day[bisect_left(day, True, key=lambda s: at(s).offset_s != before)]))
    return tuple(shifts)
