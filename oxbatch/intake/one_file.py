"""Ingest one recording: read it, set it against what the archive holds, and store it."""

import shutil
import tempfile
import warnings
from collections.abc import Set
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
from oxbatch.archive import Archive, Recording, Source
from oxbatch.archive.publishing import commit, publish, recording_lock
from oxbatch.archive.staging import signal_reader, stage, workshop
from oxbatch.channels import ACCELERATION
from oxbatch.errors import InputError, OxbatchError, require
from oxbatch.hashing import fingerprint
from oxbatch.kernels.backend import NUMPY
from oxbatch.locks import Ownership
from oxbatch.storage import Location, describe

from .acceleration import named_axes
from .continuing import agree, continue_recording
from .dates import seconds_between
from .discovery import Found
from .formats import open_table
from .formats.joined import JoinedTable
from .formats.table import Table
from .options import ReadOptions, SensorProfile
from .reading import read

_TRIAL_S = 120
_LABELS = ("subject", "sensor", "calibration")


@dataclass(frozen=True)
class Request:
    found: Found
    id: str
    options: ReadOptions
    subject: str | None = None
    sensor: str | None = None
    start: datetime | None = None
    profile: SensorProfile | None = None
    unlisted: bool = False
    """Whether there is a manifest, and it has no row for this file."""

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
    """added, replaced, appended, corrected, unchanged, forgotten, checked (a dry run) or failed."""
    message: str = ""
    """What was taken for what, or why it failed."""
    notes: list[str] = field(default_factory=list)
    rebuild_from: list[str] = field(default_factory=list, repr=False)
    """If it failed as one corrected file of several, the names of them all."""

    def __str__(self) -> str:
        head = (
            f"{self.path}: {self.message}"
            if self.status == "failed"
            else f"{self.id}: {self.status}. {self.message}"
        )
        return "\n  ".join([head.strip(), *self.notes])


def take(
    archive: Archive | None,
    request: Request,
    *,
    mode: str,
    erased: Set[tuple[int, str]] = frozenset(),
) -> Result:
    """``mode`` is "add", "replace" or "append". ``erased`` are files' sizes and checksums.

    With no archive, read the file and store nothing.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore"
            )  # The libraries' remarks on files are not for our users.
            if request.found.begins_as(erased):
                message = "Its recording was erased with `oxbatch forget`, so it is not taken in."
                return Result(request.id, str(request.found.path), "forgotten", message)
            return _take(archive, request, mode)
    except ReadDifferentlyError as error:
        return Result(request.id, str(request.found.path), "failed", str(error), [], error.files)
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
    if _has(existing, source, request, mode):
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
            with recording_lock(archive.location, request.id) as ownership:
                status = _store(archive, ownership, folder / "new", staged, request, mode)
    length = f"{staged.duration_s:.1f} s, {len(staged.gaps)} gap(s). " if staged.samples else ""
    return Result(request.id, str(found.path), status, f"{length}Took {taken}.", list(staged.notes))


def _has(existing: Recording | None, source: Source, request: Request, mode: str) -> bool:
    """A row that has been taken out of the manifest corrects nothing."""
    return existing is not None and any(
        old.checksum == source.checksum
        and (old.options == source.options or (mode == "append" and request.unlisted))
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


def _store(
    archive: Archive,
    ownership: Ownership,
    folder: Path,
    staged: Recording,
    request: Request,
    mode: str,
) -> str:
    existing, source = archive.find(staged.id) if mode == "append" else None, staged.sources[0]
    if existing is None:
        return commit(ownership, folder, staged, replace=mode == "replace")
    if _has(existing, source, request, mode):
        return "unchanged"
    last = existing.sources[-1] if existing.sources else None
    grown = last and last.size < source.size and request.found.digest(last.size)[1] == last.checksum
    earlier = next(
        (old for old in existing.sources if old.checksum == source.checksum),
        last if grown else None,
    )
    if earlier is None:
        return continue_recording(archive, ownership, Location(str(folder)), staged, existing, None)

    # What is not stated this time stands as it was.
    staged = replace(
        staged,
        **{name: getattr(staged, name) or getattr(existing, name) for name in _LABELS},
    )
    if len(existing.sources) == 1 and earlier.first_sample == 0:
        # Read afresh, it is as if it had come whole. Unchanged chunks keep their checksums.
        staged = replace(staged, start=staged.start or existing.start)
        publish(ownership, folder, staged)
        return (
            "appended"
            if grown
            else "unchanged"
            if staged.content() == existing.content()
            else "corrected"
        )
    group, status = Location(str(folder)), "unchanged"
    if earlier.options != source.options:
        if not _same_samples(archive, group, staged, existing, earlier):
            raise ReadDifferentlyError(existing)
        sources = tuple(
            replace(old, options=source.options) if old == earlier else old
            for old in existing.sources
        )
        labels = {name: getattr(staged, name) for name in _LABELS}
        before, existing = existing, replace(existing, sources=sources, **labels)
        publish(ownership, None, existing)
        status = "unchanged" if before.content() == existing.content() else "corrected"
    if grown:
        return continue_recording(archive, ownership, group, staged, existing, earlier.first_sample)
    return status


def _same_samples(
    archive: Archive, group: Location, staged: Recording, existing: Recording, source: Source
) -> bool:
    """Whether a file that is read in another way still gives what is stored of it, and when."""
    placed = True
    if staged.start and existing.start:
        after_s = seconds_between(*map(datetime.fromisoformat, (existing.start, staged.start)))
        placed = abs(after_s - source.first_sample / existing.rate_hz) < 1
    # A later file's own rate was only ever held to be close to the recording's.
    slack = 2e-3 if source.first_sample else 0
    return (
        placed
        and staged.channels == existing.channels
        and abs(staged.rate_hz / existing.rate_hz - 1) <= slack
        and agree(archive, group, staged, existing, source.first_sample)
    )


class ReadDifferentlyError(InputError):
    def __init__(self, existing: Recording) -> None:
        self.files = list(dict.fromkeys(source.name for source in existing.sources))
        super().__init__(
            f"its rate, start or channels have been corrected, and {existing.id!r} was made of "
            f"several files ({', '.join(self.files)}). It is left as it was. Ingest "
            "all of them together, or the first with --replace and the rest with --append."
        )
