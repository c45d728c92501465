"""Vital Recorder's files, as VitalDB and many wards keep them.

The vitaldb library fetches anything that looks like a URL or a case number, so only its file reader
is called, with an absolute path. It stops in silence at a fault, so the packets are counted first.
"""

import gzip
import math
import struct
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from oxbatch.errors import InputError, require

from ..options import ReadOptions
from .aligning import breaks, without_overlaps
from .libraries import complaints, library
from .limits import check_whole
from .table import ROWS_AT_ONCE, Rows, Table

MAX_PACKETS = 4_000_000
_BYTES_A_PACKET = 256
"""About what the library needs for each, beside its content."""
_TRACK_PACKET, _RECORD_PACKET = 0, 1
_WAVE, _NUMERIC = 1, 2
_LAST_FLOAT_FORMAT = 2
_LATEST_S = 2**33  # VitalDB's open cases are moved to the year 2100.
_DAMAGED = "Copy it again, or open it in Vital Recorder and save it."


def open_table(path: Path, options: ReadOptions) -> "VitalTable":
    return VitalTable(path, options)


@dataclass
class _Wave:
    rate_hz: float
    firsts: list[int]
    """The sample at which each run starts, counted from the recording's start."""
    runs: list[np.ndarray]

    def spans(self, to_hz: float) -> list[tuple[int, int]]:
        step = to_hz / self.rate_hz
        edges = zip(self.firsts, self.runs, strict=True)
        return [(math.ceil(at * step), math.ceil((at + len(run)) * step)) for at, run in edges]

    def sampled(self, first: int, last: int, to_hz: float) -> np.ndarray:
        at = np.round(np.arange(first, last) * (self.rate_hz / to_hz), 6)
        values = np.full(len(at), np.nan)
        for number in range(
            max(bisect_right(self.firsts, at[0]) - 1, 0), bisect_right(self.firsts, at[-1])
        ):
            start, run = self.firsts[number], self.runs[number]
            low, high = np.searchsorted(at, [start, start + len(run)])
            if low < high:
                near = np.arange(int(at[low]) - start, min(int(at[high - 1]) - start + 2, len(run)))
                values[low:high] = np.interp(at[low:high] - start, near, run[near])
        return values


class VitalTable(Table):
    monitor_format = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._library = library("vitaldb.utils", "vital")
        file, whole = self._load(path, options)
        tracks = {n: t for n, t in file.trks.items() if t.type in (_WAVE, _NUMERIC) and t.recs}
        unusable = [n for n, t in tracks.items() if t.type == _WAVE and not 0 < t.srate <= 1e6]
        tracks = {name: track for name, track in tracks.items() if name not in unusable}
        numerics = [name for name, track in tracks.items() if track.type == _NUMERIC]
        super().__init__([*tracks, *(f"{name} time (s)" for name in numerics)])
        self._tracks = [*tracks.values(), *(tracks[name] for name in numerics)]
        self._first_time = len(tracks)
        for column, track in enumerate(tracks.values()):
            self.units[column] = track.unit
            if track.type == _WAVE:  # It is stored in single precision.
                self.rates_hz[column] = float(str(np.float32(track.srate)))
            else:
                self.time_columns[column] = len(tracks) + len(self.time_columns)
                self.units[self.time_columns[column]] = "s"
        self.leave_out("track", unusable, "with no sample rate")
        others = [name for name in file.trks if name not in tracks and name not in unusable]
        self.leave_out("track", others, "of text or with no records")
        if not whole:
            self.note("It is truncated, and the records before the cut were read.")
        self._find_start(tracks, file.dgmt)

    def _load(self, path: Path, options: ReadOptions) -> tuple[Any, bool]:
        expected, whole = _count_records(path)
        require(
            whole or options.allow_truncated,
            "it is truncated, or still being written. Copy it again, or take what is there with "
            "--allow-truncated.",
        )
        # The library names C's long for 32 bits, which has 64 everywhere but on Windows.
        self._library.FMT_TYPE_LEN.update({7: ("i", 4), 8: ("I", 4)})
        file = self._library.VitalFile()
        with complaints("vitaldb") as faults:
            file.load_vital(str(path.resolve()))
        found = sum(len(t.recs) for t in file.trks.values() if t.type in (_WAVE, _NUMERIC))
        cause = f" ({faults[0]})" if faults else ""
        require(
            found == expected or (not whole and found > expected),
            f"only {found:,} of its {expected:,} records can be read{cause}. {_DAMAGED}",
        )
        return file, whole

    def _find_start(self, tracks: dict[str, Any], minutes_behind_utc: int) -> None:
        for name, track in tracks.items():
            dated = [record for record in track.recs if 0 <= record["dt"] < _LATEST_S]
            if len(dated) < len(track.recs):
                self.note(
                    f"Left out {len(track.recs) - len(dated):,} records of {name} with no time."
                )
            track.recs = sorted(dated, key=lambda record: record["dt"])
        firsts = [track.recs[0]["dt"] for track in tracks.values() if track.recs]
        require(firsts, "it holds no waveform and no numerics. Is it a recording?")
        self._origin_s = min(firsts)
        known = abs(minutes_behind_utc) <= 14 * 60
        zone = timezone(timedelta(minutes=-minutes_behind_utc)) if known else UTC
        self.start = datetime.fromtimestamp(round(self._origin_s, 3), zone)

    def _times(self, records: list[Any]) -> np.ndarray:
        return np.round(np.array([record["dt"] for record in records]) - self._origin_s, 6)

    def _physical(self, column: int, stored: np.ndarray) -> np.ndarray:
        track, values = self._tracks[column], stored.astype(np.float64)
        if track.type == _NUMERIC or track.fmt <= _LAST_FLOAT_FORMAT:
            return np.where(np.isfinite(values), values, np.nan)
        require(
            track.gain and math.isfinite(track.gain + track.offset),
            f"{self.names[column]} has a gain of {track.gain:g} and an offset of {track.offset:g}, "
            f"which cannot scale it. {_DAMAGED}",
        )
        values[stored == self._library.FMT_NAN[track.fmt]] = np.nan
        return np.asarray(values * track.gain + track.offset)

    def _wave(self, column: int) -> _Wave:
        wave = _Wave(self.rates_hz[column] or 0, [], [])
        records = [record for record in self._tracks[column].recs if len(record["val"])]
        if not records:
            return wave
        starts = self._times(records)
        lengths = np.array([len(record["val"]) for record in records])
        firsts, _ = breaks(starts, lengths / wave.rate_hz, wave.rate_hz)
        runs = (
            Rows([np.concatenate([record["val"] for record in records[a:b]])], starts[a])
            for a, b in pairwise([*firsts, len(records)])
        )
        for rows in without_overlaps(runs, wave.rate_hz):
            wave.firsts.append(round((rows.start_s or 0) * wave.rate_hz))
            wave.runs.append(self._physical(column, rows.columns[0]))
        if dropped := lengths.sum() - sum(map(len, wave.runs)):
            require(
                dropped <= lengths.sum() / 5,
                f"the records of {self.names[column]} overlap by {dropped / lengths.sum():.0%}, so "
                f"its rate of {wave.rate_hz:g} Hz disagrees with their times. {_DAMAGED}",
            )
            self.note(f"Left out {dropped:,} samples of {self.names[column]} that overlap others.")
        return wave

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        tracks = [self._tracks[column] for column in columns]
        if any(track.type == _NUMERIC for track in tracks):
            require(
                all(track is tracks[0] for track in tracks),
                f"{' and '.join(self.names[c] for c in columns)} do not share their times. "
                "Give waveforms alone with --channel.",
            )
            records = tracks[0].recs
            values = self._physical(columns[0], np.array([record["val"] for record in records]))
            yield Rows([self._times(records) if c >= self._first_time else values for c in columns])
            return
        waves = list(map(self._wave, columns))
        to_hz, done = max(wave.rate_hz for wave in waves), 0
        for start, end in sorted(span for wave in waves for span in wave.spans(to_hz)):
            for first in range(max(start, done), end, ROWS_AT_ONCE):
                done = min(first + ROWS_AT_ONCE, end)
                yield Rows([wave.sampled(first, done, to_hz) for wave in waves], first / to_hz)


def _count_records(path: Path) -> tuple[int, bool]:
    """How many records of waveforms and numerics there are, and whether the file ends properly."""
    records: Counter[bytes] = Counter()
    kinds: dict[bytes, int] = {}
    size, unpacked, whole = path.stat().st_size, 0, True
    try:
        with gzip.open(path) as file:

            def take(count: int) -> bytes:
                if len(content := file.read(count)) < count:
                    raise EOFError
                return content

            head = take(10)
            require(head[:4] == b"VITA", "it is not a Vital Recorder file. Check its name.")
            take(int.from_bytes(head[8:], "little"))
            for _ in range(MAX_PACKETS):
                if not (first := file.read(1)):
                    break
                kind, length = struct.unpack("<BI", first + take(4))
                require(
                    length >= (12 if kind == _RECORD_PACKET else 1), f"it is damaged. {_DAMAGED}"
                )
                if (unpacked := unpacked + length + _BYTES_A_PACKET) > size:
                    check_whole(unpacked, size)
                start = take(min(length, 12))
                for left in range(length - 12, 0, -(2**20)):
                    take(min(left, 2**20))
                if kind == _RECORD_PACKET:
                    records[start[10:]] += 1
                elif kind == _TRACK_PACKET and length > 2:
                    kinds[start[:2]] = start[2]
            else:
                raise InputError(
                    f"it has more than the limit of {MAX_PACKETS:,} packets. Split it."
                )
    except EOFError:
        whole = False
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(
            f"it is damaged, or is not a Vital Recorder file ({error}). {_DAMAGED}"
        ) from None
    return sum(
        n for track, n in records.items() if kinds.get(track, _WAVE) in (_WAVE, _NUMERIC)
    ), whole
