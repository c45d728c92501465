"""The clock of a batch: its seconds, and the unbroken run of signal that each lies in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .backend import Array, Backend
from .loops import each
from .loops.library import clip, first_at_least
from .signal.medians import median_within
from .signal.moving import moving_mean, moving_median

RATE_HZ = 62.5
PERIOD = 125
"""Samples in two seconds. Blocks are joined at multiples of it, so a join shifts no window."""

OUTSIDE = -1
_SITTING_GAP_S = 14


def centre_of(second: int) -> int:
    """The sample at a whole second."""
    return second * PERIOD // 2


def second_from(sample: int) -> int:
    """The first whole second at or after a sample."""
    return (2 * sample + PERIOD - 1) // PERIOD


def second_near(position: float) -> int:
    """The whole second nearest to a float64 position."""
    return int(position * (1 / RATE_HZ) + 0.5 + 1e-7)


def samples_of(period: int) -> range:
    return range(period * PERIOD, (period + 1) * PERIOD)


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
    moved: Array | None = None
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
    def _by_second(self) -> tuple[Array, ...]:
        runs = self.runs

        @each(self.backend, self.seconds)
        def found(second: int) -> tuple[int, int, int, int, int]:
            run = self.run_of(centre_of(second))
            if run == OUTSIDE:
                return OUTSIDE, 0, 0, second, second
            low, high = runs[0, run], runs[1, run]
            return run, low, high, second_from(low), second_from(high)

        return found

    run = cached_property(lambda self: self._by_second[0])
    """Each second's run, or OUTSIDE."""
    low = cached_property(lambda self: self._by_second[1])
    """The first sample of each second's run; zero for OUTSIDE."""
    high = cached_property(lambda self: self._by_second[2])
    """The sample after its last."""
    first = cached_property(lambda self: self._by_second[3])
    """The first second of each second's run."""
    last = cached_property(lambda self: self._by_second[4])
    """The second after its last."""

    def around(self, second: int, radius: int) -> range:
        """For an item: the seconds within ``radius`` in the same run, and none if it is OUTSIDE."""
        return range(
            max(second - radius, self.first[second]), min(second + radius + 1, self.last[second])
        )

    def seconds_of(self, run: int) -> range:
        """For an item."""
        return range(second_from(self.runs[0, run]), second_from(self.runs[1, run]))

    def usual(self, values: Array, second: int, radius: int) -> float:
        """For an item: the median of the values within a fixed ``radius`` in the same run."""
        return median_within(values, second, radius, self.first[second], self.last[second])

    def run_of(self, sample: int) -> int:
        """For an item: the run that holds a sample, or OUTSIDE."""
        run = first_at_least(self.runs[0], sample + 1) - 1
        return run if run >= 0 and sample < self.runs[1, run] else OUTSIDE

    def nearest_second(self, sample: int, run: int) -> int:
        """For an item: the second in which a sample lies, or else the nearest one of its run."""
        seconds = self.seconds_of(run)
        return clip(2 * sample // PERIOD, seconds.start, seconds.stop - 1)

    @cached_property
    def sitting(self) -> Array:
        """A label that seconds share until the probe moves, as it may in any long gap.

        The padding between blocks is such a gap.
        """
        run, moved = self.run, self.moved

        @each(self.backend, self.seconds)
        def ended(second: int) -> int:
            reach = _SITTING_GAP_S // 2
            near = range(max(second - reach, 0), min(second + reach + 1, len(run)))
            return int(
                all(run[other] < 0 for other in near) or (moved is not None and moved[second])
            )

        return self.backend.xp.cumsum(ended)

    def run_at(self, sample: Array) -> Array:
        flat = sample.ravel()

        @each(self.backend, len(flat))
        def run(item: int) -> int:
            return self.run_of(flat[item])

        return run.reshape(sample.shape)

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
        runs = self.runs

        @each(self.backend, *runs.shape)
        def steps(end: int, run: int) -> int:
            return (second_from(runs[end, run]) + hop_s - 1) // hop_s

        return steps

    def windows(self, length: int) -> Windows:
        """A window centred on each second, cut short where its run begins or ends."""

        @each(self.backend, self.seconds)
        def ends(second: int) -> tuple[int, int]:
            start, low, high = centre_of(second) - length // 2, self.low[second], self.high[second]
            return clip(start, low, high), clip(start + length, low, high)

        return Windows(ends[0], ends[1], length)

    def scaled(self, rows: Array, factor: Array) -> Array:
        """(..., sample) rows, times a factor for each second: that at the middle of its period."""
        periods = rows.reshape(-1, self.seconds // 2, PERIOD)

        @each(self.backend, *periods.shape)
        def scaled(row: int, period: int, sample: int) -> float:
            return periods[row, period, sample] * self.of_period(factor, period)

        return scaled.reshape(rows.shape)

    def of_period(self, values: Array, period: int) -> float:
        """For an item: the value at the middle second of a period, or zero if it is not finite."""
        value = values[2 * period + (self.run[2 * period + 1] >= 0)]
        return value if np.isfinite(value) else 0

    def mean(self, values: Array, radius: int) -> Array:
        """The mean of the finite values within ``radius`` seconds in the same run."""
        return moving_mean(self.backend, values, self.run, radius)

    def median(self, values: Array, radius: int) -> Array:
        """The median of the known values within ``radius`` seconds in the same run."""
        return moving_median(self.backend, values, self.run, radius)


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
