"""Files of named arrays: NumPy, MATLAB, HDF5, and Zarr laid out by someone else.

The pulse signal decides what the recording is. Other arrays join it if they have its length, time
stamps of their own, or a rate of their own at which they last as long. The rest are named.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from importlib import import_module
from pathlib import Path

import numpy as np

from oxbatch.errors import InputError, require
from oxbatch.intake.clocks.time_units import calendars
from oxbatch.intake.clocks.zones import moment

from ..columns import find
from ..names import key
from ..options import ReadOptions
from .aligning import side_by_side
from .array_columns import Column, columns_of, unapplied_scales
from .array_timing import SPAN_TOLERANCE, find_rates, find_times, same_span, span
from .claims import is_optical, sense, signal_part, texts
from .table import Rows, Table
from .variables import Contents, Place

_STARTS = {"start", "starttime", "startdatetime", "recordingstart", "sessionstarttime"}


def open_table(path: Path, options: ReadOptions) -> "ArrayTable":
    contents: Contents = import_module(f"..{_loader(path)}", __name__).load(path)
    return ArrayTable(contents, options)


def _loader(path: Path) -> str:
    if path.is_dir():
        return "zarr_store"
    with open(path, "rb") as file:
        head = file.read(4100)
    if head.startswith((b"\x93NUMPY", b"PK")):
        return "numpy_file"
    marks = [head[at : at + 4] for at in (0, 512, 1024, 2048, 4096)]
    return "hdf5" if b"\x89HDF" in marks else "matlab"


class ArrayTable(Table):
    def __init__(self, contents: Contents, options: ReadOptions) -> None:
        columns, used = columns_of(contents, options.date_order)
        _refuse_unreadable(contents, options, nothing_else=not columns)
        super().__init__([column.name for column in columns])
        given = [columns[find(self, name)] for _, name in options.channels]
        timed = options.time and options.time.lower() != "none"
        asked = given + ([columns[find(self, options.time or "")]] if timed else [])
        pulse = [
            column
            for (channel, _), column in zip(options.channels, given, strict=True)
            if channel.role in ("light", "pleth")
        ]
        # Positions count every column, so none before the last that is asked for may go.
        counted = [
            int(n) for n in (*(n for _, n in options.channels), options.time or "") if n.isdecimal()
        ]
        fixed = {*asked, *columns[: max((n for n in counted if n <= len(columns)), default=0)]}

        others = _other_recordings(columns, pulse)
        candidates = [column for column in columns if column not in others]
        times = find_times(candidates)
        signals = [column for column in candidates if column not in times or column in given]
        if options.time:
            for column in signals:
                column.time = asked[-1] if timed and asked[-1].length == column.length else None
        require(signals, "it holds times and no signal. Is it a recording?")
        main = pulse or _main_signals(signals)
        used |= find_rates(signals, main, contents, options)
        began = _start_of(contents, main[0])
        together = [c for c in signals if c.time or _start_of(contents, c)[1] in ("", began[1])]
        require(
            {*main, *given} & set(signals) <= set(together),
            "its channels state different start times. Store each one's times beside it.",
        )
        kept = {column for column in together if column in main or _joins(column, main[0])}
        clocks = {column.time for column in kept | fixed if column.time}
        kept |= fixed | clocks | {time for time in times if time.length == main[0].length}

        self._columns = [column for column in columns if column in kept]
        super().__init__([column.name for column in self._columns])
        self.rates_hz = [column.rate_hz for column in self._columns]
        self.units = [column.unit for column in self._columns]
        shared = len(clocks) == 1 and all(column.time for column in signals if column in kept)
        # The choice among a plain table's time columns is the same in every format.
        rates_hz = {column.rate_hz for column in signals if column in kept}
        if shared and len(rates_hz) == 1 and all(sense(clock.place).time for clock in clocks):
            self.rates_hz = [*rates_hz] * len(self._columns)
        else:
            numbers = {column: number for number, column in enumerate(self._columns)}
            self.time_columns = {n: numbers[c.time] for c, n in numbers.items() if c.time}
        self.notes += contents.notes
        self.start = _as_datetime(began[1])
        used |= {began[0]} if self.start else set()
        self.leave_out("array", _labels(others - kept), "of other recordings")
        self.leave_out(
            "array",
            list(dict.fromkeys(span(c) for c in candidates if c not in kept)),
            f"that cannot be paired in time with {span(main[0])}",
        )
        self._account(contents, used | {column.variable.place for column in columns})

    def _account(self, contents: Contents, used: set[Place]) -> None:
        reasons = defaultdict(list)
        for place, reason in contents.unreadable.items():
            reasons[reason].append("/".join(place))
        for reason, names in reasons.items():
            self.leave_out("item", names, f"because {'it' if len(names) == 1 else 'each'} {reason}")
        self.leave_out("link", list(map("/".join, contents.links)), "to other parts of the file")
        rest = [v.place for v in contents.variables if v.place not in used]
        rest = [place for place in rest if place not in contents.unreadable]
        self.leave_out("item", list(map("/".join, rest)), "of text or single values")

    def date_kind(self, column: int) -> str | None:
        return self._columns[column].date_kind()

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        wanted = [self._columns[column] for column in columns]
        first = wanted[0]
        rates = [column.rate_hz or 0 for column in wanted]
        for column in wanted[1:]:
            # Two colours that slip against each other would give a wrong saturation.
            colours = is_optical(first.place) and is_optical(column.place)
            require(
                same_span(first, column, 0 if colours else SPAN_TOLERANCE)
                and (all(rates) or column.length == first.length),
                f"{span(first)} and {span(column)} differ in length, so their samples cannot be "
                "paired. Leave one out by naming the others with --channel, or store each one's "
                "rate or times beside it.",
            )
            if column.length != first.length and column.rate_hz == first.rate_hz:
                self.note(f"{span(first)} and {span(column)} were paired from their first samples.")
        return side_by_side(
            list(map(self._pieces, wanted)), rates if all(rates) else [1.0] * len(wanted)
        )

    def _pieces(self, column: Column) -> Iterator[np.ndarray]:
        if names := unapplied_scales(column.variable.attributes):
            self.note(
                f"{column.label} is taken as stored, without its {' and '.join(names)}. Only "
                "scale_factor and add_offset have an agreed meaning."
            )
        unwritten = 0
        for piece in column.stored():
            unwritten += int(np.ma.count_masked(piece)) if np.ma.isMaskedArray(piece) else 0
            yield column.numbers(piece)
        if unwritten:
            self.note(f"{unwritten:,} samples of {column.label} were never written, and are blank.")


def _start_of(contents: Contents, column: Column) -> tuple[Place, str]:
    """The nearest statement of when it starts, and where that is."""
    for source in sorted(contents.facts, key=len, reverse=True):
        if source and key(source[-1]) in _STARTS and source[:-1] == column.place[: len(source) - 1]:
            return source, "".join(texts(contents.facts[source]))
    return (), ""


def _as_datetime(text: str) -> datetime | None:
    with suppress(ValueError):
        if ":" in text:
            return datetime.fromisoformat(text)
        value = np.array([float(text)])
        # A number as small as a spreadsheet's day may as well be seconds.
        if value[0] > 1e5 and (units := calendars(value)):
            return moment(float(units[0](value)[0]), units[0].kind or "wall", None)
    return None


def _refuse_unreadable(contents: Contents, options: ReadOptions, *, nothing_else: bool) -> None:
    """What cannot be read is left out, unless the recording depends on it."""
    asked = {key(name) for _, name in options.channels}
    for place, reason in contents.unreadable.items():
        name = "/".join(place)
        if (
            nothing_else
            or asked & {key(name), key(name.rpartition("/")[2])}
            or (is_optical(place) and not asked)
            or (sense(place).time and not options.time and len(place) == 1)
        ):
            lead = "it holds no array of numbers that can be read: " if nothing_else else ""
            raise InputError(
                f"{lead}{name or 'its array'} {reason}. Save each signal in this file as a plain "
                f"vector{', or give --time none with --rate HZ' if sense(place).time else ''}."
            )
    require(not nothing_else, "it holds no array of numbers. Is it a recording?")


def _other_recordings(columns: Sequence[Column], chosen: Sequence[Column]) -> set[Column]:
    """Sibling groups that hold the same pulse signal are separate recordings, perhaps of
    separate people. Returns what lies in those that were not chosen."""
    siblings: dict[tuple[Place, Place], set[str]] = defaultdict(set)
    for place in [c.place for c in columns if is_optical(c.place) or c in chosen]:
        for part in range(signal_part(place)):
            siblings[place[:part], place[part + 1 :]].add(place[part])
    for place in [c.place for c in columns]:
        for part in range(len(place)):
            if (alike := siblings.get((place[:part], place[part + 1 :]))) is not None:
                alike.add(place[part])
    others: set[Place] = set()
    for (before, after), names in siblings.items():
        groups = {(*before, name) for name in names}
        if len(groups) > 1:
            first = min(groups)
            require(
                chosen,
                f"it holds {len(groups)} recordings, such as {'/'.join(first)} and "
                f"{'/'.join(max(groups))}. Choose one with --channel, as in --channel "
                f"{sense((*first, *after)).channel}={'/'.join((*first, *after))}, or save "
                "each in a "
                "file of its own.",
            )
            if taken := groups & {column.place[: len(first)] for column in chosen}:
                others |= groups - taken
    return {c for c in columns if any(c.place[:end] in others for end in range(len(c.place)))}


def _main_signals(signals: Sequence[Column]) -> list[Column]:
    """Raw light; else a pleth; else another waveform; else the longest array."""
    for roles in (("light",), ("pleth",), ("ecg", "impedance")):
        found = [c for c in signals if (own := sense(c.place).channel) and own.role in roles]
        if found:
            return found if len(roles) == 1 else found[:1]
    return [next((column for column in signals if sense(column.place).series), signals[0])]


def _joins(column: Column, lead: Column) -> bool:
    if column.time:
        return True
    if column.rate_hz and lead.time and not lead.rate_hz:
        return True
    if bool(column.rate_hz) != bool(lead.rate_hz):
        return column.length == lead.length
    return same_span(column, lead) if column.rate_hz else column.length == lead.length


def _labels(columns: set[Column]) -> list[str]:
    return sorted({column.label for column in columns})
