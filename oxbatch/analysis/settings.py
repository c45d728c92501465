"""The settings that can change a value. They are frozen, validated, and enter the fingerprint."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from itertools import pairwise
from math import isfinite
from typing import Any, Self, TypeVar, get_origin

from oxbatch.errors import InputError, require, unknown

METHODS = ("ratio", "dst", "sct", "ica", "envelope")
Section = TypeVar("Section")


def _within(owner: object, **limits: tuple[float, float]) -> None:
    whole = {item.name for item in fields(owner) if item.type is int}  # type: ignore[arg-type]
    for name, (low, high) in limits.items():
        value = getattr(owner, name)
        kinds = int if name in whole else (int, float)
        require(
            isinstance(value, kinds) and not isinstance(value, bool) and low <= value <= high,
            f"{name} must be a {'whole ' * (name in whole)}number from {low:g} to {high:g}; "
            f"got {value!r}.",
        )
        # So that 3 and 3.0 have one fingerprint.
        object.__setattr__(owner, name, value if name in whole else float(value))


def _among(owner: object, **choices: tuple[object, ...]) -> None:
    for name, allowed in choices.items():
        if getattr(owner, name) not in allowed:
            raise unknown(name, getattr(owner, name), map(str, allowed))


@dataclass(frozen=True, kw_only=True)
class DstSettings:
    """The saturation transform of WO 2006/016948. Sizes are samples at 62.5 Hz."""

    window: int = 500
    span: int = 500
    bins: int = 1
    lags: int = 6
    lag_step: int = 6
    damping: float = 1e-4
    axis: tuple[float, ...] = ()
    canceller: str = "pseudo-inverse"
    correlation_test: str = "entry"
    least_correlation: float = 0.75
    least_rms: float = 1e-5
    widest_peak: float = 8.0
    causal: bool = False

    def __post_init__(self) -> None:
        _within(
            self, window=(100, 2000), span=(24, 2000), bins=(1, 20), lags=(1, 8), lag_step=(1, 12),
            damping=(1e-9, 1), least_correlation=(-1, 1), least_rms=(0, 1), widest_peak=(0, 100),
        )  # fmt: skip
        _among(
            self,
            canceller=("pseudo-inverse", "adaptive"),
            correlation_test=("entry", "eigenvalue"),
            causal=(False, True),
        )
        object.__setattr__(self, "axis", tuple(map(float, self.axis)))
        require(
            not self.axis
            or (
                11 <= len(self.axis) <= 1024
                and all(map(isfinite, self.axis))
                and all(low < high for low, high in pairwise(self.axis))
            ),
            "axis must be 11 to 1024 saturations in rising order.",
        )

    @classmethod
    def published(cls) -> Self:
        """The sizes of the publication's own embodiment, with its one-way smoother."""
        return cls(window=270, span=120, bins=5, causal=True)


@dataclass(frozen=True, kw_only=True)
class SctSettings:
    """The signal component transform of WO 03/001997."""

    harmonics: int = 1
    criterion: str = "remainder"

    def __post_init__(self) -> None:
        _within(self, harmonics=(1, 4))
        _among(self, criterion=("remainder", "component"))


@dataclass(frozen=True, kw_only=True)
class IcaSettings:
    """The source separation of WO 03/039340."""

    order: int = 3
    components: int = 3
    lags: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        _within(self, order=(3, 4), components=(2, 8))
        object.__setattr__(self, "lags", tuple(self.lags))
        require(
            len(self.lags) <= 8 and all(isinstance(n, int) and 0 < n <= 62 for n in self.lags),
            f"lags must be up to 8 whole numbers of samples from 1 to 62; got {self.lags}.",
        )


@dataclass(frozen=True, kw_only=True)
class EnvelopeSettings:
    """The envelopes of WO 03/022141."""

    interpolation: str = "spline"
    dc: str = "midline"

    def __post_init__(self) -> None:
        _among(self, interpolation=("linear", "spline"), dc=("upper", "midline"))


@dataclass(frozen=True, kw_only=True)
class EventSettings:
    """What counts as a desaturation or an alert. These bear on `events` and `summary` alone."""

    baseline_s: int = 120
    shortest_desaturation_s: int = 10
    slow_breathing: float = 8.0
    fast_breathing: float = 25.0
    history_s: int = 3600
    history_deviations: float = 3.0
    shortest_alert_s: int = 60
    index_baseline_s: int = 600
    index_change: float = 0.3

    def __post_init__(self) -> None:
        _within(
            self, baseline_s=(10, 1800), shortest_desaturation_s=(1, 120), slow_breathing=(0, 60),
            fast_breathing=(4, 100), history_s=(600, 86400), history_deviations=(1, 10),
            shortest_alert_s=(1, 3600), index_baseline_s=(60, 86400), index_change=(0.01, 10),
        )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything, besides the signal and the calibration, that a value depends on."""

    methods: tuple[str, ...] = ()
    block_s: int = 1800
    low_bpm: float = 20.0
    high_bpm: float = 250.0
    median_s: int = 7
    dst: DstSettings = field(default_factory=DstSettings)
    sct: SctSettings = field(default_factory=SctSettings)
    ica: IcaSettings = field(default_factory=IcaSettings)
    envelope: EnvelopeSettings = field(default_factory=EnvelopeSettings)
    events: EventSettings = field(default_factory=EventSettings)

    def __post_init__(self) -> None:
        object.__setattr__(self, "methods", parse_methods(self.methods))
        _within(self, block_s=(20, 7200), low_bpm=(15, 60), high_bpm=(100, 900), median_s=(1, 61))
        require(self.block_s % 2 == 0, f"block_s must be even; got {self.block_s}.")
        require(self.median_s % 2 == 1, f"median_s must be odd; got {self.median_s}.")

    @classmethod
    def published(cls) -> Self:
        """Every method at its publication's own sizes and choices."""
        return cls(
            methods=METHODS,
            low_bpm=34,
            median_s=1,
            dst=DstSettings.published(),
            envelope=EnvelopeSettings(interpolation="linear", dc="upper"),
        )

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """From nested tables. ``preset = "published"`` starts from that preset."""
        changes = dict(content)
        preset = changes.pop("preset", "default")
        if preset not in ("default", "published"):
            raise unknown("preset", preset, ("default", "published"))
        return changed(cls.published() if preset == "published" else cls(), changes)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        content = read_toml(path)
        try:
            return cls.from_dict(content)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def parse_methods(methods: str | Iterable[str]) -> tuple[str, ...]:
    """Names, or one string of them with commas, or "all"; returned in the order of METHODS."""
    given = methods.split(",") if isinstance(methods, str) else methods
    names = {str(name).strip().lower() for name in given} - {""}
    for name in sorted(names - {"all", *METHODS}):
        raise unknown("method", name, (*METHODS, "all"))
    return tuple(name for name in METHODS if name in names or "all" in names)


def changed(section: Section, changes: Mapping[str, Any]) -> Section:
    """A copy of a settings dataclass with ``changes``, whose tables go to its sub-sections."""
    known = {item.name: item.type for item in fields(section)}  # type: ignore[arg-type]
    values = {}
    for name, value in changes.items():
        if name not in known:
            raise unknown("setting", name, known)
        if is_dataclass(current := getattr(section, name)):
            require(isinstance(value, Mapping), f"{name} must be a table, such as [{name}].")
            value = changed(current, value)
        elif get_origin(known[name]) is tuple and name != "methods":
            require(
                isinstance(value, list | tuple) and all(isinstance(v, int | float) for v in value),
                f"{name} must be a list of numbers; got {value!r}.",
            )
        values[name] = value
    return replace(section, **values)  # type: ignore[type-var]


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with open(path, encoding="utf-8-sig") as file:
            return tomllib.loads(file.read())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read this as TOML ({error}). Correct the file.") from None
