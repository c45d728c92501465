"""Find what the sensor got wrong, at the recording's own rate, before any filter smears it.

The back end surveys every sample. The host decides, and reads samples only where a survey points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.timeline import RATE_HZ

from ..blocks import Block
from ..flags import Flag
from ..spans import covering, stretches
from . import converter
from .clipping import plateaus
from .preparing import Mended
from .steps import Splice, find_steps, levels_at, splice
from .survey import Kind, Survey, half_second, survey
from .traces import Trace

MOVED = np.log(4)
SHORTEST_RUN_S = 2.25

_FLAT_S = 1.5
_STEP_THAT_BREAKS = 0.08
_SETTLING_S = 0.1
_NO_SAMPLES, _NO_SPANS = np.empty(0, dtype=int), np.empty((2, 0), dtype=int)


@dataclass(frozen=True)
class Screened:
    """A block's channels of one kind."""

    mended: Mended
    survey: Survey | None
    fault: np.ndarray
    """For each sample, the `Flag` that makes it unusable, or zero."""
    broken: np.ndarray
    """The (2, span) ranges of samples that have one."""
    clipped: np.ndarray
    """The samples that briefly touch a limit: fine for timing, wrong for amplitude."""
    moved: np.ndarray
    """The samples around which the light changes so much that the probe must have moved."""
    steps: np.ndarray
    """(1 + channel, step): the sample at which the light jumps, and each channel's jump."""
    splice: Splice
    order: list[int]
    """The channel that each row of the joined level takes. The first carries the pulse."""
    channel_fault: np.ndarray
    """For each such row, the `Flag` that makes its amplitude meaningless throughout, or zero."""

    @property
    def block(self) -> Block:
        return self.mended.block

    @cached_property
    def runs(self) -> np.ndarray:
        """(2, run) working-rate samples of the block's stretch, unbroken for long enough."""
        block = self.block
        spans = np.array(
            [[0, *self.broken[1].tolist()], [*self.broken[0].tolist(), len(self.fault)]]
        )
        spans = spans[:, spans[1] - spans[0] >= SHORTEST_RUN_S * block.rate_hz]
        position = ((spans + block.first) / block.rate_hz - block.origin_s) * RATE_HZ
        return np.array([np.floor(position[0] + 1e-6), np.ceil(position[1] - 1e-6)], dtype=np.int32)

    def faults_outside_runs(self) -> np.ndarray:
        """For each of the block's own seconds, the reason to give if it lies in no run."""
        block, settling = self.block, np.uint16(Flag.SETTLING)
        if not self.broken.size:
            return np.full(block.stop_s - block.start_s, settling)
        fault = self.fault[block.sample_at_seconds()]
        # A scrap of signal between faults takes its reason from them as well.
        around = fault[block.core.start - 1 : block.core.stop + 1]
        fault = fault[block.core]
        return np.where(fault != 0, fault, around[:-2] | around[2:] | settling)


@dataclass(frozen=True)
class ScreenedBatch:
    level: Array
    """(row, sample) float32 on the back end, with its faults still in it."""
    starts: list[int]
    """The sample at which each block begins there."""
    blocks: list[Screened]


def screen(backend: Backend, batch: Sequence[Mended], kind: Kind) -> ScreenedBatch:
    """One copy to the back end and one back, whatever the number of blocks."""
    found = survey(backend, batch, kind)
    if kind == "ecg":
        blocks = [_screen_ecg(item) for item in batch]
    else:
        blocks = [_screen(*each, kind) for each in zip(batch, found.surveys, strict=True)]
    return ScreenedBatch(found.level, found.starts, blocks)


def _screen_ecg(item: Mended) -> Screened:
    """Its gaps alone. Its flat stretches and steep edges are signal."""
    (trace,) = item.channels
    whole, sound = splice([trace], (), _NO_SPANS, _NO_SPANS), np.zeros(1, dtype=np.uint16)
    broken = stretches(trace.fault != 0)
    return Screened(
        item, None, trace.fault, broken, _NO_SAMPLES, _NO_SAMPLES, _NO_SPANS, whole, [0], sound
    )


def _screen(item: Mended, found: Survey, kind: Kind) -> Screened:
    traces, rate_hz, light = item.channels, item.block.rate_hz, kind != "pleth"
    faults = [trace.fault.copy() for trace in traces]
    touches = []
    for row, trace in enumerate(traces):
        partner = int(row == 0)
        witnessed = light and len(traces) > 1 and not _is_dead(faults[partner])
        other = traces[partner] if witnessed else None
        touches.append(_mark_flat(trace, faults[row], found, row, other, rate_hz))
    usable = [item.count - np.count_nonzero(fault) for fault in faults]
    # One dead LED should not take the pulse from the others.
    living = [row for row, count in enumerate(usable) if count >= max(usable) / 2]

    channel_fault = np.zeros(len(traces), dtype=np.uint16)
    for row, trace in enumerate(traces):
        if row not in living:
            channel_fault[row] = np.bincount(faults[row])[1:].argmax() + 1
        elif light and not trace.logarithmic:
            channel_fault[row] = Flag.NOT_RAW_LIGHT
    fault = faults[living[0]]
    for row in living[1:]:
        if usable[row] < item.count:
            fault |= faults[row]

    sound, logarithmic = [traces[row] for row in living], all(t.logarithmic for t in traces)
    spans = find_steps(sound, found.jerk[living].max(axis=0), rate_hz)
    steps = np.zeros((1 + len(traces), spans.shape[1]))
    if spans.size:
        before, after = levels_at(sound, spans).swapaxes(0, 1)
        steps[0], steps[1:][living] = spans[0], after - before
        if logarithmic:
            large = np.abs(steps[1:]).max(axis=0) > _STEP_THAT_BREAKS
            for start, stop in spans[:, large].T.tolist():
                _mark(fault[start : stop + int(np.ceil(_SETTLING_S * rate_hz))], Flag.SETTLING)
    broken = stretches(fault != 0) if np.count_nonzero(fault) else _NO_SPANS

    rows = np.arange(len(traces))
    if kind == "pair":
        order = [living[0], *rows[1:].tolist()]
    else:
        order = np.roll(rows, -_clearest(item, found, living, (spans, broken))).tolist()
        channel_fault = channel_fault[order]
    kept = [traces[row] if row in living else None for row in order]
    return Screened(
        item,
        found,
        fault,
        broken,
        np.sort(np.concatenate([touches[row] for row in living])),
        _moved(traces, found, rate_hz)
        if logarithmic and len(sound) == len(traces)
        else _NO_SAMPLES,
        steps,
        splice(kept, item.axes, spans, broken),
        order,
        channel_fault,
    )


def _is_dead(fault: np.ndarray) -> bool:
    return bool(fault[0] and fault.all())


def _mark(fault: np.ndarray, flag: Flag) -> None:
    """The first reason that was found stands."""
    fault[fault == 0] = flag


def _mark_flat(
    trace: Trace, fault: np.ndarray, found: Survey, row: int, other: Trace | None, rate_hz: float
) -> np.ndarray:
    """Add clipping, stillness and repeated buffers to a channel's faults.

    Gives the samples that are clipped too briefly for that.
    """
    if _is_dead(fault):
        return _NO_SAMPLES
    samples, low, high = trace.samples, trace.low, trace.high
    least = min(_FLAT_S * rate_hz, len(samples) - 1)

    def mark(spans: np.ndarray, beyond: int) -> None:
        """What stays still for long is no signal at all, whether exactly still or under noise."""
        for start, stop in spans[:, spans[1] - spans[0] >= least].T.tolist():
            at_top = high > low and samples[start] > high - 0.01 * (high - low)
            _mark(fault[start : stop + beyond], Flag.CLIPPING if at_top else Flag.PROBE_OFF)

    if len(still := np.flatnonzero(found.low[row] == found.high[row])):
        first = max(still[0] - 2, 0) * half_second(rate_hz)
        part = samples[first : (still[-1] + 3) * half_second(rate_hz)]
        mark(first + stretches(part[1:] == part[:-1]), 1)
    touches = _NO_SAMPLES
    if clipped := list(plateaus(trace, found.low[row], found.high[row], rate_hz, other)):
        mask = covering(np.concatenate(clipped, axis=1), len(samples))
        mark(stretches(mask), 0)
        touches = np.flatnonzero(mask & (fault == 0))
    for start, stop in converter.repeated_buffers(samples, rate_hz, found.periods[row]):
        _mark(fault[start:stop], Flag.NOT_A_PULSE)
    return touches


def _moved(traces: Sequence[Trace], found: Survey, rate_hz: float) -> np.ndarray:
    if (found.high.max(axis=1) - found.low.min(axis=1)).min() < MOVED:
        return _NO_SAMPLES
    sample = np.arange(0, len(traces[0].samples), max(round(rate_hz), 1))
    level = levels_at(traces, sample)
    return np.asarray(sample[1:-1][np.abs(level[:, 2:] - level[:, :-2]).min(axis=0) > MOVED])


def _clearest(item: Mended, found: Survey, living: list[int], cut: Sequence[np.ndarray]) -> int:
    """The living channel that is least buried in noise, away from the ranges that are cut out."""
    rate_hz = item.block.rate_hz
    if len(living) == 1 or item.count <= 2 * rate_hz:
        return living[0]
    # A swing reaches ahead, into the next half second.
    spoilt = np.concatenate(cut, axis=1) // half_second(rate_hz) + [[-1], [1]]
    sound = ~covering(spoilt, found.swing.shape[1])
    swing, roughness = (
        sums[living][:, sound].sum(axis=1) for sums in (found.swing, found.roughness)
    )
    return living[np.argmax(swing / (roughness + 1e-12 * item.count))]
