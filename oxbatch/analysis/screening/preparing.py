"""What the host does for a block by itself: pick its channels, undo overflow and bridge gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks import Block
from ..sensor import LOWEST_RATE_HZ, Sensor
from .overflow import undo_overflow
from .traces import Trace, acceleration_traces, ecg_trace, pulse_trace


@dataclass(frozen=True)
class Mended:
    """A block's channels of one kind, ready for the back end."""

    block: Block
    channels: Sequence[Trace]
    axes: Sequence[Trace] = ()
    """Of acceleration."""

    @property
    def count(self) -> int:
        return len(self.channels[0].samples)


@dataclass(frozen=True)
class Prepared:
    """A kind of channel that the block lacks is None."""

    block: Block
    optical: Mended | None = None
    ecg: Mended | None = None
    impedance: Mended | None = None


def prepare(block: Block, signal: np.ndarray, sensor: Sensor) -> Prepared:
    """``signal`` is (channel, sample): the block's samples of every channel of the sensor."""
    if sensor.rate_hz < LOWEST_RATE_HZ:
        return Prepared(block)
    optical = ecg = impedance = None
    with np.errstate(all="ignore"):
        if sensor.optical:
            optical = _optical(block, signal, sensor)
        if leads := sensor.rows("ecg"):
            ecg = Mended(block, [ecg_trace(signal[leads[0]], sensor.rate_hz)])
        if leads := sensor.rows("impedance"):
            # Like light, impedance has a large DC and falls as blood arrives.
            impedance = Mended(block, [pulse_trace(signal[leads[0]], sensor.rate_hz, light=True)])
    return Prepared(block, optical, ecg, impedance)


def _optical(block: Block, signal: np.ndarray, sensor: Sensor) -> Mended:
    axes = [signal[row] for row in sensor.rows("acceleration")]
    ambient = None
    if sensor.is_light and (dark := sensor.rows("ambient")):
        ambient = np.asarray(signal[dark[0]], dtype=np.float64)
        ambient = ambient if np.isfinite(ambient).all() else np.nan_to_num(ambient)
    channels = [_optical_trace(signal[row], ambient, sensor) for row in sensor.optical]
    return Mended(block, channels, acceleration_traces(axes, sensor.rate_hz) if axes else ())


def _optical_trace(stored: np.ndarray, ambient: np.ndarray | None, sensor: Sensor) -> Trace:
    trace = pulse_trace(stored, sensor.rate_hz, light=sensor.is_light)
    low = min(trace.low, trace.lowest_stored)
    undone = undo_overflow(stored, low, trace.high, counts=sensor.is_light)
    if undone is None and ambient is None:
        return trace
    light = stored if undone is None else undone
    if ambient is not None:
        # A zero is a dropout, and must stay one.
        light = light - ambient * (light != 0)
    return pulse_trace(light, sensor.rate_hz, light=sensor.is_light)
