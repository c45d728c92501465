"""What the host does for a block by itself: pick its channels, undo overflow and bridge gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oxbatch.kernels.screening.flicker import framing

from .blocks import Block
from .overflow import undo_overflow
from .sensor import LOWEST_RATE_HZ, Sensor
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
            rows, (samples,) = _copied(signal, leads[:1], sensor)
            ecg = _mended(block, rows, [ecg_trace(samples, sensor.rate_hz)])
        if leads := sensor.rows("impedance"):
            rows, (samples,) = _copied(signal, leads[:1], sensor)
            # Like light, impedance has a large DC and falls as blood arrives.
            impedance = _mended(block, rows, [pulse_trace(samples, sensor.rate_hz, light=True)])
    return Prepared(block, optical, ecg, impedance)


def _optical(block: Block, signal: np.ndarray, sensor: Sensor) -> Mended:
    rows, samples = _copied(signal, sensor.optical + sensor.rows("acceleration"), sensor)
    ambient = None
    if sensor.is_light and (dark := sensor.rows("ambient")):
        ambient = np.asarray(signal[dark[0]], dtype=np.float64)
        ambient = ambient if np.isfinite(ambient).all() else np.nan_to_num(ambient)
    channels = [
        _optical_trace(own, signal[row], ambient, sensor)
        for own, row in zip(samples, sensor.optical, strict=False)
    ]
    axes = samples[len(channels) :]
    return _mended(
        block, rows, channels, acceleration_traces(axes, sensor.rate_hz) if len(axes) else ()
    )


def _optical_trace(
    samples: np.ndarray, stored: np.ndarray, ambient: np.ndarray | None, sensor: Sensor
) -> Trace:
    """``samples`` is a copy of what is ``stored``, which becomes the trace's own."""
    trace = pulse_trace(samples, sensor.rate_hz, light=sensor.is_light)
    low = min(trace.low, trace.lowest_stored)
    undone = undo_overflow(stored, low, trace.high, counts=sensor.is_light)
    if undone is None and ambient is None:
        return trace
    samples[:] = stored if undone is None else undone
    if ambient is not None:
        # A zero is a dropout, and must stay one.
        np.subtract(samples, ambient, out=samples, where=samples != 0)
    return pulse_trace(samples, sensor.rate_hz, light=sensor.is_light)


def _copied(signal: np.ndarray, wanted: list[int], sensor: Sensor) -> tuple[np.ndarray, np.ndarray]:
    """Rows of whole tiles, and the part of them that holds the wanted channels."""
    count, size = signal.shape[1], tile(sensor.rate_hz)
    rows = np.empty((len(wanted), -(-count // size) * size))
    for own, row in zip(rows, wanted, strict=True):
        own[:count] = signal[row]
    return rows, rows[:, :count]


def _mended(
    block: Block, rows: np.ndarray, channels: Sequence[Trace], axes: Sequence[Trace] = ()
) -> Mended:
    mended = Mended(block, rows, channels, axes)
    rows[:, mended.count :] = rows[:, mended.count - 1, None]
    return mended
