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
    """A ward, as its TOML file describes it. The fields are that file's keys.

    Examples
    --------
    >>> from oxbatch.ward import WardConfig
    >>> ward = WardConfig.load("ward.toml")
    >>> ward.name, ward.workers
    ('Ward 7', 0)
    """

    drop: Annotated[_Place, AfterValidator(_local)]
    """The folder on this machine in which the ward's files arrive."""
    archive: _Place
    """The archive's folder or ``s3://`` address."""
    results: _Place
    """The results' folder or ``s3://`` address."""
    reports: Annotated[_Place, AfterValidator(_local)]
    """The folder on this machine for the pages."""
    name: Name = "Ward"
    """What the pages call the ward."""
    timezone: Annotated[Zone, AfterValidator(lambda name: name or "UTC")] = "UTC"
    """The zone of the schedule and the nights, such as ``"Europe/Berlin"``."""
    schedule: Text = "0 6 * * *"
    """When ``oxbatch nightly --serve`` runs, as a cron line."""
    settle_s: _Seconds = 120.0
    """A file that changed within this many seconds is left for the next run."""
    least_coverage: Annotated[float, number(0, 1, keep=(Real,))] = 0.7
    """The share of the time that must have an SpO2. Below it, a sensor is listed as poor."""
    least_spo2_s: _Seconds = 240.0
    """With fewer seconds of SpO2 than this, a patient has too little data to be judged."""
    patient_nights: Annotated[int, whole(0, 100_000)] | None = None
    """The number of nights for which patients' own pages are kept. None keeps all, and 0 makes
    none.
    """
    manifest: _Place | None = None
    """A table of each file's subject, sensor and start, as for `oxbatch.ingest`."""
    occupancy: _Place | None = None
    """A table of who was in which bed: ``recording``, ``subject``, ``start`` and ``end``."""
    sensors: _Places = ()
    """The TOML file of each `SensorProfile`."""
    calibration: _Places = ()
    """The file of each sensor's `Curve`."""
    backend: Annotated[str, among("back end", NAMES)] = "auto"
    """What computes: ``"auto"``, ``"numpy"``, ``"numba"`` or ``"cupy"``."""
    workers: Annotated[int, whole(0, 1024)] | None = None
    """The number of local worker processes, as for `run`."""
    scheduler: Text | None = None
    """The address of a running Dask cluster to use instead."""
    tls: Annotated[
        dict[str, _Place],
        needs("a table of ca, cert and key", lambda t: set(t) in (set(), {"ca", "cert", "key"})),
    ] = field(default_factory=dict)
    """The paths of that cluster's PEM files."""
    read: ReadOptions = field(default_factory=ReadOptions)
    """How to read the files, as `ReadOptions`."""
    settings: Annotated[Settings, BeforeValidator(over_preset)] = field(default_factory=Settings)
    """The methods' and events' options, as `Settings`."""

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a ward from its file.

        Parameters
        ----------
        path
            The TOML file. Paths in it are relative to its own folder.

        Returns
        -------
        WardConfig
            The ward, checked. Unless ``[read]`` names a zone, its files are read in the ward's.
        """
        content = read_toml(path)
        with naming(path):
            ward = from_table(cls, content, Path(path).parent)
        if ward.read.timezone is None:
            return replace(ward, read=replace(ward.read, timezone=ward.timezone))
        return ward
