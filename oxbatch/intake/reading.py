"""Turn a table into what the archive stores: evenly spaced samples, gaps and readings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain
from pathlib import Path

import numpy as np

from oxbatch.analysis.sensor import LOWEST_RATE_HZ
from oxbatch.archive.staging import Piece
from oxbatch.errors import InputError, require
from oxbatch.sensors.channels import ACCELERATION, Channel

from .clocks.merging import merged
from .clocks.stamped import ClockError, MixedRatesError, Stamped
from .clocks.timing import Stamps, first_time
from .clocks.tracks import Group, NotWaveformError, Track, evenly
from .clocks.zones import doubt_about, moment, seconds_between
from .columns import OPTICAL, Choice, choose, nothing_recognised
from .formats.table import Table, left_out
from .names import hints_at_light
from .options import ReadOptions, time_zone
from .series import Series


@dataclass
class Reading:
    """A file's content. `pieces` can be walked once, and `notes` is whole only after that."""

    table: Table
    choice: Choice
    series: list[Series]
    channels: tuple[Channel, ...]
    rate_hz: float
    pieces: Iterator[Piece]
    start: datetime | None
    clock_origin_s: float | None
    timing: str

    def taken(self) -> str:
        """What was taken for what."""
        label = self.table.label
        channels = [
            f"{label(column)} as {channel}{' nm' if channel.role == 'light' else ''}"
            for channel, column in self.choice.channels
        ]
        series = [f"{label(s.column)} as reference {s.name}" for s in self.series if not s.refused]
        return "; ".join([*channels, *series, self.timing])

    def notes(self) -> list[str]:
        """With an account of every column and reading that is not stored."""
        table, notes = self.table, [*self.table.notes, *self.choice.remarks]
        used = {column for _, column in self.choice.channels} | {s.column for s in self.series}
        for stamps in self.choice.stamps.values():
            used |= {*stamps.columns, *(stamps.dated_by.columns if stamps.dated_by else ())}
        unused = [c for c in range(len(table.names)) if c not in used and not table.is_blank(c)]
        if unused:
            notes.append(left_out("column", list(map(table.label, unused))))
        if accounts := [account for series in self.series if (account := series.account())]:
            notes.append(f"Readings of {'; '.join(accounts)}.")
        if not self.channels:
            notes.append("It has no waveform, so it is kept as reference series.")
        return notes

    def with_axes(self, count: int) -> "Reading":
        """With ``count`` rows of acceleration. If it has another number, they are blank."""
        others = tuple(channel for channel in self.channels if channel != ACCELERATION)
        if not others or len(self.channels) == len(others) + count:
            return self
        self.table.note(
            f"The stored recording has {count} axes of acceleration and this file has "
            f"{len(self.channels) - len(others)}, so none was taken from it."
        )
        pieces = (
            np.vstack([piece[: len(others)], np.full((count, piece.shape[1]), np.nan)])
            if isinstance(piece, np.ndarray)
            else piece
            for piece in self.pieces
        )
        return replace(self, channels=others + (ACCELERATION,) * count, pieces=pieces)


def read(table: Table, options: ReadOptions, scratch: Path, *, find_axes: bool) -> Reading:
    choice, notes = choose(table, options, find_axes=find_axes), list(table.notes)
    try:
        return _Reader(table, options, choice, scratch).reading()
    except NotWaveformError:
        if options.channels or not choice.series:
            raise
        # A table of numerics can have a column called ECG or pleth that holds a rate.
        choice = choice.without_channels()
        choice = replace(
            choice, stamps={c: s for c, s in choice.stamps.items() if c in choice.series.values()}
        )
    except ClockError:
        if any(stamps.sure for stamps in choice.stamps.values()) or not (
            options.rate_hz or any(table.rates_hz)
        ):
            raise
        # A column that only may be the time, and does not fit the stated rate, is something else.
        choice = replace(choice, stamps={})
    table.notes[:] = notes
    return _Reader(table, options, choice, scratch).reading()


class _Reader:
    """Reads each group of columns by its own clock, and puts all on the first one's."""

    def __init__(self, table: Table, options: ReadOptions, choice: Choice, scratch: Path) -> None:
        self.table, self.options, self.choice, self.scratch = table, options, choice, scratch
        self.zone = time_zone(options.timezone)
        self.roles = {column: channel.role for channel, column in choice.channels}
        self.series = [Series(table, name, column) for name, column in choice.series.items()]
        self.tracks: list[Track] = []
        self.own_hz: float | None = None
        """The rate that the file states for the first group."""

    def reading(self) -> Reading:
        for group in self._groups():
            self._add(group)
        main, signals = self.tracks[0], [t for t in self.tracks if t.group.signal]
        if not signals:
            self._check_is_numerics()
            main = min(self.tracks, key=lambda t: np.inf if t.origin_s is None else t.origin_s)
        start, origin_s = self._start(main), main.origin_s
        if start and start.year > datetime.now().year + 1 and main.unit_s:
            self.table.note(
                f"Its time column gives a start in {start.year}, so it may count from another year "
                "than 1970. Give the start in a manifest."
            )
        if not signals and self.table.start and not main.kind:
            start, main = self._stated_start(), replace(main, origin_s=None)
        for track in self.tracks:
            track.group.offset_s = self._offset_s(track, main, start)
        rate_hz, pieces = merged(self.table, signals, self.roles) if signals else (1.0, iter(()))
        if not signals and main.origin_s is None and not self.choice.stamps:
            rate_hz = max(track.rate_hz for track in self.tracks)
        return Reading(
            self.table,
            self.choice,
            self.series,
            tuple(channel for channel, _ in self.choice.channels),
            rate_hz,
            chain(pieces, *(track.pieces for track in self.tracks if not track.group.signal)),
            start,
            None if origin_s is None else round(origin_s, 6),
            self.tracks[0].how,
        )

    def _groups(self) -> list[Group]:
        """The light's comes first."""
        rates, stamps = self.table.rates_hz, self.choice.stamps
        signal = [column for column, role in self.roles.items() if role != "acceleration"]
        highest = max((rates[column] or 0 for column in signal), default=0) or None
        groups: dict[object, Group] = {}
        pleth = [column for column, role in self.roles.items() if role == "pleth"]

        def group_of(column: int, apart: object) -> Group:
            clock = tuple(stamps[column].columns) if column in stamps else None
            return groups.setdefault((clock, None if clock else apart), Group([], [], pleth))

        for column in sorted(self.roles, key=lambda column: self.roles[column] not in OPTICAL):
            faster = (rates[column] or 0) > (highest or np.inf)
            group_of(column, rates[column] if faster else None).signal.append(column)
        for series in self.series:
            apart = self.table.monitor_format or rates[series.column] != highest
            group_of(series.column, (series.column,) if apart else None).series.append(series)
        for group in groups.values():
            group.signal.sort(key=list(self.roles).index)
        return list(groups.values())

    def _add(self, group: Group, *, own_rows: bool = False) -> None:
        stamps, stated_hz = self.choice.stamps.get(group.columns[0]), self._stated_rate(group)
        if stamps is None:
            if stated_hz is None:
                what = self.table.label(group.columns[0]) if self.tracks else "it"
                raise InputError(
                    f"{what} has no time column and states no sample rate. "
                    "Give --rate HZ, or --time COLUMN."
                )
            self.tracks.append(evenly(self.table, group, stated_hz))
            return
        try:
            stamped = Stamped(self.table, group, stamps, self.scratch, own_rows=own_rows)
        except MixedRatesError as mixed:
            for columns in sorted(mixed.groups, key=lambda own: self.roles[own[0]] not in OPTICAL):
                self._add(replace(group, signal=columns, series=[]), own_rows=True)
            if group.series:
                self._add(replace(group, signal=[]), own_rows=True)
            return
        # Time columns that state no unit have the first one's; beside none at all, seconds.
        first = self.tracks[0] if self.tracks else None
        unit_s = first.unit_s if first and first.origin_s is not None else 1.0 if first else None
        if group.columns[0] in self.table.time_columns and self.table.monitor_format:
            unit_s = 1.0
        self.tracks.append(stamped.track(stated_hz, unit_s, self.zone))

    def _stated_rate(self, group: Group) -> float | None:
        """--rate is the first group's, and corrects the others' in proportion."""
        columns = group.signal or group.columns
        own, given = max(self.table.rates_hz[c] or 0 for c in columns) or None, self.options.rate_hz
        if self.tracks:
            if not own and not self.own_hz and columns[0] not in self.choice.stamps:
                return given
            return own and own * (
                given / self.own_hz if given and self.own_hz and self.roles else 1
            )
        self.own_hz = own
        if given and own and self.table.monitor_format:
            require(
                not group.signal or abs(given / own - 1) < 0.2,
                f"its header says {own:g} Hz, and --rate says {given:g}. Leave --rate out.",
            )
            if not group.signal:
                return own
        if given and own and given != own:
            self.table.note(f"The file states {own:g} Hz; the {given:g} Hz that was given is used.")
        return given or own

    def _check_is_numerics(self) -> None:
        if all(series.refused for series in self.series):
            raise InputError(self.table.notes[-1])
        # Taking the readings alone would drop what is likely the point of the file.
        unknown = [
            n for c, n in enumerate(self.table.names) if c not in self.choice.series.values()
        ]
        if self.tracks[0].rate_hz >= LOWEST_RATE_HZ and any(map(hints_at_light, unknown)):
            raise nothing_recognised(self.table)

    def _start(self, main: Track) -> datetime | None:
        stamps: Stamps | None = self.choice.stamps.get(main.group.columns[0])
        if main.origin_s is not None and main.kind in ("instant", "wall"):
            return moment(main.origin_s, main.kind, self.zone)
        if (
            stamps
            and stamps.dated_by
            and np.isfinite(first := first_time(self.table, stamps.dated_by))
        ):
            return self._local(moment(first, stamps.dated_by.kind or "wall", self.zone))
        return self._stated_start()

    def _stated_start(self) -> datetime | None:
        start = self.table.start
        if start and start.tzinfo:
            return start.astimezone(self.zone) if self.zone else start
        return start and self._local(start.replace(tzinfo=self.zone))

    def _local(self, start: datetime) -> datetime:
        if doubt := doubt_about(start):
            self.table.note(doubt)
        return start

    def _offset_s(self, track: Track, main: Track, start: datetime | None) -> float:
        if track.origin_s is None:
            return 0.0
        if track.kind in ("instant", "wall") and start and main.kind != track.kind:
            return seconds_between(start, moment(track.origin_s, track.kind, self.zone))
        return round(track.origin_s - (main.origin_s or 0.0), 6)
