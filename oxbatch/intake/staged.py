"""Read one file into a recording that no archive holds yet."""

import shutil
from dataclasses import replace
from pathlib import Path

from oxbatch.archive import Recording, Source
from oxbatch.archive.staging import stage
from oxbatch.errors import require
from oxbatch.sensors.channels import ACCELERATION
from oxbatch.system.storage import Location

from .acceleration import named_axes
from .clocks.zones import doubt_about, seconds_between
from .formats import open_table
from .formats.joined import JoinedTable
from .formats.table import Table
from .reading import read
from .request import Request
from .trial import warnings_for


def _open(request: Request) -> Table:
    found = request.found
    return (
        JoinedTable(found.members, request.options)
        if found.members
        else open_table(found.path, request.options)
    )


def stage_file(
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
    doubt = doubt_about(request.start) if request.start else None
    if request.start and reading.start and abs(seconds_between(request.start, reading.start)) > 60:
        doubt = (
            f"The manifest's start is taken, though the file's own is {reading.start.isoformat()}."
        )
    notes = [
        *filter(None, [doubt]),
        *reading.notes(),
        *warnings_for(Location(str(folder / "new")), staged),
    ]
    return replace(staged, notes=tuple(notes)), reading.taken()
