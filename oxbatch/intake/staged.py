"""Read one file into a recording that no archive holds yet."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from oxbatch.analysis.batch import analyse, prepare
from oxbatch.analysis.blocks import Block
from oxbatch.analysis.flags import Flag
from oxbatch.analysis.sensor import Sensor
from oxbatch.analysis.sensor_warnings import sensor_warnings
from oxbatch.analysis.settings import Settings
from oxbatch.archive import Recording, Source
from oxbatch.archive.staging import signal_reader, stage
from oxbatch.channels import ACCELERATION
from oxbatch.errors import require
from oxbatch.kernels.backend import NUMPY
from oxbatch.storage import Location

from .acceleration import named_axes
from .formats import open_table
from .formats.joined import JoinedTable
from .formats.table import Table
from .reading import read
from .request import Request

_TRIAL_S = 120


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
