"""WFDB records, with segments and mixed rates."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oxbatch.errors import InputError, require

from ..options import ReadOptions
from .aligning import apart, side_by_side
from .table import ROWS_AT_ONCE, Rows, Table
from .wfdb_header import FORMATS, Header, Signal, read_header

_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6}
Key = tuple[str, int]
"""A signal's name, and how many before it have the same one."""


def open_table(path: Path, options: ReadOptions) -> "WfdbTable":
    return WfdbTable(path, options)


def companions(header: Path) -> list[Path]:
    """The segment headers and signal files that belong to a record."""
    try:
        with open(header, errors="replace") as file:
            lines = [
                line.split()
                for line in file.read(2**22).splitlines()
                if line.strip()[:1] not in ("", "#")
            ]
    except OSError:
        return []
    names = dict.fromkeys(line[0] for line in lines[1:] if re.fullmatch(r"\w[\w.-]*", line[0]))
    if lines and "/" in lines[0][0]:
        segments = [
            header.with_name(f"{name}.hea") for name in names if f"{name}.hea" != header.name
        ]
        return [path for segment in segments for path in (segment, *_signal_files(segment))]
    return [header.with_name(name) for name in names]


def _signal_files(segment: Path) -> list[Path]:
    try:
        nested = "/" in segment.read_text(errors="replace").split(maxsplit=1)[0]
    except (OSError, IndexError):
        return []
    return [] if nested else companions(segment)


@dataclass
class _Segment:
    header: Header
    first: int
    frames: int
    overlong: set[str]
    """The signal files that hold more than the header says."""


class WfdbTable(Table):
    monitor_format = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        record = read_header(path.resolve())
        self._frame_hz, self._options = record.frame_hz, options
        parts = _parts(record)
        self._signals: dict[Key, Signal] = {}
        self._per_frame: dict[Key, int] = {}
        for header, _, _ in parts:
            for key, signal in _by_key(header).items():
                if key not in self._signals or self._signals[key].file == "~":
                    self._signals[key] = signal
                self._per_frame[key] = max(self._per_frame.get(key, 1), signal.per_frame)
        require(self._signals, "its header lists no signal. Is it a recording?")
        super().__init__([name for name, _ in self._signals])
        self.rates_hz = [self._frame_hz * count for count in self._per_frame.values()]
        self.units = [signal.unit for signal in self._signals.values()]
        self.start = record.start
        self.notes += record.notes
        self._segments = [self._measure(*part) for part in parts if part[2] != 0]

    def _measure(self, header: Header, first: int, stated: int | None) -> _Segment:
        held = {name: _frames_held(header, name) for name in header.files()}
        least = min(held.values(), default=stated or 0)
        for name, frames in held.items():
            expected = stated or max(held.values())
            require(
                frames >= expected or self._options.allow_truncated,
                f"{name} is truncated: it holds {frames:,} of {expected:,} frames. Copy it again, "
                "or take what is there with --allow-truncated.",
            )
            if frames < expected:
                self.note(f"{name} holds {frames:,} of {expected:,} frames; the rest are missing.")
        # Packed formats round up to whole groups of samples.
        overlong = {name for name, frames in held.items() if stated and frames > stated + 2}
        for name in sorted(overlong):
            self.note(
                f"Left out {held[name] - (stated or 0):,} frames of {name}, beyond the {stated:,} "
                f"that {header.path.name} counts. To take them, correct that count."
            )
        return _Segment(header, first, min(least, stated or least), overlong)

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        wanted = [list(self._signals)[column] for column in columns]
        to_hz = self._frame_hz * max(self._per_frame[key] for key in wanted)
        for segment in self._segments:
            own = {k: s for k, s in _by_key(segment.header).items() if k in wanted and s.stored}
            pieces: dict[Signal, Iterator[np.ndarray]] = {}
            for name in dict.fromkeys(signal.file for signal in own.values()):
                taken = [signal for signal in own.values() if signal.file == name]
                blocks = self._digital(segment, name, taken)
                pieces.update(zip(taken, apart(blocks, len(taken)), strict=True))
            if own:
                yield from side_by_side(
                    [self._physical(k, own[k], pieces[own[k]]) if k in own else () for k in wanted],
                    [self._frame_hz * own[k].per_frame if k in own else to_hz for k in wanted],
                    segment.first / self._frame_hz,
                    to_hz,
                )

    def _digital(
        self, segment: _Segment, name: str, taken: Sequence[Signal]
    ) -> Iterator[list[np.ndarray]]:
        """Some signals of one file, as stored, with their checksums tested at the end."""
        # The public reader needs a stated length, and restarts format 8's differences at each call.
        from wfdb.io._signal import _rd_dat_signals

        signals = segment.header.files()[name]
        counts = [signal.per_frame for signal in signals]
        latest, sums = [signal.initial for signal in signals], dict.fromkeys(taken, 0)
        step = max(min(ROWS_AT_ONCE, 16 * ROWS_AT_ONCE // sum(counts)), 1)
        for first in range(0, segment.frames, step):
            try:
                block = _rd_dat_signals(
                    file_name=name,
                    dir_name=str(segment.header.path.parent),
                    pn_dir=None,
                    fmt=signals[0].format,
                    n_sig=len(signals),
                    sig_len=segment.frames,
                    byte_offset=signals[0].offset,
                    samps_per_frame=counts,
                    skew=[0] * len(signals),
                    init_value=latest,
                    sampfrom=first,
                    sampto=min(first + step, segment.frames),
                )
            except (ValueError, RuntimeError) as error:
                raise InputError(
                    f"{name} is truncated or damaged ({error}). Copy it again."
                ) from None
            latest = [int(values[-1]) for values in block]
            found = [block[signals.index(signal)] for signal in taken]
            for signal, values in zip(taken, found, strict=True):
                sums[signal] += int(values.sum(dtype=np.int64))
            yield found
        for signal, total in sums.items():
            whole = segment.frames == segment.header.frames
            if signal.checksum and whole and (total - signal.checksum) % 2**16:
                fault = f"samples of {signal.name!r} in {name} do not match their checksum"
                require(
                    name not in segment.overlong,
                    f"the {fault}, and the file is longer than its header says, so the header "
                    "does not describe it. Copy both again.",
                )
                self.note(f"The {fault}. The file may be damaged, or have been edited.")

    def _physical(
        self, key: Key, signal: Signal, pieces: Iterator[np.ndarray]
    ) -> Iterator[np.ndarray]:
        units, scale = (signal.unit, self._signals[key].unit), 1.0
        if set(units) <= _VOLTS.keys():
            scale = _VOLTS[units[0]] / _VOLTS[units[1]]
        elif units[0] != units[1]:
            self.note(
                f"{signal.name} is in {units[1]!r} in some segments and {units[0]!r} in others."
            )
        bits, skipped = FORMATS[signal.format][1], signal.skew * signal.per_frame
        for digital in pieces:
            values = (digital.astype(np.float64) - signal.baseline) / (signal.gain / scale)
            if bits:
                values[digital == -(2 ** (bits - 1))] = np.nan
            yield values[skipped:]
            skipped = max(skipped - len(values), 0)


def _parts(record: Header) -> list[tuple[Header, int, int | None]]:
    """Each segment's header, first frame and length. A layout segment's length is 0."""
    if record.segments is None:
        return [(record, 0, record.frames or None)]
    parts: list[tuple[Header, int, int | None]] = []
    headers: dict[str, Header] = {}
    first = 0
    for name, frames in record.segments:
        if name != "~":
            own = headers.get(name) or read_header(record.path.with_name(f"{name}.hea"))
            require(own.segments is None, f"its segment {name} has segments too. Export it again.")
            require(
                not frames or (own.frame_hz, own.frames or frames) == (record.frame_hz, frames),
                f"it lists its segment {name} as {frames:,} frames at {record.frame_hz:g} Hz, and "
                f"{name}.hea says {own.frames:,} at {own.frame_hz:g} Hz. Copy the record again.",
            )
            headers[name] = own
            parts.append((own, first, frames))
        first += frames
    if record.frames and record.frames != first:
        record.notes.append(
            f"The header counts {record.frames:,} frames and its segments {first:,}, which "
            "were read."
        )
    return parts


def _by_key(header: Header) -> dict[Key, Signal]:
    found: dict[Key, Signal] = {}
    counts: dict[str, int] = {}
    for signal in header.signals:
        counts[signal.name] = counts.get(signal.name, -1) + 1
        found[signal.name, counts[signal.name]] = signal
    return found


def _frames_held(header: Header, name: str) -> int:
    path, signals = header.path.with_name(name), header.files()[name]
    require(
        path.is_file(), f"its signal file {name} is missing. Copy it beside {header.path.name}."
    )
    if (bytes_for_6 := FORMATS[signals[0].format][0]) is None:
        import soundfile

        try:
            samples = soundfile.info(path).frames
        except RuntimeError:
            raise InputError(f"{name} is truncated or is not FLAC. Copy it again.") from None
        return int(max(samples - signals[0].offset, 0) // signals[0].per_frame)
    samples = max(path.stat().st_size - signals[0].offset, 0) * 6 // bytes_for_6
    return samples // sum(signal.per_frame for signal in signals)
