"""The windows in which breathing is judged, and the evenly spaced points that they are cut from."""

from dataclasses import dataclass

import numpy as np

from ..backend import Array
from ..loops import each
from ..loops.library import clip, first_at_least, single
from ..timeline import RATE_HZ, Timeline, second_from
from . import tuning
from .tuning import HOP_S

SERIES_HZ = 4
STRIDE = RATE_HZ / SERIES_HZ
"""Samples from one point to the next."""


def whole_vectors(count: int) -> int:
    """For an item: a count of terms, rounded up. Terms of no weight cost less than an odd end."""
    return (count + 7) // 8 * 8


def points_of_run(timeline: Timeline, second: int) -> range:
    """For an item: the points from the first to the last whole second of its run."""
    return range(SERIES_HZ * timeline.first[second], SERIES_HZ * (timeline.last[second] - 1) + 1)


def points_around(timeline: Timeline, second: int, count: int) -> range:
    """For an item: that many points, moved inward at the ends of its run."""
    run = points_of_run(timeline, second)
    start = max(min(SERIES_HZ * second - count // 2, run.stop - count), run.start)
    return range(start, min(start + count, run.stop))


@dataclass(frozen=True)
class Windows:
    """One window every `HOP_S` from the start of each run that lasts long enough.

    Room is made for as many as could fit, so that nothing waits to count them.
    """

    timeline: Timeline
    count: int
    runs: Array
    """(2, run) ranges of windows."""
    second: Array
    """The middle of each window, or -1 for one that is spare."""
    sitting: Array

    @classmethod
    def of(cls, timeline: Timeline) -> "Windows":
        backend, samples, labels = timeline.backend, timeline.runs, timeline.sitting
        count, runs = timeline.seconds // HOP_S + 1, backend.xp.empty(samples.shape, dtype=np.int32)

        @each(backend, 1)
        def _number(_: int) -> None:
            so_far = 0
            for run in range(runs.shape[1]):
                seconds = second_from(samples[1, run]) - second_from(samples[0, run])
                runs[0, run] = so_far
                so_far += seconds // HOP_S if seconds >= tuning.SHORTEST_WINDOW_S else 0
                runs[1, run] = so_far

        @each(backend, count)
        def placed(window: int) -> tuple[int, int]:
            run = first_at_least(runs[1], window + 1)
            if run == runs.shape[1]:
                return -1, -1
            second = second_from(samples[0, run]) + HOP_S * (window - runs[0, run]) + HOP_S // 2
            return second, labels[second]

        return cls(timeline, count, runs, *placed)

    def is_spare(self, window: int) -> bool:
        """For an item, as are the methods below."""
        return self.second[window] < 0

    def around(self, window: int, reach_s: int) -> range:
        """The windows within reach in the same run."""
        run, reach = self.timeline.run[self.second[window]], reach_s // HOP_S
        return range(
            max(window - reach, self.runs[0, run]), min(window + reach + 1, self.runs[1, run])
        )

    def history(self, window: int) -> range:
        """The windows that may lie in the patient's history. Those of its sitting do."""
        reach = tuning.HISTORY_S // HOP_S
        return range(max(window - reach, 0), min(window + reach + 1, self.count))

    def nearest(self, second: int) -> int:
        """The window nearest to a second in its run, or -1 if there is none."""
        run = self.timeline.run[second]
        if run < 0 or self.runs[0, run] == self.runs[1, run]:
            return -1
        window = self.runs[0, run] + (second - self.timeline.first[second]) // HOP_S
        return min(window, self.runs[1, run] - 1)

    def next_nearest(self, second: int, window: int) -> tuple[int, float]:
        """The window on a second's other side from its nearest one, or at a run's end that one;
        and its share in a value between the two.
        """
        near, apart = self.around(window, HOP_S), second - self.second[window]
        other = clip(window + (1 if apart > 0 else -1), near.start, near.stop - 1)
        return other, min(single(abs(apart)) / HOP_S, 0.5)
