"""The reference, and what cancelling it leaves, as waveforms: WO 2006/016948 [0024], [0036]."""

import numpy as np

from ...backend import Array
from ...loops import each
from ...loops.library import clip
from ...timeline import OUTSIDE, RATE_HZ, Timeline, centre_of
from .scan import selected_row


def cancel(
    timeline: Timeline, rows: Array, ratio: Array, weights: Array, lag_step: int
) -> tuple[Array, Array]:
    """The reference at each second's ``ratio``, and the selected signal less its weighted copies.

    ``rows`` are the scan's, and ``weights`` are (second, lag). Each second fades into the next, so
    that a new fit makes no step. Both are NaN where the nearest second's ratio is.
    """
    selected = rows[selected_row(rows)]

    def by_fit_of(second: int, sample: int) -> tuple[float, float]:
        left = selected[sample]
        for lag in range(len(weights[second])):
            later = min(sample + lag * lag_step, timeline.high[second] - 1)
            left -= weights[second, lag] * (ratio[second] * rows[0, later] - rows[1, later])
        return ratio[second] * rows[0, sample] - rows[1, sample], left

    @each(timeline.backend, timeline.samples)
    def waveforms(sample: int) -> tuple[float, float]:
        run = timeline.run_of(sample)
        if run == OUTSIDE or len(timeline.seconds_of(run)) == 0:
            return np.nan, np.nan
        early = timeline.nearest_second(sample, run)
        late = min(early + 1, timeline.last[early] - 1)
        share = clip(np.float32(sample - centre_of(early)) / RATE_HZ, 0, 1)
        before, after = by_fit_of(early, sample), by_fit_of(late, sample)
        return _faded(before[0], after[0], share), _faded(before[1], after[1], share)

    return waveforms


def _faded(before: float, after: float, share: float) -> float:
    if np.isnan(before) or np.isnan(after):
        return before if share < 0.5 else after
    return before + share * (after - before)
