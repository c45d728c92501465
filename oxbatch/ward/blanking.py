"""Take an erased patient's time out of a recording that others share."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, inf

import numpy as np

from oxbatch.archive import Archive, Readings, Recording
from oxbatch.archive.arrays import CHUNK
from oxbatch.archive.publishing import publish, recording_lock
from oxbatch.archive.staging import Piece, reference_reader, stage, workshop
from oxbatch.system.hashing import fingerprint

from .ledger import SharedBed


def reach_s(recording: Recording) -> float:
    """How far samples can be taken out.

    The last of several files may yet grow, and goes in only if it agrees with what is stored of it.
    """
    first_sample = recording.sources[-1].first_sample if recording.sources else 0
    several = len(recording.sources) > 1 and recording.samples
    return first_sample / recording.rate_hz if several else inf


def blank(archive: Archive, recording: Recording, bed: SharedBed) -> bool:
    """Make a gap of the erased seconds, which a log that is read again brings back.

    Says whether the recording was written.
    """
    if not bed.erased or bed.blanked == _state(recording, bed):
        return False
    with (
        workshop(archive.location) as folder,
        recording_lock(archive.location, recording.id) as ownership,
    ):
        recording = archive[recording.id]
        pieces = _without(archive, recording, bed.erased)
        staged = stage(folder / "new", replace(recording, gaps=()), pieces)
        publish(ownership, folder / "new", staged)
    bed.blanked = _state(staged, bed)
    return True


def _state(recording: Recording, bed: SharedBed) -> str:
    return fingerprint(recording.signal_checksums, recording.reference_checksums, bed.erased)


def _without(
    archive: Archive, recording: Recording, spans: list[tuple[float, float]]
) -> Iterator[Piece]:
    signal, reach = archive.reader(recording), reach_s(recording)
    ranges = [[ceil(min(s, reach) * recording.rate_hz - 1e-6) for s in span] for span in spans]
    for first in range(0, recording.samples, CHUNK):
        chunk = signal.read(first, min(first + CHUNK, recording.samples))
        for low, high in ranges:
            chunk[:, max(low - first, 0) : max(high - first, 0)] = np.nan
        yield chunk
    readings = reference_reader(archive.group(recording.id), recording)
    for number in range(-(-recording.readings // CHUNK)):
        series, time_s, values = readings.chunk(number)
        kept = ~np.any([(low <= time_s) & (time_s < high) for low, high in spans], axis=0)
        for index, name in enumerate(recording.series):
            own = kept & (series == index)
            yield Readings(name, time_s[own], values[own])
