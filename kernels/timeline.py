"""The clock of a batch: its seconds, and the unbroken run of signal that each lies in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .backend import Array, Backend
from .moving import moving_mean, moving_median, widened

RATE_HZ = 62.5
PERIOD = 125
"""Samples in two seconds. Blocks are joined at multiples of it, so a join shifts no window."""

OUTSIDE = -1
_SITTING_GAP_S = 14


@dataclass(frozen=True)
class Windows:
    """Sample ranges ``[start, stop)``, int32, none longer than ``length``. Some may be empty."""

    start: Array
    stop: Array
    length: int

    def __len__(self) -> int:
        return int(self.start.shape[0])

    def __getitem__(self, rows: Array) -> "Windows":
        return Windows(self.start[rows], self.stop[rows], self.length)


@dataclass(frozen=True)
class Timeline:
    """``seconds`` (even) of working-rate signal, and its runs as a (2, run) array of samples."""

    backend: Backend
    seconds: int
    runs: Array
    moved: Array | bool = False
    """For each second, whether the probe is known to have moved."""

    @classmethod
    def unbroken(cls, backend: Backend, samples: int) -> "Timeline":
        runs = backend.upload(np.array([[0], [samples]], dtype=np.int32))
        return cls(backend, 2 * (samples // PERIOD + 1), runs)

    @property
    def samples(self) -> int:
        return self.seconds // 2 * PERIOD

    @cached_property
    def centre(self) -> Array:
        """The sample at each whole second."""
        xp = self.backend.xp
        return xp.arange(self.seconds, dtype=xp.int32) * PERIOD // 2

    @cached_property
    def run(self) -> Array:
        """Each second's run, or OUTSIDE."""
        return self.run_at(self.centre)

    @cached_property
    def sitting(self) -> Array:
        """A label that seconds share until the probe moves, as it may in any long gap.

        The padding between blocks is such a gap.
        """
        gap = ~widened(self.backend, self.run >= 0, _SITTING_GAP_S // 2)
        return self.backend.xp.cumsum(gap | self.moved)

    def run_at(self, sample: Array) -> Array:
        xp = self.backend.xp
        run = xp.searchsorted(self.runs[0], sample, side="right") - 1
        return xp.where(sample < self.runs[1][xp.maximum(run, 0)], run, OUTSIDE).astype(xp.int32)

    def bounds(self, run: Array) -> tuple[Array, Array]:
        """The first sample of each given run and the one past its last; zeros for OUTSIDE."""
        inside = run >= 0
        return self.runs[0][run] * inside, self.runs[1][run] * inside

    @cached_property
    def steps(self) -> Array:
        """Each run as a range of seconds: (2, run), int32."""
        return self.run_steps(1)

    def run_steps(self, hop_s: int) -> Array:
        """Each run as a range of the seconds ``[::hop_s]``."""
        xp = self.backend.xp
        centres = xp.ascontiguousarray(self.centre[::hop_s])
        return xp.searchsorted(centres, self.runs).astype(xp.int32)

    def second_in_run(self, sample: Array, run: Array) -> Array:
        """The second in which each sample lies, or failing that the nearest one of its run."""
        return self.backend.xp.clip(
            2 * sample // PERIOD, self.steps[0][run], self.steps[1][run] - 1
        )

    def windows(self, length: int) -> Windows:
        """A window centred on each second, cut short where its run begins or ends."""
        xp = self.backend.xp
        low, high = self.bounds(self.run)
        start = self.centre - length // 2
        return Windows(
            xp.minimum(xp.maximum(start, low), high).astype(xp.int32),
            xp.minimum(xp.maximum(start + length, low), high).astype(xp.int32),
            length,
        )

    def by_period(self, values: Array) -> Array:
        """(..., period) values, one for each of its two seconds."""
        return self.backend.xp.repeat(values, 2, axis=-1)

    def scaled(self, rows: Array, factor: Array) -> Array:
        """(..., sample) rows, times a factor for each second: that at the middle of its period."""
        xp = self.backend.xp
        middle = xp.where(self.run[1::2] >= 0, factor[1::2], factor[::2])
        middle = xp.where(xp.isfinite(middle), middle, 0)
        return (rows.reshape(*rows.shape[:-1], -1, PERIOD) * middle[:, None]).reshape(rows.shape)

    def total(self, mask: Array, radius: int) -> Array:
        """How many of the seconds within ``radius`` in the same run are true."""
        xp = self.backend.xp
        before = xp.concatenate([xp.zeros(1, dtype=xp.int64), xp.cumsum(mask)])
        around = xp.arange(self.seconds) + xp.arange(2)[:, None] * (2 * radius + 1) - radius
        first, last = before[xp.clip(around, self.steps[0][self.run], self.steps[1][self.run])]
        return (last - first) * (self.run >= 0)

    def mean(self, values: Array, radius: int) -> Array:
        """The mean of the finite values within ``radius`` seconds in the same run."""
        return moving_mean(self.backend, values, self.run, radius)

    def median(self, values: Array, radius: int) -> Array:
        """The median of the known values within ``radius`` seconds in the same run."""
        return moving_median(self.backend, values, self.run, radius)


@dataclass(frozen=True)
class Excerpt:
    """Some stretches of a timeline, laid end to end as a timeline of their own."""

    timeline: Timeline
    periods: Array
    """Where each of its two-second periods came from."""
    whole_seconds: int

    @classmethod
    def around(cls, whole: Timeline, wanted: Array, reach_s: int, allowed: Array) -> "Excerpt":
        """The ``wanted`` seconds and ``reach_s`` on either side, in the ``allowed`` runs."""
        backend = whole.backend
        xp = backend.xp
        by_period = wanted[::2] | wanted[1::2]
        # One idle period more at each end keeps filters from reaching the next stretch.
        core, padded = (widened(backend, by_period, reach_s // 2 + idle) for idle in (0, 1))
        periods = xp.flatnonzero(padded)
        run = whole.run_at(periods[:, None] * PERIOD + xp.arange(PERIOD))
        allowed = allowed[xp.minimum(whole.steps[0], whole.seconds - 1)]
        run = xp.where(core[periods][:, None] & allowed[run], run, OUTSIDE).ravel()
        edges = xp.flatnonzero(run[1:] != run[:-1]) + 1
        starts = xp.flatnonzero(run[edges] >= 0)
        runs = xp.stack([edges[starts], edges[starts + 1]]).astype(xp.int32)
        return cls(Timeline(backend, 2 * len(periods), runs), periods, whole.seconds)

    def take(self, values: Array) -> Array:
        """Its part of (..., second) or (..., sample) values of the whole timeline."""
        by_period = values.reshape(*values.shape[:-1], self.whole_seconds // 2, -1)
        taken = self.timeline.backend.xp.take(by_period, self.periods, axis=-2)
        return taken.reshape(*values.shape[:-1], -1)

    def restore(self, values: Array, elsewhere: float = 0) -> Array:
        """Its (..., second) values, at their places in the whole timeline."""
        xp = self.timeline.backend.xp
        lead = values.shape[:-1]
        whole = xp.full((*lead, self.whole_seconds // 2, 2), elsewhere, dtype=values.dtype)
        own = xp.where(self.timeline.run >= 0, values, whole.ravel()[:1])
        whole[..., self.periods, :] = own.reshape(*lead, -1, 2)
        return whole.reshape(*lead, -1)


def second_of(backend: Backend, position: Array) -> Array:
    """The whole second nearest to each sample position."""
    return (position * (1 / RATE_HZ) + 0.5 + 1e-7).astype(backend.xp.int64)


def frames(backend: Backend, signal: Array, windows: Windows) -> Array:
    """(..., sample) to (..., window, length), with zeros after each window's end."""
    xp = backend.xp
    offset = xp.arange(windows.length, dtype=xp.int32)
    index = xp.minimum(windows.start[:, None] + offset, signal.shape[-1] - 1)
    return xp.take(signal, index, axis=-1) * (offset < (windows.stop - windows.start)[:, None])


def sample_at(backend: Backend, signal: Array, position: Array) -> Array:
    """Linear interpolation along the last axis at fractional sample positions."""
    xp = backend.xp
    position = xp.clip(position, 0, signal.shape[-1] - 1.001)
    whole = position.astype(xp.int64)
    fraction = (position - whole).astype(signal.dtype)
    before = xp.take(signal, whole, axis=-1)
    return before + fraction * (xp.take(signal, whole + 1, axis=-1) - before)
