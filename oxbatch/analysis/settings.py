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
    """What counts as a desaturation or an alert. These bear on ``events`` and ``summary`` alone.

    Examples
    --------
    >>> oxbatch.Settings(events={"shortest_desaturation_s": 5}).events.shortest_desaturation_s
    5
    """

    baseline_s: Annotated[int, whole(10, 1800)] = 120
    """A desaturation's baseline is the highest SpO2 in this many seconds before it."""
    shortest_desaturation_s: Annotated[int, whole(1, 120)] = 10
    """The seconds that a desaturation, or a spell below the curve, must last to be an event."""
    slow_breathing: Annotated[float, number(0, 60)] = 8.0
    """Breathing at or below this many breaths a minute is slow."""
    fast_breathing: Annotated[float, number(4, 100)] = 25.0
    """Breathing at or above this many breaths a minute is fast."""
    history_s: Annotated[int, whole(600, 86400)] = 3600
    """The seconds of the patient's own past against which breathing is judged unusual."""
    history_deviations: Annotated[float, number(1, 10)] = 3.0
    """Breathing is unusual beyond this many standard deviations from that history's mean."""
    shortest_alert_s: Annotated[int, whole(1, 3600)] = 60
    """The seconds that slow, fast or unusual breathing must last to be an alert."""
    index_baseline_s: Annotated[int, whole(60, 86400)] = 600
    """A waveform index's baseline is its median over the first this many measured seconds."""
    index_change: Annotated[float, number(0.01, 10)] = 0.3
    """The share of its baseline by which an index must change to be an alert."""


def _options_of(method: Method[Options]) -> Options:
    """The field of `Settings` that holds a method's options, and so enters it in `REGISTRY`."""
    return field(default=method.defaults, metadata={"method": method})


@checked(kw_only=True)
class Settings:
    """Everything, besides the signal and the calibration, that a value depends on.

    A section, such as ``dst``, may be given as a dict of the keys that differ from its defaults. A
    settings file has the same keys, with a TOML table for each section.

    Examples
    --------
    >>> settings = oxbatch.Settings(methods=["sct"], events={"fast_breathing": 30})
    >>> settings.methods, settings.events.fast_breathing
    (('sct',), 30.0)
    """

    _OTHER_KEYS: ClassVar = ("preset",)  # Of a table, for the hint at a mistyped key.

    methods: Annotated[tuple[str, ...], BeforeValidator(parse_methods)] = ()
    """The published methods to run beside the default estimator, by name, or ``"all"``."""
    block_s: Annotated[
        int, needs("an even whole number from 20 to 7200", lambda s: s in range(20, 7201, 2))
    ] = 1800
    """The seconds of a recording that are analysed as one block."""
    low_bpm: Annotated[float, number(15, 60)] = 20.0
    """The low edge of the published methods' band-pass filter, in cycles a minute."""
    high_bpm: Annotated[float, number(100, 900)] = 250.0
    """The high edge of that filter, in cycles a minute."""
    median_s: Annotated[
        int, needs("an odd whole number from 1 to 61", lambda s: s in range(1, 62, 2))
    ] = 7
    """The seconds of the running median over a published method's single windows; 1 for none."""
    ratio: RatioSettings = _options_of(ratio.METHOD)
    """The options of the plain ratio of ratios."""
    dst: DstSettings = _options_of(dst.METHOD)
    """The options of the saturation transform."""
    sct: SctSettings = _options_of(sct.METHOD)
    """The options of the signal component transform."""
    ica: IcaSettings = _options_of(ica.METHOD)
    """The options of independent component analysis."""
    envelope: EnvelopeSettings = _options_of(envelope.METHOD)
    """The options of the envelope method."""
    events: EventSettings = field(default_factory=EventSettings)
    """What counts as a desaturation or an alert."""

    @classmethod
    def published(cls) -> Self:
        """Every method at its publication's own sizes and choices.

        Returns
        -------
        Settings
            Settings that run all of the published methods.

        Examples
        --------
        >>> "dst" in oxbatch.Settings.published().methods
        True
        """
        options = {name: method.published for name, method in REGISTRY.items()}
        return cls(methods=METHODS, low_bpm=34, median_s=1, **options)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """Make settings from nested dicts.

        Parameters
        ----------
        content
            The keys that differ from the defaults, with a dict for each section. With
            ``"preset": "published"``, they are laid over `Settings.published` instead.

        Returns
        -------
        Settings
            The settings, checked.

        Examples
        --------
        >>> oxbatch.Settings.from_dict({"preset": "published", "block_s": 900}).block_s
        900
        """
        return from_table(cls, over_preset(content))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read settings from a file.

        Parameters
        ----------
        path
            A TOML file, with the keys that `Settings.from_dict` takes.

        Returns
        -------
        Settings
            The settings, checked.

        Examples
        --------
        >>> oxbatch.Settings.load("settings.toml").methods
        ('ratio',)
        """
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
