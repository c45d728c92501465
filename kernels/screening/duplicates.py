"""Samples that a driver has given twice: again later, or in two channels."""

import numpy as np

from ..backend import Array, Backend
from ..loops import each
from ..loops.library import operation

_LAGS_AT_ONCE = 768
_ROUNDING = 0.6
"""Counts by which rounding makes the changes of a copy differ."""


def repeats(
    backend: Backend, samples: Array, level: Array, probes: Array, length: int, longest: int
) -> Array:
    """The shortest lags at which ``length`` samples that are not still come again, bit for bit.

    ``probes`` is (2, probe): where they start, and the longest lag to try, at most ``longest``.
    The result is (row, probe, range of lags), and zero where there is none.
    """

    @each(backend, len(level), probes.shape[1], -(-longest // _LAGS_AT_ONCE))
    def period(row: int, probe: int, part: int) -> int:
        exact, own, first = samples[row], level[row], probes[0, probe]
        shortest = 2 + part * _LAGS_AT_ONCE
        lags = range(shortest, min(shortest + _LAGS_AT_ONCE, probes[1, probe] + 1))
        middle, last = first + length // 2, first + length - 1

        def may_repeat(lag: int) -> bool:
            """Equal samples have equal levels, which are quicker to compare."""
            ends = (own[first + lag] == own[first]) & (own[last + lag] == own[last])
            return ends & (own[middle + lag] == own[middle])

        if sum(np.float32(may_repeat(lag)) for lag in lags) == 0:
            return 0
        if all(exact[sample] == exact[first] for sample in range(first, last + 1, length // 8)):
            return 0
        for lag in lags:
            if may_repeat(lag) and all(
                exact[last - back] == exact[last - back + lag]
                for back in range(0, length - 1, length // 16)
            ):
                return lag
        return 0

    return period


def copies(backend: Backend, light: Array, windows: Array) -> tuple[Array, ...]:
    """How the second row's changes follow the first's in (2, window) ranges of samples.

    For each window: whether they are the same; whether they are alike within rounding, at some
    gain; that gain; and the root mean square that it leaves, if they are.
    """

    @each(backend, windows.shape[1])
    def compared(window: int) -> tuple[bool, bool, float, float]:
        samples = range(windows[0, window] + 1, windows[1, window])

        def change(row: int, sample: int) -> float:
            return light[row, sample] - light[row, sample - 1]

        shared = own = other = np.float64(0)
        for k in samples:
            shared = operation("sum", shared, change(0, k) * change(1, k))
            own = operation("sum", own, change(0, k) ** 2)
            other = operation("sum", other, change(1, k) ** 2)
        gain = shared / own
        if other - gain * shared > _ROUNDING**2 * len(samples) + 1e-6 * other:
            return False, False, gain, np.nan
        # Again, as that difference of large sums has lost the digits that matter here.
        left = np.sqrt(
            sum((change(1, k) - gain * change(0, k)) ** 2 for k in samples) / len(samples)
        )
        same = abs(gain - 1) < 1e-6 and left <= 1e-6 * max(abs(change(0, k)) for k in samples)
        drift = (light[1, samples.stop - 1] - light[1, samples.start - 1]) / len(samples)
        spread = np.sqrt(sum((change(1, k) - drift) ** 2 for k in samples) / len(samples))
        alike = left < 1e-4 * spread or (
            left < _ROUNDING and all(change(1, k) == np.rint(change(1, k)) for k in samples)
        )
        return bool(same), bool(alike), gain, left

    return tuple(compared)
