"""Some stretches of a timeline, for work that the rest does not need."""

from dataclasses import dataclass

import numpy as np

from .backend import Array
from .loops import each
from .loops.library import first_at_least
from .timeline import OUTSIDE, PERIOD, Timeline, second_from

_A_RUN = 2**32
"""Periods and runs are counted in the two halves of one number, so that a card is asked once."""


@dataclass(frozen=True)
class Excerpt:
    """Some stretches of a timeline, laid end to end as a timeline of their own."""

    timeline: Timeline
    periods: Array
    """Where each of its two-second periods came from."""
    places: Array
    """Where each period of the whole went, or OUTSIDE."""

    @classmethod
    def around(cls, whole: Timeline, wanted: Array, reach_s: int, allowed: Array) -> "Excerpt":
        """The ``wanted`` seconds and ``reach_s`` on either side, in the ``allowed`` runs."""
        backend, runs, count = whole.backend, whole.runs, whole.seconds // 2
        xp = backend.xp

        def is_near(period: int, idle: int) -> bool:
            reach = reach_s // 2 + idle
            near = range(max(2 * (period - reach), 0), 2 * min(period + reach + 1, count))
            return 0 <= period < count and any(wanted[second] for second in near)

        def runs_in(period: int) -> range:
            first = first_at_least(runs[1], period * PERIOD + 1)
            last = first_at_least(runs[0], (period + 1) * PERIOD)
            return range(first, last if is_near(period, 0) else first)

        def is_allowed(run: int) -> bool:
            return allowed[min(second_from(runs[0, run]), whole.seconds - 1)]

        def begins(run: int, period: int) -> bool:
            return runs[0, run] >= period * PERIOD or not is_near(period - 1, 0)

        added = xp.empty(count, dtype=np.int64)

        @each(backend, count)
        def _count(period: int) -> None:
            added[period] = 0
            # One idle period more at each end keeps filters from reaching the next stretch.
            if is_near(period, 1):
                begun = sum(is_allowed(run) and begins(run, period) for run in runs_in(period))
                added[period] = 1 + _A_RUN * begun

        so_far = xp.cumsum(added)
        run_count, kept = divmod(backend.last(so_far), _A_RUN)
        periods, own = xp.empty(kept, dtype=np.int32), xp.empty((2, run_count), dtype=np.int32)

        @each(backend, count)
        def places(period: int) -> int:
            if not added[period]:
                return OUTSIDE
            place, number = so_far[period] % _A_RUN - 1, (so_far[period] - added[period]) // _A_RUN
            periods[place], start = period, period * PERIOD
            for run in runs_in(period):
                if is_allowed(run):
                    if begins(run, period):
                        own[0, number] = place * PERIOD + max(runs[0, run] - start, 0)
                        number += 1
                    if runs[1, run] <= start + PERIOD or not is_near(period + 1, 0):
                        own[1, number - 1] = place * PERIOD + min(runs[1, run] - start, PERIOD)
            return place

        return cls(Timeline(backend, 2 * kept, own), periods, places)

    def origin(self, second: int) -> int:
        """For an item: the second of the whole timeline from which one of its own came."""
        return 2 * self.periods[second // 2] + second % 2

    def place(self, origin: int) -> int:
        """For an item: where in its runs a second of the whole timeline went, or OUTSIDE."""
        second = 2 * self.places[origin // 2] + origin % 2
        return second if second >= 0 and self.timeline.run[second] >= 0 else OUTSIDE

    def take(self, rows: Array) -> Array:
        """Its part of (row, sample) values of the whole timeline."""
        by_period = rows.reshape(len(rows), -1, PERIOD)
        return self.timeline.backend.xp.take(by_period, self.periods, axis=1).reshape(len(rows), -1)
