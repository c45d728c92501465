"""Continue a stored recording with what a later file holds beyond its end."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from oxbatch.archive import Archive, Readings, Recording
from oxbatch.archive.arrays import CHUNK
from oxbatch.archive.publishing import extend
from oxbatch.archive.staging import Gap, Piece, reference_reader, signal_reader
from oxbatch.errors import require
from oxbatch.system.locks import Ownership
from oxbatch.system.storage import Location

from .clocks.jumps import LONGEST_GAP_S
from .clocks.zones import seconds_between

_OPENING = 256


def continue_recording(
    archive: Archive,
    ownership: Ownership,
    group: Location,
    staged: Recording,
    existing: Recording,
    offset: int | None,
) -> str:
    """Add what ``staged`` holds beyond the end of ``existing``. Any overlap must agree."""
    require(
        staged.channels == existing.channels and abs(staged.rate_hz / existing.rate_hz - 1) < 2e-3,
        f"it has channels {_listed(staged)} at {staged.rate_hz:g} Hz, and {existing.id!r} has "
        f"{_listed(existing)} at {existing.rate_hz:g} Hz, so it cannot continue it. "
        "Give it another id.",
    )
    require(
        staged.subject in (None, existing.subject) and staged.sensor in (None, existing.sensor),
        f"its subject or sensor is not that of {existing.id!r}. Give it another id.",
    )
    if offset is None:
        offset = _offset(archive, group, staged, existing)
    overlap = max(existing.samples - offset, 0)
    require(
        agree(archive, group, staged, existing, offset),
        f"it starts {overlap / existing.rate_hz:.1f} s before {existing.id!r} ends, and "
        "differs from "
        "it there. Use --replace to overwrite the recording, or give it another id.",
    )
    if existing.samples and overlap >= staged.samples:
        return "unchanged"
    if not existing.samples and not _adds_readings(archive, group, staged, existing, offset):
        return "unchanged"
    require(
        offset - existing.samples <= LONGEST_GAP_S * existing.rate_hz,
        "it starts more than a month after the recording ends. Give it another id.",
    )
    sources = (*existing.sources, replace(staged.sources[0], first_sample=offset))
    notes = tuple(dict.fromkeys([*existing.notes, *staged.notes]))
    extend(
        ownership,
        replace(existing, sources=sources, notes=notes),
        _beyond(archive, group, staged, existing, offset),
    )
    return "appended"


def _adds_readings(
    archive: Archive, group: Location, staged: Recording, existing: Recording, offset: int
) -> bool:
    """For numerics alone. Those of its readings that lie before the stored end must be stored."""
    stored = archive.references(existing.id)
    number, time_s, values = reference_reader(group, staged).read(0, staged.readings)
    time_s, adds = time_s + offset / existing.rate_hz, False
    for index, series in enumerate(staged.series):
        old = stored[stored["series"] == series]
        old_s = old["time_s"].to_numpy()
        shared = (number == index) & (time_s <= old_s.max(initial=-np.inf) + 1e-6)
        adds |= bool(((number == index) & ~shared).any())
        # An offset is a whole number of seconds, so a reading may be stored half of one away.
        near = np.searchsorted(old_s, time_s[shared] - 0.51)[:, None] + np.arange(2)
        near = np.minimum(near, len(old_s) - 1)
        same = np.abs(old_s[near] - time_s[shared, None]) <= 0.51
        same &= old["value"].to_numpy()[near] == values[shared, None]
        # The last may have been stored from a line that was still being written.
        differ = ~same.any(axis=1) & (time_s[shared] < old_s.max(initial=0) - 0.51)
        require(
            not differ.any(),
            f"{differ.sum()} of its {series} readings are from before {existing.id!r} ends, and "
            "differ from those stored. Use --replace to overwrite the recording, or give it "
            "another id.",
        )
    return adds


def _offset(archive: Archive, group: Location, staged: Recording, existing: Recording) -> int:
    """The sample at which ``staged`` begins: by the clocks, else at the start if it
    repeats it, else at the end.
    """
    after_s = None
    if staged.start and existing.start:
        after_s = seconds_between(*map(datetime.fromisoformat, (existing.start, staged.start)))
        require(
            after_s > -1,
            f"it starts before {existing.id!r} does. "
            "Ingest the files again in order, with --replace.",
        )
    elif staged.clock_origin_s is not None and existing.clock_origin_s is not None:
        after_s = staged.clock_origin_s - existing.clock_origin_s
    if after_s is not None and (after_s > 1 or staged.start):
        offset = max(round(after_s * existing.rate_hz), 0)
        # Jitter in the stamps can put a true continuation a little early.
        early = 0 < existing.samples - offset < 0.5 * existing.rate_hz
        return (
            existing.samples
            if early and not agree(archive, group, staged, existing, offset)
            else offset
        )
    # One that opens as the recording does is a copy or a correction of it, never its sequel.
    opening = min(existing.samples, staged.samples, _OPENING)
    repeats = np.array_equal(
        archive.reader(existing).read(0, opening),
        signal_reader(group, staged).read(0, opening),
        equal_nan=True,
    )
    return 0 if repeats else existing.samples


def agree(
    archive: Archive, group: Location, staged: Recording, existing: Recording, offset: int
) -> bool:
    old, new = archive.reader(existing), signal_reader(group, staged)
    shared = min(existing.samples - offset, staged.samples)
    spans = ((first, min(first + CHUNK, shared)) for first in range(0, shared, CHUNK))
    return all(
        np.array_equal(old.read(offset + a, offset + b), new.read(a, b), equal_nan=True)
        for a, b in spans
    )


def _beyond(
    archive: Archive, group: Location, staged: Recording, existing: Recording, offset: int
) -> Iterator[Piece]:
    yield Gap(offset - existing.samples)
    signal = signal_reader(group, staged)
    for first in range(max(existing.samples - offset, 0), staged.samples, CHUNK):
        yield signal.read(first, min(first + CHUNK, staged.samples))
    latest = archive.references(existing.id).groupby("series")["time_s"].max()
    readings = reference_reader(group, staged)
    for chunk in range(-(-staged.readings // CHUNK)):
        number, time_s, values = readings.chunk(chunk)
        time_s = time_s + offset / existing.rate_hz
        for index, series in enumerate(staged.series):
            new = (number == index) & (time_s > latest.get(series, -np.inf) + 1e-6)
            yield Readings(series, time_s[new], values[new])


def _listed(recording: Recording) -> str:
    return ", ".join(map(str, recording.channels)) or "none"
