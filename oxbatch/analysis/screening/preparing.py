"""What the host does for a block by itself: pick its channels, undo overflow and bridge gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oxbatch.kernels.screening.flicker import framing

from ..blocks import Block
from ..sensor import LOWEST_RATE_HZ, Sensor
from .overflow import undo_overflow
from .traces import Trace, acceleration_traces, ecg_trace, pulse_trace


@dataclass(frozen=True)
class Mended:
    """A block's channels of one kind, ready for the back end."""

    block: Block
    rows: np.ndarray
    """(row, sample) float64: the channels and then the axes, each filled up to whole tiles."""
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


def tile(rate_hz: float) -> int:
    """Blocks lie at multiples of this many samples, so that a sum of a few never spans two."""
    return 256 * framing(rate_hz).step


def prepare(block: Block, signal: np.ndarray, sensor: Sensor) -> Prepared:
    """``signal`` is (channel, sample): the block's samples of every channel of the sensor."""
    if sensor.rate_hz < LOWEST_RATE_HZ:
        return Prepared(block)
    optical = ecg = impedance = None
    with np.errstate(all="ignore"):
        if sensor.optical:
            optical = _optical(block, signal, sensor)
        if leads := sensor.rows("ecg"):
            rows, (samples,) = _room(1, signal.shape[1], sensor)
            ecg = _mended(block, rows, [ecg_trace(signal[leads[0]], samples, sensor.rate_hz)])
        if leads := sensor.rows("impedance"):
            rows, (samples,) = _room(1, signal.shape[1], sensor)
            # Like light, impedance has a large DC and falls as blood arrives.
            trace = pulse_trace(signal[leads[0]], samples, sensor.rate_hz, light=True)
            impedance = _mended(block, rows, [trace])
    return Prepared(block, optical, ecg, impedance)


def _optical(block: Block, signal: np.ndarray, sensor: Sensor) -> Mended:
    axes = [signal[row] for row in sensor.rows("acceleration")]
    rows, samples = _room(len(sensor.optical) + len(axes), signal.shape[1], sensor)
    ambient = None
    if sensor.is_light and (dark := sensor.rows("ambient")):
        ambient = np.asarray(signal[dark[0]], dtype=np.float64)
        ambient = ambient if np.isfinite(ambient).all() else np.nan_to_num(ambient)
    channels = [
        _optical_trace(signal[row], own, ambient, sensor)
        for own, row in zip(samples, sensor.optical, strict=False)
    ]
    if not axes:
        return _mended(block, rows, channels)
    moving = acceleration_traces(axes, samples[len(channels) :], sensor.rate_hz)
    return _mended(block, rows, channels, moving)


def _optical_trace(
    stored: np.ndarray, samples: np.ndarray, ambient: np.ndarray | None, sensor: Sensor
) -> Trace:
    trace = pulse_trace(stored, samples, sensor.rate_hz, light=sensor.is_light)
    low = min(trace.low, trace.lowest_stored)
    undone = undo_overflow(stored, low, trace.high, counts=sensor.is_light)
    if undone is None and ambient is None:
        return trace
    light = stored if undone is None else undone
    if ambient is not None:
        # A zero is a dropout, and must stay one.
        light = np.subtract(light, ambient * (light != 0), out=samples)
    return pulse_trace(light, samples, sensor.rate_hz, light=sensor.is_light)


def _room(channels: int, count: int, sensor: Sensor) -> tuple[np.ndarray, np.ndarray]:
    """Rows of whole tiles, and the part of them that so many samples fill."""
    size = tile(sensor.rate_hz)
    rows = np.empty((channels, -(-count // size) * size))
    return rows, rows[:, :count]


def _mended(
    block: Block, rows: np.ndarray, channels: Sequence[Trace], axes: Sequence[Trace] = ()
) -> Mended:
    mended = Mended(block, rows, channels, axes)
    rows[:, mended.count :] = rows[:, mended.count - 1, None]
    return mended
