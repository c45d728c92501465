"""Find what the sensor got wrong, at the recording's own rate, before any filter smears it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from . import converter
from .converter import ABSURD
from .flags import Flag
from .spans import covering, stretches

LONGEST_MENDED_S = 0.1
"""Dropouts up to this long, such as stray zeros, are interpolated. Longer ones break the signal."""

_FLAT_S = 1.5
_STEP_OVER_USUAL = 5.0
_STEP_THAT_BREAKS = 0.08
MOVED = np.log(4)
_SETTLING_S = 0.1


@dataclass(frozen=True)
class Screened:
    level: np.ndarray
    """(channel, sample) float32 that rises with blood volume: minus the log, for raw light."""
    fault: np.ndarray
    """For each sample, the `Flag` that makes it unusable, or zero."""
    clipped: np.ndarray
    """Samples that briefly touch a limit: fine for timing, wrong for amplitude."""
    channel_fault: np.ndarray
    """For each channel, the `Flag` that makes its amplitude meaningless throughout, or zero."""
    alive: np.ndarray
    """For each channel, whether it carries signal at all."""
    steps: np.ndarray
    """(1 + channel, step): the sample at which the light jumps, and each channel's jump."""
    moved: np.ndarray
    """The samples around which the light changes so much that the probe must have moved."""
    acceleration: np.ndarray | None = None
    """(axis, sample) float32 from `screen_acceleration`, where the sensor has it."""


def screen(signal: np.ndarray, rate_hz: float, *, light: bool) -> Screened:
    """Screen (channel, sample) float64: raw ``light``, or else a pleth that rises in systole."""
    channels = [_screen_channel(samples, rate_hz, light) for samples in signal]
    for row, channel in enumerate(channels):
        other = channels[int(row == 0)] if light and len(channels) > 1 else None
        _mark_flat(channel, other.samples if other and not other.fault.all() else None, rate_hz)
    usable = np.array([len(c.fault) - np.count_nonzero(c.fault) for c in channels])
    # One dead LED should not take the pulse from the others.
    alive = usable >= usable.max() / 2
    level = np.zeros(signal.shape, dtype=np.float32)
    fault = np.zeros(signal.shape[1], dtype=np.uint16)
    clipped = np.zeros(signal.shape[1], dtype=bool)
    channel_fault = np.zeros(len(channels), dtype=np.uint16)
    for row, channel in enumerate(channels):
        if alive[row]:
            level[row] = channel.level
            fault |= channel.fault
            clipped |= channel.clipped
            channel_fault[row] = Flag.NOT_RAW_LIGHT if light and not channel.logarithmic else 0
        else:
            channel_fault[row] = np.bincount(channel.fault)[1:].argmax() + 1
    logarithmic = all(c.logarithmic for c in channels)
    second = max(round(rate_hz), 1)
    leap = np.abs(level[:, 2 * second :: second] - level[:, : -2 * second : second]).min(axis=0)
    moved = (np.flatnonzero(logarithmic & (leap > MOVED)) + 1) * second
    steps = _join_up(level, fault, rate_hz, logarithmic)
    return Screened(level, fault, clipped, channel_fault, alive, steps, moved)


def screen_ecg(samples: np.ndarray, rate_hz: float) -> Screened:
    """An ECG's gaps alone. Its flat stretches and steep edges are signal."""
    fault = np.where(np.abs(samples) < ABSURD, 0, Flag.GAP).astype(np.uint16)
    level = np.zeros((1, len(samples)), dtype=np.float32)
    if not fault.all():
        samples = _mend(samples, fault, rate_hz)
        level[0] = (samples - samples.mean()) / max(np.ptp(samples), 1e-300)
    no_fault = np.zeros(1, dtype=np.uint16)
    unclipped = np.zeros(len(samples), dtype=bool)
    return Screened(level, fault, unclipped, no_fault, no_fault == 0, np.empty((2, 0)), np.empty(0))


def screen_acceleration(axes: np.ndarray) -> np.ndarray:
    """(axis, sample) in any unit, as multiples of its usual magnitude, which is that of gravity.

    Gaps are bridged by a line, so they read as stillness and never cost the light anything.
    """
    known = np.abs(axes) < ABSURD
    bridged = np.zeros(axes.shape)
    for row in np.flatnonzero(known.any(axis=1)):
        good = np.flatnonzero(known[row])
        bridged[row] = np.interp(np.arange(axes.shape[1]), good, axes[row, good])
    gravity = np.median(np.linalg.norm(bridged, axis=0)) or np.abs(bridged).max() or 1.0
    return np.clip((bridged - bridged[:, :1]) / gravity, -1e6, 1e6).astype(np.float32)


@dataclass(frozen=True)
class _Channel:
    samples: np.ndarray
    """With their faulty stretches bridged."""
    level: np.ndarray
    fault: np.ndarray
    clipped: np.ndarray
    logarithmic: bool


def _screen_channel(samples: np.ndarray, rate_hz: float, light: bool) -> _Channel:
    count = len(samples)
    fault = np.zeros(count, dtype=np.uint16)
    low, high = samples.min(), samples.max()
    logarithmic = light
    if not (max(-low, high) < ABSURD and (low > 1 / ABSURD or not light)):
        known = np.abs(samples) < ABSURD
        fault[~known] = Flag.GAP
        logarithmic = light and _has_dc(samples[known])
        if logarithmic:
            fault[known & (samples <= 1 / ABSURD)] = Flag.PROBE_OFF
        if fault.all():
            return _Channel(
                np.zeros(count), np.zeros(count), fault, np.zeros(count, dtype=bool), light
            )
        samples = _mend(samples, fault, rate_hz)
        low, high = samples.min(), samples.max()

    centre = float(np.median(samples[:: count // 64 + 1]))
    if logarithmic:
        level = np.log((centre / samples).astype(np.float32))
    else:
        # Any scale will do; this one puts a pleth near the size of a real pulse.
        scale = 0.02 / max(high - low, 1e-300)
        level = (samples - centre) * (-scale if light else scale)
    return _Channel(samples, level, fault, np.zeros(count, dtype=bool), logarithmic)


def _mark_flat(channel: _Channel, other: np.ndarray | None, rate_hz: float) -> None:
    """Add clipping, stillness and repeated buffers to a channel's faults."""
    samples, fault, clipped = channel.samples, channel.fault, channel.clipped
    count, low, high = len(samples), samples.min(), samples.max()
    clipped[:] = converter.clipped(samples, rate_hz, other)
    # What stays still for long is no signal at all, whether exactly still or under noise.
    for still, beyond in ((samples[1:] == samples[:-1], 1), (clipped, 0)):
        least = min(_FLAT_S * rate_hz, count - 1)
        spans = stretches(still) if np.count_nonzero(still) >= least else np.empty((2, 0), int)
        for start, stop in spans[:, spans[1] - spans[0] >= least].T:
            at_top = high > low and samples[start] > high - 0.01 * (high - low)
            flat = fault[start : stop + beyond]
            flat[flat == 0] = Flag.CLIPPING if at_top else Flag.PROBE_OFF
    clipped &= fault == 0
    for start, stop in converter.repeated_buffers(samples, rate_hz):
        stale = fault[start:stop]
        stale[stale == 0] = Flag.NOT_A_PULSE


def _has_dc(samples: np.ndarray) -> bool:
    """Raw light goes below zero only in the dark or by a fault. A signal with no DC passes through
    zero all the time, so that some of it lies just above.
    """
    positive = samples[samples > 0]
    if not (samples < 0).any():
        return True
    if not len(positive):
        return False
    low, high = np.percentile(samples, (2, 98))
    return bool(-low < 0.05 * high or np.mean(positive < 0.1 * np.median(positive)) < 0.02)


def _mend(samples: np.ndarray, fault: np.ndarray, rate_hz: float) -> np.ndarray:
    """Draw a line across every faulty stretch, and clear the fault of the brief ones."""
    bad = fault != 0
    if not bad.any():
        return samples
    spans = stretches(bad)
    good = np.flatnonzero(~bad)
    mended = samples.copy()
    mended[bad] = np.interp(np.flatnonzero(bad), good, samples[good])
    brief = spans[1] - spans[0] <= max(LONGEST_MENDED_S * rate_hz, 1)
    fault[covering(spans[:, brief], len(fault))] = 0
    return mended


def _join_up(level: np.ndarray, fault: np.ndarray, rate_hz: float, logarithmic: bool) -> np.ndarray:
    """Cut out jumps, such as a change of LED current, and hold the level through faults.

    In the log a change of gain leaves no other trace, and no filter then has a jump to smear.
    """
    change = np.diff(level, axis=1)
    spans = _steps(change, rate_hz)
    settling = int(np.ceil(_SETTLING_S * rate_hz))
    steps = np.zeros((1 + len(level), spans.shape[1]))
    for step, (start, stop) in zip(steps.T, spans.T, strict=True):
        step[0], step[1:] = start, change[:, start:stop].sum(axis=1)
        if logarithmic and np.abs(step[1:]).max() > _STEP_THAT_BREAKS:
            unsettled = fault[start : stop + settling]
            unsettled[unsettled == 0] = Flag.SETTLING
        inside = start > 0 and stop < change.shape[1]
        change[:, start:stop] = change[:, [start - 1, stop]].mean(axis=1)[:, None] if inside else 0
    if spans.size or fault.any():
        change[:, (fault[1:] | fault[:-1]) != 0] = 0
        level[:, 0] = 0
        level[:, 1:] = np.cumsum(change, axis=1, dtype=np.float64)
    return steps


def _steps(change: np.ndarray, rate_hz: float) -> np.ndarray:
    """The (2, step) ranges of changes that lie between corners far sharper than any nearby."""
    width = max(round(rate_hz / 2), 2)
    count = change.shape[1] + 1
    if count < 4 * width:
        return np.empty((2, 0), dtype=int)
    jerk = np.zeros(-(-count // width) * width, dtype=np.float32)
    for row in change:
        np.maximum(jerk[1 : count - 1], np.abs(row[1:] - row[:-1]), out=jerk[1 : count - 1])
    peak = np.maximum.reduceat(jerk, np.arange(0, len(jerk), width))
    # The third largest of 8 s of half-seconds is still a heartbeat's at 30 a minute.
    usual = np.sort(sliding_window_view(np.pad(peak, 8), 17), axis=1)[:, -3]
    limit = np.maximum(_STEP_OVER_USUAL * usual, 1e-6)
    if (peak <= limit).all():
        return np.empty((2, 0), dtype=int)
    corners = (jerk.reshape(-1, width) > limit[:, None]).ravel()[:count]
    stepping = corners[1:] & corners[:-1]
    # A step spread over a few samples, or over a mended dropout, has a ramp between its corners.
    ramps = stretches(~corners)
    ramps = ramps[:, ramps[1] - ramps[0] <= max(LONGEST_MENDED_S * rate_hz, 1) + 1]
    return stretches(stepping | covering(ramps - [[1], [0]], count - 1))
