"""The settings that can change a value. They are frozen, validated, and enter the fingerprint."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, field
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, FailFast

from oxbatch.config.checking import (
    Numbers,
    Switch,
    among,
    checked,
    from_table,
    naming,
    needs,
    number,
    whole,
)
from oxbatch.config.documents import read_toml
from oxbatch.errors import require, unknown

METHODS = ("ratio", "dst", "sct", "ica", "envelope")


def parse_methods(methods: str | Iterable[str]) -> tuple[str, ...]:
    """Names, or one string of them with commas, or "all"; returned in the order of METHODS."""
    require(
        isinstance(methods, Iterable) and not isinstance(methods, Mapping),
        f'Methods are a list of names, such as ["dst"]; got {methods!r:.60}.',
    )
    given = methods.split(",") if isinstance(methods, str) else methods
    names = {str(name).strip().lower() for name in given} - {""}
    for name in sorted(names - {"all", *METHODS}):
        raise unknown("method", name, (*METHODS, "all"))
    return tuple(name for name in METHODS if name in names or "all" in names)


def _is_axis(values: tuple[float, ...]) -> bool:
    return not values or (11 <= len(values) <= 1024 and all(a < b for a, b in pairwise(values)))


@checked(kw_only=True)
class DstSettings:
    """The saturation transform of WO 2006/016948. Sizes are samples at 62.5 Hz."""

    window: Annotated[int, whole(100, 2000)] = 500
    span: Annotated[int, whole(24, 2000)] = 500
    bins: Annotated[int, whole(1, 20)] = 1
    lags: Annotated[int, whole(1, 8)] = 6
    lag_step: Annotated[int, whole(1, 12)] = 6
    damping: Annotated[float, number(1e-9, 1)] = 1e-4
    axis: Annotated[Numbers, needs("a list of 11 to 1024 rising saturations", _is_axis)] = ()
    canceller: Annotated[str, among("canceller", ("pseudo-inverse", "adaptive"))] = "pseudo-inverse"
    correlation_test: Annotated[str, among("test", ("entry", "eigenvalue"))] = "entry"
    least_correlation: Annotated[float, number(-1, 1)] = 0.75
    least_rms: Annotated[float, number(0, 1)] = 1e-5
    widest_peak: Annotated[float, number(0, 100)] = 8.0
    causal: Switch = False

    @classmethod
    def published(cls) -> Self:
        """The sizes of the publication's own embodiment, with its one-way smoother."""
        return cls(window=270, span=120, bins=5, causal=True)


@checked(kw_only=True)
class SctSettings:
    """The signal component transform of WO 03/001997."""

    harmonics: Annotated[int, whole(1, 4)] = 1
    criterion: Annotated[str, among("criterion", ("remainder", "component"))] = "remainder"


@checked(kw_only=True)
class IcaSettings:
    """The source separation of WO 03/039340."""

    order: Annotated[int, whole(3, 4)] = 3
    components: Annotated[int, whole(2, 8)] = 3
    lags: Annotated[
        tuple[Annotated[int, whole(1, 62)], ...],
        FailFast(),
        needs("a list of up to 8 whole numbers of samples", lambda lags: len(lags) <= 8),
    ] = ()


@checked(kw_only=True)
class EnvelopeSettings:
    """The envelopes of WO 03/022141."""

    interpolation: Annotated[str, among("interpolation", ("linear", "spline"))] = "spline"
    dc: Annotated[str, among("level", ("upper", "midline"))] = "midline"


@checked(kw_only=True)
class EventSettings:
    """What counts as a desaturation or an alert. These bear on `events` and `summary` alone."""

    baseline_s: Annotated[int, whole(10, 1800)] = 120
    shortest_desaturation_s: Annotated[int, whole(1, 120)] = 10
    slow_breathing: Annotated[float, number(0, 60)] = 8.0
    fast_breathing: Annotated[float, number(4, 100)] = 25.0
    history_s: Annotated[int, whole(600, 86400)] = 3600
    history_deviations: Annotated[float, number(1, 10)] = 3.0
    shortest_alert_s: Annotated[int, whole(1, 3600)] = 60
    index_baseline_s: Annotated[int, whole(60, 86400)] = 600
    index_change: Annotated[float, number(0.01, 10)] = 0.3


@checked(kw_only=True)
class Settings:
    """Everything, besides the signal and the calibration, that a value depends on.

    A section, such as ``dst``, may be given as a dict of the keys that differ from its defaults.
    """

    _OTHER_KEYS: ClassVar = ("preset",)  # Of a table, for the hint at a mistyped key.

    methods: Annotated[tuple[str, ...], BeforeValidator(parse_methods)] = ()
    block_s: Annotated[
        int, needs("an even whole number from 20 to 7200", lambda s: s in range(20, 7201, 2))
    ] = 1800
    low_bpm: Annotated[float, number(15, 60)] = 20.0
    high_bpm: Annotated[float, number(100, 900)] = 250.0
    median_s: Annotated[
        int, needs("an odd whole number from 1 to 61", lambda s: s in range(1, 62, 2))
    ] = 7
    dst: DstSettings = field(default_factory=DstSettings)
    sct: SctSettings = field(default_factory=SctSettings)
    ica: IcaSettings = field(default_factory=IcaSettings)
    envelope: EnvelopeSettings = field(default_factory=EnvelopeSettings)
    events: EventSettings = field(default_factory=EventSettings)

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
        return from_table(cls, over_preset(content))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        content = read_toml(path)
        with naming(path):
            return cls.from_dict(content)


def as_settings(settings: Settings | None) -> Settings:
    require(
        not settings or isinstance(settings, Settings),
        f"settings must be a Settings, not {type(settings).__name__}. "
        "Use Settings.from_dict for a dict, or Settings.load for a file.",
    )
    return settings or Settings()


def over_preset(content: Any) -> Any:
    """A table of settings, laid over the preset that it names."""
    if not isinstance(content, Mapping):
        return content
    changes = dict(content)
    preset = changes.pop("preset", "default")
    if preset not in ("default", "published"):
        raise unknown("preset", preset, ("default", "published"))
    base = asdict(Settings.published() if preset == "published" else Settings())
    for name, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(base.get(name), dict)
        base[name] = {**base[name], **value} if both_tables else value
    return base
