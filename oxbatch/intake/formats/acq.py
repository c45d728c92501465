"""BIOPAC's AcqKnowledge files. Segments that were appended to each other are parted by gaps."""

import math
import re
import zlib
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from oxbatch.errors import InputError, require

from ..names import meaning
from ..options import ReadOptions
from .aligning import side_by_side, without_overlaps
from .libraries import complaints, library
from .limits import check_whole
from .table import ROWS_AT_ONCE, Rows, Table

_UNKNOWN_PAUSE_S = 1.0
_LONGEST_PATTERN = 2**22
_AMPLIFIER = re.compile(r"(?:(.+?)(?: - |, ))?([A-Z]{3,4})100[A-E]|(.+?) \([\d. -]+Hz\)")
_DAMAGED = "it is truncated or damaged, or is not an AcqKnowledge file. Copy or save it again."


def open_table(path: Path, options: ReadOptions) -> "AcqTable":
    return AcqTable(path, options)


class AcqTable(Table):
    monitor_format = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._reader = path, library("bioread.reader", "acq").Reader
        try:
            with complaints("bioread"):
                headers = self._reader.read_headers(str(path))
        except ZeroDivisionError:
            raise InputError(_DAMAGED) from None
        require(
            headers.datafile is not None and 0 < headers.samples_per_second < math.inf, _DAMAGED
        )
        self._channels = headers.datafile.channels
        self._check_sizes(headers)
        asked = {name for _, name in options.channels}
        super().__init__([c.name if c.name in asked else _plain(c.name) for c in self._channels])
        self.rates_hz = [float(channel.samples_per_second) for channel in self._channels]
        self.units = [channel.units for channel in self._channels]
        if headers.event_markers is None:
            self.note("Its markers cannot be read, so any pause between segments is not known.")
        self._find_segments(headers.event_markers or [], headers.samples_per_second)

    def _check_sizes(self, headers: Any) -> None:
        size, dividers = self._path.stat().st_size, [c.frequency_divider for c in self._channels]
        require(
            min(dividers) > 0
            and math.lcm(*dividers) * len(dividers) <= _LONGEST_PATTERN
            and min(channel.point_count for channel in self._channels) >= 0,
            _DAMAGED,
        )
        declared = sum(channel.data_length for channel in self._channels)
        if not headers.is_compressed:
            held = size - headers.data_start_offset
            require(
                declared <= held,
                f"it is truncated: its header counts {declared:,} bytes of samples, and {held:,} "
                "are there. Copy it again.",
            )
        check_whole(declared, size)
        if headers.is_compressed:
            require(len(headers.channel_compression_headers) == len(self._channels), _DAMAGED)
            with open(self._path, "rb") as file:
                for channel, own in zip(
                    self._channels, headers.channel_compression_headers, strict=True
                ):
                    require(
                        own.compressed_data_offset > 0 and 0 <= own.compressed_data_len < size,
                        _DAMAGED,
                    )
                    file.seek(own.compressed_data_offset)
                    packed = file.read(own.compressed_data_len)
                    require(_unpacks_to(packed, channel.data_length), _DAMAGED)

    def _find_segments(self, markers: list[Any], base_hz: float) -> None:
        """Each segment's place among the stored samples, and on the recording's clock."""
        end_s = max(channel.point_count / channel.samples_per_second for channel in self._channels)
        # A marker before the first sample, as in a saved selection, has a negative index.
        appended = {
            ((marker.sample_index + 2**31) % 2**32 - 2**31) / base_hz: marker.date_created_utc
            for marker in markers
            if marker.type_code == "apnd"
            or (marker.type_code is None and re.fullmatch(r"Segment \d+", marker.text))
        }
        if others := len(markers) - len(appended):
            self.note(f"Left out {others:,} marker{'s' if others > 1 else ''}.")
        opening = max((at for at in appended if at <= 0), default=None)
        if opening is not None and appended[opening]:
            self.start = appended[opening] - timedelta(seconds=opening)
        self._segments, undated = [(0.0, 0.0)], 0
        for at in sorted(at for at in appended if 0 < at < end_s):
            earliest = self._segments[-1][1] + at - self._segments[-1][0]
            dated = (
                (appended[at] - self.start).total_seconds() if appended[at] and self.start else -1
            )
            undated += dated < earliest
            self._segments.append((at, dated if dated >= earliest else earliest + _UNKNOWN_PAUSE_S))
        self._segments.append((end_s + 1, math.inf))
        if undated:
            self.note(
                f"It does not say how long it paused before {undated} appended segment(s), so each "
                f"follows a gap of {_UNKNOWN_PAUSE_S:g} s."
            )

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        with complaints("bioread"):
            loaded = self._reader.read(str(self._path), list(columns)).datafile.channels
        channels = [loaded[column] for column in columns]
        for channel in channels:
            require(
                channel.raw_scale_factor
                and math.isfinite(channel.raw_scale_factor + channel.raw_offset),
                f"{channel.name} has a scale of {channel.raw_scale_factor:g} and an offset of "
                f"{channel.raw_offset:g}, which cannot calibrate it. Save the file again.",
            )
        rates_hz = [channel.samples_per_second for channel in channels]
        blocks = (
            rows
            for (first_s, start_s), (last_s, _) in pairwise(self._segments)
            for rows in side_by_side(
                [_pieces(c, first_s, last_s) for c in channels], rates_hz, start_s
            )
        )
        return without_overlaps(blocks, max(rates_hz))


def _pieces(channel: Any, first_s: float, last_s: float) -> Iterator[np.ndarray]:
    first, last = (math.ceil(s * channel.samples_per_second - 1e-6) for s in (first_s, last_s))
    stored = channel.raw_data[first:last]
    for at in range(0, len(stored), ROWS_AT_ONCE):
        values = stored[at : at + ROWS_AT_ONCE].astype(np.float64)
        yield values * channel.raw_scale_factor + channel.raw_offset


def _plain(name: str) -> str:
    """AcqKnowledge adds the amplifier or the band to a name: "Pulse - PPG100C" is a PPG."""
    match = _AMPLIFIER.fullmatch(name.strip())
    label, amplifier, banded = match.groups() if match else (None, None, None)
    raw = not label or label.lower() == "pulse"
    parts = (label, banded, amplifier if raw else None)
    return next((part for part in parts if part and meaning(part).channel), name)


def _unpacks_to(packed: bytes, expected: int) -> bool:
    inflater, size = zlib.decompressobj(), 0
    try:
        for first in range(0, len(packed), 2**12):
            if (size := size + len(inflater.decompress(packed[first : first + 2**12]))) > expected:
                return False
    except zlib.error:
        return False
    return inflater.eof and size == expected
