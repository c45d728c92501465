"""One recording's figures. Every share and index is over measured time, never elapsed time."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from .events import (
    INDICES,
    Event,
    breathing_alerts,
    breathing_pauses,
    desaturations,
    index_baseline,
    index_changes,
    is_watched,
    watched,
)
from .flags import Flag
from .settings import EventSettings
from .variables import Variable

TREND_COLUMNS = (
    "spo2",
    "dip_visible",
    "ratio",
    "pulse_rate",
    "respiration_rate",
    "perfusion_index",
    "flags",
)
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
    "valid_s": Variable("s", "seconds with an SpO2"),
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
}


def _statistic(name: str, values: np.ndarray) -> float:
    known = values[np.isfinite(values)].astype(float)
    return float(_STATISTICS[name](known)) if len(known) else np.nan


def desaturation_indices(
    spo2: np.ndarray, dip_visible: np.ndarray | None, falls: Iterable[Event]
) -> dict[str, float]:
    """Falls an hour. Time in which none could have been seen counts on neither side."""
    seen = watched(spo2, dip_visible)
    counted = [fall for fall in falls if is_watched(fall, spo2, seen)]
    seconds = int(np.count_nonzero(seen))
    # A few scraps of a recording do not speak for it.
    enough = seconds >= min(_LEAST_ODI_S, np.count_nonzero(np.isfinite(spo2)) / 2)
    hours = enough * seconds / 3600 or np.nan
    return {
        "odi_s": seconds,
        "odi3": len(counted) / hours,
        "odi4": sum(fall.baseline - fall.value >= 4 for fall in counted) / hours,
        "desaturation_area": sum(fall.area for fall in counted) / hours,
    }


def oxygen_figures(
    spo2: np.ndarray, settings: EventSettings, dip_visible: np.ndarray | None = None
) -> tuple[dict[str, float], list[Event]]:
    """The figures that follow from one SpO2 value a second, and the desaturations."""
    falls = list(desaturations(spo2, settings))
    valid = int(np.count_nonzero(np.isfinite(spo2)))
    figures = {
        "duration_s": len(spo2),
        "valid_s": valid,
        "coverage": valid / max(len(spo2), 1),
        **{f"spo2_{name}": _statistic(name, spo2) for name in ("mean", "median", "min")},
        "desaturations": len(falls) if valid else np.nan,
        **desaturation_indices(spo2, dip_visible, falls),
    }
    for limit in (90, 88):
        below = int(np.count_nonzero(spo2 < limit)) if valid else np.nan
        figures |= {f"t{limit}_s": below, f"t{limit}": 100 * below / max(valid, 1)}
    return figures, falls


def summarise(
    trend: Mapping[str, np.ndarray],
    indices: Mapping[str, np.ndarray],
    pauses: Sequence[Event],
    settings: EventSettings,
) -> tuple[dict[str, float], list[Event]]:
    """The figures of `SUMMARY` and the events, from `TREND_COLUMNS` and the indices by minute."""
    figures, falls = oxygen_figures(trend["spo2"], settings, trend["dip_visible"])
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
