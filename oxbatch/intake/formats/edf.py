"""EDF, EDF+C, EDF+D and BDF.

edfio reads a BDF whole and does not give an EDF+D's onsets, so it is handed a few data records at a
time, and each record's onset is taken from its time-keeping annotation.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from oxbatch.errors import InputError, require

from ..options import ReadOptions
from .table import Rows, Table, to_length

_BYTES_AT_ONCE = 2**22
_ONSET = re.compile(rb"([+-]\d+(?:\.\d*)?)[\x14\x15]")


def open_table(path: Path, options: ReadOptions) -> "EdfTable":
    return EdfTable(path, options)


class EdfTable(Table):
    monitor_format = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = path
        with open(path, "rb") as file:
            fixed = file.read(256)
            count = int(fixed[252:256])
            self._header = fixed + file.read(256 * count)
        self._bdf = fixed[0] == 0xFF
        self._interrupted = fixed[195:197] == b"+D"
        labels = [self._header[256 + 16 * n :][:16].strip() for n in range(count)]
        sizes = [
            int(self._header[256 + 216 * count + 8 * n :][:8]) * (3 if self._bdf else 2)
            for n in range(count)
        ]
        self._record_bytes, self._record_s = sum(sizes), float(fixed[244:252])
        self._onset_at = next(
            (sum(sizes[:n]) for n, label in enumerate(labels) if label.endswith(b"DF Annotations")),
            None,
        )
        self._records, spare = divmod(path.stat().st_size - len(self._header), self._record_bytes)
        stated = int(fixed[236:244])
        require(
            self._records > 0
            and (
                options.allow_truncated or self._records >= stated > 0 or (stated < 0 and not spare)
            ),
            f"it is truncated: it holds {max(self._records, 0)} of {stated} data records. Copy the "
            "file again, or take what is there with --allow-truncated.",
        )
        self._records = min(self._records, stated) if stated > 0 else self._records
        first = self._decode(next(self._blocks(1)))
        super().__init__([signal.label for signal in first.signals])
        self.rates_hz = [float(signal.sampling_frequency) for signal in first.signals]
        with suppress(ValueError), warnings.catch_warnings():  # Anonymised files have no date.
            warnings.simplefilter("ignore")
            self.start = datetime.combine(first.startdate, first.starttime)

    def _blocks(self, records: int) -> Iterator[bytes]:
        with open(self._path, "rb") as file:
            file.seek(len(self._header))
            for first in range(0, self._records, records):
                yield file.read(min(records, self._records - first) * self._record_bytes)

    def _decode(self, block: bytes) -> Any:
        import edfio

        count = f"{len(block) // self._record_bytes:<8}".encode()
        content = self._header[:236] + count + self._header[244:] + block
        return (edfio.read_bdf if self._bdf else edfio.read_edf)(content, header_encoding="latin-1")

    def _onsets(self, block: bytes) -> np.ndarray:
        starts = range(self._onset_at or 0, len(block), self._record_bytes)
        matches = [_ONSET.match(block, start) for start in starts]
        if self._onset_at is None or not all(matches):
            raise InputError(
                "it is EDF+D, and a data record lacks the annotation that gives its time. "
                "Export it again."
            )
        return np.array([float(match[1]) for match in matches if match])

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        origin = None
        for block in self._blocks(max(_BYTES_AT_ONCE // self._record_bytes, 1)):
            signals = self._decode(block).signals
            values = [np.asarray(signals[column].data, dtype=float) for column in columns]
            length = max(map(len, values))
            values = [to_length(column, length) for column in values]
            if not self._interrupted:
                yield Rows(values)
                continue
            onsets = self._onsets(block)
            origin = onsets[0] if origin is None else origin
            per_record = length // len(onsets)
            edges = [
                0,
                *np.flatnonzero(np.abs(np.diff(onsets) - self._record_s) > 1e-4) + 1,
                len(onsets),
            ]
            for first, last in zip(edges, edges[1:], strict=False):  # noqa: RUF007
                yield Rows(
                    [v[first * per_record : last * per_record] for v in values],
                    onsets[first] - origin,
                )
