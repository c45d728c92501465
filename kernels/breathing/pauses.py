"""Where the modulation is lost at every rate, against the patient's own depth of breathing.

A short window at the usual rate times the loss. The long spectra tell whether it has only moved.
"""

from collections.abc import Callable

import numpy as np

from ..backend import TINY, Array
from ..loops import each
from ..loops.library import operation, single, where
from ..signal.moving import moving_median
from . import tuning
from .pooling import Pooled
from .presence import Presence
from .rate import LINE, RATE, Rhythm
from .series import ROWS, Series
from .spectra import HIGHEST, LINE_WIDTH, RATES, ShortWindow, Spectra, bin_of, undifferenced
from .windows import Windows


def stopped(
    series: Series,
    spectra: Spectra,
    pooled: Pooled,
    rhythm: Rhythm,
    present: Presence,
    pulsing: Array,
) -> tuple[Array, Array]:
    """For each second, whether breathing has stopped, and whether it has left the rate that is
    still being followed. A window sees half the depth when half of it lies in a pause.
    """
    windows = series.windows
    timeline, backend = windows.timeline, windows.timeline.backend

    def is_plain(window: int) -> bool:
        return rhythm.plain[RATE, window] > 0

    usual = _over_history(windows, rhythm.plain)
    power = _short_power(series, usual)

    @each(backend, len(ROWS), windows.count)
    def plain_power(row: int, window: int) -> float:
        return power[row, windows.second[window] // 2] if is_plain(window) else np.nan

    own = _over_history(windows, plain_power)

    @each(backend, len(ROWS), windows.count)
    def say(row: int, window: int) -> float:
        """A row has its say by how steadily, and how clearly, it shows the breathing."""
        if windows.is_spare(window) or not own[row, window] > spectra.least[row, window]:
            return 0
        unsteady, weight, count, scale = single(0), single(0), single(0), 1 / own[row, window]
        for other in windows.history(window):
            apart = abs(plain_power[row, other] * scale - 1)
            known = (apart >= 0) & (windows.sitting[other] == windows.sitting[window])
            unsteady = operation("sum", unsteady, where(known, min(apart, 1), 0))
            weight = operation("sum", weight, where(known, pooled.weight[row, other], 0))
            count = operation("sum", count, single(known))
        return (weight / count) ** 2 / (unsteady / count + 0.1) ** 3

    def depth_of(power_in: Callable[[int], float], window: int) -> float:
        """Against the patient's own; NaN where no plain breathing is near."""
        total = says = single(0)
        for row in range(len(ROWS)):
            total += say[row, window] * np.sqrt(power_in(row) / (own[row, window] + TINY))
            says += say[row, window]
        return total / says

    def is_usual(other: int, window: int) -> bool:
        return abs(rhythm.rate[other] / usual[RATE, window] - 1) < tuning.SAME_LINE

    @each(backend, timeline.seconds)
    def at_usual_rate(second: int) -> float:
        window = windows.nearest(second)
        if window < 0 or not pulsing[second]:
            return np.nan
        before, after = second // 2, min(second + 1, timeline.last[second] - 1) // 2
        before = after if 2 * before < timeline.first[second] else before
        depth = depth_of(lambda row: (power[row, before] + power[row, after]) / 2, window)
        # In noisy beats, each row alone keeps some depth with no breathing at all.
        return min(depth, present.depth[before]) if is_usual(window, window) else depth

    def power_elsewhere(row: int, window: int) -> float:
        """At all other rates, beyond the noise and vascular waves that go on beside breathing."""
        beside, count = np.empty(RATES, np.float32), single(TINY)
        for rate in range(RATES):
            beside[rate] = 0
        for other in windows.history(window):
            alike = is_plain(other) and is_usual(other, window)
            if alike and windows.sitting[other] == windows.sitting[window]:
                count += 1
                for rate in range(RATES):
                    beside[rate] += spectra.power[row, other, rate]
        total, between = single(0), bin_of(usual[RATE, window] / 2)
        for rate in range(int(tuning.SLOWEST), RATES):
            going_on = beside[rate]
            if rate > tuning.VASCULAR + 2:
                # The usual breath's harmonics stop with it. What goes on lies between them.
                going_on = min(going_on, beside[min(rate + between, HIGHEST)])
            if abs(single(rate) / usual[LINE, window] - 1) > tuning.SAME_LINE:
                new = spectra.power[row, window, rate] - tuning.NEW_POWER * going_on / count
                total += max(new, 0)
        return total / LINE_WIDTH

    @each(backend, windows.count)
    def elsewhere(window: int) -> float:
        if windows.is_spare(window):
            return 0
        near = timeline.around(windows.second[window], tuning.HOP_S)
        if not any(at_usual_rate[second] < 0.5 for second in near):
            return 0
        return max(0, depth_of(lambda row: power_elsewhere(row, window), window))

    def moved(second: int) -> float:
        window = windows.nearest(second)
        other, part = windows.next_nearest(second, window)
        return elsewhere[window] + part * (elsewhere[other] - elsewhere[window])

    def is_faint(second: int) -> bool:
        return at_usual_rate[second] < 0.5 and moved(second) < 0.5

    lost = backend.xp.empty(timeline.seconds, dtype=bool)

    @each(backend, timeline.seconds)
    def stale(first: int) -> bool:
        """The first second of a stretch of under half the depth also settles `lost` for it."""
        if not is_faint(first):
            lost[first] = False
        elif first == 0 or not is_faint(first - 1):
            last, lowest, breath_s = first, single(1), single(0)
            while last < len(lost) and is_faint(last):
                depth = max(at_usual_rate[last], moved(last))
                if depth < lowest:
                    lowest, breath_s = depth, 60 / usual[RATE, windows.nearest(last)]
                last += 1
            for second in range(first, last):
                # The stillness between two slow breaths is no pause.
                lost[second] = last - first + 1 > breath_s and lowest < tuning.STOPPED
        here, window = at_usual_rate[first], windows.nearest(first)
        return here < 0.5 and here < moved(first) / 2 and is_usual(window, window)

    return lost, stale


def _over_history(windows: Windows, values: Array) -> Array:
    """The median of the known (row, window) values."""
    reach = tuning.HISTORY_S // tuning.HOP_S
    return moving_median(windows.timeline.backend, values, windows.sitting, reach)


def _short_power(series: Series, usual: Array) -> Array:
    """(row, every other second) power at the usual line, over a few usual breaths."""
    windows, timeline = series.windows, series.windows.timeline
    backend = timeline.backend
    short, gain = ShortWindow.of(windows), backend.constant(undifferenced)
    power = backend.xp.empty((len(ROWS), timeline.seconds // 2), dtype=np.float32)

    @each(backend, timeline.seconds // 2)
    def _fill(period: int) -> None:
        window = windows.nearest(2 * period)
        if window < 0 or np.isnan(usual[RATE, window]):
            for row in ROWS:
                power[row, period] = np.nan
            return
        span, line = short.span(period, usual[RATE, window]), bin_of(usual[LINE, window])

        def of_row(row: int) -> float:
            return short.power(lambda k: series.change[row, span.start + k], len(span), line)

        for row in range(len(ROWS)):
            power[row, period] = of_row(row) * gain[line]

    return power
