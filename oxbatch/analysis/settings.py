"""The settings that can change a value. They are frozen, validated, and enter the fingerprint."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, field, fields
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator

from oxbatch.config.checking import (
    checked,
    from_table,
    naming,
    needs,
    number,
    whole,
)
from oxbatch.config.documents import read_toml
from oxbatch.errors import require, unknown

from .published import dst, envelope, ica, ratio, sct
from .published.dst import DstSettings as DstSettings
from .published.envelope import EnvelopeSettings as EnvelopeSettings
from .published.ica import IcaSettings as IcaSettings
from .published.method import Method, Options
from .published.ratio import RatioSettings
from .published.sct import SctSettings as SctSettings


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


def _options_of(method: Method[Options]) -> Options:
    """The field of `Settings` that holds a method's options, and so enters it in `REGISTRY`."""
    return field(default=method.defaults, metadata={"method": method})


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
    ratio: RatioSettings = _options_of(ratio.METHOD)
    dst: DstSettings = _options_of(dst.METHOD)
    sct: SctSettings = _options_of(sct.METHOD)
    ica: IcaSettings = _options_of(ica.METHOD)
    envelope: EnvelopeSettings = _options_of(envelope.METHOD)
    events: EventSettings = field(default_factory=EventSettings)

    @classmethod
    def published(cls) -> Self:
        """Every method at its publication's own sizes and choices."""
        options = {name: method.published for name, method in REGISTRY.items()}
        return cls(methods=METHODS, low_bpm=34, median_s=1, **options)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """From nested tables. ``preset = "published"`` starts from that preset."""
        return from_table(cls, over_preset(content))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        content = read_toml(path)
        with naming(path):
            return cls.from_dict(content)


REGISTRY: dict[str, Method[Any]] = {
    item.name: item.metadata["method"] for item in fields(Settings) if "method" in item.metadata
}
METHODS = tuple(REGISTRY)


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
