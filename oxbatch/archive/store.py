"""`Archive`: list, read, add and extend recordings."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from oxbatch.analysis.inputs import Calibration, as_channels
from oxbatch.config.documents import stored_json
from oxbatch.errors import DamagedError, InputError, OxbatchError, require, unknown
from oxbatch.sensors.channels import Channel
from oxbatch.sensors.curve import as_curve
from oxbatch.sensors.multiplexing import Multiplexing
from oxbatch.system.files import check_format
from oxbatch.system.locks import lock
from oxbatch.system.storage import Location, PathLike

from . import publishing
from .arrays import CHUNK, ArrayReader
from .index import marks
from .recording import (
    FORMAT,
    FORMAT_VERSION,
    MARK,
    Readings,
    Recording,
    group_mark,
    group_name,
    recording_id,
)
from .staging import Gap, Piece, reference_reader, signal_reader

if TYPE_CHECKING:
    import pandas as pd

Signal = ArrayLike | Iterator[ArrayLike]
References = Mapping[str, tuple[ArrayLike, ArrayLike]]


class Archive:
    """An archive at a local path or ``s3://`` address. With ``create``, a missing one is made."""

    def __init__(self, where: PathLike | Location, *, create: bool = False) -> None:
        self.location = Location.of(where)
        if create and self.location.read(MARK) is None:
            self._create()
        mark = self.location.read(MARK)
        if mark is None:
            raise InputError(
                f"{self.location} is not an archive. Check the path, or make one with "
                "`oxbatch ingest` or `oxbatch simulate`."
            )
        try:
            attributes = stored_json(mark)["attributes"]
        except (ValueError, KeyError, TypeError):
            attributes = None
        check_format(attributes, FORMAT, FORMAT_VERSION, str(self.location))
        self.identity: str = attributes["identity"]

    def _create(self) -> None:
        self.location.require_free("an oxbatch archive", MARK)
        with lock(self.location, "create"):
            if self.location.read(MARK) is None:
                attributes = {
                    "format": FORMAT,
                    "format_version": FORMAT_VERSION,
                    "identity": uuid.uuid4().hex,
                }
                self.location.write(MARK, group_mark(attributes))

    def __repr__(self) -> str:
        return f"Archive({self.location.url!r})"

    def ids(self) -> list[str]:
        """The ids of the whole recordings."""
        recordings, damaged = self.survey()
        return sorted([recording.id for recording in recordings] + list(damaged))

    def survey(self) -> tuple[list[Recording], dict[str, str]]:
        """Every whole recording, and by id the problem with each that cannot be described."""
        recordings, damaged = [], {}
        for name, mark in marks(self.location).items():
            try:
                if not isinstance(mark, bytes):
                    raise mark
                recordings.append(Recording.of_group(self.location, name, mark))
            except OxbatchError as error:
                damaged[recording_id(name)] = str(error)
        return recordings, damaged

    def find(self, id: str) -> Recording | None:
        return Recording.find(self.location, id)

    def __getitem__(self, id: str) -> Recording:
        recording = self.find(id)
        if recording is None:
            raise unknown("recording", id, self.ids())
        return recording

    def group(self, id: str) -> Location:
        """The recording's Zarr group, which ``xarray.open_zarr(str(group))`` opens."""
        return self.location / group_name(id)

    def reader(self, recording: Recording) -> ArrayReader:
        return signal_reader(self.group(recording.id), recording)

    def read(self, id: str, start_s: float = 0, stop_s: float | None = None) -> np.ndarray:
        """The (channel, sample) signal, checked against its checksums. NaN marks a gap."""
        recording = self[id]
        first, last = (
            min(max(round(time_s * recording.rate_hz), 0), recording.samples)
            for time_s in (start_s, recording.duration_s if stop_s is None else stop_s)
        )
        return self.reader(recording).read(first, last)

    def references(self, id: str) -> "pd.DataFrame":
        """The reference readings, with the columns ``series``, ``time_s`` and ``value``."""
        import pandas as pd

        recording = self[id]
        number, time_s, value = reference_reader(self.group(id), recording).read(
            0, recording.readings
        )
        series = np.array(recording.series, dtype=object)[number.astype(int)]
        table = pd.DataFrame({"series": series, "time_s": time_s, "value": value})
        return table.sort_values(["series", "time_s"], kind="stable", ignore_index=True)

    def add(
        self,
        id: str,
        signal: Signal,
        *,
        rate_hz: float,
        wavelengths_nm: Sequence[float | str] | None = None,
        subject: str | None = None,
        sensor: str | None = None,
        start: datetime | None = None,
        references: References | None = None,
        calibration: Calibration = None,
        multiplexing: Multiplexing | None = None,
        replace: bool = False,
    ) -> Recording:
        """Store an array, or an iterator of consecutive chunks, as `analyze` would take it.

        ``references`` maps a series' name, such as ``"spo2"``, to its times in seconds and its
        values. Adding the same again changes nothing; other content needs ``replace``.
        """
        chunks = signal if isinstance(signal, Iterator) else iter([signal])
        what = ["multiplexed"] if multiplexing else wavelengths_nm
        recording = Recording(
            id=id,
            rate_hz=float(rate_hz),
            channels=tuple(map(Channel.parse, ["pleth"] if what is None else what)),
            subject=None if subject is None else str(subject),
            sensor=sensor,
            start=start.isoformat() if start else None,
            calibration=None if calibration is None else as_curve(calibration),
            multiplexing=multiplexing,
        )
        pieces: Iterable[Piece] = chain(
            (as_channels(chunk, what)[0] for chunk in chunks), _readings(references)
        )
        return publishing.write(self.location, recording, pieces, replace=replace)

    def append(
        self, id: str, signal: Signal, *, gap_s: float = 0, references: References | None = None
    ) -> Recording:
        """Add samples after a recording's last, and after a gap if there was one."""
        require(gap_s >= 0, f"gap_s cannot be negative; got {gap_s}.")
        chunks = signal if isinstance(signal, Iterator) else iter([signal])
        with publishing.recording_lock(self.location, id) as ownership:
            recording = self[id]
            arrays = (as_channels(chunk, recording.channels)[0] for chunk in chunks)
            pieces: Iterable[Piece] = chain(
                [Gap(round(gap_s * recording.rate_hz))], arrays, _readings(references)
            )
            return publishing.extend(ownership, recording, pieces)

    def verify(self) -> list[str]:
        """One line for each damaged thing; none if all is well."""
        recordings, damaged = self.survey()
        problems = [f"{id}: {problem}" for id, problem in damaged.items()]
        for recording in recordings:
            problems += [f"{recording.id}: {problem}" for problem in self._damage(recording)]
        known = {MARK, *map(group_name, [r.id for r in recordings]), *damaged}
        for name in (name for name in self.location.names() if name not in known):
            if name[0] != "." and (held := self.location.names(name)) and MARK not in held:
                problems.append(
                    f"{recording_id(name)}: {self.location / name} has no {MARK}. Ingest it again."
                )
        return problems

    def _damage(self, recording: Recording) -> Iterator[str]:
        group = self.group(recording.id)
        for name, reader, count in (
            ("signal", signal_reader(group, recording), recording.samples),
            ("reference", reference_reader(group, recording), recording.readings),
        ):
            if count and publishing.described_columns(self.location, recording, name) < count:
                yield f"{group / name / MARK} is missing or damaged, so Zarr cannot open the array."
            for number in range(-(-count // CHUNK)):
                try:
                    reader.chunk(number)
                except DamagedError as error:
                    yield str(error)


def _readings(references: References | None) -> Iterator[Readings]:
    for series, pair in (references or {}).items():
        time_s, values = (np.asarray(column, dtype=float) for column in pair)
        require(
            time_s.ndim == 1 and time_s.shape == values.shape,
            f"The reference {series!r} needs one time for each value; "
            f"got {time_s.shape} and {values.shape}.",
        )
        yield Readings(series, time_s, values)
