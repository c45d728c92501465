"""The archive's arrays: (row, column) float64 in Zarr, with a checksum for each chunk."""

import json
import os
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from oxbatch.config.documents import stored_json
from oxbatch.errors import DamagedError
from oxbatch.system.hashing import checksum
from oxbatch.system.storage import Location

from .recording import read_file

CHUNK = 2**17
_WRITES_AT_ONCE = 3
EMPTY = "empty"
"""In place of a checksum: the chunk lies wholly in a gap, and has no file."""

PENDING = ".pending"
DIMENSIONS = {"signal": ("channel", "sample"), "reference": ("field", "reading")}


def chunk_name(number: int) -> str:
    return f"c.0.{number}"


def pending_name(group: str, file: str, stamp: str) -> str:
    """Where, in the archive, a group's file waits until it can take the place of another."""
    return f"{PENDING}/{group}/{file.replace('/', '.')}.{stamp}"


class ArrayWriter:
    """Takes columns in pieces of any size, and holds a few chunks of them at a time."""

    def __init__(self, folder: Path, rows: int) -> None:
        self._folder = folder
        self._buffer = np.empty((rows, CHUNK))
        self._array: Any = None
        self._threads = ThreadPoolExecutor(_WRITES_AT_ONCE)
        self._writes: list[Future[None]] = []
        self.count = 0
        self.checksums: list[str] = []

    def resume(self, checksums: Sequence[str], count: int, tail: np.ndarray) -> None:
        """Continue an array of ``count`` columns, whose last unfilled chunk holds ``tail``."""
        self.checksums = list(checksums[: count // CHUNK])
        self.count = count - tail.shape[1]
        self.write(tail)

    def write(self, columns: np.ndarray) -> None:
        while columns.shape[1]:
            filled = self.count % CHUNK
            taken = min(CHUNK - filled, columns.shape[1])
            self._buffer[:, filled : filled + taken] = columns[:, :taken]
            self.count += taken
            columns = columns[:, taken:]
            if filled + taken == CHUNK:
                self._flush(CHUNK)

    def skip(self, count: int) -> None:
        """Leave a gap."""
        blank = np.broadcast_to(np.nan, (len(self._buffer), CHUNK))
        head = min(-self.count % CHUNK, count)
        self.write(blank[:, :head])
        whole, rest = divmod(count - head, CHUNK)
        self.checksums += [EMPTY] * whole
        self.count += whole * CHUNK
        self.write(blank[:, :rest])

    def close(self) -> None:
        if self.count % CHUNK:
            self._flush(self.count % CHUNK)
        self._wait(0)
        if self.count:
            self._open()
            # Zarr's own resize lists every chunk of the old shape, which here has no end.
            described = stored_json((self._folder / "zarr.json").read_bytes())
            described["shape"][1] = self.count
            (self._folder / "zarr.json").write_text(json.dumps(described), "utf-8")

    def __enter__(self) -> "ArrayWriter":
        return self

    def __exit__(self, *_: object) -> None:
        """After a failure, no write may outlast the removal of the folder."""
        self._threads.shutdown()

    def _flush(self, width: int) -> None:
        chunk = self._buffer[:, :width].copy()
        missing = np.isnan(chunk)
        if missing.all():
            self.checksums.append(EMPTY)
            return
        chunk[missing] = np.nan  # One bit pattern, for the checksum.
        self.checksums.append(checksum(chunk))
        self._wait(_WRITES_AT_ONCE - 1)
        columns = np.s_[:, self.count - width : self.count]
        self._writes.append(self._threads.submit(self._open().__setitem__, columns, chunk))

    def _wait(self, pending: int) -> None:
        while len(self._writes) > pending:
            self._writes.pop(0).result()

    def _open(self) -> Any:
        import zarr
        from zarr.codecs import BloscCodec

        shape = (len(self._buffer), 2**44)
        if self._array is None:
            self._array = zarr.create_array(
                zarr.storage.LocalStore(self._folder),
                shape=shape,
                chunks=(shape[0], CHUNK),
                dtype="<f8",
                fill_value=np.nan,
                # With a row to a block, it is read in half the time of Blosc's own small blocks.
                compressors=BloscCodec(
                    cname="zstd", clevel=1, shuffle="shuffle", blocksize=8 * CHUNK
                ),
                chunk_key_encoding={"name": "default", "separator": "."},
                dimension_names=DIMENSIONS[self._folder.name],
                config={"write_empty_chunks": True},
            )
        return self._array


class ArrayReader:
    """Reads columns, checking every chunk. Zarr alone would take a missing chunk for a gap."""

    def __init__(
        self, group: Location, array: str, rows: int, count: int, checksums: Sequence[str]
    ) -> None:
        self._group, self._array = group, array
        self._rows, self._count, self._checksums = rows, count, checksums
        self._kept: dict[int, np.ndarray] = {}

    def read(self, first: int, last: int) -> np.ndarray:
        result = np.empty((self._rows, max(last - first, 0)))
        if result.size:
            for number in range(first // CHUNK, -(-last // CHUNK)):
                origin = number * CHUNK
                low, high = max(first, origin), min(last, origin + CHUNK)
                result[:, low - first : high - first] = self.chunk(number)[
                    :, low - origin : high - origin
                ]
        return result

    def chunk(self, number: int) -> np.ndarray:
        if number not in self._kept:
            # Neighbouring blocks overlap, so the last chunks are wanted again.
            self._kept = dict(list(self._kept.items())[-1:]) | {number: self._load(number)}
        return self._kept[number]

    def _load(self, number: int) -> np.ndarray:
        width, expected = min(CHUNK, self._count - number * CHUNK), self._checksums[number]
        if expected == EMPTY:
            return np.broadcast_to(np.nan, (self._rows, width))
        archive, _, group = self._group.url.replace(os.sep, "/").rpartition("/")
        file = f"{self._array}/{chunk_name(number)}"
        # A writer moves a file from the second of these to the first.
        for name in (f"{group}/{file}", pending_name(group, file, expected), f"{group}/{file}"):
            stored = read_file(Location(archive), name)
            chunk = self._decode(stored, width)
            if chunk is not None and checksum(chunk) == expected:
                return chunk
        problem = "is missing" if stored is None else "does not match its checksum"
        raise DamagedError(
            f"{self._group / file} {problem}. Restore it from a copy, or ingest "
            "the recording again with --replace."
        )

    def _decode(self, stored: bytes | None, width: int) -> np.ndarray | None:
        from numcodecs import blosc

        blosc.use_threads = False  # As Zarr sets it. Each worker has one core.
        # Blosc trusts the sizes in its header, so check them before it reads.
        sizes = np.frombuffer((stored or b"")[:16].ljust(16, b"\0"), "<u4")
        if stored is None or (sizes[1], sizes[3]) != (self._rows * CHUNK * 8, len(stored)):
            return None
        try:
            whole = np.frombuffer(blosc.decompress(stored), "<f8").reshape(self._rows, CHUNK)
        except RuntimeError:
            return None
        return np.ascontiguousarray(whole[:, :width])
