"""EDF, EDF+C, EDF+D and BDF.

edfio reads a BDF whole and does not give an EDF+D's onsets, so it is handed a few data records at a
time, and each record's onset is taken from its time-keeping annotation.
"""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from oxbatch.errors import InputError, require

from ..names import meaning
from ..options import ReadOptions
from .aligning import apart, breaks, side_by_side, without_overlaps
from .edf_header import Header
from .table import Rows, Table

_BYTES_AT_ONCE = 2**22
_ONSET = re.compile(rb"([+-]\d{1,12}(?:[.,]\d*)?)[\x14\x15]")
_ANNOTATION = re.compile(rb"\x14[^\x14\x00]+(?=\x14)")


def open_table(path: Path, options: ReadOptions) -> "EdfTable":
    return EdfTable(path, options)


class EdfTable(Table):
    monitor_format = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = path
        self._header = header = Header(path, options)
        self._numbers = [n for n, signal in enumerate(header.signals) if not signal.is_annotations]
        self._signals = [header.signals[number] for number in self._numbers]
        super().__init__([signal.label for signal in self._signals])
        self._rates_hz = [signal.samples / header.record_s for signal in self._signals]
        self.rates_hz = list(self._rates_hz)
        self.units = [signal.unit for signal in self._signals]
        self.notes += header.notes
        onsets = self._onsets()
        self._runs = self._find_runs(onsets)
        self._find_start(float(onsets[0]) if len(onsets) else 0.0)

    def _blocks(self, first: int, last: int) -> Iterator[bytes]:
        size = self._header.record_bytes
        step = max(_BYTES_AT_ONCE // size, 1)
        with open(self._path, "rb") as file:
            file.seek(self._header.size + first * size)
            for start in range(first, last, step):
                yield file.read(min(step, last - start) * size)

    def _decode(self, block: bytes) -> Any:
        import edfio

        content = self._header.tidy(len(block) // self._header.record_bytes) + block
        read = edfio.read_bdf if self._header.bdf else edfio.read_edf
        return read(content, header_encoding="latin-1")

    def _find_start(self, first_onset_s: float) -> None:
        from edfio import AnonymizedDateError

        first = self._decode(next(self._blocks(0, 1)))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                start = datetime.combine(first.startdate, first.starttime)
            self.start = start + timedelta(seconds=first_onset_s)
        except AnonymizedDateError:
            pass
        except (ValueError, OverflowError):
            self.note("Its start date or time cannot be read, so the recording has none.")

    def _onsets(self) -> np.ndarray:
        """When each record starts; or nothing, in a continuous file that does not say."""
        header = self._header
        edges = np.cumsum([0, *(signal.samples * header.width for signal in header.signals)])
        spans = [
            edges[n : n + 2].tolist() for n, s in enumerate(header.signals) if s.is_annotations
        ]
        onsets, annotations = [], 0
        if spans:
            for block in self._blocks(0, header.records):
                for at in range(0, len(block), header.record_bytes):
                    texts = [block[at + low : at + high] for low, high in spans]
                    annotations += sum(len(_ANNOTATION.findall(text)) for text in texts)
                    if match := _ONSET.match(texts[0]):
                        onsets.append(float(match[1].replace(b",", b".")))
        if annotations:
            self.note(f"Left out {annotations:,} annotation{'s' if annotations > 1 else ''}.")
        if len(onsets) == header.records and (len(onsets) == 1 or min(onsets) < max(onsets)):
            return np.array(onsets)
        require(
            not header.interrupted,
            "it is EDF+D, and a data record lacks the annotation that gives its time. "
            "Export it again.",
        )
        if spans:
            self.note("Not every data record gives its own time, so they are taken as continuous.")
        return np.empty(0)

    def _find_runs(self, onsets: np.ndarray) -> list[tuple[int, int, float]]:
        """The first and last record of each stretch without a gap, and when it starts."""
        header = self._header
        if not len(onsets):
            return [(0, header.records, 0.0)]
        lengths = np.full(len(onsets), header.record_s)
        firsts, tolerance = breaks(onsets, lengths, max(self._rates_hz))
        overlaps = np.diff(onsets) < header.record_s - tolerance
        if overlaps.any():
            record = overlaps.argmax()
            raise InputError(
                f"its data records overlap: record {record + 2} starts at "
                f"{onsets[record + 1]:g} s, "
                f"and the one before ends at {onsets[record] + header.record_s:g} s. Export "
                "it again."
            )
        if len(firsts) > 1 and not header.interrupted:
            self.note(
                f"It is marked as continuous, but its records' times jump {len(firsts) - 1} "
                "time(s). The times were trusted."
            )
        return [(a, b, onsets[a] - onsets[0]) for a, b in pairwise([*firsts, len(onsets)])]

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        for signal in (self._signals[column] for column in columns):
            if signal.problem and not meaning(signal.label).series:
                raise InputError(f"{signal.problem} Or name the other signals with --channel.")
            if signal.problem:
                self.note(f"Left out {signal.label}: {signal.problem}")
        rates_hz = [self._rates_hz[column] for column in columns]
        outside: Counter[int] = Counter()

        def runs() -> Iterable[Rows]:
            for first, last, start_s in self._runs:
                blocks = (self._values(b, columns, outside) for b in self._blocks(first, last))
                yield from side_by_side(apart(blocks, len(columns)), rates_hz, start_s)

        yield from without_overlaps(runs(), max(rates_hz))
        for column, count in (+outside).items():
            self.note(
                f"{count:,} samples of {self.names[column]} lie outside the range that the header "
                "states. They were scaled like the rest."
            )

    def _values(
        self, block: bytes, columns: Sequence[int], outside: Counter[int]
    ) -> list[np.ndarray]:
        decoded, values = self._decode(block).signals, []
        for column in columns:
            digital = decoded[self._numbers[column]].digital
            if self._signals[column].problem:
                values.append(np.full(len(digital), np.nan))
                continue
            low, high, least, most = self._signals[column].ranges
            outside[column] += int(np.count_nonzero((digital < least) | (digital > most)))
            gain = (high - low) / (most - least)
            values.append((digital + (high / gain - most)) * gain)
        return values
