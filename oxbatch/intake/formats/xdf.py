"""XDF, which Lab Streaming Layer's recorder writes. Each stream keeps its own time stamps.

pyxdf skips what it cannot read and believes each declared count, so the chunks are checked first.
"""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from oxbatch.errors import InputError, require

from ..names import meaning
from ..options import ReadOptions
from .libraries import complaints, library
from .limits import check_whole
from .table import MAX_COLUMNS, ROWS_AT_ONCE, Rows, Table

_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET = 2, 3, 4
_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8, "string": 2}


def open_table(path: Path, options: ReadOptions) -> "XdfTable":
    return XdfTable(path, options)


class XdfTable(Table):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        pyxdf = library("pyxdf", "xdf")
        check_whole(path.stat().st_size, path.stat().st_size)
        content = path.read_bytes()
        end, counts = _check_chunks(content)
        require(
            end == len(content) or options.allow_truncated,
            "it is truncated inside a chunk. Copy it again, or take what is there with "
            "--allow-truncated.",
        )
        # Smoothing the stamps would close short gaps, and ingest fits a clock to them anyway.
        with complaints("pyxdf") as faults:
            streams, header = pyxdf.load_xdf(io.BytesIO(content[:end]), dejitter_timestamps=False)
        faults = [fault for fault in faults if "footer" not in fault]
        require(not faults, f"it is damaged ({''.join(faults[:1])}). Copy it again.")
        kept = [
            s for s in streams if len(s["time_stamps"]) and isinstance(s["time_series"], np.ndarray)
        ]
        require(kept, "it holds no stream of numbers. Is it a recording?")
        regular = [stream for stream in kept if _rate(stream)] or kept
        origin_s = min(float(stream["time_stamps"][0]) for stream in regular)

        described = [_channels(stream) for stream in kept]
        super().__init__([name for channels in described for name, _ in channels])
        self.units = [unit for channels in described for _, unit in channels]
        self._values: list[np.ndarray] = []
        for stream in kept:
            time = len(self._values) + stream["time_series"].shape[1]
            for column in range(len(self._values), time):
                self.time_columns[column], self.rates_hz[column] = time, _rate(stream)
            self._values += [*stream["time_series"].T, stream["time_stamps"] - origin_s]
            self._check_count(stream, counts[stream["info"]["stream_id"]])
        others = [_field(s, "info", "name") for s in streams if all(s is not k for k in kept)]
        self.leave_out("stream", others, "of text or with no samples")
        if end < len(content):
            self.note(f"Left out {len(content) - end:,} bytes of a last chunk that is cut off.")
        with suppress(ValueError):
            self.start = datetime.fromisoformat(_field(header, "info", "datetime"))
            self.note("The start is when the file was opened, which can be some seconds out.")

    def _check_count(self, stream: Any, stored: int) -> None:
        name, found = _field(stream, "info", "name"), len(stream["time_stamps"])
        stated = _field(stream, "footer", "info", "sample_count")
        if found < stored:
            self.note(
                f"Left out {stored - found:,} samples of {name} that its footer does not count."
            )
        elif not stated:
            self.note(f"{name} has no footer, so the recording may have been cut short.")
        elif stated != str(found):
            self.note(f"The footer of {name} counts {stated} samples, and the file holds {found}.")

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        require(
            len({self.time_columns.get(column, column) for column in columns}) == 1,
            f"{' and '.join(self.names[c] for c in columns)} are in streams with different times. "
            "Choose one stream's with --channel.",
        )
        for first in range(0, len(self._values[columns[0]]), ROWS_AT_ONCE):
            yield Rows(
                [self._values[c][first : first + ROWS_AT_ONCE].astype(float) for c in columns]
            )


def _child(node: Any, *names: str) -> Any:
    """pyxdf gives XML as dicts of lists, with None for an empty element."""
    for name in names:
        node = node[0] if isinstance(node, list) and node else node
        node = node.get(name) if isinstance(node, dict) else None
    return node


def _field(node: Any, *names: str) -> str:
    found = _child(node, *names)
    return found[0].strip() if isinstance(found, list) and isinstance(found[0], str) else ""


def _rate(stream: Any) -> float | None:
    rate_hz = float(_field(stream, "info", "nominal_srate"))
    return rate_hz if 0 < rate_hz < math.inf else None


def _channels(stream: Any) -> list[tuple[str, str]]:
    """The name and unit of each channel, and then of the stream's times."""
    name, count = _field(stream, "info", "name"), stream["time_series"].shape[1]
    listed = _child(stream, "info", "desc", "channels", "channel") or []
    if len(listed) != count:
        listed = [None] * count
    kind = _field(stream, "info", "type")
    lone = kind if meaning(kind) and not meaning(name) else name
    return [
        (
            f"{name}/{_field(own, 'label') or (lone if count == 1 else f'column {number}')}",
            _field(own, "unit"),
        )
        for number, own in enumerate(listed, 1)
    ] + [(f"{name}/time", "s")]


def _check_chunks(content: bytes) -> tuple[int, dict[int, int]]:
    """Where the last whole chunk ends, and how many samples each stream has before that."""
    require(content[:4] == b"XDF:", "it is not an XDF file. Check its name.")
    shapes: dict[int, tuple[int, bool]] = {}
    counts: dict[int, int] = {}
    at = 4

    def check(condition: object) -> None:
        require(condition, f"it is damaged in the chunk at byte {at:,}. Copy it again.")

    def count_at(place: int) -> tuple[int, int]:
        check(content[place : place + 1] in (b"\1", b"\4", b"\x08"))
        end = place + 1 + content[place]
        return int.from_bytes(content[place + 1 : end], "little"), end

    while at < len(content):
        length, start = count_at(at)
        if (end := start + length) > len(content):
            break
        kind = int.from_bytes(content[start : start + 2], "little")
        stream = int.from_bytes(content[start + 2 : start + 6], "little")
        check(length >= (6 if kind in (2, 3, 4, 6) else 2))
        if kind == _STREAM_HEADER:
            check(stream not in shapes)
            shapes[stream], counts[stream] = _sample_shape(content[start + 6 : end]), 0
        elif kind == _SAMPLES:
            check(stream in shapes)
            (count, first), (size, fixed) = count_at(start + 6), shapes[stream]
            # Each sample has a flag, its values, and perhaps a stamp of 8 bytes.
            stamps, rest = divmod(end - first - count * (1 + size), 8)
            check(stamps >= 0 and (not fixed or (stamps <= count and not rest)))
            counts[stream] += count
        elif kind == _CLOCK_OFFSET:
            check(stream in shapes and length == 22)
        at = end
    return at, counts


def _sample_shape(header: bytes) -> tuple[int, bool]:
    """The least bytes that a stream's sample takes, and whether each takes just that."""
    try:
        info = ElementTree.fromstring(header.decode(errors="replace"))
        count, kind = int(info.findtext("channel_count", "")), info.findtext("channel_format", "")
        size = _BYTES[kind]
        float(info.findtext("nominal_srate", ""))
    except (ElementTree.ParseError, ValueError, KeyError):
        raise InputError(
            "a stream's header lacks its channel count, format or rate. Copy the file again."
        ) from None
    require(
        0 < count <= MAX_COLUMNS,
        f"a stream declares {count:,} channels, and the limit is {MAX_COLUMNS}. Export it again.",
    )
    return count * size, kind != "string"
