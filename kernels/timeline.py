"""The clock of a batch: its seconds, and the unbroken run of signal that each lies in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .backend import Array, Backend
from .moving import moving_mean, moving_median

RATE_HZ = 62.5
PERIOD = 125
"""Samples in two seconds. Blocks are joined at multiples of it, so a join shifts no window."""

OUTSIDE = -1


@dataclass(frozen=True)
class Windows:
    """Sample ranges ``[start, stop)``, int32, none longer than ``length``. Some may be empty."""

    start: Array
    stop: Array
    length: int

    def __len__(self) -> int:
        return int(self.start.shape[0])

    def __getitem__(self, rows: slice) -> "Windows":
        return Windows(self.start[rows], self.stop[rows], self.length)


@dataclass(frozen=True)
class Timeline:
    """``seconds`` (even) of working-rate signal, and its runs as a (2, run) array of samples."""

    backend: Backend
    seconds: int
    runs: Array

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
    def brief(self) -> Array:
        """Whether each second's run is too short to hold one whole window."""
        low, high = self.bounds(self.run)
        return high - low < 8 * RATE_HZ

    def run_at(self, sample: Array) -> Array:
        xp = self.backend.xp
        run = xp.searchsorted(self.runs[0], sample, side="right") - 1
        return xp.where(sample < self.runs[1][xp.maximum(run, 0)], run, OUTSIDE).astype(xp.int32)

    def bounds(self, run: Array) -> tuple[Array, Array]:
        """The first sample of each given run and the one past its last; zeros for OUTSIDE."""
        inside = run >= 0
        return self.runs[0][run] * inside, self.runs[1][run] * inside

    def run_steps(self, hop_s: int = 1) -> Array:
        """Each run as a range of the seconds ``[::hop_s]``: (2, run), int32."""
        xp = self.backend.xp
        centres = xp.ascontiguousarray(self.centre[::hop_s])
        return xp.searchsorted(centres, self.runs).astype(xp.int32)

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

    def mean(self, values: Array, radius: int) -> Array:
        """The mean of the finite values within ``radius`` seconds in the same run."""
        return moving_mean(self.backend, values, self.run, radius)

    def median(self, values: Array, radius: int) -> Array:
        """The median of the known values within ``radius`` seconds in the same run."""
        return moving_median(self.backend, values, self.run, radius)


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
