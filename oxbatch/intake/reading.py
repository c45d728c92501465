"""Turn a table's rows into what the archive stores: evenly spaced samples, gaps and readings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import chain, compress, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from oxbatch.analysis.sensor import LOWEST_RATE_HZ
from oxbatch.archive import Readings
from oxbatch.archive.staging import Gap, Piece
from oxbatch.channels import ACCELERATION, Channel
from oxbatch.errors import InputError, require
from oxbatch.overlap import read_ahead

from . import clock as clocks
from .columns import Choice, choose, label, nothing_recognised
from .dates import moment
from .formats.table import ROWS_AT_ONCE, Rows, Table
from .names import meaning
from .options import ReadOptions, time_zone

_READING_RANGES = {
    "spo2": (1, 100.5), "sao2": (1, 100.5), "pulse": (10, 350), "heart": (10, 350),
    "respiration": (1, 150), "perfusion": (0.001, 100),
}  # fmt: skip
_SPREADSHEET_1970 = 25569 * 86400


@dataclass
class Reading:
    """A file's content. `pieces` can be walked once, and may add to `notes`."""

    channels: tuple[Channel, ...]
    rate_hz: float
    pieces: Iterator[Piece]
    start: datetime | None
    clock_origin_s: float | None
    taken: str
    """What was taken for what."""
    notes: list[str] = field(default_factory=list)

    def with_axes(self, count: int) -> "Reading":
        """With ``count`` rows of acceleration. If it has another number, they are blank."""
        others = tuple(channel for channel in self.channels if channel != ACCELERATION)
        if not others or len(self.channels) == len(others) + count:
            return self
        self.notes.append(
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
    choice = choose(table, options, find_axes=find_axes)

    def attempt(choice: Choice) -> Reading:
        if choice.time is None:
            return _Reader(table, options, choice).reading()
        return _TimedReader(table, options, choice, scratch).reading()

    try:
        reading = attempt(choice)
    except _NotWaveformError:
        if options.channels or not choice.series:
            raise
        # A table of numerics can have a column called ECG or pleth that holds a rate.
        return attempt(replace(choice, channels=[]))
    table.notes += choice.remarks
    return reading


class _NotWaveformError(InputError):
    pass


class _Reader:
    """For rows that are evenly spaced at a known rate."""

    def __init__(self, table: Table, options: ReadOptions, choice: Choice) -> None:
        self.table, self.options, self.choice = table, options, choice
        self.signal = [column for _, column in choice.channels]
        self.series = dict(choice.series)
        self.zone = time_zone(options.timezone)
        self.last_second: dict[str, float] = {}

    def stated_rate(self, columns: Sequence[int]) -> float | None:
        own = max((self.table.rates_hz[column] or 0 for column in columns), default=0) or None
        given = self.options.rate_hz
        if given and own and self.table.monitor_format:
            require(
                not self.signal or abs(given / own - 1) < 0.2 or columns != self.signal,
                f"its header says {own:g} Hz, and --rate says {given:g}. Leave --rate out.",
            )
            return own * given / self.table_rate() if self.signal else own
        if given and own and given != own:
            self.table.note(f"The file states {own:g} Hz; the {given:g} Hz that was given is used.")
        return given or own

    def table_rate(self) -> float:
        return max(self.table.rates_hz[column] or 0 for column in self.signal)

    def telling(self, columns: Sequence[int]) -> list[bool]:
        """Which of the columns have a say in whether a row is empty or repeated."""
        return [column not in self.table.optional for column in columns]

    def reading(self) -> Reading:
        rate_hz = self.stated_rate(self.signal or list(self.series.values()))
        if rate_hz is None:
            raise InputError(
                "it has no time column and states no sample rate. Give --rate HZ, or --time COLUMN."
            )
        groups = [(self.signal, list(self.series))]
        if self.table.monitor_format:
            groups = [(self.signal, [])] * bool(self.signal) + [
                ([], [name]) for name in self.series
            ]
        streams = [self._stream(signal, names, rate_hz) for signal, names in groups]
        start = self.table.start and self.table.start.replace(tzinfo=self.zone)
        return self.finish(rate_hz, chain.from_iterable(streams), start, None, f"{rate_hz:g} Hz")

    def _stream(self, signal: list[int], names: list[str], rate_hz: float) -> Iterator[Piece]:
        """Looks at the first rows now, and reads the rest when it is walked."""
        columns = signal + [self.series[name] for name in names]
        own_hz = (self.stated_rate(columns) if self.table.monitor_format else None) or rate_hz
        blocks = (rows for rows in self.table.read(columns) if len(rows.columns[0]))
        first = next(blocks, None)
        require(
            first is not None or not signal, "it holds no samples. Check the export or the copy."
        )
        if first is None:
            return iter(())
        self.check_head(signal, names, first.columns, own_hz)
        return self._pieces(chain([first], blocks), len(signal), names, own_hz)

    def _pieces(
        self, blocks: Iterable[Rows], signals: int, names: list[str], rate_hz: float
    ) -> Iterator[Piece]:
        done = blank = 0
        telling = self.telling(self.signal[:signals]) + [True] * len(names)
        for rows in blocks:
            values = np.array(rows.columns)
            if rows.start_s is not None:
                require(
                    rows.start_s - done / rate_hz <= clocks.LONGEST_GAP_S,
                    "it has a gap of more than a month. Split the file there.",
                )
                blank = max(round(rows.start_s * rate_hz) - done, 0)
            # Empty rows are missing samples only if others follow them.
            filled = np.flatnonzero(~np.isnan(values)[telling].all(axis=0))
            if not len(filled):
                blank += values.shape[1]
                continue
            start = done + blank
            kept = values[:, : filled[-1] + 1]
            if signals:
                yield Gap(blank)
                yield kept[:signals]
            yield from self.readings(
                names, (start + np.arange(kept.shape[1])) / rate_hz, kept[signals:]
            )
            done, blank = start + kept.shape[1], values.shape[1] - kept.shape[1]

    def check_head(
        self, signal: list[int], names: list[str], head: Sequence[np.ndarray], rate_hz: float
    ) -> None:
        """Refuse a column of rates as a waveform, and a waveform as a column of rates."""
        for column, values in zip(signal, head, strict=False):
            known = values[np.isfinite(values) & (values != 0)]
            stepwise = (
                len(known) > 50
                and 0 < np.mean(np.diff(known) != 0) * rate_hz < 1.5
                and known.min() > 20
                and known.max() < 250
            )
            if rate_hz < LOWEST_RATE_HZ or (stepwise and self.is_pleth(column)):
                raise _NotWaveformError(
                    f"{label(self.table, column)} changes too seldom to be a waveform "
                    "(rows come at "
                    f"{rate_hz:g} Hz); it looks like a column of rates or readings. Give the raw "
                    "waveform's column with --channel."
                )
        for name, values in zip(names, head[len(signal) :], strict=True):
            known = values[np.isfinite(values) & (values != 0)]
            low, high = _READING_RANGES[name.partition("_")[0]]
            restless = len(known) > 20 and np.mean(np.diff(known) != 0) * rate_hz > 8
            if (restless and not name.startswith("s")) or (
                len(known) and np.mean((known >= low) & (known <= high)) < 0.3
            ):
                remedy = " If it is a pulse waveform, give it with --channel pleth=COLUMN."
                self.table.note(
                    f"{label(self.table, self.series.pop(name))} does not hold {name} readings and "
                    f"was left out.{remedy * name.startswith('pulse')}"
                )

    def is_pleth(self, column: int) -> bool:
        channel = next(channel for channel, own in self.choice.channels if own == column)
        return channel.role == "pleth" or bool(meaning(self.table.names[column]).series)

    def readings(
        self, names: Sequence[str], time_s: np.ndarray, columns: np.ndarray
    ) -> Iterator[Readings]:
        """At most one reading a second. Devices write zero, or a value out of range, for none."""
        for name, values in zip(names, columns, strict=True):
            if name in self.series:
                low, high = _READING_RANGES[name.partition("_")[0]]
                valid = np.flatnonzero((values >= low) & (values <= high))
                second = np.floor(time_s[valid] + 1e-6)
                valid = valid[np.diff(second, prepend=self.last_second.get(name, np.nan)) != 0]
                if len(valid):
                    self.last_second[name] = second[-1]
                    yield Readings(name, time_s[valid], values[valid])

    def finish(
        self,
        rate_hz: float,
        pieces: Iterator[Piece],
        start: datetime | None,
        origin_s: float | None,
        timing: str,
    ) -> Reading:
        if not self.signal and not self.series:
            raise (
                InputError(self.table.notes[-1])
                if self.choice.series
                else nothing_recognised(self.table)
            )
        taken = [
            f"{label(self.table, c)} as {channel}{' nm' * (channel.role == 'light')}"
            for channel, c in self.choice.channels
        ]
        taken += [
            f"{label(self.table, column)} as reference {name}"
            for name, column in self.series.items()
        ]
        if not self.signal:
            self.table.note(
                "It has no waveform, so it is kept as reference series and gives no trend."
            )
        channels = tuple(channel for channel, _ in self.choice.channels)
        return Reading(
            channels,
            rate_hz,
            pieces,
            start,
            origin_s,
            "; ".join([*taken, timing]),
            self.table.notes,
        )


class _TimedReader(_Reader):
    """For rows with time stamps. The rate is known only at the end, so they wait on disk."""

    def __init__(self, table: Table, options: ReadOptions, choice: Choice, scratch: Path) -> None:
        super().__init__(table, options, choice)
        assert choice.time is not None
        self.time = choice.time
        self.columns = [self.time, *self.signal, *self.series.values()]
        self.files = [scratch / f"column-{number}" for number in range(len(self.columns))]
        self.rows = 0

    def reading(self) -> Reading:
        kind = self.table.date_kind(self.time)
        self._spill()
        require(self.rows, "it holds no rows with a time. Check the export, or give --time none.")
        head = [
            self._load(number, 0, min(self.rows, 100_000)) for number in range(len(self.columns))
        ]
        stated = self.stated_rate(self.signal)
        unit = (
            "s"
            if kind
            else self.options.time_unit or meaning(self.table.names[self.time]).time_unit
        )
        scale = clocks.seconds_a_unit(head[0], unit, stated, waveform=bool(self.signal))
        shift = 0.0
        if scale == 86400 and head[0][0] > 2e4:
            kind, shift = "wall", -_SPREADSHEET_1970
        kind = kind or ("instant" if clocks.is_epoch(head[0][0] * scale) else None)

        def stamps(first: int, last: int) -> np.ndarray:
            seconds = self._load(0, first, last)
            seconds *= scale
            seconds += shift
            return seconds

        names = list(self.series)
        if self.signal:
            clock = clocks.fit(stamps, self.rows, stated, kind, self.zone)
            self.table.notes += clock.notes
            rate_hz, origin_s, pieces = clock.rate_hz, clock.origin_s, self._on_grid(clock, names)
        else:
            seconds = stamps(0, len(head[0]))
            rate_hz = (len(seconds) - 1) / np.ptp(seconds) if np.ptp(seconds) else 1.0
            origin_s, pieces = float(seconds[0]), self._as_stamped(stamps, kind, names)
        self.check_head(self.signal, names, head[1:], rate_hz)
        start = moment(origin_s, kind, self.zone) if kind in ("instant", "wall") else None
        timing = f"{rate_hz:g} Hz" if self.signal else "times"
        timing += f" from {label(self.table, self.time)}" + (
            f" in units of {scale:g} s" if not unit else ""
        )
        return self.finish(
            rate_hz if self.signal else 1.0, pieces, start, round(origin_s, 6), timing
        )

    def _spill(self) -> None:
        telling = self.telling(self.columns)
        previous = np.full(sum(telling), np.nan)
        for file in self.files:
            file.write_bytes(b"")
        for rows in read_ahead(self.table.read(self.columns)):
            columns = list(compress(rows.columns, telling))
            drop = ~np.isfinite(columns[0])
            if drop.any() and np.isfinite(np.array(columns[1:])[:, drop]).any():
                self.table.note("Rows with no time were left out.")
            if self.signal and (repeated := _repeated(columns, previous)).any():
                self.table.note("Rows that repeat earlier ones were left out.")
                drop |= repeated
            if len(drop):
                previous = np.array([values[-1] for values in columns])
            for file, values in zip(self.files, rows.columns, strict=True):
                with open(file, "ab") as spilled:
                    (values[~drop] if drop.any() else values).tofile(spilled)
            self.rows += len(drop) - int(np.count_nonzero(drop))

    def _load(self, number: int, first: int, last: int) -> np.ndarray:
        return np.fromfile(self.files[number], count=last - first, offset=8 * first)

    def _blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        for first in range(0, self.rows, ROWS_AT_ONCE):
            last = min(first + ROWS_AT_ONCE, self.rows)
            yield (
                first,
                np.array([self._load(number, first, last) for number in range(1, len(self.files))]),
            )

    def _as_stamped(
        self, stamps: clocks.Read, kind: str | None, names: list[str]
    ) -> Iterator[Piece]:
        previous, elapsed = stamps(0, 1), 0.0
        for first, values in self._blocks():
            own = stamps(first, first + values.shape[1])
            steps = np.diff(own, prepend=previous)
            steps[(steps < -43200) & (kind == "clock")] += 86400
            time_s = elapsed + np.cumsum(steps)
            previous, elapsed = own[-1:], time_s[-1]
            yield from self.readings(names, time_s, values)

    def _on_grid(self, clock: clocks.Clock, names: list[str]) -> Iterator[Piece]:
        signals, done = len(self.signal), 0
        carried: tuple[np.ndarray, np.ndarray] | None = None
        for first, values in self._blocks():
            rows = first + np.arange(values.shape[1])
            place = clock.samples(rows)
            position = place + np.interp(rows, *clock.wander) if clock.wander else place
            if names:
                yield from self.readings(names, position / clock.rate_hz, values[signals:])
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
