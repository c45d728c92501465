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
    """A store of recordings, on a disk or on S3.

    ``archive[id]`` gives a recording's description as a `Recording`, and raises `InputError` for an
    id that the archive lacks.

    Parameters
    ----------
    where
        The archive's folder or ``s3://`` address.
    create
        Whether to make the archive if it is missing.

    Attributes
    ----------
    location
        Where the archive is. ``str(location)`` is its path or address.
    identity
        A random name that the archive got when it was made. Results know their archive by it.

    Examples
    --------
    >>> archive = oxbatch.Archive("ward.zarr")
    >>> archive.ids()
    ['bed-1', 'bed-2', 'bed-3', 'bed-4']
    >>> archive["bed-1"].subject, archive.find("bed-9")
    ('P1', None)
    >>> recordings, damaged = archive.survey()
    >>> len(recordings), damaged, archive.verify()
    (4, {}, [])
    """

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
        """List the recordings. One that is still being written is not yet among them.

        Returns
        -------
        list of str
            Their ids, in order.
        """
        recordings, damaged = self.survey()
        return sorted([recording.id for recording in recordings] + list(damaged))

    def survey(self) -> tuple[list[Recording], dict[str, str]]:
        """Describe every recording, without reading its samples.

        Returns
        -------
        recordings : list of Recording
            Those that can be described.
        damaged : dict
            By id, the problem with each of the others.
        """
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
        """Describe a recording that may not exist.

        Parameters
        ----------
        id
            The recording's id.

        Returns
        -------
        Recording or None
            Its description, or None if the archive lacks it.
        """
        return Recording.find(self.location, id)

    def __getitem__(self, id: str) -> Recording:
        recording = self.find(id)
        if recording is None:
            raise unknown("recording", id, self.ids())
        return recording

    def group(self, id: str) -> Location:
        """Locate a recording's Zarr group, for other tools.

        Parameters
        ----------
        id
            The recording's id.

        Returns
        -------
        Location
            The group. ``str`` gives its path or address.

        Examples
        --------
        >>> import xarray as xr
        >>> group = oxbatch.Archive("ward.zarr").group("bed-1")
        >>> xr.open_zarr(str(group), consolidated=False, chunks=None)["signal"].shape
        (2, 11250)
        """
        return self.location / group_name(id)

    def reader(self, recording: Recording) -> ArrayReader:
        """Open a recording's signal, to read it by samples and not by seconds.

        Parameters
        ----------
        recording
            The recording's description, as ``archive[id]`` gives it.

        Returns
        -------
        ArrayReader
            Its ``read(first, last)`` gives those samples as (channel, sample).

        Examples
        --------
        >>> archive = oxbatch.Archive("ward.zarr")
        >>> archive.reader(archive["bed-1"]).read(0, 100).shape
        (2, 100)
        """
        return signal_reader(self.group(recording.id), recording)

    def read(self, id: str, start_s: float = 0, stop_s: float | None = None) -> np.ndarray:
        """Read a recording's signal, and check it against its checksums.

        Parameters
        ----------
        id
            The recording's id.
        start_s, stop_s
            The stretch to read, in seconds from the first sample. With no ``stop_s``, it runs to
            the end.

        Returns
        -------
        numpy.ndarray
            The (channel, sample) signal as it was stored. NaN marks a gap.

        Raises
        ------
        DamagedError
            If part of the stretch is missing or has changed.

        Examples
        --------
        >>> oxbatch.Archive("ward.zarr").read("bed-1", 60, 70).shape
        (2, 625)
        """
        recording = self[id]
        first, last = (
            min(max(round(time_s * recording.rate_hz), 0), recording.samples)
            for time_s in (start_s, recording.duration_s if stop_s is None else stop_s)
        )
        return self.reader(recording).read(first, last)

    def references(self, id: str) -> "pd.DataFrame":
        """Read the readings that are stored beside a signal, such as a monitor's own SpO2.

        Parameters
        ----------
        id
            The recording's id.

        Returns
        -------
        pandas.DataFrame
            A row for each reading: its ``series``, its ``time_s`` from the first sample, and its
            ``value``.

        Examples
        --------
        >>> readings = oxbatch.Archive("ward.zarr").references("bed-1")
        >>> len(readings[readings["series"] == "spo2"])
        180
        """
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
        """Store a signal as a new recording. Adding the same again changes nothing.

        Parameters
        ----------
        id
            The recording's id.
        signal
            An array as `analyze` takes it, or an iterator of consecutive chunks of one.
        rate_hz
            The sample rate, in Hz.
        wavelengths_nm
            Each channel's wavelength in nm, or its role, as for `analyze`.
        subject
            The id of the person who was recorded.
        sensor
            The sensor's name, by which a run matches a calibration to the recording.
        start
            When the first sample was taken, with a time zone if that is known.
        references
            By the name of a series, such as ``"spo2"``, its times in seconds from the first sample
            and its values.
        calibration
            A `Curve` or its file, to keep with the recording.
        multiplexing
            For a raw detector stream, its `Multiplexing`, in place of ``wavelengths_nm``.
        replace
            Whether to overwrite other content under this id, which is otherwise refused.

        Returns
        -------
        Recording
            The description of what was stored.

        Examples
        --------
        >>> from oxbatch.simulator import Scenario, simulate
        >>> light = simulate(Scenario(duration_s=60), seed=1).signal
        >>> archive = oxbatch.Archive("new.zarr", create=True)
        >>> archive.add("bed-5", light, rate_hz=62.5, wavelengths_nm=(660, 940)).duration_s
        60.0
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
        """Add samples after a recording's last.

        Parameters
        ----------
        id
            The recording's id.
        signal
            An array or an iterator of chunks, with the recording's own channels and sample rate.
        gap_s
            The seconds that were missed between the stored samples and these.
        references
            Further readings, as for `Archive.add`. Their times count from the recording's first
            sample.

        Returns
        -------
        Recording
            The description of the longer recording.

        Examples
        --------
        >>> archive = oxbatch.Archive("ward.zarr")
        >>> more = archive.read("bed-1", 0, 20)
        >>> archive.append("bed-1", more, gap_s=10).duration_s
        210.0
        """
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
        """Read everything, and check it against its checksums.

        Returns
        -------
        list of str
            A line for each damaged thing, and none if all is well.
        """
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
