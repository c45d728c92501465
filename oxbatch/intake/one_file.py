"""Ingest one recording: read it, set it against what the archive holds, and store it."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from oxbatch.analysis.batch import analyse, prepare
from oxbatch.analysis.blocks import Block
from oxbatch.analysis.flags import Flag
from oxbatch.analysis.sensor import Sensor
from oxbatch.analysis.sensor_warnings import sensor_warnings
from oxbatch.analysis.settings import Settings
from oxbatch.archive import Archive, Readings, Recording, Source
from oxbatch.archive.arrays import CHUNK
from oxbatch.archive.staging import Gap, Piece, reference_reader, signal_reader, stage, workshop
from oxbatch.channels import ACCELERATION
from oxbatch.errors import OxbatchError, require
from oxbatch.hashing import fingerprint
from oxbatch.kernels.backend import NUMPY
from oxbatch.storage import Location, describe

from .acceleration import named_axes
from .clock import LONGEST_GAP_S
from .dates import seconds_between
from .discovery import Found
from .formats import open_table
from .formats.joined import JoinedTable
from .formats.table import Table
from .options import ReadOptions, SensorProfile
from .reading import read

_TRIAL_S = 120
_OPENING = 256


@dataclass(frozen=True)
class Request:
    found: Found
    id: str
    options: ReadOptions
    subject: str | None = None
    sensor: str | None = None
    start: datetime | None = None
    profile: SensorProfile | None = None

    def stamp(self) -> str:
        """Changes if the same bytes would give another recording."""
        profile = self.profile and (self.profile.calibration, self.profile.multiplexing)
        return fingerprint(asdict(self.options), self.subject, self.sensor, self.start, profile)


@dataclass
class Result:
    """What became of one file."""

    id: str
    path: str
    status: str
    """added, replaced, appended, unchanged, checked (in a dry run) or failed."""
    message: str = ""
    """What was taken for what, or why it failed."""
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        head = (
            f"{self.path}: {self.message}"
            if self.status == "failed"
            else f"{self.id}: {self.status}. {self.message}"
        )
        return "\n  ".join([head.strip(), *self.notes])


def take(archive: Archive | None, request: Request, *, mode: str) -> Result:
    """``mode`` is "add", "replace" or "append".

    With no archive, read the file and store nothing.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore"
            )  # The libraries' remarks on files are not for our users.
            return _take(archive, request, mode)
    except OxbatchError as error:
        problem = str(error)
    except OSError as error:
        problem = (
            f"{describe(error)}. It may be truncated or unreadable, or the archive may be full."
        )
    except Exception as error:  # Each format's library fails in its own ways on a broken file.
        problem = (
            f"it cannot be read ({type(error).__name__}: {error}). "
            "It may be truncated or damaged; copy or export it again."
        )
    return Result(request.id, str(request.found.path), "failed", problem)


def _take(archive: Archive | None, request: Request, mode: str) -> Result:
    found = request.found
    source = Source(found.name, *found.digest(), request.stamp())
    existing = archive.find(request.id) if archive is not None and mode != "replace" else None
    if _has(existing, source, mode):
        return Result(request.id, str(found.path), "unchanged")
    with workshop(archive.location) if archive else tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        staged, taken = _stage(folder, request, source, existing)
        require(
            found.digest() == (source.size, source.checksum),
            "it changed while it was being read. Wait until it is whole.",
        )
        status = "checked"
        if archive is not None:
            with archive.lock(request.id):
                status = _store(archive, folder / "new", staged, found, mode)
    length = f"{staged.duration_s:.1f} s, {len(staged.gaps)} gap(s). " if staged.samples else ""
    return Result(request.id, str(found.path), status, f"{length}Took {taken}.", list(staged.notes))


def _has(existing: Recording | None, source: Source, mode: str) -> bool:
    return existing is not None and any(
        old.checksum == source.checksum and (mode == "append" or old.options == source.options)
        for old in existing.sources
    )


def _open(request: Request) -> Table:
    found = request.found
    return (
        JoinedTable(found.members, request.options)
        if found.members
        else open_table(found.path, request.options)
    )


def _stage(
    folder: Path, request: Request, source: Source, existing: Recording | None
) -> tuple[Recording, str]:
    """Acceleration found by name must neither fail a file nor part it from ``existing``."""
    table = _open(request)
    if request.options.channels:
        return _stage_table(folder, table, request, source, axes=None)
    axes = existing.channels.count(ACCELERATION) if existing else None
    if axes == 0 or not named_axes(table.names):
        return _stage_table(folder, table, request, source, axes=axes, find_axes=False)
    try:
        return _stage_table(folder, table, request, source, axes=axes)
    except Exception as error:  # If the fault is not the acceleration's, it comes again below.
        problem = str(error).rstrip(".")
    shutil.rmtree(folder / "new", ignore_errors=True)
    table = _open(request)
    table.note(f"The acceleration could not be read and was left out ({problem}).")
    return _stage_table(folder, table, request, source, axes=axes, find_axes=False)


def _stage_table(
    folder: Path,
    table: Table,
    request: Request,
    source: Source,
    *,
    axes: int | None,
    find_axes: bool = True,
) -> tuple[Recording, str]:
    """``axes`` is how many rows of acceleration the recording must have, if that is settled."""
    profile = request.profile
    reading = read(table, request.options, folder, find_axes=find_axes)
    if axes is not None:
        reading = reading.with_axes(axes)
    start = request.start or reading.start
    recording = Recording(
        id=request.id,
        rate_hz=float(reading.rate_hz),
        channels=reading.channels,
        subject=request.subject,
        sensor=request.sensor,
        start=start.isoformat() if start else None,
        clock_origin_s=reading.clock_origin_s,
        calibration=profile.calibration if profile else None,
        multiplexing=profile.multiplexing if profile else None,
        sources=(source,),
    )
    staged = stage(folder / "new", recording, reading.pieces)
    require(
        staged.samples > sum(stop - start for start, stop in staged.gaps) or staged.readings,
        "it holds no values in the columns that were chosen. Check the export, or --channel.",
    )
    notes = [*reading.notes, *_trial(Location(str(folder / "new")), staged)]
    return replace(staged, notes=tuple(notes)), reading.taken


def _trial(group: Location, recording: Recording) -> list[str]:
    """Analyse two minutes from the middle, to warn of signals that would mislead."""
    if (
        recording.multiplexing
        or not (sensor := Sensor(recording.rate_hz, recording.channels)).has_pair
    ):
        return []
    count = min(round(_TRIAL_S * recording.rate_hz), recording.samples)
    first = (recording.samples - count) // 2
    first = next(
        (
            min(stop, recording.samples - count)
            for start, stop in recording.gaps
            if start <= first + count // 2 < stop
        ),
        first,
    )
    block = Block(0, int(np.ceil(count / recording.rate_hz - 1e-9)), 0, count, recording.rate_hz)
    prepared = prepare(block, signal_reader(group, recording).read(first, first + count), sensor)
    trend = analyse(NUMPY, [prepared], sensor, Settings())[0]["trend"]
    if np.mean(trend["flags"] & Flag.NOT_RAW_LIGHT.value != 0) > 0.5:
        return [
            "The channels are not raw light: they are inverted, offset or have no DC. "
            "They will give pulse and breathing, and no SpO2."
        ]
    return list(sensor_warnings(trend, pair=True))


def _store(archive: Archive, folder: Path, staged: Recording, found: Found, mode: str) -> str:
    existing = archive.find(staged.id) if mode == "append" else None
    if existing is None:
        return archive.commit(folder, staged, replace=mode == "replace")
    if _has(existing, staged.sources[0], mode):
        return "unchanged"
    last = existing.sources[-1] if existing.sources else None
    grown = (
        last is not None
        and last.size < staged.sources[0].size
        and found.digest(last.size)[1] == last.checksum
    )
    if grown and last and len(existing.sources) == 1 and last.first_sample == 0:
        # Read afresh, it is as if it had come whole. Unchanged chunks keep their checksums.
        archive.commit(folder, staged, replace=True)
        return "appended"
    return _continue(
        archive,
        Location(str(folder)),
        staged,
        existing,
        last.first_sample if grown and last else None,
    )


def _continue(
    archive: Archive, group: Location, staged: Recording, existing: Recording, offset: int | None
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
        _agree(archive, group, staged, existing, offset),
        f"it starts {overlap / existing.rate_hz:.1f} s before {existing.id!r} ends, and "
        "differs from "
        "it there. Use --replace to overwrite the recording, or give it another id.",
    )
    if existing.samples and overlap >= staged.samples:
        return "unchanged"
    require(
        offset - existing.samples <= LONGEST_GAP_S * existing.rate_hz,
        "it starts more than a month after the recording ends. Give it another id.",
    )
    sources = (*existing.sources, replace(staged.sources[0], first_sample=offset))
    notes = tuple(dict.fromkeys([*existing.notes, *staged.notes]))
    archive.extend(
        replace(existing, sources=sources, notes=notes),
        _beyond(archive, group, staged, existing, offset),
    )
    return "appended"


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
            if early and not _agree(archive, group, staged, existing, offset)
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


def _agree(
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
