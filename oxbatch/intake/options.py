"""What a user can say about a file: flags, and sensor profiles that hold them."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from oxbatch.archive.recording import MAX_RATE_HZ
from oxbatch.config.checking import Name, Switch, Text, among, checked, from_table, naming, needs
from oxbatch.config.documents import beside, read_toml
from oxbatch.errors import InputError, require, unknown
from oxbatch.sensors.channels import Channel
from oxbatch.sensors.curve import Curve, as_curve
from oxbatch.sensors.multiplexing import Multiplexing
from oxbatch.system.storage import PathLike

SERIES = ("spo2", "sao2", "pulse_rate", "heart_rate", "respiration_rate", "perfusion_index")
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
Assignments = Mapping[Any, Any] | Iterable[tuple[Any, Any]]


def time_zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (LookupError, ValueError, OSError, TypeError, RecursionError):
        raise InputError(
            f"Unknown time zone {name!r:.60}. Use an IANA name, such as Europe/Berlin."
        ) from None


def assignments(channels: Assignments | None) -> tuple[tuple[Channel, str], ...]:
    """From ``{660: "RED"}`` or pairs; a list or tuple of columns gives a channel for each."""
    remedy = f'Give each channel a column, as in 660 = "RED"; got {channels!r:.60}.'
    try:
        pairs = [
            (what, column)
            for what, columns in (
                channels.items() if isinstance(channels, Mapping) else channels or ()
            )
            for column in (columns if isinstance(columns, list | tuple) else [columns])
        ]
    except (TypeError, ValueError):
        raise InputError(remedy) from None
    require(not any(isinstance(column, bool | dict | list) for _, column in pairs), remedy)
    return tuple((Channel.parse(what), str(column)) for what, column in pairs)


def _readings(given: Any) -> tuple[tuple[str, str], ...]:
    try:
        pairs = [(str(what), str(column)) for what, column in dict(given or ()).items()]
    except (TypeError, ValueError):
        raise InputError(f'Give each a column, as in spo2 = "Sat"; got {given!r:.60}.') from None
    for what, _ in pairs:
        if not any(what == name or what.startswith(f"{name}_") for name in SERIES):
            raise unknown("reading", what, SERIES)
    return tuple(pairs)


def _known_zone(name: str) -> str:
    time_zone(name)
    return name


def _known_encoding(name: str) -> str:
    try:
        "".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding {name!r:.60}. Use a name such as cp1252 or utf-16."
        ) from None
    return name


def _curve(given: Any, info: ValidationInfo) -> Curve:
    if info.context and isinstance(given, str):
        given = beside(info.context, given)
    try:
        return as_curve(given)
    except InputError as error:  # pydantic cannot carry a path that is not Unicode.
        raise InputError(str(error).encode(errors="backslashreplace").decode()) from None


Zone = Annotated[Text, AfterValidator(_known_zone)]
_Calibration = Annotated[Curve, BeforeValidator(_curve)]
_Rate = Annotated[
    float,
    needs(
        f"a number above 0 and at most {MAX_RATE_HZ:.0f}",
        lambda rate_hz: 0 < rate_hz <= MAX_RATE_HZ,
        keep=(int,),
    ),
]


@checked(kw_only=True)
class ReadOptions:
    """How to read a file. What is left out is worked out from the file, or asked for.

    These are also keywords of `oxbatch.ingest`, and keys of a sensor profile and of a ward's
    ``[read]`` table.

    Examples
    --------
    >>> from oxbatch.intake import ReadOptions
    >>> options = ReadOptions(rate_hz=100).over(ReadOptions(rate_hz=50, date_order="dmy"))
    >>> options.rate_hz, options.date_order
    (100, 'dmy')
    """

    channels: Annotated[tuple[tuple[Channel, str], ...], PlainValidator(assignments)] = ()
    """By wavelength in nm or by role, the column that holds it: a name, or a position from 1."""
    rate_hz: _Rate | None = None
    """The sample rate in Hz, for a file that has no time column and does not state it."""
    time: Name | None = None
    """The time column, or ``"none"`` to ignore it."""
    time_unit: Annotated[str, among("time unit", TIME_UNITS)] | None = None
    """The time column's unit: ``"s"``, ``"ms"``, ``"us"``, ``"ns"``, ``"min"``, ``"h"`` or ``"d"``.
    """
    timezone: Zone | None = None
    """The zone of dates that state none, such as ``"Europe/Berlin"``."""
    date_order: Annotated[str, among("date order", ("dmy", "mdy", "ymd"))] | None = None
    """``"dmy"``, ``"mdy"`` or ``"ymd"``, for dates such as 01/02/2026."""
    decimal: Annotated[str, among("decimal", (".", ","))] | None = None
    """The decimal mark, ``"."`` or ``","``, for numbers such as 1,234."""
    encoding: Annotated[Text, AfterValidator(_known_encoding)] | None = None
    """The encoding of text that is neither UTF nor Windows-1252, such as ``"shift_jis"``."""
    allow_truncated: Annotated[Switch, needs("true or false", keep=(np.generic, NoneType))] = False
    """Whether to take a text or EDF file that is cut short, up to where it is cut."""
    sheet: Name | None = None
    """A workbook's sheet: a name, or a position from 1."""

    readings: Annotated[tuple[tuple[str, str], ...], PlainValidator(_readings)] = ()
    """By the name of a monitor's own series, such as ``"spo2"``, the column that holds it."""

    def over(self, base: "ReadOptions") -> "ReadOptions":
        """Lay these options over others.

        Parameters
        ----------
        base
            The options that supply what these leave out.

        Returns
        -------
        ReadOptions
            The two together.
        """
        given = {item.name: value for item in fields(self) if (value := getattr(self, item.name))}
        return replace(base, **given)


@checked(kw_only=True)
class _ProfileFile(ReadOptions):
    name: Name
    calibration: _Calibration | None = None
    multiplexing: Multiplexing | None = None


@checked()
class SensorProfile:
    """A device's name, how to read its files, and its calibration.

    Examples
    --------
    >>> from oxbatch.intake import SensorProfile
    >>> profile = SensorProfile.load("finger.toml")
    >>> report = oxbatch.ingest("night.csv", "ward.zarr", sensors=[profile])
    >>> oxbatch.Archive("ward.zarr")["night"].sensor
    'finger'
    """

    name: Name
    """The sensor's name, as in a manifest's ``sensor`` column."""
    options: ReadOptions
    """How to read its files."""
    calibration: _Calibration | None = None
    """A `Curve` or its file, to store with each of its recordings."""
    multiplexing: Multiplexing | None = None
    """For a raw detector stream, how its samples are shared among the LEDs."""

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a profile from its file.

        Parameters
        ----------
        path
            A TOML file with any of ``name``, ``calibration``, a ``[multiplexing]`` table and the
            fields of `ReadOptions`. With no ``name``, the sensor has the file's. A calibration's
            path is relative to the file's folder.

        Returns
        -------
        SensorProfile
            The profile, checked.
        """
        content = {"name": Path(path).stem, **read_toml(path)}
        with naming(path):
            file = from_table(_ProfileFile, content, Path(path).parent)
        options = {item.name: getattr(file, item.name) for item in fields(ReadOptions)}
        return cls(file.name, ReadOptions(**options), file.calibration, file.multiplexing)
