"""Dates and times of day as seconds.

A cell with its digits set to zero is its template. A column has few templates, so each is matched
once, and the fields are then read by position from every cell that shares it. Nothing is guessed
cell by cell, which is how general parsers turn 4 March into 3 April half way down a column.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oxbatch.errors import InputError, require

DAY_S = 86400
KINDS = ("clock", "wall", "instant")
"""A time with no date, a date with no offset from UTC, and a date with one."""

_MONTHS = {
    name: number
    for number, names in enumerate(
        ("jan", "feb", "mar mrz mär", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt",
         "nov", "dec dez"), 1)
    for name in names.split()
}  # fmt: skip
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3,
}  # fmt: skip
"""Other names, such as PST and IST, belong to several zones, and are read as local time."""
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_LONGEST = 80

# Templates are bytes read as Latin-1, so that a position in one is a position in the cell.
_WIDE = r"[\x80-\xff]{2,3}"
_NAME = r"(?P<name>[a-z][a-z\x80-\xff]{2,9})\.?"
_DAYS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?{day}", re.IGNORECASE)
    for day in (
        rf"(?P<year>0000)(?:[-/. ]|{_WIDE}) ?(?P<month>00?)(?:[-/. ]|{_WIDE}) ?(?P<day>00?)"
        rf"(?:{_WIDE})?",
        r"(?P<first>00?)(?P<mark>[-/. ]) ?(?P<middle>00?)(?P=mark) ?(?P<last>0000|00)(?!0)",
        rf"(?P<day>00?)(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/., ]*(?P<year>0000|00)(?!0)",
        rf"{_NAME} +(?P<day>00?) (?P<inside>00?:.*) (?P<year>0000)",
        rf"{_NAME}[-/ ]+(?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)(?![0:])",
        rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[T_ -]0|0{6}(?:\.0+)?[-+Z])",
        r"(?P<days>0{1,3}) days?",
    )
]
_FRACTION = r"(?:(?P<point>[-.,:_])(?P<fraction>0{1,9}))?"
_TIMES = [
    re.compile(
        rf"T?{time}(?:(?: |{_WIDE})?(?P<half>[ap])\.? ?m\.?)?"
        rf"(?: ?(?P<zone>{'|'.join(_ZONE_HOURS)})| (?-i:[A-Z]{{2,4}}T))?"
        r"(?: ?(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?(?: \(.*\))?",
        re.IGNORECASE,
    )
    for time in (
        r"(?P<hour>0{1,4}):(?P<minute>00?)(?::(?P<second>00?))?" + _FRACTION.replace("-.", "."),
        rf"(?P<hour>00?)(?P<dot>[-._])(?P<minute>00)(?P=dot)(?P<second>00){_FRACTION}",
        rf"(?P<hour>00?) ?h ?(?P<minute>00)(?: ?m(?:in)? ?(?:(?P<second>00?){_FRACTION} ?s?)?)?",
        # These two would be numbers, so they need a date beside them.
        r"(?P<hour>00)(?P<minute>00)(?P<second>00)?" + _FRACTION.replace("-.", "."),
        r"(?P<hour>00?)\.(?P<minute>00)",
    )
]
Form = Mapping[str, slice]
"""Where each field lies in a template."""


def _template(cell: str) -> str:
    return cell.encode(errors="replace").translate(_ZEROS).decode("latin-1")


def is_stamp(cell: str) -> bool:
    return 1 < len(cell) <= _LONGEST and _form(_template(cell), False) is not None


@lru_cache(4096)
def _form(template: str, dots_are_time: bool) -> Form | None:
    def fields(*matches: re.Match[str]) -> Form:
        return {n: slice(*m.span(n)) for m in matches for n, text in m.groupdict().items() if text}

    def time_in(start: int, stop: int, forms: int = len(_TIMES)) -> re.Match[str] | None:
        text = template[start:stop]
        start += len(text) - len(text.lstrip(" ,_:-"))
        stop -= len(text) - len(text.rstrip(" ,"))
        return next(
            filter(None, (t.fullmatch(template, start, stop) for t in _TIMES[:forms])), None
        )

    if template.upper() in ("AM", "PM"):  # In a column of their own.
        return {"half": slice(0, 1)}
    if template.count("0") < 3 or len(template) > _LONGEST:
        return None
    start = len(template) - len(template.lstrip(" ['"))
    stop = len(template.rstrip(" ]'"))
    alone = time_in(start, stop, 3) if template[start] not in "-:," else None
    if alone and (dots_are_time or not _DAYS[1].fullmatch(template, start, stop)):
        return fields(alone)
    spaces = [found.end() for found in re.finditer(" ", template)]
    for pattern in _DAYS:
        for day in filter(None, (pattern.match(template, at, stop) for at in (start, *spaces))):
            name = day.groupdict().get("name")
            if name and _month(name) is None:
                continue
            if day.span() == (start, stop) and "inside" not in pattern.groupindex:
                return fields(day)
            if day.span() == (start, stop):
                time = time_in(*day.span("inside"))
            elif day.start() == start:
                time = time_in(day.end(), stop)
            else:
                time = time_in(start, day.start()) if day.end() == stop else None
            if time:
                return fields(day, time)
    return None


def _month(name: str) -> int | None:
    return _MONTHS.get(name.encode("latin-1").decode(errors="replace")[:3].lower())


@dataclass(frozen=True)
class _Cells:
    """The cells of a column that share one template."""

    rows: np.ndarray
    template: str
    form: Form
    characters: np.ndarray
    starts: np.ndarray

    def number(self, name: str) -> np.ndarray:
        """Zero for a field that the form lacks."""
        value = np.zeros(len(self.rows), dtype=np.int64)
        where = self.form.get(name, slice(0, 0))
        for position in range(where.start, where.stop):
            value = value * 10 + (self.characters[self.starts + position] - ord("0"))
        return value

    def text(self, name: str) -> str:
        return self.template[self.form.get(name, slice(0, 0))].lower()

    def cell(self, among: np.ndarray | None = None) -> str:
        start = self.starts[0 if among is None else np.argmax(among)]
        return self.characters[start:][: len(self.template)].tobytes().decode(errors="replace")

    @property
    def kind(self) -> str:
        if not {"year", "last"} & self.form.keys():
            return "clock"
        return "instant" if {"zone", "sign"} & self.form.keys() else "wall"

    def days(self, order: str | None) -> np.ndarray:
        """Since 1970; NaN for a day that no calendar has."""
        names = ["year", "month", "day"]
        if "mark" in self.form and order:
            names = [("first", "middle", "last")[order.index(letter)] for letter in "ymd"]
        year, month, day = map(self.number, names)
        if "name" in self.form:
            month = month + (_month(self.template[self.form["name"]]) or 0)
        if len(self.text(names[0])) == 2:
            year = year + np.where(year < 69, 2000, 1900)
        months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        first, after = ((months + n).astype("M8[D]").astype(np.int64) for n in (0, 1))
        real = (year > 1000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
        return np.where(real, first + day - 1, np.nan)


def _by_template(text: pa.Array | pa.ChunkedArray, dots_are_time: bool) -> Iterator[_Cells]:
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    text = pc.fill_null(text.cast(pa.string()), "")
    if not len(text) or not text.buffers()[2]:
        return
    _, offsets, content = text.buffers()
    zeroed = pa.py_buffer(content.to_pybytes().translate(_ZEROS))
    templates = pa.Array.from_buffers(
        pa.binary(), len(text), [None, offsets, zeroed], offset=text.offset
    ).dictionary_encode()
    codes = templates.indices.to_numpy()
    starts = np.frombuffer(offsets, np.int32)[text.offset :]
    for code, raw in enumerate(templates.dictionary.to_pylist()):
        if template := raw.decode("latin-1").rstrip():
            rows = np.flatnonzero(codes == code)
            if (form := _form(template, dots_are_time)) is None:
                raise ValueError(f"{text[rows[0]].as_py()[:40]!r} is not a date")
            yield _Cells(rows, template, form, np.frombuffer(content, np.uint8), starts[rows])


@dataclass(frozen=True)
class DateStyle:
    """How one column writes its times, as far as a sample of it and the user have settled."""

    kind: str
    order: str | None = None
    """The order that the user gave."""
    orders: Mapping[str, str] = field(default_factory=dict)
    """The order that the sample shows, for each mark between a date's fields."""
    dots_are_time: bool = False
    """Whether 10.11.12 is a time."""
    counts_milliseconds: bool = False
    """Whether 22:30:00:20 is 20 ms past, as where 22:30:00:120 is also written."""
    minutes_first: bool = False
    """Whether 12:30 is minutes and seconds."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, samples: Sequence[str], order: str | None, unit: str | None = None) -> "DateStyle":
        """An error if the order of day, month and year is in doubt."""
        stamps = pa.array([cell for cell in samples if is_stamp(cell)], pa.string())
        dots_are_time = _dots_are_time(stamps)
        groups = list(_by_template(stamps, dots_are_time))
        short = [g for g in groups if g.kind == "clock" and not {"second", "half"} & g.form.keys()]
        style = cls(
            max(groups, key=lambda group: len(group.rows)).kind if groups else "clock",
            order,
            dots_are_time=dots_are_time,
            counts_milliseconds=_counts_milliseconds(groups),
            minutes_first=unit == "s"
            or any("fraction" in g.form or g.number("hour").max() > 24 for g in short),
        )
        if short and not unit and not any("fraction" in g.form for g in short):
            taken, flag = (
                ("minutes and seconds", "") if style.minutes_first else
                ("hours and minutes", " If they are minutes and seconds, give --time-unit s.")
            )  # fmt: skip
            style = replace(
                style, notes=(f"Times like {short[0].cell()} are read as {taken}.{flag}",)
            )
        for mark in sorted({group.text("mark") for group in groups} - {""}):
            found, notes = _order([g for g in groups if g.text("mark") == mark], order)
            style = replace(style, orders={**style.orders, mark: found}, notes=style.notes + notes)
        return style

    def seconds(self, text: pa.Array | pa.ChunkedArray) -> np.ndarray:
        """Since 1970 or midnight, as the wall clock read.

        Nulls are NaN; other text, and a time of another kind, is a ValueError.
        """
        if self.kind != "clock" and not self.orders:
            with suppress(pa.ArrowInvalid):  # ISO 8601, which Arrow reads faster.
                stamps = text.cast(pa.timestamp("us", "UTC" if self.kind == "instant" else None))
                return np.asarray(stamps.cast(pa.int64()), dtype=float) / 1e6
        seconds, kinds = self.parse(text)
        other = np.isfinite(seconds) & (kinds != KINDS.index(self.kind))
        if other.any():
            part = "a date" if 0 in (kinds[other][0], KINDS.index(self.kind)) else "a time zone"
            cell = text[int(other.argmax())].as_py()
            raise ValueError(f"only some times have {part}, and {cell!r} is unlike the first")
        return seconds

    def parse(self, text: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's seconds, and the position of its kind in `KINDS`."""
        seconds, kinds = np.full(len(text), np.nan), np.zeros(len(text), dtype=np.int8)
        for cells in _by_template(text, self.dots_are_time):
            order = self.orders.get(cells.text("mark"), self.order)
            if "mark" in cells.form and not order:
                raise ValueError(f"{cells.cell()!r} is not written as the first dates are")
            days = cells.number("days") if cells.kind == "clock" else cells.days(order)
            own = days * DAY_S + self._time_of_day(cells)
            if np.isnan(own).any():
                read = f" in the order {order}" if order else ""
                raise ValueError(f"{cells.cell(np.isnan(own))!r} is no date or time{read}")
            seconds[cells.rows], kinds[cells.rows] = own, KINDS.index(cells.kind)
        return seconds, kinds

    def _time_of_day(self, cells: _Cells) -> np.ndarray:
        hour, minute, second = map(cells.number, ("hour", "minute", "second"))
        real = (minute < 60) & (second <= 60) & ((hour <= 24) | (cells.kind == "clock"))
        if half := cells.text("half"):
            hour = np.where(hour > 12, hour, hour % 12 + 12 * (half == "p"))
        elif self.minutes_first and cells.kind == "clock" and "second" not in cells.form:
            hour, minute, second = 0 * hour, hour, minute
        fraction = cells.number("fraction") / 10 ** (
            3 if self.counts_milliseconds else len(cells.text("fraction"))
        )
        offset = cells.number("zone_hour") * 3600 + cells.number("zone_minute") * 60
        offset = -offset if cells.text("sign") == "-" else offset
        offset = (offset + 3600 * _ZONE_HOURS.get(cells.text("zone"), 0)) * (cells.kind != "clock")
        return np.where(real, hour * 3600 + minute * 60 + second - offset + fraction, np.nan)


def _dots_are_time(stamps: pa.Array) -> bool:
    """Cells like 10.11.12 are times if they are no dates, or the last field changes most."""
    doubtful = [g for g in _by_template(stamps, False) if len(g.text("last")) == 2]
    doubtful = [
        cells for cells in doubtful if "hour" not in cells.form and cells.text("mark") != "/"
    ]
    if not doubtful:
        return False
    first, last = (np.concatenate([g.number(name) for g in doubtful]) for name in ("first", "last"))
    no_dates = not any(_fits(doubtful, order) for order in ("dmy", "mdy", "ymd"))
    return no_dates or len(set(last)) > max(len(set(first)), 3)


def _counts_milliseconds(groups: Sequence[_Cells]) -> bool:
    """Decimals of differing lengths have lost their last zeros. A count has kept them."""
    with_fraction = [cells for cells in groups if "fraction" in cells.form]
    widths = {len(cells.text("fraction")) for cells in with_fraction}
    return (
        len(widths) > 1
        and max(widths) == 3
        and any(
            cells.text("point") == ":"
            or (len(cells.text("fraction")) > 1 and not (cells.number("fraction") % 10).all())
            for cells in with_fraction
        )
        and all(
            (cells.number("fraction") >= 100).all()
            for cells in with_fraction
            if len(cells.text("fraction")) == 3
        )
    )


def _fits(groups: Sequence[_Cells], order: str) -> bool:
    return all(np.isfinite(cells.days(order)).all() for cells in groups)


def _order(groups: Sequence[_Cells], given: str | None) -> tuple[str, tuple[str, ...]]:
    """The order of dates like 04/03/26, and a note if custom had to settle it."""
    example = groups[0].cell()[groups[0].form["first"].start : groups[0].form["last"].stop]
    possible = [order for order in ("dmy", "mdy", "ymd") if _fits(groups, order)]
    require(
        possible, f"dates like {example!r} fit no one order of day, month and year. Correct them."
    )
    if given:
        require(
            given in possible,
            f"dates like {example!r} cannot all be in the order {given}. "
            f"Give --date-order {possible[0]}.",
        )
        return given, ()
    readings = {
        tuple(np.concatenate([cells.days(order) for cells in groups])) for order in possible
    }
    if len(readings) == 1:
        return possible[0], ()
    # Nobody writes the month first between dots, and few write a short year first but with hyphens.
    unusual = {".": ("mdy", "ymd"), "/": ("ymd",)}.get(groups[0].text("mark"), ())
    usual = [order for order in possible if order not in unusual]
    if len(usual) == 1:
        return usual[0], (
            f"Dates like {example} are read in the order {usual[0]}. "
            "If that is wrong, give --date-order.",
        )
    raise InputError(
        f"the date {example!r} is ambiguous: which field is the day? Give "
        f"{' or '.join(f'--date-order {order}' for order in possible)}."
    )
