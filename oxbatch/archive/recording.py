"""What the archive knows of a recording besides its samples."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from oxbatch.config.documents import stored_json
from oxbatch.errors import DamagedError, InputError, UnreadableError, require
from oxbatch.sensors.channels import ACCELERATION, Channel
from oxbatch.sensors.curve import Curve
from oxbatch.sensors.multiplexing import Multiplexing
from oxbatch.system.files import check_format
from oxbatch.system.hashing import fingerprint
from oxbatch.system.storage import Location, describe

FORMAT = "oxbatch-archive"
FORMAT_VERSION = 1
MARK = "zarr.json"
"""A group's metadata. It is written last, so it also marks the recording as whole."""

MAX_CHANNELS = 64
MAX_RATE_HZ = 1e6
_LONGEST_GROUP_NAME = 240


@dataclass(frozen=True)
class Readings:
    """Values of one reference series, such as a monitor's own SpO2.

    Examples
    --------
    >>> import numpy as np
    >>> from oxbatch.archive import Readings
    >>> Readings("spo2", time_s=np.array([0.0, 60.0]), values=np.array([97.0, 95.0])).series
    'spo2'
    """

    series: str
    """The series' name."""
    time_s: np.ndarray
    """When each reading was taken, in seconds from the recording's first sample."""
    values: np.ndarray
    """The readings, in the series' own unit."""


@dataclass(frozen=True)
class Source:
    """A file that went into a recording.

    Examples
    --------
    >>> report = oxbatch.ingest("night.csv", "ward.zarr")
    >>> (source,) = oxbatch.Archive("ward.zarr")["night"].sources
    >>> source.name, source.first_sample
    ('night.csv', 0)
    """

    name: str
    """The file's name."""
    size: int
    """Its size, in bytes."""
    checksum: str
    """A checksum of its content, by which it is known again."""
    options: str
    """A fingerprint of how it was read."""
    first_sample: int = 0
    """The sample of the recording at which the file's own begin."""


@dataclass(frozen=True, kw_only=True)
class Recording:
    """What an archive knows of a recording besides its samples. ``archive[id]`` gives one.

    Examples
    --------
    >>> recording = oxbatch.Archive("ward.zarr")["bed-1"]
    >>> recording.rate_hz, recording.duration_s, recording.start
    (62.5, 180.0, '2026-03-02T23:00+00:00')
    >>> copy = oxbatch.archive.Recording.from_mark(recording.to_mark(), "the copy")
    >>> copy.content() == recording.content()
    True
    """

    id: str
    """Its name in the archive."""
    rate_hz: float
    """The sample rate, in Hz."""
    channels: tuple[Channel, ...]
    """The `Channel` of each row of the signal."""
    subject: str | None = None
    """The id of the person who was recorded."""
    sensor: str | None = None
    """The sensor's name."""
    start: str | None = None
    """When the first sample was taken, in ISO 8601, with an offset if the time zone is known."""
    clock_origin_s: float | None = None
    """What the source's time column read at the first sample, in seconds."""
    calibration: Curve | None = None
    """The `Curve` that is kept with the recording."""
    multiplexing: Multiplexing | None = None
    """For a raw detector stream, how its samples are shared among the LEDs."""
    sources: tuple[Source, ...] = ()
    """The `Source` of each file that went in."""
    notes: tuple[str, ...] = ()
    """What `ingest` remarked on, such as columns that it left out."""

    # Filled in by the writer.
    samples: int = 0
    """The length of the signal in samples, gaps included."""
    gaps: tuple[tuple[int, int], ...] = ()
    """Ranges of samples in which no channel has a value, acceleration aside."""
    series: tuple[str, ...] = ()
    """The names of the reference series."""
    readings: int = 0
    """The number of readings in all of those series."""
    signal_checksums: tuple[str, ...] = ()
    """A checksum of each stored chunk of the signal."""
    reference_checksums: tuple[str, ...] = ()
    """A checksum of each stored chunk of the readings."""

    def __post_init__(self) -> None:
        group_name(self.id)
        require(
            0 < self.rate_hz <= MAX_RATE_HZ,
            f"The sample rate must be above 0 and at most {MAX_RATE_HZ:g} Hz; got {self.rate_hz}.",
        )
        require(
            len(self.channels) <= MAX_CHANNELS,
            f"A recording holds at most {MAX_CHANNELS} channels; got {len(self.channels)}.",
        )
        require(
            set(self.channels) != {ACCELERATION},
            "Acceleration alone is not a recording. Give the light beside it.",
        )
        multiplexed = Channel("multiplexed") in self.channels
        require(
            multiplexed == (self.multiplexing is not None)
            and (not multiplexed or len(self.channels) == 1),
            "A multiplexed stream is a recording's only channel, and needs its multiplexing: "
            "give a sensor profile with a [multiplexing] table.",
        )
        if self.multiplexing:
            self.multiplexing.stride(self.rate_hz)

    @property
    def duration_s(self) -> float:
        """The length of the signal in seconds, gaps included."""
        return self.samples / self.rate_hz

    def content(self) -> tuple[Any, ...]:
        """Sum up what the recording holds and says, for comparing it with another.

        Returns
        -------
        tuple
            It is equal for two such recordings whatever their ids, and whatever files they came
            from.
        """
        return (
            self.rate_hz, self.channels, self.subject, self.sensor, self.start, self.calibration,
            self.multiplexing, self.samples, self.signal_checksums,
            self.series, self.reference_checksums,
        )  # fmt: skip

    def to_mark(self, foreign: Mapping[str, Any] | None = None) -> bytes:
        """Write the description as the archive stores it.

        Parameters
        ----------
        foreign
            The attributes that other tools have added to the recording's group.

        Returns
        -------
        bytes
            The content of the group's ``zarr.json``.
        """
        attributes = asdict(self) | {"calibration": self.calibration and self.calibration.to_dict()}
        attributes = json.loads(
            json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, **attributes})
        )
        return group_mark({**(foreign or {}), **attributes, "checksum": fingerprint(attributes)})

    @classmethod
    def from_mark(cls, mark: bytes, where: str) -> "Recording":
        """Read a description as the archive stores it, and check it against its checksum.

        Parameters
        ----------
        mark
            The content of the group's ``zarr.json``.
        where
            What an error calls that file.

        Returns
        -------
        Recording
            The description.
        """
        try:
            attributes = stored_json(mark)["attributes"]
            stated = attributes.pop("checksum")
        except (ValueError, KeyError, TypeError, AttributeError):
            raise DamagedError(
                f"{where} is damaged. Restore it, or ingest the recording again with --replace."
            ) from None
        check_format(attributes, FORMAT, FORMAT_VERSION, where)
        if stated != fingerprint({k: v for k, v in attributes.items() if k in _OWN_ATTRIBUTES}):
            raise DamagedError(
                f"{where} does not match its checksum. "
                "Restore it, or ingest the recording again with --replace."
            )
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in attributes.items()
            if name in cls.__dataclass_fields__
        }
        values["channels"] = tuple(Channel(**channel) for channel in values["channels"])
        values["sources"] = tuple(Source(**source) for source in values["sources"])
        values["gaps"] = tuple(map(tuple, values["gaps"]))
        values["calibration"] = values["calibration"] and Curve.from_dict(
            values["calibration"], where
        )
        values["multiplexing"] = values["multiplexing"] and Multiplexing(**values["multiplexing"])
        return cls(**values)

    @classmethod
    def of_group(cls, archive: Location, name: str, mark: bytes) -> "Recording":
        """Internal: the recording in the group ``name``, whose metadata is ``mark``."""
        recording = cls.from_mark(mark, f"{archive}/{name}/{MARK}")
        # The folder's name is the id, so that a renamed or copied group stays itself.
        return (
            recording
            if group_name(recording.id) == name
            else replace(recording, id=recording_id(name))
        )

    @classmethod
    def find(cls, archive: Location, id: str) -> "Recording | None":
        """Internal: `Archive.find`, for an archive that has not been opened."""
        mark = read_mark(archive, name := group_name(id))
        return None if mark is None else cls.of_group(archive, name, mark)


_OWN_ATTRIBUTES = {"format", "format_version", *Recording.__dataclass_fields__}


def read_mark(archive: Location, name: str) -> bytes | None:
    return read_file(archive, f"{name}/{MARK}")


def read_file(archive: Location, name: str) -> bytes | None:
    """A recording's file. One that is refused is that recording's fault, and not the store's."""
    try:
        return archive.read(name)
    except (PermissionError, IsADirectoryError) as error:
        raise UnreadableError(
            f"{archive / name} cannot be read: {describe(error)}. Give access to it, or "
            "restore it if it is in cold storage."
        ) from None


def foreign_attributes(mark: bytes | None) -> dict[str, Any]:
    try:
        attributes = dict(stored_json(mark or b"")["attributes"])
    except (ValueError, KeyError, TypeError):
        return {}
    return {name: value for name, value in attributes.items() if name not in _OWN_ATTRIBUTES}


def group_mark(attributes: dict[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def group_name(recording_id: str) -> str:
    """The id as one safe path component: nothing in it can name another folder."""
    if (
        not isinstance(recording_id, str)
        or not recording_id.isprintable()
        or not recording_id.strip()
    ):
        raise InputError(f"{recording_id!r} cannot be a recording's id. Use printable text.")
    require(
        not {"", ".", ".."} & set(re.split(r"[/\\]", recording_id)),
        f"{recording_id!r} cannot be a recording's id: it has an empty, '.' or '..' part.",
    )
    name = "".join(c if ord(c) > 127 else quote(c, safe="") for c in recording_id)
    # Zarr reserves some names, and ours start with a dot.
    if name[0] in "._" or name == MARK:
        name = f"%{ord(name[0]):02X}{name[1:]}"
    require(
        len(name.encode()) <= _LONGEST_GROUP_NAME,
        f"The id {recording_id[:40]!r}... is too long. Use a shorter one.",
    )
    return name


def recording_id(name: str) -> str:
    return unquote(name)
