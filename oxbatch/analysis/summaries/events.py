"""Desaturations and alerts, found in a whole recording so that no block's edge can cut one."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from oxbatch.kernels.breathing.tuning import PAUSE_S as BREATHING_PAUSE_S
from oxbatch.kernels.estimator.tuning import PAUSE_S

from ..flags import Flag
from ..settings import EventSettings
from ..spans import bridged, stretches

LEAST_DROP = 3.0
INDICES = ("amplitude_variation", "crest_time_s", "width_s", "reflection_index")
"""The waveform indices that are followed against the patient's own baseline."""

_LONGEST_BRIDGE_S = 30
"""One fall is not made two by a gap of up to this."""
_BRIEF_GAP_S = 15
"""A dip of the usual half a minute still shows around a gap of up to this."""
_WATCH_REACH_S = 10
_NEAR_BASELINE = 0.5
_LONGEST_FALL_S = 300
_LONGEST_RECOVERY_S = 60
_LEAST_HISTORY_S = 600
_LEAST_BREATHING_SD = 1.5
_LASTING_CHANGE_MIN = 5


class Event(NamedTuple):
    kind: str
    start_s: float
    end_s: float
    value: float
    """The extreme reached."""
    baseline: float
    """What it is measured from: the preceding peak, the limit, or the patient's usual value."""
    area: float = np.nan
    """For a desaturation, the area below its baseline in %·min."""


def desaturations(spo2: np.ndarray, settings: EventSettings) -> Iterator[Event]:
    """Falls of `LEAST_DROP` or more from the highest value since the last one, in one
    value a second. A fall is followed across gaps of up to `_LONGEST_BRIDGE_S`.
    """
    joined = bridged(spo2, _LONGEST_BRIDGE_S)
    for first, last in stretches(np.isfinite(joined)).T.tolist():
        values, measured = joined[first:last], spo2[first:last]
        low = np.flatnonzero(values <= _trailing_max(values, settings.baseline_s) - LEAST_DROP)
        free, candidate = 0, 0
        while candidate < len(low):
            crossing = int(low[candidate])
            candidate += 1
            since = max(crossing - settings.baseline_s, free)
            baseline = values[since : crossing + 1].max()
            if baseline - values[crossing] < LEAST_DROP:
                # While the last fall's end is within reach, the baseline is the highest since.
                near = values[free : free + settings.baseline_s + 1]
                deep = np.maximum.accumulate(near) - near >= LEAST_DROP
                deep[: crossing - free] = False
                skipped = int(deep.argmax()) if deep.any() else len(near)
                candidate = max(candidate, int(np.searchsorted(low, free + skipped)))
                continue
            start = since + int(
                np.flatnonzero(values[since:crossing] >= baseline - _NEAR_BASELINE)[-1]
            )
            free = crossing + _recovery(values[crossing:], baseline)
            candidate = int(np.searchsorted(low, free + 1))
            during = slice(start, free + 1)
            if _is_shown(measured[during], baseline, settings.shortest_desaturation_s):
                nadir = float(np.nanmin(measured[during]))
                area = np.maximum(baseline - values[during], 0).sum() / 60
                yield Event("desaturation", first + start, first + free, nadir, baseline, area)


def _is_shown(during: np.ndarray, baseline: float, shortest_s: int) -> bool:
    """Whether a fall lasts long enough, and rests on what was measured and not on its gaps."""
    known = during[np.isfinite(during)].astype(float)
    if len(during) <= shortest_s or 2 * len(known) < shortest_s:
        return False
    depth = baseline - known.min()
    # A probe that is put back elsewhere reads lower from then on, with neither fall nor recovery.
    seen_falling = len(known) == len(during) or np.nansum(np.diff(during)) <= -1
    seen_rising = known[-1] - known.min() >= min(depth / 2, LEAST_DROP)
    return bool(depth >= LEAST_DROP and (seen_falling or seen_rising))


def _trailing_max(values: np.ndarray, reach: int) -> np.ndarray:
    """The maximum of each value and the ``reach`` before it. None may be NaN."""
    from scipy.ndimage import maximum_filter1d

    return np.asarray(maximum_filter1d(values, reach + 1, mode="nearest", origin=reach // 2))


def _recovery(values: np.ndarray, baseline: float) -> int:
    """Seconds until a fall is over: half made up, and then back at baseline or falling again."""
    falling = values[:_LONGEST_FALL_S]
    nadir = np.minimum.accumulate(falling)
    halfway = np.flatnonzero(falling - nadir >= np.minimum((baseline - nadir) / 2, LEAST_DROP))
    if not len(halfway):
        return len(falling) - 1
    rising = values[halfway[0] :][:_LONGEST_RECOVERY_S]
    over = (rising >= baseline - _NEAR_BASELINE) | (rising <= np.maximum.accumulate(rising) - 1)
    over[-1] = True
    return int(halfway[0] + rising[: over.argmax() + 1].argmax())


def below_range(
    spo2: np.ndarray, spo2_below: np.ndarray, settings: EventSettings
) -> Iterator[Event]:
    """The lasting stretches in which ``spo2`` is known only to be below the curve's end.

    They are events even if the curve ends too near the baseline to show a desaturation.
    """
    below = np.isfinite(spo2_below)
    spans = stretches(bridged(np.where(np.isnan(spo2), np.nan, below), _BRIEF_GAP_S) == 1)
    for start, stop in spans.T.tolist():
        if np.count_nonzero(below[start:stop]) >= settings.shortest_desaturation_s:
            end = float(spo2_below[start])
            yield Event("below_range", start, stop - 1, end, end)


def pulse_pauses(time_s: np.ndarray, interval_s: np.ndarray) -> Iterator[Event]:
    """From the beats' table, whose intervals are known only where no beat can have been missed."""
    long = interval_s >= PAUSE_S
    for end, length in zip(time_s[long].tolist(), interval_s[long].tolist(), strict=True):
        yield Event("pulse_pause", end - length, end, length, PAUSE_S)


def breathing_pauses(flags: np.ndarray) -> Iterator[Event]:
    """The long stretches in which the pulse went on with no sign of breathing."""
    for start, stop in stretches(flags & Flag.BREATHING_STOPPED.value != 0).T.tolist():
        if stop - start >= BREATHING_PAUSE_S:
            yield Event("breathing_pause", start, stop, stop - start, BREATHING_PAUSE_S)


def watched(
    spo2: np.ndarray, dip_visible: np.ndarray | None, spo2_below: np.ndarray | None = None
) -> np.ndarray:
    """The seconds in which a desaturation would have been seen.

    A dip lasts long enough to show around a brief gap or disturbance, so most of the seconds nearby
    decide. With no ``dip_visible``, every second with a value is taken to be sharp.
    """
    known = np.isfinite(spo2)
    sharp = known if dip_visible is None else dip_visible > 0
    sharp_around = bridged(np.where(known, sharp, np.nan), _BRIEF_GAP_S)
    shown = known | (np.isfinite(sharp_around) & _mostly(known, 2 * _BRIEF_GAP_S))
    if spo2_below is not None and np.isfinite(spo2_below).any():
        # A dip that reaches below the curve is seen. One that begins there is not.
        on_curve = (known & np.isnan(spo2_below)).astype(float)
        shown &= _trailing_max(on_curve, _LONGEST_RECOVERY_S) > 0
    return shown if dip_visible is None else shown & _mostly(sharp_around == 1, _WATCH_REACH_S)


def _mostly(mask: np.ndarray, reach: int) -> np.ndarray:
    """Whether half or more of the items within ``reach`` of each are true."""
    totals, at = np.append(0, np.cumsum(mask)), np.arange(len(mask))
    low, high = np.maximum(at - reach, 0), np.minimum(at + reach + 1, len(mask))
    return np.asarray(2 * (totals[high] - totals[low]) >= high - low)


def crossing_s(fall: Event, spo2: np.ndarray) -> int:
    """The second in which a fall became a desaturation, which may lie in a gap."""
    first = max(int(fall.start_s) - _LONGEST_BRIDGE_S, 0)
    start = max(int(fall.start_s), 0)
    during = bridged(spo2[first : int(fall.end_s) + 1], _LONGEST_BRIDGE_S)[start - first :]
    return start + int((during <= fall.baseline - LEAST_DROP).argmax())


def breathing_alerts(rate: np.ndarray, settings: EventSettings) -> Iterator[Event]:
    """Lasting rates beyond fixed limits, or far from the patient's own past (WO 2010/001245)."""
    known = np.isfinite(rate)
    values = np.where(known, rate, 0).astype(float)
    # The history ends before an alert could have begun, so that a change is not its own baseline.
    count, total, squares = (
        _trailing_sum(column, settings.history_s, 2 * settings.shortest_alert_s)
        for column in (known, values, values**2)
    )
    mean = np.where(count >= _LEAST_HISTORY_S, total / np.maximum(count, 1), np.nan)
    spread = np.sqrt(np.maximum(squares / np.maximum(count, 1) - mean**2, _LEAST_BREATHING_SD**2))
    rate = np.where(known | _mostly(known, 2 * _BRIEF_GAP_S), bridged(rate, _BRIEF_GAP_S), np.nan)
    slow, fast = (
        np.broadcast_to(limit, rate.shape)
        for limit in (settings.slow_breathing, settings.fast_breathing)
    )
    for kind, beyond, baseline in (
        ("slow_breathing", rate <= slow, slow),
        ("fast_breathing", rate >= fast, fast),
        ("unusual_breathing", np.abs(rate - mean) > settings.history_deviations * spread, mean),
    ):
        yield from _lasting(kind, beyond, rate, baseline, settings.shortest_alert_s, 1)


def _trailing_sum(values: np.ndarray, length: int, delay: int) -> np.ndarray:
    totals = np.concatenate([np.zeros(length + delay), np.cumsum(values, dtype=float)])
    return totals[length : length + len(values)] - totals[: len(values)]


def _lasting(
    kind: str, beyond: np.ndarray, values: np.ndarray, baseline: np.ndarray, least: int, step_s: int
) -> Iterator[Event]:
    spans = stretches(beyond)
    for start, stop in spans[:, spans[1] - spans[0] >= least].T.tolist():
        extreme = values[start + np.abs(values[start:stop] - baseline[start]).argmax()]
        yield Event(kind, start * step_s, stop * step_s - 1, float(extreme), float(baseline[start]))


def by_minute(time_s: np.ndarray, values: np.ndarray, minutes: int) -> np.ndarray:
    """The median of each minute from zero; NaN where it has fewer than four values."""
    known = np.isfinite(values)
    minute, values = np.floor(time_s[known]).astype(int) // 60, values[known]
    order = np.argsort(minute, kind="stable")
    count = np.bincount(minute, minlength=minutes)[:minutes]
    # A row for each minute sorts many times faster than one list by two keys.
    rows = np.full((minutes, count.max(initial=0)), np.inf, dtype=np.result_type(values, 1.0))
    rows[np.arange(rows.shape[1]) < count[:, None]] = values[order[: count.sum()]]
    rows.sort()
    enough = np.flatnonzero(count >= 4)
    medians = np.full(minutes, np.nan)
    medians[enough] = (
        rows[enough, (count[enough] - 1) // 2] + rows[enough, count[enough] // 2]
    ) / 2
    return medians


def index_baseline(minutes: np.ndarray, baseline_s: int) -> float:
    """The median of an index over the first ``baseline_s`` in which it was measured."""
    early = minutes[np.isfinite(minutes)][: baseline_s // 60]
    return float(np.median(early)) if len(early) else np.nan


def index_changes(indices: Mapping[str, np.ndarray], settings: EventSettings) -> Iterator[Event]:
    """Stretches of five minutes or more in which an index is far from its baseline."""
    for name, minutes in indices.items():
        baseline = np.full(len(minutes), index_baseline(minutes, settings.index_baseline_s))
        beyond = np.abs(minutes - baseline) > settings.index_change * baseline
        kind = f"{name.removesuffix('_s')}_change"
        yield from _lasting(kind, beyond, minutes, baseline, _LASTING_CHANGE_MIN, 60)
