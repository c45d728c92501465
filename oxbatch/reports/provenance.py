"""What a page's numbers rest on: the curve, the settings, the versions and the date."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from oxbatch.analysis.settings import Settings
from oxbatch.analysis.summaries.device import DEVICE
from oxbatch.sensors.curve import Curve


def described(
    run: Mapping[str, Any], calibrations: Iterable[object] | None = None
) -> dict[str, str]:
    """``run`` is that of `Results`. ``calibrations`` names those of its curves that are in use."""
    curves = [Curve.from_dict(content) for content in run.get("calibrations", ())]
    used = {curve.name for curve in curves} if calibrations is None else set(calibrations)
    lines = [f"{curve.name}: {curve.formula()}" for curve in curves if curve.name in used]
    if DEVICE in used:
        lines.append("The monitor's own, for its own readings.")
    settings = asdict(Settings.from_dict(run["settings"]))
    changed = "; ".join(_changes(settings, asdict(Settings())))
    versions = [f"{name} {version}" for name, version in run.get("versions", {}).items()]
    versions += [f"back end {name}" for name in run.get("backends", ())]
    ended = run.get("ended") and datetime.fromisoformat(run["ended"]).astimezone(UTC)
    return {
        "Curve": " ".join(dict.fromkeys(lines)) or "None was used.",
        "Settings": f"The defaults, but for {changed}." if changed else "The defaults.",
        "Versions": ", ".join(versions),
        "Analysed": f"{ended:%Y-%m-%d %H:%M} UTC" if ended else "The run has not ended.",
    }


def _changes(own: Mapping[str, Any], usual: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in own.items():
        if isinstance(value, Mapping):
            yield from _changes(value, usual[name], f"{prefix}{name}.")
        elif value != usual[name]:
            text = ", ".join(map(str, value)) if isinstance(value, tuple | list) else value
            yield f"{prefix}{name} = {text}"
