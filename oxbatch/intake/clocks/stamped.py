"""Rows with time stamps. Their rate is known only at the end, so they wait on disk."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress, pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from oxbatch.archive.staging import Gap, Piece
from oxbatch.errors import InputError
from oxbatch.intake.formats.table import ROWS_AT_ONCE, Table
from oxbatch.intake.options import TIME_UNITS
from oxbatch.intake.trial import pulse_size
from oxbatch.system.overlap import read_ahead

from . import clock as clocks
from . import jumps, time_units
from .dates import DAY_S
from .time_units import Unit
from .timing import Stamps
from .tracks import Group, Track

_HEAD = 100_000
_LARGEST_STAMP = 2.0**63


class ClockError(InputError):
    """The stamps give no clock."""


class MixedRatesError(Exception):
    """Signals at several rates share the rows. ``groups`` are the columns that go together."""

    def __init__(self, groups: list[list[int]]) -> None:
        self.groups = groups


class Stamped:
    def __init__(
        self, table: Table, group: Group, stamps: Stamps, scratch: Path, *, own_rows: bool = False
    ) -> None:
        """With ``own_rows``, a row in which the group has no value is another group's."""
        self._table, self._group, self._stamps = table, group, stamps
        folder = Path(tempfile.mkdtemp(dir=scratch))
        self._files = [folder / str(number) for number in range(1 + len(group.columns))]
        self._rows = 0
        self._spill(own_rows)

    def _spill(self, own_rows: bool) -> None:
        table, group, stamps = self._table, self._group, self._stamps
        telling, parts = [True, *group.telling(table)], len(stamps.parts)
        previous, date = np.full(sum(telling), np.nan), np.nan
        untimed = repeats = 0
        seldom = False
        for file in self._files:
            file.write_bytes(b"")
        for number, rows in enumerate(read_ahead(table.read(stamps.columns + group.columns))):
            values = [stamps.combine(rows.columns[:parts], date), *rows.columns[parts:]]
            if "date" in stamps.parts:
                dates = rows.columns[list(stamps.parts).index("date")]
                date = np.append(date, dates[np.isfinite(dates)])[-1]
            if not number:  # Some loggers stamp only the first row of each second or packet.
                bare = np.isnan(values[0]) & np.isfinite(values[1])
                seldom = bool(group.signal) and bare.sum() > np.isfinite(values[0]).sum() > 1
            if seldom:
                values[0] = pd.Series(np.append(previous[0], values[0])).ffill().to_numpy()[1:]
            columns = list(compress(values, telling))
            drop = ~(np.abs(values[0]) < _LARGEST_STAMP)
            if not number and not own_rows:
                _check_one_rate(table, group.signal, values[1:], drop)
            if drop.any() or own_rows:
                filled = np.isfinite(columns[1:]).any(axis=0)
                untimed += int(np.count_nonzero(drop & filled))
                drop |= own_rows & ~filled
                values, columns = ([v[~drop] for v in each] for each in (values, columns))
            if group.signal and len(values[0]):
                repeated = _repeated(columns, previous) & (not seldom)
                previous = np.array([column[-1] for column in columns])
                repeats += int(repeated.sum())
                values = [v[~repeated] for v in values] if repeated.any() else values
            for file, column in zip(self._files, values, strict=True):
                with open(file, "ab") as spilled:
                    column.tofile(spilled)
            self._rows += len(values[0])
        for count, why in ((untimed, "with no time"), (repeats, "that repeat earlier ones")):
            if count:
                table.note(f"Left out {count} row(s) {why}.")
        if not self._rows and (group.signal or untimed):
            raise ClockError("it holds no rows with a time. Check the export, or give --time none.")

    def _load(self, number: int, first: int, last: int) -> np.ndarray:
        return np.fromfile(self._files[number], count=last - first, offset=8 * first)

    def track(self, stated_hz: float | None, unit_s: float | None, zone: ZoneInfo | None) -> Track:
        """``unit_s`` is for stamps that state no unit; without it, it is worked out."""
        if not self._rows:
            return Track(self._group, 1.0, iter(()))
        head = [self._load(number, 0, min(self._rows, _HEAD)) for number in range(len(self._files))]
        try:
            unit, found = self._unit(head, stated_hz, unit_s)
            unit = (
                replace(unit, kind="instant") if self._stamps.utc and unit.kind == "wall" else unit
            )
            if self._group.signal:
                track = self._waveform(unit, head, stated_hz, zone)
            else:
                track = self._readings(unit, zone)
        except InputError as error:
            raise (type(error) if type(error) is not InputError else ClockError)(error) from None
        track.kind = "instant" if unit.kind == "wall" and zone else unit.kind
        track.unit_s = unit.seconds if found else None
        track.how += f" from {self._stamps.label(self._table)}" + (f" in {unit}" if found else "")
        return track

    def _unit(
        self, head: list[np.ndarray], stated_hz: float | None, unit_s: float | None
    ) -> tuple[Unit, bool]:
        """Also, whether it had to be worked out."""
        stamps = self._stamps
        if stamps.kind:
            return Unit(kind=stamps.kind), False
        if seconds := TIME_UNITS.get(stamps.unit or "", unit_s):
            return time_units.counting(seconds, float(np.median(head[0][:9]))), False
        if self._group.signal:
            return time_units.of_waveform(head[0], stated_hz, partial(pulse_size, head[1])), True
        return time_units.of_readings(head[0], stated_hz), True

    def _waveform(
        self, unit: Unit, head: list[np.ndarray], stated_hz: float | None, zone: ZoneInfo | None
    ) -> Track:
        def seconds(first: int, last: int) -> np.ndarray:
            return unit(self._load(0, first, last))

        clock = clocks.fit(seconds, self._rows, stated_hz, unit.kind, zone, head[1])
        for note in clock.notes:
            self._table.note(note)
        time_s = np.arange(len(head[0])) / clock.rate_hz
        self._group.check(self._table, time_s, head[1:], clock.rate_hz)
        return Track(
            self._group,
            clock.rate_hz,
            self._on_grid(clock),
            clock.origin_s,
            how=f"{clock.rate_hz:g} Hz",
        )

    def _readings(self, unit: Unit, zone: ZoneInfo | None) -> Track:
        """Each stands at its own stamp, so they are held whole to be put in order."""
        notes: list[str] = []
        stamps = unit(self._load(0, 0, self._rows))
        if unit.seconds == DAY_S:  # Day numbers are seldom written finer than this.
            stamps = np.round(stamps, 0 if np.abs(stamps - np.round(stamps)).max() < 0.05 else 3)
        times = jumps.of_readings(stamps, unit.kind, zone, notes)
        order: slice | np.ndarray = slice(None)
        if late := np.count_nonzero(np.diff(times) < 0):
            order = np.argsort(times, kind="stable")
            notes.append(f"The rows were put in order of time; {late} came after a later one.")
        times = _spread(times[order], notes)
        if (longest := np.diff(times).max(initial=0)) > jumps.LONGEST_GAP_S:
            notes.append(f"The time leaps by {longest / DAY_S:.0f} days. Check the clock.")
        for note in notes:
            self._table.note(note)
        time_s = np.round(times - times[0], 6)

        def values(number: int) -> np.ndarray:
            return self._load(number + 1, 0, self._rows)[order]

        for number, series in enumerate(self._group.series):
            series.check(time_s[:_HEAD], values(number)[:_HEAD])
        pieces = (
            piece
            for number, series in enumerate(self._group.series)
            for piece in series.take(time_s + self._group.offset_s, values(number))
        )
        rate_hz = (
            1 / np.median(np.diff(time_s)) if np.median(np.diff(time_s, append=0)) > 0 else 1.0
        )
        return Track(self._group, float(rate_hz), pieces, float(times[0]), how="times")

    def _on_grid(self, clock: clocks.Clock) -> Iterator[Piece]:
        signals, done = len(self._group.signal), 0
        carried: tuple[np.ndarray, np.ndarray] | None = None
        for first in range(0, self._rows, ROWS_AT_ONCE):
            rows = np.arange(first, min(first + ROWS_AT_ONCE, self._rows))
            values = np.array(
                [self._load(n, first, first + len(rows)) for n in range(1, len(self._files))]
            )
            place = clock.samples(rows)
            position = place + np.interp(rows, *clock.wander) if clock.wander else place
            if self._group.series:
                yield from self._group.readings(position / clock.rate_hz, values)
            # Long gaps are skipped and short ones filled, so that neither memory nor calls grow.
            edges = [
                0,
                *np.flatnonzero(np.diff(place) > (1 if clock.wander else 16)) + 1,
                len(rows),
            ]
            for low, high in pairwise(edges):
                at, known = position[low:high], values[:signals, low:high]
                if clock.wander:
                    if carried and first + low not in clock.first_rows:
                        at, known = np.append(carried[0], at), np.hstack([carried[1], known])
                    carried = (at[-1:], known[:, -1:])
                    grid = np.arange(max(np.ceil(at[0] - 1e-6), done), np.floor(at[-1]) + 1)
                    start, even = (
                        int(grid[0]) if len(grid) else done,
                        np.array([np.interp(grid, at, row) for row in known]),
                    )
                elif at[-1] - at[0] == high - low - 1:
                    start, even = int(at[0]), known
                else:
                    start, even = int(at[0]), np.full((signals, at[-1] - at[0] + 1), np.nan)
                    even[:, at - start] = known
                yield Gap(start - done)
                yield even
                done = start + even.shape[1]


def _check_one_rate(
    table: Table, signal: list[int], values: list[np.ndarray], untimed: np.ndarray
) -> None:
    """A slower signal leaves its cells empty again and again, where a gap does so now and then."""
    filled = [np.isfinite(column[:_HEAD][~untimed[:_HEAD]]) for column in values[: len(signal)]]
    slower = [
        column not in table.optional
        and np.count_nonzero(own[1:] > own[:-1]) > max(20, own.sum() / 40)
        and own.mean() < 0.8
        for column, own in zip(signal, filled, strict=True)
    ]
    if any(slower):
        groups: list[list[int]] = []
        for position in range(len(signal)):
            alike = (g for g in groups if np.mean(filled[g[0]] == filled[position]) > 0.98)
            if (group := next(alike, None)) is None:
                groups.append([position])
            else:
                group.append(position)
        raise MixedRatesError([[signal[position] for position in group] for group in groups])


def _spread(times: np.ndarray, notes: list[str]) -> np.ndarray:
    """A spreadsheet that drops the seconds leaves many rows to a minute; share each one out."""
    minutes, first, counts = np.unique(times, return_index=True, return_counts=True)
    if len(minutes) < 2 or (minutes % 60).any() or np.median(counts) < 6:
        return times
    usual = int(np.median(counts[1:-1])) if len(counts) > 2 else counts.max()
    place = np.arange(len(times)) - np.repeat(first, counts)
    place[: counts[0]] += max(usual - counts[0], 0)  # The first minute is joined part way.
    notes.append(
        f"The times have no seconds, so the {usual} rows of each minute are spread evenly over it."
    )
    return np.asarray(times + 60 * place / np.repeat(np.maximum(counts, usual), counts))


def _repeated(columns: list[np.ndarray], previous: np.ndarray) -> np.ndarray:
    """Rows that a logger wrote again, as against samples that merely share a coarse stamp."""
    steps = np.diff(columns[0], prepend=previous[0])
    repeated = np.zeros(len(steps), dtype=bool)
    if not (steps <= 0).any():
        return repeated
    same_time = steps == 0
    same_row = same_time.copy()
    for values, before in zip(columns[1:], previous[1:], strict=True):
        same_row &= ~(np.abs(np.diff(values, prepend=before)) > 0)
    if (
        np.count_nonzero(same_row) >= 0.95 * np.count_nonzero(same_time)
        and np.mean(same_time) < 0.8
    ):
        repeated |= same_row
    if (steps < 0).any():
        again = pd.DataFrame(dict(enumerate(columns))).duplicated().to_numpy()
        again = again & (columns[0] <= np.fmax.accumulate(columns[0]))
        # A replay begins with a step back, and lasts while rows keep repeating.
        stretch = np.cumsum(~again)
        replays = stretch[(steps < 0) & again & np.append(again[1:], False)]
        repeated |= again & np.isin(stretch, replays)
    return repeated
