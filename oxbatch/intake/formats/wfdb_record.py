"""WFDB records, with segments and mixed rates."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from oxbatch.errors import InputError

from ..options import ReadOptions
from .table import ROWS_AT_ONCE, Rows, Table, to_length


def open_table(path: Path, options: ReadOptions) -> "WfdbTable":
    return WfdbTable(path)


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


class WfdbTable(Table):
    monitor_format = True

    def __init__(self, path: Path) -> None:
        import wfdb

        name = str(path.resolve().with_suffix(""))
        header = wfdb.rdheader(name, rd_segments=True)
        self._frame_hz = float(header.fs)
        # Each segment is read by itself: its record name, length, and header (None for a gap).
        self._segments = [(name, header.sig_len, header)]
        if isinstance(header, wfdb.MultiRecord):
            self._segments = [
                (str(Path(name).with_name(part)), length, own)
                for part, length, own in zip(
                    header.seg_name, header.seg_len, header.segments, strict=True
                )
            ]
        self._per_frame: dict[tuple[str, int], int] = {}
        for _, _, own in self._segments:
            for signal, count in zip(
                _signals(own), own.samps_per_frame if own else (), strict=True
            ):
                self._per_frame[signal] = max(self._per_frame.get(signal, 1), count or 1)
        super().__init__([name for name, _ in self._per_frame])
        self.rates_hz = [self._frame_hz * count for count in self._per_frame.values()]
        if header.base_date and header.base_time:
            self.start = datetime.combine(header.base_date, header.base_time)

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        import wfdb

        wanted = [list(self._per_frame)[column] for column in columns]
        per_frame = max(self._per_frame[signal] for signal in wanted)
        done = 0
        for name, length, header in self._segments:
            present = [signal for signal in wanted if signal in _signals(header)]
            # A header may leave the length out, and the library then reads to the file's end.
            spans = (
                [(0, None)]
                if length is None
                else [(f, min(f + ROWS_AT_ONCE, length)) for f in range(0, length, ROWS_AT_ONCE)]
            )
            for first, last in spans if present else ():
                channels = [_signals(header).index(signal) for signal in present]
                try:
                    record = wfdb.rdrecord(
                        name, first, last, channels=channels, smooth_frames=False
                    )
                except ValueError as error:
                    raise InputError(
                        f"the signal file of {Path(name).name} is truncated or damaged ({error}). "
                        "Copy it again."
                    ) from None
                found = dict(zip(present, record.e_p_signal, strict=True))
                rows = record.sig_len * per_frame
                yield Rows(
                    [
                        to_length(found[s], rows) if s in found else np.full(rows, np.nan)
                        for s in wanted
                    ],
                    (done + first) / self._frame_hz,
                )
            done += length or 0


def _signals(header: object) -> list[tuple[str, int]]:
    """Each signal's name, and how many before it have the same one."""
    names = [name or "" for name in getattr(header, "sig_name", None) or ()]
    return [(name, names[:position].count(name)) for position, name in enumerate(names)]
