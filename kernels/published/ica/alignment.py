"""Bring the channels to the same instants, as the publication's mixing matrix assumes.

A sensor lights its LEDs in turn. A channel that is a few milliseconds late holds some of the
pulse's own derivative, which a separation would take for a second source.
"""

import numpy as np

from ...backend import Array
from ...loops import each
from ...loops.library import clip, operation, single
from ...timeline import PERIOD, Timeline, Windows

_LONGEST_DELAY = 3.0
"""In samples: 48 ms, a whole turn of the LEDs at 21 Hz."""
_STEADY_S = 8
"""A sensor's delay is fixed, while what motion adds to one window's estimate is not."""


def delays(timeline: Timeline, slopes: Array, windows: Windows) -> Array:
    """(channel - 1, second): the samples by which each further channel lags the first.

    It is the peak of the cosine through their cross-correlation at lags of -1, 0 and 1.
    """
    backend, x, others = timeline.backend, slopes[0], slopes[1:]

    @each(backend, len(others), len(windows))
    def by_window(channel: int, window: int) -> float:
        y = others[channel]
        level = odd = bend = single(0)
        # In this form a window's ends add nothing to the delay of proportional channels.
        for n in range(windows.start[window], windows.stop[window] - 1):
            level = operation("sum", level, x[n] * y[n])
            odd = operation("sum", odd, x[n] * y[n + 1] - x[n + 1] * y[n])
            bend = operation("sum", bend, (x[n + 1] - x[n]) * (y[n + 1] - y[n]))
        if not 0 < bend < 2 * level:
            return np.nan
        fall = bend / (2 * level)
        sine = np.sqrt(fall * (2 - fall))
        return np.arctan2(odd, 2 * level * sine) / np.arctan2(sine, 1 - fall)

    @each(backend, len(others), len(windows))
    def usual(channel: int, second: int) -> float:
        delay = timeline.usual(by_window[channel], second, _STEADY_S)
        return clip(delay, -_LONGEST_DELAY, _LONGEST_DELAY)

    return usual


def aligned(timeline: Timeline, signal: Array, delay: Array) -> Array:
    """(channel, sample), with each further channel read later by its delay, along a cubic."""
    last = signal.shape[1] - 1

    @each(timeline.backend, len(signal), timeline.seconds // 2, PERIOD)
    def moved(channel: int, period: int, sample: int) -> float:
        shift = timeline.of_period(delay[channel - 1], period) if channel else single(0)
        row, t = signal[channel], shift - np.floor(shift)
        n = clip(period * PERIOD + sample + int(np.floor(shift)), 1, last - 2)
        a, b, c, d = row[n - 1], row[n], row[n + 1], row[n + 2]
        bend = (2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)
        return b + t * (c - b) - t * (1 - t) * bend / 6

    return moved.reshape(signal.shape)
