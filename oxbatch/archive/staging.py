"""Build a recording out of sight."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from oxbatch.analysis.spans import stretches
from oxbatch.errors import require
from oxbatch.sensors.channels import ACCELERATION
from oxbatch.system.locks import lock
from oxbatch.system.storage import SCRATCH, Location

from .arrays import CHUNK, ArrayReader, ArrayWriter
from .recording import Readings, Recording


@dataclass(frozen=True)
class Gap:
    samples: int


Piece = np.ndarray | Gap | Readings
"""What a recording is written from, in order: (channel, sample) arrays, gaps and readings."""


def signal_reader(group: Location, recording: Recording) -> ArrayReader:
    rows = len(recording.channels)
    return ArrayReader(group, "signal", rows, recording.samples, recording.signal_checksums)


def reference_reader(group: Location, recording: Recording) -> ArrayReader:
    return ArrayReader(group, "reference", 3, recording.readings, recording.reference_checksums)


@contextmanager
def workshop(archive: Location) -> Iterator[Path]:
    """A private local folder, on the archive's own disk if it has one.

    Dead processes' are swept.
    """
    if archive.remote:
        with tempfile.TemporaryDirectory(prefix="oxbatch-") as name:
            yield Path(name)
        return
    scratch = archive.path / SCRATCH
    with lock(archive, "scratch"):
        for old in scratch.glob("work-*"):
            with suppress(Timeout, OSError), FileLock(old / "lock", timeout=0):
                shutil.rmtree(old, ignore_errors=True)
        scratch.mkdir(exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="work-", dir=scratch))
        held = FileLock(folder / "lock")
        held.acquire()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        held.release()


def stage(
    folder: Path, recording: Recording, pieces: Iterable[Piece], stored: Location | None = None
) -> Recording:
    """Write ``pieces`` under ``folder``.

    With ``stored``, they continue the recording kept there.
    """
    folder.mkdir()
    with (
        ArrayWriter(folder / "signal", len(recording.channels)) as signal,
        ArrayWriter(folder / "reference", 3) as reference,
    ):
        return _write(signal, reference, recording, pieces, stored)


def _write(
    signal: ArrayWriter,
    reference: ArrayWriter,
    recording: Recording,
    pieces: Iterable[Piece],
    stored: Location | None,
) -> Recording:
    if stored is not None:
        for writer, reader, count, checksums in (
            (
                signal,
                signal_reader(stored, recording),
                recording.samples,
                recording.signal_checksums,
            ),
            (
                reference,
                reference_reader(stored, recording),
                recording.readings,
                recording.reference_checksums,
            ),
        ):
            writer.resume(checksums, count, reader.read(count - count % CHUNK, count))
    gaps, series = list(recording.gaps), list(recording.series)
    measured = [channel != ACCELERATION for channel in recording.channels]

    def note_gap(start: int, stop: int) -> None:
        gaps.append((gaps.pop()[0] if gaps and gaps[-1][1] == start else start, stop))

    for piece in pieces:
        if isinstance(piece, Readings):
            if piece.series not in series:
                series.append(piece.series)
            number = np.full(len(piece.time_s), series.index(piece.series))
            reference.write(np.array([number, piece.time_s, piece.values], dtype=float))
        elif isinstance(piece, Gap):
            if piece.samples > 0:
                note_gap(signal.count, signal.count + piece.samples)
                signal.skip(piece.samples)
        else:
            require(
                len(piece) == len(recording.channels),
                f"A chunk has shape {piece.shape}; "
                f"it needs {len(recording.channels)} rows, one a channel.",
            )
            blank = np.logical_and.reduce(np.isnan(piece)[measured])
            for start, stop in (stretches(blank).T + signal.count).tolist():
                note_gap(start, stop)
            signal.write(piece)
    signal.close()
    reference.close()
    return replace(
        recording,
        samples=signal.count,
        gaps=tuple(gaps),
        series=tuple(series),
        readings=reference.count,
        signal_checksums=tuple(signal.checksums),
        reference_checksums=tuple(reference.checksums),
    )
