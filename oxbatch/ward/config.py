"""A ward's TOML file."""

from collections.abc import Iterable
from dataclasses import field, replace
from math import inf
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, FailFast, PlainValidator, ValidationInfo

from oxbatch.analysis.settings import Settings, over_preset
from oxbatch.backends.choice import NAMES
from oxbatch.config.checking import (
    Name,
    Text,
    among,
    checked,
    from_table,
    naming,
    needs,
    number,
    whole,
)
from oxbatch.config.documents import beside, read_toml
from oxbatch.errors import require
from oxbatch.intake.options import ReadOptions, Zone
from oxbatch.system.storage import Location, PathLike


def _place(given: Any, info: ValidationInfo) -> Any:
    """From Python, a path, or an object such as a `Curve` in its stead, is left as it is."""
    unfit = given is None or isinstance(given, int | float | list | dict)
    require(
        isinstance(given, str) or not (info.context or unfit),
        f"must be a path in quotes; got {given!r:.60}.",
    )
    if not info.context:
        return given
    return Location.of(given if "://" in given else beside(info.context, given)).url


def _local(place: Any) -> str:
    require("://" not in str(place), "must be a folder on this machine.")
    return str(place)


def _listed(given: Any) -> Any:
    several = isinstance(given, Iterable) and not isinstance(given, str | dict)
    return given if several else [] if given is None else [given]


_Place = Annotated[str, PlainValidator(_place)]
_Seconds = Annotated[float, needs("a number from 0 up", lambda s: 0 <= s < inf, (int,))]
_Places = Annotated[tuple[_Place, ...], FailFast(), BeforeValidator(_listed)]


@checked(kw_only=True)
class WardConfig:
    """In the file, paths are relative to the file's own folder."""

    drop: Annotated[_Place, AfterValidator(_local)]
    archive: _Place
    results: _Place
    reports: Annotated[_Place, AfterValidator(_local)]
    name: Name = "Ward"
    timezone: Annotated[Zone, AfterValidator(lambda name: name or "UTC")] = "UTC"
    schedule: Text = "0 6 * * *"
    settle_s: _Seconds = 120.0
    least_coverage: Annotated[float, number(0, 1, keep=(Real,))] = 0.7
    least_spo2_s: _Seconds = 240.0
    patient_nights: Annotated[int, whole(0, 100_000)] | None = None
    manifest: _Place | None = None
    occupancy: _Place | None = None
    sensors: _Places = ()
    calibration: _Places = ()
    backend: Annotated[str, among("back end", NAMES)] = "auto"
    workers: Annotated[int, whole(0, 1024)] | None = None
    scheduler: Text | None = None
    tls: Annotated[
        dict[str, _Place],
        needs("a table of ca, cert and key", lambda t: set(t) in (set(), {"ca", "cert", "key"})),
    ] = field(default_factory=dict)
    read: ReadOptions = field(default_factory=ReadOptions)
    settings: Annotated[Settings, BeforeValidator(over_preset)] = field(default_factory=Settings)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        content = read_toml(path)
        with naming(path):
            ward = from_table(cls, content, Path(path).parent)
        if ward.read.timezone is None:
            return replace(ward, read=replace(ward.read, timezone=ward.timezone))
        return ward
