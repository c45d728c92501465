"""One channel of a block with its missing samples bridged, and the way from it to a level."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..flags import Flag
from ..spans import clusters
from . import converter
from .converter import ABSURD

LONGEST_MENDED_S = 0.1
"""Dropouts up to this long, such as stray zeros, are interpolated. Longer ones break the signal."""

_GREATEST_ACCELERATION = 1e6
_READ_AT_ONCE = 1 << 15
"""So many samples stay in the cache between the search for the least and for the greatest."""


@dataclass(frozen=True)
class Trace:
    samples: np.ndarray
    """float64, all finite. They may be the caller's own, and must not be written to."""
    fault: np.ndarray
    """For each sample, the `Flag` that makes it unusable, or zero."""
    low: float
    high: float
    zero: float
    scale: float
    logarithmic: bool = False
    """The level is ``(samples - zero) * scale``, or if this is set, minus the log of that."""
    lowest_stored: float = np.inf
    """The least of the values, other than zero, that were bridged for being too dark."""

    def level_of(self, values: np.ndarray) -> np.ndarray:
        """As the back end has it, within rounding."""
        scaled = ((values - self.zero) * self.scale).astype(np.float32)
        return np.asarray(-np.log(scaled) if self.logarithmic else scaled)

    def level_at(self, sample: np.ndarray) -> np.ndarray:
        return self.level_of(self.samples[sample])

    @cached_property
    def noise(self) -> float:
        return float(converter.noise(self.samples))


def pulse_trace(stored: np.ndarray, rate_hz: float, *, light: bool) -> Trace:
    """Of raw ``light``, or else a pleth that rises in systole."""
    samples = np.ascontiguousarray(stored, dtype=np.float64)
    fault = np.zeros(len(samples), dtype=np.uint16)
    low, high, missing = _extremes(samples, 1 / ABSURD if light else -ABSURD)
    logarithmic, lowest = light, np.inf
    if len(missing):
        samples = samples.copy()
        dark = np.abs(samples[missing]) < ABSURD
        below = samples[missing[dark]]
        lowest = below[below != 0].min(initial=np.inf)
        if lowest < 0 and not _has_dc(samples[np.abs(samples) < ABSURD]):
            low, high = below.min(), max(high, below.max())
            logarithmic, missing, dark = False, missing[~dark], dark[~dark]
        fault[missing] = np.where(dark, Flag.PROBE_OFF.value, Flag.GAP.value)
        if len(missing) == len(samples):
            samples[:] = 1
            return Trace(samples, fault, 1, 1, 0 if light else 1, 1, light)
        _mend(samples, fault, missing, rate_hz)

    centre = float(converter.median(samples[:: len(samples) // 64 + 1]))
    if logarithmic:
        return Trace(samples, fault, low, high, 0, 1 / centre, True, lowest)
    # Any scale will do; this one puts a pleth near the size of a real pulse.
    scale = 0.02 / max(high - low, 1e-300)
    return Trace(samples, fault, low, high, centre, -scale if light else scale)


def ecg_trace(stored: np.ndarray, rate_hz: float) -> Trace:
    """With a range of one."""
    trace = pulse_trace(stored, rate_hz, light=False)
    samples, low, high = trace.samples, trace.low, trace.high
    return Trace(samples, trace.fault, low, high, samples.mean(), 1 / max(high - low, 1e-300))


def acceleration_traces(stored: Sequence[np.ndarray], rate_hz: float) -> list[Trace]:
    """(axis, sample) in any unit, as multiples of its usual magnitude, which is that of gravity.

    Gaps are bridged by a line, so they read as stillness and never cost the light anything.
    """
    traces = [pulse_trace(axis, rate_hz, light=False) for axis in stored]
    axes = np.array([trace.samples * (not trace.fault.all()) for trace in traces])
    squares = np.einsum("as,as->s", axes, axes)
    gravity = float(np.sqrt(converter.median(squares)) or np.abs(axes).max() or 1.0)
    reach = _GREATEST_ACCELERATION * gravity
    for axis, trace in zip(axes, traces, strict=True):
        if trace.high - trace.low > reach:
            np.clip(axis, axis[0] - reach, axis[0] + reach, out=axis)
    return [
        Trace(axis, trace.fault, trace.low, trace.high, axis[0], 1 / gravity)
        for axis, trace in zip(axes, traces, strict=True)
    ]


def _extremes(samples: np.ndarray, floor: float) -> tuple[float, float, np.ndarray]:
    """Those of the sound values, which are above a floor; and the places of the others."""
    low, high, missing = np.inf, -np.inf, [np.empty(0, dtype=int)]
    for first in range(0, len(samples), _READ_AT_ONCE):
        part = samples[first : first + _READ_AT_ONCE]
        least, greatest = part.min(), part.max()
        if not floor < least <= greatest < ABSURD:
            sound = (part > floor) & (part < ABSURD)
            missing.append(first + np.flatnonzero(~sound))
            part = part[sound]
            least, greatest = part.min(initial=np.inf), part.max(initial=-np.inf)
        low, high = min(low, least), max(high, greatest)
    return low, high, np.concatenate(missing)


def _has_dc(samples: np.ndarray) -> bool:
    """Raw light goes below zero only in the dark or by a fault. A signal with no DC passes through
    zero all the time, so that some of it lies just above.
    """
    positive = samples[samples > 0]
    if not len(positive):
        return False
    if len(positive) > 0.99 * len(samples):  # So much is plain without a sort.
        return True
    low, high = np.percentile(samples, (2, 98))
    return bool(-low < 0.05 * high or np.mean(positive < 0.1 * np.median(positive)) < 0.02)


def _mend(samples: np.ndarray, fault: np.ndarray, missing: np.ndarray, rate_hz: float) -> None:
    """Draw a line across every missing stretch, and clear the fault of the brief ones."""
    if not len(missing):
        return
    starts, stops = clusters(missing)
    beside = np.column_stack([starts - 1, stops]).ravel()
    beside = beside[(beside >= 0) & (beside < len(samples))]
    samples[missing] = np.interp(missing, beside, samples[beside])
    lengths = stops - starts
    fault[missing[np.repeat(lengths <= max(LONGEST_MENDED_S * rate_hz, 1), lengths)]] = 0
