"""What a user can say about a file: flags, and sensor profiles that hold them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self
from zoneinfo import ZoneInfo

from oxbatch.analysis.settings import read_toml
from oxbatch.archive.recording import MAX_RATE_HZ
from oxbatch.channels import Channel
from oxbatch.curve import Curve
from oxbatch.errors import InputError, require, unknown
from oxbatch.multiplexing import Multiplexing
from oxbatch.storage import PathLike

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
Assignments = Mapping[Any, Any] | Iterable[tuple[Any, Any]]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Everything left as None is worked out from the file, or asked for."""

    channels: tuple[tuple[Channel, str], ...] = ()
    """Each channel and its column: a name, or a position from 1."""
    rate_hz: float | None = None
    time: str | None = None
    """The time column; "none" to ignore it."""
    time_unit: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    allow_truncated: bool = False
    sheet: str | None = None
    """A workbook's sheet: a name, or a position from 1."""

    def __post_init__(self) -> None:
        require(
            self.rate_hz is None
            or (isinstance(self.rate_hz, int | float) and 0 < self.rate_hz <= MAX_RATE_HZ),
            f"The rate must be above 0 and at most {MAX_RATE_HZ:g} Hz; got {self.rate_hz!r}.",
        )
        for name, allowed in (
            ("time_unit", TIME_UNITS),
            ("date_order", ("dmy", "mdy", "ymd")),
            ("decimal", (".", ",")),
        ):
            if getattr(self, name) not in (None, *allowed):
                raise unknown(name.replace("_", " "), getattr(self, name), allowed)
        time_zone(self.timezone)
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"Unknown encoding {self.encoding!r}. Use a name such as cp1252 or utf-16."
            ) from None

    def over(self, base: "ReadOptions") -> "ReadOptions":
        """These options, with ``base`` supplying those that they leave out."""
        given = {item.name: value for item in fields(self) if (value := getattr(self, item.name))}
        return replace(base, **given)


def time_zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (LookupError, ValueError, OSError, TypeError):
        raise InputError(
            f"Unknown time zone {name!r}. Use an IANA name, such as Europe/Berlin."
        ) from None


def assignments(channels: Assignments | None) -> tuple[tuple[Channel, str], ...]:
    """From ``{660: "RED"}`` or pairs; a list or tuple of columns gives a channel for each."""
    pairs = channels.items() if isinstance(channels, Mapping) else channels or ()
    return tuple(
        (Channel.parse(what), str(column))
        for what, columns in pairs
        for column in (columns if isinstance(columns, list | tuple) else [columns])
    )


@dataclass(frozen=True)
class SensorProfile:
    """A device's name, how to read its files, and its calibration."""

    name: str
    options: ReadOptions
    calibration: Curve | None = None
    multiplexing: Multiplexing | None = None

    @classmethod
    def load(cls, path: PathLike) -> Self:
        content = read_toml(path)
        try:
            own = {"name", "calibration", "multiplexing"}
            for key in content.keys() - own - {item.name for item in fields(ReadOptions)}:
                raise unknown(
                    "key", key, [*sorted(own), *(item.name for item in fields(ReadOptions))]
                )
            options = {key: value for key, value in content.items() if key not in own}
            options["channels"] = assignments(options.get("channels"))
            options["time"] = str(options["time"]) if "time" in options else None
            return cls(
                str(content.get("name", Path(path).stem)),
                ReadOptions(**options),
                Curve.load(Path(path).parent / content["calibration"])
                if "calibration" in content
                else None,
                Multiplexing(**content["multiplexing"]) if "multiplexing" in content else None,
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"{path}: {error}") from None
