"""One recording's figures. Every share and index is over measured time, never elapsed time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..flags import Flag
from ..settings import EventSettings
from ..spans import stretches
from ..variables import Variable
from .events import (
    INDICES,
    Event,
    below_range,
    breathing_alerts,
    breathing_pauses,
    crossing_s,
    desaturations,
    index_baseline,
    index_changes,
    watched,
)

OXYGEN_COLUMNS = ("spo2", "spo2_below", "spo2_above", "dip_visible")
TREND_COLUMNS = (
    *OXYGEN_COLUMNS,
    "ratio",
    "pulse_rate",
    "respiration_rate",
    "perfusion_index",
    "flags",
)
AT_LEAST, AT_MOST, UNCERTAIN = "at least", "at most", "uncertain"
_LEAST_ODI_S = 600
_RATES = {"pulse": "pulse_rate", "respiration": "respiration_rate"}
_STATISTICS: dict[str, Callable[[np.ndarray], float]] = {
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sd": np.std,
}

SUMMARY = {
    "duration_s": Variable("s", "whole seconds in the recording, gaps included"),
    "valid_s": Variable("s", "seconds with an SpO2, or known to be beyond the curve"),
    "coverage": Variable("1", "valid_s over duration_s"),
    "spo2_mean": Variable("%", "mean SpO2"),
    "spo2_median": Variable("%", "median SpO2"),
    "spo2_min": Variable("%", "lowest SpO2"),
    "t90": Variable("%", "share of valid time below 90 %"),
    "t88": Variable("%", "share of valid time below 88 %"),
    "t90_s": Variable("s", "time below 90 %"),
    "t88_s": Variable("s", "time below 88 %"),
    "desaturations": Variable("1", "falls of 3 points or more"),
    "odi3": Variable("1/h", "falls of 3 points or more in odi_s, for each hour of it"),
    "odi4": Variable("1/h", "falls of 4 points or more in odi_s, for each hour of it"),
    "desaturation_area": Variable(
        "%·min/h", "area of the falls in odi_s below their baselines, for each hour of it"
    ),
    "ratio_median": Variable("1", "median ratio"),
    "perfusion_median": Variable("%", "median perfusion index"),
    **{
        f"{name}_coverage": Variable("1", f"share of seconds with a {name} rate") for name in _RATES
    },
    **{
        f"{name}_{statistic}": Variable("1/min", f"{statistic} of the {name} rate")
        for name in _RATES
        for statistic in _STATISTICS
    },
    "breathing_alerts": Variable("1", "slow, fast and unusual breathing events"),
    **{
        f"{name}_baseline": Variable("as the index", f"the patient's own baseline of {name}")
        for name in INDICES
    },
    **{
        f"{name}_change": Variable("1", f"relative change of {name} by the recording's end")
        for name in INDICES
    },
    "odi_s": Variable("s", "seconds in which a desaturation would have been seen"),
    "pulse_pauses": Variable("1", "pauses of the pulse of 3 s or more"),
    "breathing_pauses": Variable("1", "pauses of breathing of 15 s or more"),
    "below_range_s": Variable("s", "time known only to be below the curve's lowest SpO2"),
    "above_range_s": Variable("s", "time known only to be above the curve's highest SpO2"),
    "spo2_below": Variable("%", "the SpO2 that below_range_s is below"),
    "spo2_above": Variable("%", "the SpO2 that above_range_s is above"),
    "t90_unsettled_s": Variable("s", "time beyond the curve that may or may not be below 90 %"),
    "t88_unsettled_s": Variable("s", "time beyond the curve that may or may not be below 88 %"),
}


class Trend(Protocol):
    """Columns by name: a dict, a DataFrame or a Dataset."""

    def __getitem__(self, name: str, /) -> Any: ...
    def __contains__(self, name: str, /) -> bool: ...
    def get(self, name: str, default: Any, /) -> Any: ...


def _statistic(name: str, values: np.ndarray) -> float:
    known = values[np.isfinite(values)].astype(float)
    return float(_STATISTICS[name](known)) if len(known) else np.nan


def with_floor(
    spo2: ArrayLike, spo2_below: ArrayLike | None, spo2_above: ArrayLike | None = None
) -> np.ndarray:
    """The series on which every figure, event and rank is counted.

    A second that is known only to be below X stands a hair under X, so that it is "below 90" if X
    is 90. One known only to be above X stands at X. `counted_spo2` takes all three from a trend.
    """
    series = np.asarray(spo2, dtype=float)
    if spo2_below is not None:
        floor = np.nextafter(np.asarray(spo2_below, dtype=float), -np.inf)
        series = np.where(np.isnan(series), floor, series)
    if spo2_above is not None:
        series = np.where(np.isnan(series), np.asarray(spo2_above, dtype=float), series)
    return series


def counted_spo2(trend: Trend) -> np.ndarray:
    """`with_floor` of a trend's own columns. Older results have ``spo2`` alone."""
    return with_floor(trend["spo2"], trend.get("spo2_below", None), trend.get("spo2_above", None))


def oxygen_of(
    trend: Trend, settings: EventSettings, stretch: slice = slice(None)
) -> tuple[dict[str, float], list[Event]]:
    """The oxygen figures of any ``stretch`` of a trend's rows, and the events that reach into it.

    The trend has a row for each second, and whichever it has of `OXYGEN_COLUMNS`. Rows outside the
    stretch give the baseline of a fall at its edge. Events' times are rows of the whole trend.
    `bounds` says which of the figures are only bounds.
    """
    spo2 = counted_spo2(trend)
    below, above = (
        np.asarray(trend.get(name, np.full(len(spo2), np.nan)), dtype=float)
        for name in ("spo2_below", "spo2_above")
    )
    visible = np.asarray(trend["dip_visible"]) if "dip_visible" in trend else None
    first, last, _ = stretch.indices(len(spo2))
    falls, spells = (
        [event for event in events if event.end_s >= first and event.start_s < last]
        for events in (desaturations(spo2, settings), below_range(spo2, below, settings))
    )
    seen = watched(spo2, visible, below)
    seen[:first] = seen[last:] = False
    crossings = [crossing_s(fall, spo2) for fall in falls]
    counted = [fall for fall, second in zip(falls, crossings, strict=True) if seen[second]]
    figures = _levels(spo2[stretch], below[stretch], above[stretch])
    longest_s = np.diff(stretches(seen), axis=0).max(initial=0)
    findable = bool(counted) or longest_s > settings.shortest_desaturation_s
    figures |= _indices(counted, int(np.count_nonzero(seen)), figures["valid_s"], findable)
    own = sum(first <= second < last for second in crossings)
    figures["desaturations"] = own if figures["valid_s"] else np.nan
    # A fall that reaches the floor is reported at the curve's end, not a hair under it.
    end = figures["spo2_below"]
    falls = [f._replace(value=end) if np.nextafter(f.value, 100) == end else f for f in falls]
    return figures, sorted([*falls, *spells], key=lambda event: event.start_s)


def oxygen_figures(
    spo2: np.ndarray, settings: EventSettings, dip_visible: np.ndarray | None = None
) -> tuple[dict[str, float], list[Event]]:
    """`oxygen_of` a bare series of one SpO2 value a second."""
    visible = {} if dip_visible is None else {"dip_visible": dip_visible}
    return oxygen_of({"spo2": spo2, **visible}, settings)


def _levels(spo2: np.ndarray, below: np.ndarray, above: np.ndarray) -> dict[str, float]:
    valid = int(np.count_nonzero(np.isfinite(spo2)))
    at_ends = np.where(np.isnan(below), spo2, below)
    figures = {
        "duration_s": len(spo2),
        "valid_s": valid,
        "coverage": valid / max(len(spo2), 1),
        **{f"spo2_{name}": _statistic(name, at_ends) for name in ("mean", "median", "min")},
        "below_range_s": int(np.count_nonzero(np.isfinite(below))),
        "above_range_s": int(np.count_nonzero(np.isfinite(above))),
        "spo2_below": _statistic("max", below),
        "spo2_above": _statistic("min", above),
    }
    for limit in (90, 88):
        unsettled = (below > limit) | (above < limit)
        under = int(np.count_nonzero((spo2 < limit) & ~unsettled)) if valid else np.nan
        figures |= {
            f"t{limit}_s": under,
            f"t{limit}": 100 * under / max(valid, 1),
            f"t{limit}_unsettled_s": int(np.count_nonzero(unsettled)),
        }
    return figures


def _indices(
    falls: Sequence[Event], watched_s: int, valid_s: float, findable: bool
) -> dict[str, float]:
    """Falls an hour. Time in which none could have been seen counts on neither side."""
    # A few scraps of a recording do not speak for it.
    enough = findable and watched_s >= min(_LEAST_ODI_S, valid_s / 2)
    hours = enough * watched_s / 3600 or np.nan
    return {
        "odi_s": watched_s,
        "odi3": len(falls) / hours,
        "odi4": sum(fall.baseline - fall.value >= 4 for fall in falls) / hours,
        "desaturation_area": sum(fall.area for fall in falls) / hours,
    }


def bounds(figures: Trend) -> dict[str, str]:
    """Of the figures of `oxygen_of` or a summary's row, those that rest on time beyond the curve.

    Each is "at most" or "at least" its value, or "uncertain" if the truth may be on either side.
    """
    below, above = (figures.get(f"{side}_range_s", 0) > 0 for side in ("below", "above"))
    if not (below or above):
        return {}
    marks = {"spo2_mean": UNCERTAIN if below and above else AT_MOST if below else AT_LEAST}
    for name in ("spo2_median", "spo2_min"):
        if figures[name] <= figures["spo2_below"]:
            marks[name] = AT_MOST
        elif figures[name] >= figures["spo2_above"]:
            marks[name] = AT_LEAST
    marks["desaturations"] = AT_LEAST
    for name in ("t90", "t88"):
        if figures[f"{name}_unsettled_s"]:
            marks |= dict.fromkeys((name, f"{name}_s"), AT_LEAST)
    # Time below the curve hides falls but also leaves odi_s, so a rate can err either way.
    marks |= dict.fromkeys(("odi3", "odi4", "desaturation_area"), UNCERTAIN if below else AT_LEAST)
    return {name: mark for name, mark in marks.items() if np.isfinite(figures[name])}


def bounds_in_words(figures: Trend) -> str | None:
    """`bounds` as the summary's column, such as "at most: spo2_mean, spo2_min; uncertain: odi3"."""
    marks = bounds(figures)
    groups = (
        f"{mark}: {', '.join(name for name in marks if marks[name] == mark)}"
        for mark in dict.fromkeys(marks.values())
    )
    return "; ".join(groups) or None


def summarise(
    trend: Mapping[str, np.ndarray],
    indices: Mapping[str, np.ndarray],
    pauses: Sequence[Event],
    settings: EventSettings,
    *,
    has_wave: bool = True,
) -> tuple[dict[str, float], list[Event]]:
    """The figures of `SUMMARY` and the events, from `TREND_COLUMNS` and the indices by minute."""
    figures, falls = oxygen_of(trend, settings)
    alerts = list(breathing_alerts(trend["respiration_rate"], settings))
    apnoeas = list(breathing_pauses(trend["flags"]))
    breathed = np.isfinite(trend["respiration_rate"]).any()
    figures |= {
        "ratio_median": _statistic("median", trend["ratio"]),
        "perfusion_median": _statistic("median", trend["perfusion_index"]),
        "pulse_pauses": len(pauses) if np.isfinite(trend["pulse_rate"]).any() else np.nan,
        "breathing_alerts": len(alerts) if breathed else np.nan,
        "breathing_pauses": len(apnoeas) if breathed or apnoeas else np.nan,
    }
    if not has_wave:  # A monitor's rates are averages, in which no pause would show.
        figures |= dict.fromkeys(("pulse_pauses", "breathing_pauses"), np.nan)
    for name, column in _RATES.items():
        figures[f"{name}_coverage"] = np.isfinite(trend[column]).sum() / max(len(trend[column]), 1)
        figures |= {f"{name}_{which}": _statistic(which, trend[column]) for which in _STATISTICS}
    for name, minutes in indices.items():
        early, late = (
            index_baseline(m, settings.index_baseline_s) for m in (minutes, minutes[::-1])
        )
        apart = (
            np.count_nonzero(np.isfinite(minutes)) >= 2 * (settings.index_baseline_s // 60)
            and early > 0
        )
        figures |= {
            f"{name}_baseline": early,
            f"{name}_change": late / early - 1 if apart else np.nan,
        }
    events = sorted(
        [*falls, *alerts, *pauses, *apnoeas, *index_changes(indices, settings)],
        key=lambda e: (e.start_s, e.kind),
    )
    return {name: float(figures[name]) for name in SUMMARY}, events


def main_fault(flags: np.ndarray) -> str | None:
    """The commonest reason for a missing SpO2, the more telling of two that come together."""
    order = (
        Flag.GAP, Flag.PROBE_OFF, Flag.CLIPPING, Flag.NOT_A_PULSE, Flag.OFFSET, Flag.SWAPPED,
        Flag.MOTION, Flag.LOW_PERFUSION, Flag.NO_PULSE, Flag.NO_RED_INFRARED, Flag.NOT_RAW_LIGHT,
        Flag.SETTLING, Flag.RATIO_OUT_OF_RANGE,
    )  # fmt: skip
    left, counts = flags, {}
    for flag in order:
        hit = left & flag.value != 0
        counts[str(flag.name).lower()], left = np.count_nonzero(hit), left[~hit]
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None
