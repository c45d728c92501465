"""A recording's reference series, read from the archive for the results."""

from collections.abc import Iterable

import numpy as np

from oxbatch.analysis.sensor import Sensor
from oxbatch.analysis.summaries.device import SERIES, Numerics, Series, candidates, choose
from oxbatch.archive import Recording
from oxbatch.archive.arrays import CHUNK
from oxbatch.archive.recording import group_name
from oxbatch.archive.staging import reference_reader
from oxbatch.errors import require
from oxbatch.system.storage import Location

_LONGEST_DAYS = 366


def read_series(archive: Location, recording: Recording, names: Iterable[str]) -> Series:
    wanted = sorted({recording.series.index(name) for name in names})
    if not wanted or not recording.readings:
        return {}
    reader = reference_reader(archive / group_name(recording.id), recording)
    chunks = map(reader.chunk, range(-(-recording.readings // CHUNK)))
    number, time_s, value = np.hstack([chunk[:, np.isin(chunk[0], wanted)] for chunk in chunks])
    series = {}
    for own in wanted:
        rows = np.flatnonzero(number == own)
        rows = rows[np.argsort(time_s[rows], kind="stable")]
        series[recording.series[own]] = time_s[rows], value[rows]
    return series


def device_series(recording: Recording, sensor: Sensor) -> dict[str, list[str]]:
    """For each variable that the recording's channels cannot give, the series that might."""
    lacking = () if sensor.has_pair else ("spo2",) if sensor.optical else SERIES
    return {name: found for name in lacking if (found := candidates(name, recording.series))}


def read_numerics(archive: Location, recording: Recording, sensor: Sensor) -> Numerics | None:
    """What the recording's trend takes from its device, if anything."""
    held = {
        variable: chosen
        for variable, names in device_series(recording, sensor).items()
        if (chosen := choose(variable, read_series(archive, recording, names)))
    }
    numerics = Numerics(held, beside_wave=bool(sensor.optical))
    days = numerics.seconds / 86400
    require(
        days <= _LONGEST_DAYS,
        f"Its readings span {days:.0f} days, and a trend holds at most {_LONGEST_DAYS}. Check the "
        "unit of its times and look for a stray one, or split it; then ingest it with --replace.",
    )
    return numerics if held else None
