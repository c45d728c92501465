"""Find which columns tell the time, and for which others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from oxbatch.errors import InputError, require
from oxbatch.intake.formats.table import Table
from oxbatch.intake.names import TimeName, key, time_name, words
from oxbatch.intake.options import TIME_UNITS

from .dates import DAY_S
from .time_units import Unit, counting, day_start, times_of_day

_FIELDS = {
    "year": ("year", "yyyy"), "month": ("month",), "day": ("day",),
    "hour": ("hour", "hours", "hh"), "minute": ("minute", "minutes", "min", "mm"),
    "second": ("second", "seconds", "sec", "ss"),
    "millisecond": ("millisecond", "milliseconds", "ms", "msec"),
}  # fmt: skip
_FIELD_S = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
_DATE_WORDS = {"date", "day", "datum", "fecha", "start"}
_OF_THE_ROW = {"record", "recording", "measurement", "sample", "reading", "log", "local", "utc"}
"""Words beside "date" that leave it the row's own, where "admission" or "birth" do not."""
_BODY_TEMPERATURE = (15, 45)
_MOST_RIVALS = 8
_HEAD_ROWS = 5000


@dataclass(frozen=True)
class Stamps:
    """The columns that together give each row's time."""

    parts: Mapping[str, int] = field(hash=False)
    """By what each holds: "time", "date", or one of `_FIELDS`."""
    kind: str | None
    """One of `dates.KINDS`, if they give seconds on a calendar or a clock."""
    unit: str | None = None
    sure: bool = True
    """Whether the name or the user says that this is the time, and not only that it may be."""
    packed: Unit | None = None
    """For a time of day that is written as a number, such as 2230."""
    utc: bool = False
    """Whether the name says that its dates are in UTC."""
    dated_by: "Stamps | None" = None
    """Coarser stamps of the same rows, which give the date that these lack."""

    @property
    def columns(self) -> list[int]:
        return list(self.parts.values())

    def label(self, table: Table) -> str:
        return " and ".join(map(table.label, self.columns))

    def combine(self, values: Sequence[np.ndarray], date_before: float = np.nan) -> np.ndarray:
        """A date may be written only where it changes, so ``date_before`` carries on."""
        part = dict(zip(self.parts, values, strict=True))
        if "hour" in part:
            time = sum(part[name] * seconds for name, seconds in _FIELD_S.items() if name in part)
        else:
            time = self.packed(part["time"]) if self.packed else part["time"]
        if "hour" not in part and "millisecond" in part:
            time = time + part["millisecond"] / 1000
        if "half" in part:
            hour = time % DAY_S
            time = time - hour + hour % (DAY_S / 2) + part["half"]
        if "year" in part:
            return np.asarray(time + day_start(part["year"], part["month"], part["day"]))
        if "date" in part:
            date = pd.Series(np.append(date_before, part["date"])).ffill().to_numpy()[1:]
            return np.asarray(_midnight(date) + time * TIME_UNITS[self.unit or "s"])
        return np.asarray(time)


def _midnight(date: np.ndarray) -> np.ndarray:
    """From seconds since 1970, a day number, or 20260314."""
    typical = np.nanmedian(date) if np.isfinite(date).any() else 0
    if 1.9e7 < typical < 2.2e7 and typical % DAY_S:
        return day_start(date // 1e4, date % 1e4 // 100, date % 100)
    return counting(DAY_S, typical)(date) if 0 < typical < 3e6 else date


def head_of(table: Table, column: int) -> np.ndarray:
    """A column's first values; none if it cannot be read."""
    try:
        values = table.head(column)
    except (ValueError, TypeError, NotImplementedError):
        return np.empty(0)
    return values[np.isfinite(values)][:_HEAD_ROWS]


def stamps_of(table: Table, column: int, unit: str | None = None) -> Stamps:
    """A column, with any others that hold the rest of its date and time."""
    fraction = _milliseconds(table)
    whole = [
        c for c in range(len(table.names)) if fraction is not None and _in_whole_seconds(table, c)
    ]
    stamps = _with_date(table, whole[0] if whole and column == fraction else column, unit)
    if fraction is not None and stamps.parts.get("time") in whole:
        stamps = replace(stamps, parts={**stamps.parts, "millisecond": fraction})
    near = range(max(column - 2, 0), min(column + 3, len(table.names)))
    halves = [c for c in near if stamps.kind and _is_half_of_day(table, c)]
    utc = any({"utc", "gmt"} & set(words(table.names[c])) for c in stamps.columns)
    parts = {**stamps.parts, "half": halves[0]} if halves else stamps.parts
    kind = "instant" if utc and stamps.kind == "wall" else stamps.kind
    return replace(stamps, parts=parts, kind=kind, utc=utc)


def _milliseconds(table: Table) -> int | None:
    """The column that counts them within each second."""
    for column, name in enumerate(table.names):
        if key(name) in _FIELDS["millisecond"] and len(head := head_of(table, column)):
            return column if head.max() < 1000 and (np.diff(head) < 0).any() else None
    return None


def _in_whole_seconds(table: Table, column: int) -> bool:
    head = head_of(table, column) if table.holds_dates(column) else np.empty(0)
    return bool((head % 60).any() and not (head % 1).any())


def _is_half_of_day(table: Table, column: int) -> bool:
    """Whether it holds AM and PM."""
    named = key(table.names[column]) in ("ampm", "amorpm", "meridiem", "period", "")
    head = head_of(table, column) if named and table.holds_dates(column) else np.empty(0)
    return len(head) > 0 and bool(np.isin(head, (0, DAY_S / 2)).all())


def _with_date(table: Table, column: int, unit: str | None) -> Stamps:
    keys = [key(name.partition("(")[0]) for name in table.names]
    fields = {
        name: keys.index(spelling)
        for name, spellings in _FIELDS.items()
        for spelling in spellings
        if spelling in keys
    }
    calendar = {name: fields[name] for name in ("year", "month", "day") if name in fields}
    calendar = calendar if len(calendar) == 3 else {}
    kind: str | None
    if {"hour", "minute"} <= fields.keys() and column in fields.values():
        parts, kind = {name: fields[name] for name in _FIELD_S if name in fields}, "clock"
    else:
        parts, kind = {"time": column}, table.date_kind(column)
    named = time_name(table.names[column])
    unit = None if kind else unit or (named.unit if named else None)
    if kind == "wall" and is_date_alone(table, column):
        clocks = [c for c in range(len(keys)) if c != column and table.holds_dates(c)]
        for other in sorted(clocks, key=lambda c: abs(c - column - 0.5))[:_MOST_RIVALS]:
            if table.date_kind(other) == "clock" and _date_for(table, other) == column:
                return Stamps({"time": other, "date": column}, "wall")
    if kind == "clock" and calendar:
        return Stamps(parts | calendar, "wall")
    date = _date_for(table, column) if kind in ("clock", None) else None
    if date is not None and kind is None:
        # A spreadsheet's time of day is a fraction. Other numbers are no part of the date.
        head = head_of(table, column)
        if not unit and (packed := times_of_day(head)):
            return Stamps(parts | {"date": date}, "wall", packed=packed[0])
        if table.holds_dates(date) or unit not in (None, "d") or head.max(initial=0) >= 1:
            return Stamps(parts, None, unit)
        unit = "d"
    return (
        Stamps(parts, kind, unit) if date is None else Stamps(parts | {"date": date}, "wall", unit)
    )


def is_date_alone(table: Table, column: int) -> bool:
    if table.holds_dates(column):
        # An ambiguous date is an error, and must not pass for no date.
        return table.date_kind(column) == "wall" and not (head_of(table, column) % DAY_S).any()
    head = head_of(table, column)
    dated = len(head) > 0 and not (head % 1).any()
    return dated and (1.9e7 < head[0] < 2.2e7 or counting(DAY_S, head[0]).kind == "wall")


def _date_for(table: Table, time: int) -> int | None:
    """The column of dates that is named as the time's is, or else plainly, or lies beside it."""
    own = time_name(table.names[time])
    ranked = []
    for column, name in enumerate(table.names):
        owner = set(words(name)) - _DATE_WORDS - {"dd", "mm", "yy", "yyyy"}
        if name and not set(words(name)) & _DATE_WORDS:
            continue
        alike, distance = bool(own and owner == own.owner), abs(column - time)
        if (alike or owner <= _OF_THE_ROW) and (name or distance == 1):
            ranked.append((not alike, bool(owner), distance, column))
    return next((c for *_, c in sorted(ranked) if c != time and is_date_alone(table, c)), None)


def candidates(table: Table, taken: Sequence[int] = ()) -> dict[int, TimeName]:
    """The columns that may be times, by their names or their cells."""
    found = {}
    for column, name in enumerate(table.names):
        named = time_name(name)
        dated = table.holds_dates(column) and (column < 2 or bool(name))
        dated = dated and not _is_half_of_day(table, column)
        if column not in taken and (named or dated):
            found[column] = named or TimeName(1, None, frozenset(words(name)))
    keys = set(map(key, table.names))
    if keys & set(_FIELDS["hour"]) and keys & set(_FIELDS["minute"]):
        hour = next(c for c, name in enumerate(table.names) if key(name) in _FIELDS["hour"])
        found[hour] = TimeName(3, None, frozenset())
    return found


def clocks(
    table: Table, used: Sequence[int], given: int | None, unit: str | None
) -> dict[int, Stamps]:
    """The stamps of each ``used`` column that has any. The first is the light, if there is any."""
    named = {} if table.monitor_format else candidates(table, used)
    named = {c: name for c, name in named.items() if c not in table.time_columns.values()}
    own = _own_columns(table, named) | table.time_columns
    if given is not None and used[0] in own:
        own = {column: given if time == own[used[0]] else time for column, time in own.items()}
    found = {time: stamps_of(table, time, unit) for time in {own[c] for c in used if c in own}}
    stamps = {column: found[own[column]] for column in used if column in own}
    rest = [column for column in used if column not in own]
    free = {column: name for column, name in named.items() if column not in own.values()}
    if rest and given is not None and used[0] not in own:
        shared: Stamps | None = stamps_of(table, given, unit)
    else:
        free = {
            c: n for c, n in free.items() if rest and table.rates_hz[c] == table.rates_hz[rest[0]]
        }
        shared = _best(table, free, unit)
    if shared:
        rate_hz = table.rates_hz[shared.columns[0]]
        stamps |= {column: shared for column in rest if table.rates_hz[column] == rate_hz}
    return stamps


def _own_columns(table: Table, named: Mapping[int, TimeName]) -> dict[int, int]:
    """Each column's own time column: one named after it, or the last of several named alike."""
    own = {}
    stems = {c: key(table.names[c]).rstrip("0123456789") for c in named}
    repeated = [c for c in named if stems[c] and list(stems.values()).count(stems[c]) > 1]
    in_turn = len(repeated) > 1 and all(c + 1 not in repeated for c in repeated)
    for column, name in enumerate(table.names):
        if column in named:
            continue
        mine = words(name)
        owners = [
            (len(time.owner), -abs(c - column), c)
            for c, time in named.items()
            if time.owner
            and not all(map(str.isdecimal, time.owner))
            and all(
                any(w == word or (w[:3] == word[:3] == "acc") for w in mine) for word in time.owner
            )
        ]
        before = [c for c in repeated if c < column] if in_turn else []
        if owners or before:
            own[column] = max(owners)[2] if owners else before[-1]
    return own


def _best(table: Table, named: Mapping[int, TimeName], unit: str | None) -> Stamps | None:
    """Of several, the finest with a sure name among those that rise."""
    if len(named) == 1 and next(iter(named.values())).strength > 1:
        return stamps_of(table, next(iter(named)), unit)
    ranked: list[tuple[tuple[bool, int, int, int], Stamps, np.ndarray]] = []
    doubts: list[InputError] = []
    for column, name in sorted(named.items(), key=lambda item: -item[1].strength)[:_MOST_RIVALS]:
        try:
            stamps = replace(stamps_of(table, column, unit), sure=name.strength > 1)
            head = stamps.combine(_heads(table, stamps))
        except InputError as error:
            if name.strength > 1 or table.holds_dates(column):
                doubts.append(error)
            continue
        head = head[np.isfinite(head)]
        steps = np.diff(head)
        if np.count_nonzero(steps > 0) > (2 if stamps.sure else 20) * np.count_nonzero(steps < 0):
            # A column of milliseconds within the second rises too, but falls back again.
            wraps = np.count_nonzero(steps < -5 * np.median(steps[steps > 0])) > 2
            fine = -1 if wraps else int(np.mean(steps == 0) < 0.5)
            ranked.append(
                ((stamps.sure or bool(stamps.kind), fine, name.strength, -column), stamps, head)
            )
    ranked.sort(key=lambda item: item[0], reverse=True)
    if doubts and not (ranked and ranked[0][1].sure):
        raise doubts[0]
    sure = [c for c, name in named.items() if name.strength > 1 or table.holds_dates(c)]
    if not ranked:
        # Readings may be out of order, and a waveform's clock will say what is wrong.
        timed = [stamps_of(table, column, unit) for column in sure[:_MOST_RIVALS]]
        timed = [s for s in timed if len(s.parts) > 1 or not is_date_alone(table, s.columns[0])]
        return next(iter(timed), None)
    _, best, head = ranked[0]
    label = table.label(best.columns[0])
    require(
        best.sure
        or label != "T"
        or head.min() < _BODY_TEMPERATURE[0]
        or head.max() > _BODY_TEMPERATURE[1],
        "its column T may be the time or a temperature. "
        "Give --time T, or --time none with --rate HZ.",
    )
    for _, rival, other in ranked[1:]:
        if best.kind == rival.kind == "wall" and abs(head[0] - other[0]) > 60 + _tick_s(
            rival, other
        ):
            require(
                best.sure or not (other % DAY_S).any(),
                f"its columns {label} and {rival.label(table)} give different times. "
                "Choose with --time COLUMN.",
            )
        spans = [_span_s(*pair) for pair in ((best, head), (rival, other))]
        require(
            not (rival.sure and all(spans) and len(head) == len(other))
            or abs(spans[0] - spans[1])
            < 0.2 * max(spans) + _tick_s(rival, other) + _tick_s(best, head),
            f"its columns {label} and {rival.label(table)} both tell the time, and disagree. "
            "Choose with --time COLUMN.",
        )
    dated = next(
        (s for _, s, h in ranked if s.kind in ("wall", "instant") and (h % DAY_S).any()), None
    )
    return replace(best, dated_by=dated if dated != best else None)


def _heads(table: Table, stamps: Stamps) -> list[np.ndarray]:
    first = next(table.read(stamps.columns), None)
    return (
        [values[:_HEAD_ROWS] for values in first.columns]
        if first
        else [np.empty(0)] * len(stamps.parts)
    )


def first_time(table: Table, stamps: Stamps) -> float:
    return float(stamps.combine(_heads(table, stamps))[0])


def _scale(stamps: Stamps) -> float:
    """Zero where the unit is not stated."""
    return 1.0 if stamps.kind else TIME_UNITS.get(stamps.unit or "", 0.0)


def _span_s(stamps: Stamps, head: np.ndarray) -> float:
    """Without leaps, in which one clock may stop or reset while another goes on."""
    steps = np.diff(head)
    return float(
        steps[(steps >= 0) & (steps <= 50 * np.median(steps[steps > 0]))].sum() * _scale(stamps)
    )


def _tick_s(stamps: Stamps, head: np.ndarray) -> float:
    steps = np.diff(head)
    return float(np.median(steps[steps > 0]) * _scale(stamps))
