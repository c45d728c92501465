"""The reference, and what cancelling it leaves, as waveforms: WO 2006/016948 [0024], [0036]."""

import numpy as np

from ...backend import Array
from ...loops import each
from ...loops.library import clip, single
from ...timeline import OUTSIDE, RATE_HZ, Timeline, Windows, centre_of
from .scan import fitted_weights, selected_row


def cancel(
    timeline: Timeline,
    rows: Array,
    windows: Windows,
    ratio: Array,
    lags: int,
    lag_step: int,
    damping: float,
) -> tuple[Array, Array]:
    """The reference at each second's float64 ``ratio``, and what its fit leaves of the selected
    signal. The other arguments are the scan's.

    Each second fades into the next, so that a new fit makes no step. Both waveforms are NaN where
    the nearest second's ratio is.
    """
    selected, reach = rows[selected_row(rows)], (lags - 1) * lag_step
    weights = fitted_weights(timeline.backend, rows, windows, ratio, lags, lag_step, damping)
    # A run's last samples have no later copies of the reference.
    unlagged = fitted_weights(timeline.backend, rows, windows, ratio, 1, lag_step, damping)

    def reference(second: int, sample: int) -> float:
        return single(ratio[second] * rows[0, sample] - rows[1, sample])

    def left(second: int, sample: int) -> float:
        if sample + reach >= timeline.high[second]:
            return selected[sample] - unlagged[second, 0] * reference(second, sample)
        return selected[sample] - sum(
            weights[second, lag] * reference(second, sample + lag * lag_step) for lag in range(lags)
        )

    @each(timeline.backend, timeline.samples)
    def waveforms(sample: int) -> tuple[float, float]:
        run = timeline.run_of(sample)
        if run == OUTSIDE or len(timeline.seconds_of(run)) == 0:
            return np.nan, np.nan
        early = timeline.nearest_second(sample, run)
        late = min(early + 1, timeline.last[early] - 1)
        share = clip(np.float32(sample - centre_of(early)) / RATE_HZ, 0, 1)
        return (
            _faded(reference(early, sample), reference(late, sample), share),
            _faded(left(early, sample), left(late, sample), share),
        )

    return waveforms


def _faded(before: float, after: float, share: float) -> float:
    if np.isnan(before) or np.isnan(after):
        return before if share < 0.5 else after
    return before + share * (after - before)
