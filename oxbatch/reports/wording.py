"""Flags and events in a reader's words, and which events are the worst."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from oxbatch.analysis.flags import Flag
from oxbatch.analysis.summaries.events import Event

_REASONS = {
    Flag.GAP: "nothing was recorded",
    Flag.PROBE_OFF: "probe off",
    Flag.CLIPPING: "the detector was at its limit",
    Flag.NO_PULSE: "no pulse was found",
    Flag.LOW_PERFUSION: "the pulse was too weak",
    Flag.MOTION: "motion",
    Flag.SETTLING: "the signal was settling",
    Flag.RATIO_OUT_OF_RANGE: "beyond the calibration curve",
    Flag.NO_RED_INFRARED: "no red and infrared pair",
    Flag.NOT_RAW_LIGHT: "the signal is not raw light",
    Flag.NO_BREATHING_RATE: "no clear breathing rhythm",
    Flag.METHOD_DECLINED: "a published method gave no value",
    Flag.BREATHING_STOPPED: "no sign of breathing",
    Flag.NOT_A_PULSE: "flicker or a fault, not a pulse",
    Flag.OFFSET: "the light has an offset",
    Flag.SWAPPED: "red and infrared changed places",
}
_OF_BREATHING = Flag.NO_BREATHING_RATE | Flag.BREATHING_STOPPED
_OF_RATIO = (
    Flag.RATIO_OUT_OF_RANGE | Flag.NO_RED_INFRARED | Flag.NOT_RAW_LIGHT | Flag.OFFSET | Flag.SWAPPED
)
_OF_SIGNAL = ~(_OF_BREATHING | _OF_RATIO | Flag.METHOD_DECLINED)
BEARING_ON = {
    "spo2": _OF_SIGNAL | _OF_RATIO,
    "pulse_rate": _OF_SIGNAL,
    "respiration_rate": _OF_SIGNAL | _OF_BREATHING,
    "perfusion_index": _OF_SIGNAL | _OF_RATIO,
}
"""For each measure, the flags that can be why it is missing."""

WORST_FIRST = (
    "The worst come first: falls below 90 %, pauses of the pulse, pauses of breathing, milder "
    "falls, and then alerts."
)


class Told(NamedTuple):
    """An event as a page tells it."""

    start_s: float
    end_s: float
    focus_s: int
    """The second that shows it best."""
    measure: str
    kind: str
    detail: str


def reason(flag: Flag) -> str:
    return _REASONS.get(flag) or str(flag.name).lower().replace("_", " ")


def worst_first(
    events: Iterable[Event], spo2: np.ndarray, below: np.ndarray, first_s: int
) -> list[Told]:
    """``spo2`` is as counted, and ``below`` is ``spo2_below``. Both begin at ``first_s``."""
    told = []
    for event in sorted(events, key=_gravity):
        focus_s = min(event.start_s + 30, (event.start_s + event.end_s) / 2)
        value, baseline = event.value, event.baseline
        kind = event.kind.replace("_", " ").capitalize()
        if event.kind in ("desaturation", "below_range"):
            start = max(int(event.start_s) - first_s, 0)
            during = spo2[start : int(event.end_s) - first_s + 1]
            lowest = start + int(np.argmin(np.nan_to_num(during, nan=np.inf)))
            focus_s, measure = first_s + lowest, "spo2"
            detail = f"{'below ' if np.isfinite(below[lowest]) else ''}{value:.1f} %"
            if event.kind == "desaturation":
                detail = f"from {baseline:.1f} to {detail}"
            else:
                kind = "Beyond the curve"
        elif event.kind == "pulse_pause":
            measure, detail = "pulse_rate", f"no beat for {value:.1f} s"
        elif event.kind == "breathing_pause":
            measure, detail = "respiration_rate", f"no sign of breathing for {value:.0f} s"
        elif event.kind.endswith("_breathing"):
            against = "usually" if event.kind == "unusual_breathing" else "the limit is"
            measure, detail = "respiration_rate", f"{value:.1f} a minute; {against} {baseline:.0f}"
        else:
            measure, detail = "perfusion_index", f"{value:.3g}, from a baseline of {baseline:.3g}"
        told.append(Told(event.start_s, event.end_s, round(focus_s), measure, kind, detail))
    return told


def _gravity(event: Event) -> tuple[float, ...]:
    if event.kind in ("desaturation", "below_range"):
        grave = event.value < 90 or event.kind == "below_range"
        return 0 if grave else 3, event.value, -event.baseline
    if event.kind.endswith("_pause"):
        return 1 if event.kind == "pulse_pause" else 2, -event.value
    return 4 if event.kind.endswith("_breathing") else 5, event.start_s - event.end_s
