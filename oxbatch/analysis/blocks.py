"""Blocks: the fixed stretches of a recording that are analysed apart from each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor

import numpy as np

from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.estimator import Light
from oxbatch.kernels.resample import reach, resample
from oxbatch.kernels.timeline import PERIOD, RATE_HZ, Timeline

from .flags import Flag
from .screening import Screened
from .sensor import Sensor
from .spans import stretches

MARGIN_S = 64
"""Read on each side of a block: half a breathing window, and the trackers' memory beyond it."""

SHORTEST_RUN_S = 2.25
_PADDING_S = 8
"""Idle time on each side of a block in a batch, so that no filter reaches its neighbour."""


def seconds_in(samples: int, rate_hz: float) -> int:
    """How many whole seconds, from zero, lie within a recording."""
    return ceil(samples / rate_hz - 1e-9)


@dataclass(frozen=True)
class Block:
    """The seconds ``start_s:stop_s``, computed from the samples ``first:last``."""

    start_s: int
    stop_s: int
    first: int
    last: int
    rate_hz: float

    @property
    def origin_s(self) -> int:
        """The recording's time at the start of the block's stretch in a batch. It is even."""
        return max(self.start_s - MARGIN_S, 0) - _PADDING_S

    @property
    def seconds(self) -> int:
        """The length of that stretch. It is even."""
        return 2 * ceil((self.last / self.rate_hz + _PADDING_S - self.origin_s) / 2)

    @property
    def core(self) -> slice:
        """The block's own seconds within that stretch."""
        return slice(self.start_s - self.origin_s, self.stop_s - self.origin_s)

    def sample_at_seconds(self, shift_s: float = 0.0) -> np.ndarray:
        """For each second of the stretch, the nearest of the samples read."""
        time_s = self.origin_s + np.arange(self.seconds) + shift_s
        sample = np.round(time_s * self.rate_hz).astype(np.int64) - self.first
        return np.clip(sample, 0, self.last - self.first - 1)


def cut(samples: int, rate_hz: float, block_s: int) -> list[Block]:
    seconds = seconds_in(samples, rate_hz)
    return [
        Block(
            start_s,
            min(start_s + block_s, seconds),
            floor(max(start_s - MARGIN_S, 0) * rate_hz),
            min(ceil((start_s + block_s + MARGIN_S) * rate_hz), samples),
            rate_hz,
        )
        for start_s in range(0, seconds, block_s)
    ]


@dataclass(frozen=True)
class Joined:
    """Blocks end to end at the working rate, where the kernels run."""

    timeline: Timeline
    level: Array
    """(channel, sample) float32."""
    clipped: Array
    """Whether each second's window holds clipped samples."""
    acceleration: Array | None
    offsets_s: list[int]
    """The second at which each block's stretch begins, and the end of the last."""

    def light(self, sensor: Sensor | None = None) -> Light:
        """As the estimator takes it. With no sensor, the channels are of no known colour."""
        pair = sensor is not None and sensor.has_pair
        green = sensor.green if sensor is not None and pair else ()
        return Light(self.timeline, self.level, pair, green, self.clipped, self.acceleration)


def usable_runs(block: Block, screened: Screened) -> np.ndarray:
    """(2, run) working-rate samples of the block's stretch that are unbroken for long enough."""
    spans = stretches(screened.fault == 0)
    spans = spans[:, spans[1] - spans[0] >= SHORTEST_RUN_S * block.rate_hz]
    position = ((spans + block.first) / block.rate_hz - block.origin_s) * RATE_HZ
    return np.array([np.floor(position[0] + 1e-6), np.ceil(position[1] - 1e-6)], dtype=np.int32)


def _seconds_near(block: Block, samples: np.ndarray, reach_s: float) -> np.ndarray:
    """For each second of the stretch, whether any of the sorted ``samples`` is within reach."""
    before, after = (
        np.searchsorted(samples, block.sample_at_seconds(side * reach_s)) for side in (-1, 1)
    )
    return after > before


def faults_outside_runs(block: Block, screened: Screened) -> np.ndarray:
    """For each second, the reason to give if it lies in no run."""
    fault = screened.fault[block.sample_at_seconds()].astype(np.uint16)
    # A scrap of signal between faults takes its reason from them as well.
    around = (
        screened.fault[block.sample_at_seconds(-1)] | screened.fault[block.sample_at_seconds(1)]
    )
    return np.where(fault != 0, fault, around | np.uint16(Flag.SETTLING))


def join(
    backend: Backend, blocks: Sequence[Block], screened: Sequence[Screened], oversampling: int = 1
) -> Joined:
    """Copy the blocks to the back end at once, and bring them to the working rate."""
    rate_hz = blocks[0].rate_hz
    step = rate_hz / (RATE_HZ * oversampling)
    spare = 0 if step == 1 else reach(step) + 1
    sources, origins, runs, marks, offsets_s, used = [], [], [], [], [0], 0
    for block, signal in zip(blocks, screened, strict=True):
        periods = np.arange(block.seconds // 2 * oversampling + 1)
        position = block.origin_s * rate_hz - block.first + periods * (PERIOD * step)
        before, end = spare - floor(position[0]), ceil(position[-1]) + spare
        rows = signal.level
        if signal.acceleration is not None:
            rows = np.concatenate([rows, signal.acceleration])
        sources.append(np.pad(rows, ((0, 0), (before, end - rows.shape[1])), "edge"))
        whole = np.floor(position[:-1])
        origins.append([whole + before + used, position[:-1] - whole])
        runs.append(usable_runs(block, signal) + offsets_s[-1] // 2 * PERIOD)
        marks.append(
            [
                _seconds_near(block, np.flatnonzero(signal.clipped), 4),
                _seconds_near(block, signal.moved, 0.5),
            ]
        )
        offsets_s.append(offsets_s[-1] + block.seconds)
        used += sources[-1].shape[1]
    source, origin, all_runs, (clipped, moved) = backend.upload_all(
        [
            sources[0] if len(sources) == 1 else np.concatenate(sources, axis=1),
            np.concatenate(origins, axis=1),
            np.concatenate(runs, axis=1),
            np.concatenate(marks, axis=1),
        ]
    )
    level = source if step == 1 else resample(backend, source, origin, step)
    channels = len(screened[0].level)
    acceleration = level[channels:] if len(level) > channels else None
    timeline = Timeline(backend, offsets_s[-1], all_runs, moved)
    return Joined(timeline, level[:channels], clipped, acceleration, offsets_s)
