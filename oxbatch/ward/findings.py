"""Why a patient ranks where they do: each reason in words, with its points and its moment."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from math import floor
from typing import Any

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.summary import counted_spo2

from . import ranking
from .ranking import Spell

LOWEST = "spo2_min"
_SPELLS = {
    "spo2": "SpO2 about {} %",
    "pulse_rate": "Pulse about {} a minute",
    "respiration_rate": "Breathing about {} a minute",
}
_EVENTS = {
    "breathing_alerts": ("respiration_rate", "Slow, fast or unusual breathing"),
    "pulse_pauses": ("pulse_rate", "A pause of the pulse"),
    "breathing_pauses": ("respiration_rate", "A pause of breathing"),
}
_EVENT_SCORE, _REFUSED_SCORE, _BELOW_SCORE = 2, 4, 5
"""Where the things that NEWS2 does not chart stand among its scores, to choose the worst."""


@dataclass(frozen=True)
class Moment:
    recording: str
    second: int
    """From the recording's first sample."""
    time: float
    """In seconds since 1970."""


@dataclass(frozen=True)
class Finding:
    text: str
    """It reads on into "at 03:12", or for a spell "around 03:12", if it has a moment."""
    signal: str
    gravity: tuple[float, ...]
    """The score of its reading, the points that its kind gave, and how far out it was."""
    points: int = 0
    """What it adds to the priority."""
    at: Moment | None = None
    is_spell: bool = False


def spo2_text(value: float, *, below: bool = False) -> str:
    """Whole, as a monitor shows it. A bound keeps its decimal, since rounding could falsify it."""
    return f"below {round(float(value), 1):g} %" if below else f"{floor(value + 0.5)} %"


def findings_in(
    series: pd.DataFrame, figures: Mapping[str, Any], spells: Mapping[str, Spell | None]
) -> dict[str, Finding]:
    """By kind, in one unbroken series of a patient's seconds and the figures counted on it."""
    found = dict(_of_spells(series, spells)) | dict(_of_events(series, figures))
    if points := int(ranking.odi_points(figures["odi4"])):
        mark = {"at least": "at least ", "uncertain": "perhaps "}.get(figures["odi4_bound"], "")
        text = f"Dips of SpO2 by 4 % or more, at a rate of {mark}{floor(figures['odi4'])} an hour"
        found["odi4"] = Finding(text, "spo2", (0, points, figures["odi4"]), points)
    if np.isfinite(figures["spo2_min"]):
        found[LOWEST] = _lowest(series, figures, points)
    return found


def gravest(lanes: Iterable[Mapping[str, Finding]]) -> dict[str, Finding]:
    """Of monitors that ran at once, the worse of each kind, as with the figures."""

    def weight(kind: str, finding: Finding) -> tuple[float, ...]:
        return finding.gravity[2:] if kind == LOWEST else (finding.points, *finding.gravity)

    found: dict[str, Finding] = {}
    for kind, finding in (item for lane in lanes for item in lane.items()):
        if kind not in found or weight(kind, finding) > weight(kind, found[kind]):
            found[kind] = finding
    return found


def worst_of(findings: Mapping[str, Finding]) -> Finding | None:
    """The moment to look at first. Among equals, that is the lowest SpO2."""
    timed = [(f.gravity[:2], kind == LOWEST, f) for kind, f in findings.items() if f.at]
    return max(timed, key=lambda item: item[:2])[2] if timed else None


def _of_spells(
    series: pd.DataFrame, spells: Mapping[str, Spell | None]
) -> Iterator[tuple[str, Finding]]:
    lasting = "for five minutes" if len(series) >= ranking.SPELL_S else "for under five minutes"
    for signal, wording in _SPELLS.items():
        if not (spell := spells[signal]) or not spell.points:
            continue
        text = f"{wording.format(floor(spell.median + 0.5))} {lasting}"
        row, extent = spell.row, spell.extent
        if signal == "spo2" and (below := spells["below"]):
            end = spo2_text(series["spo2_below"].max(), below=True)
            text, row, extent = f"SpO2 {end}, too low to measure, {lasting}", below.row, np.inf
        elif signal == "spo2" and spell.too_high:
            text += ", too high on oxygen (scale 2),"
        gravity, at = (spell.points, spell.points, extent), _moment(series, row)
        yield signal, Finding(text, signal, gravity, spell.points, at, is_spell=True)
    if refused := spells["refused"]:
        text = f"No SpO2 {lasting}, from a faulty sensor or a very low saturation,"
        at = _moment(series, refused.row)
        yield "refused", Finding(text, "spo2", (_REFUSED_SCORE, 0), 0, at, is_spell=True)


def _of_events(series: pd.DataFrame, figures: Mapping[str, Any]) -> Iterator[tuple[str, Finding]]:
    for name, (signal, text) in _EVENTS.items():
        if (count := figures[name]) > 0:
            first = int(np.argmax((series[name] > 0) & series["own"]))
            points = int(name == "breathing_alerts")
            text += f", {count:.0f} times, first" if count > 1 else ""
            gravity = (_EVENT_SCORE, points, count)
            yield name, Finding(text, signal, gravity, points, _moment(series, first))


def _lowest(series: pd.DataFrame, figures: Mapping[str, Any], odi_points: int) -> Finding:
    spo2 = np.where(series["own"], counted_spo2(series), np.nan)
    row, value, bound = int(np.nanargmin(spo2)), figures["spo2_min"], figures["spo2_min_bound"]
    chart = ranking.for_low_spo2(series["chart"][row])
    score = _BELOW_SCORE if bound == "at most" else ranking.news2(chart, np.array(value))
    sustained = np.nan_to_num(figures["points_for_low_spo2"]) + odi_points
    mark = "at least " if bound == "at least" else ""
    return Finding(
        f"Lowest SpO2 {mark}{spo2_text(value, below=bound == 'at most')}",
        "spo2",
        (int(score), sustained, -spo2[row]),
        at=_moment(series, row),
    )


def _moment(series: pd.DataFrame, row: int) -> Moment:
    """The middle of a spell may lie in a break, so this is the nearest second of their own."""
    held = np.flatnonzero(series["own"] & series["held"])
    own = held if len(held) else np.flatnonzero(series["own"])
    nearest = series.iloc[own[np.abs(own - row).argmin()]]
    return Moment(nearest["recording"], int(nearest["second"]), float(nearest["moment"]))
