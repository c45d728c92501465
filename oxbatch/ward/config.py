"""A ward's TOML file."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from oxbatch.analysis.settings import Settings, read_toml
from oxbatch.errors import InputError, require, unknown
from oxbatch.intake.options import ReadOptions, assignments, time_zone
from oxbatch.storage import Location, PathLike

_REQUIRED = ("drop", "archive", "results", "reports")


@dataclass(frozen=True, kw_only=True)
class WardConfig:
    """In the file, paths are relative to the file's own folder."""

    drop: str
    archive: str
    results: str
    reports: str
    name: str = "Ward"
    timezone: str = "UTC"
    schedule: str = "0 6 * * *"
    settle_s: float = 120.0
    least_coverage: float = 0.7
    manifest: str | None = None
    sensors: tuple[str, ...] = ()
    calibration: tuple[str, ...] = ()
    backend: str = "auto"
    workers: int | None = None
    scheduler: str | None = None
    tls: dict[str, str] = field(default_factory=dict)
    read: ReadOptions = field(default_factory=ReadOptions)
    settings: Settings = field(default_factory=Settings)

    def __post_init__(self) -> None:
        time_zone(self.timezone)
        require(self.settle_s >= 0, f"settle_s cannot be negative; got {self.settle_s}.")
        require(
            0 <= self.least_coverage <= 1,
            f"least_coverage is from 0 to 1; got {self.least_coverage}.",
        )
        require(
            "://" not in self.drop + self.reports,
            "drop and reports must be folders on this machine.",
        )
        require(set(self.tls) in (set(), {"ca", "cert", "key"}), "[tls] needs ca, cert and key.")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        content: dict[str, Any] = read_toml(path)

        def place(text: str) -> str:
            return Location.of(
                text if "://" in text else Path(path).parent / Path(text).expanduser()
            ).url

        try:
            for key in content.keys() - (known := [item.name for item in fields(cls)]):
                raise unknown("key", key, known)
            missing = [key for key in _REQUIRED if key not in content]
            require(
                not missing,
                f'it needs {", ".join(missing)}, such as {next(iter(missing), "")} = "folder".',
            )
            content |= {
                key: place(content[key]) for key in (*_REQUIRED, "manifest") if key in content
            }
            for key in ("sensors", "calibration"):
                given = content.get(key, [])
                content[key] = tuple(map(place, [given] if isinstance(given, str) else given))
            content["tls"] = {key: place(value) for key, value in content.get("tls", {}).items()}
            read = {"timezone": content.get("timezone", "UTC"), **content.get("read", {})}
            for key in read.keys() - (known := [item.name for item in fields(ReadOptions)]):
                raise unknown("key of [read]", key, known)
            read["channels"] = assignments(read.get("channels"))
            content["read"] = ReadOptions(**read)
            content["settings"] = Settings.from_dict(content.get("settings", {}))
            return cls(**content)
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{path}: {error}") from None
