"""Numba twin of `spectra.short_time`: a radix-4 FFT with one window in each lane of a vector.

SciPy's takes three times as long here. It is built for the narrowest vectors, gives bins that are
not wanted, and needs every window copied in and out.
"""

from typing import Any

import numpy as np

from ..jit import in_order, inline
from .spectra import BINS, FFT_SIZE
from .vectors_cpu import LANES, aligned, load, multiply_add, number, store, transpose, zeros

Complex = tuple[Any, Any]

_POINTS = FFT_SIZE // 2
"""Even and odd samples are transformed together, as the two parts of this many complex ones."""
_TURNS = np.exp(-2j * np.pi * np.arange(FFT_SIZE) / FFT_SIZE).astype(np.complex64).view(np.float32)
_PLACES = np.arange(_POINTS).reshape(4, 4, 4, 4).T.ravel()
"""Where the transform leaves each bin: at its number with the digits reversed, in base four."""


@in_order
def transform(
    signal: np.ndarray, start: np.ndarray, stop: np.ndarray, tapers: np.ndarray
) -> np.ndarray:
    result = np.empty((len(signal), 2, len(start), BINS), dtype=np.float32)
    # A window that repeats the one before is copied from it.
    fresh, count = np.empty(len(start) + 1, dtype=np.int64), 0
    for window in range(len(start)):
        if window == 0 or start[window] != start[window - 1] or stop[window] != stop[window - 1]:
            fresh[count] = window
            count += 1
    fresh[count] = len(start)
    by_window, by_lane = aligned(LANES * FFT_SIZE), aligned(LANES * FFT_SIZE)
    for channel in range(len(signal)):
        for first in range(0, count, LANES):
            for lane in range(LANES):
                window = fresh[min(first + lane, count - 1)]
                sample, length = (
                    channel * signal.shape[1] + start[window],
                    stop[window] - start[window],
                )
                _taper(signal, sample, length, tapers, by_window, lane * FFT_SIZE)
            for n in range(0, FFT_SIZE, LANES):
                transpose(by_window, n, FFT_SIZE, by_lane, n * LANES, LANES)
            _butterflies(by_lane)
            _untangle(by_lane, by_window)
            for n in range(0, 2 * BINS, LANES):
                transpose(by_window, n * LANES, LANES, by_lane, n, 2 * BINS)
            for lane in range(min(LANES, count - first)):
                for window in range(fresh[first + lane], fresh[first + lane + 1]):
                    for part in range(2):
                        bins = load(by_lane, (2 * lane + part) * BINS, BINS)
                        store(result, ((2 * channel + part) * len(start) + window) * BINS, bins)
    return result


@inline
def _taper(
    signal: np.ndarray, first: int, length: int, tapers: np.ndarray, frames: np.ndarray, to: int
) -> None:
    whole, taper = length - length % LANES, length * FFT_SIZE
    for n in range(0, whole, LANES):
        store(frames, to + n, load(signal, first + n, LANES) * load(tapers, taper + n, LANES))
    for n in range(whole, FFT_SIZE, LANES):
        store(frames, to + n, zeros(LANES))
    for n in range(whole, length):
        frames[to + n] = number(signal, first + n) * number(tapers, taper + n)


@in_order
def _butterflies(points: np.ndarray) -> None:
    span = _POINTS // 4
    while span:
        for offset in range(span):
            turn = offset * (FFT_SIZE // 4 // span)
            for n in range(offset, _POINTS, 4 * span):
                a, b = _get(points, n), _get(points, n + span)
                c, d = _get(points, n + 2 * span), _get(points, n + 3 * span)
                even, odd = (a[0] + c[0], a[1] + c[1]), (b[0] + d[0], b[1] + d[1])
                near, far = (a[0] - c[0], a[1] - c[1]), (b[1] - d[1], d[0] - b[0])
                _put(points, n, (even[0] + odd[0], even[1] + odd[1]))
                _put(points, n + span, _turned((near[0] + far[0], near[1] + far[1]), turn))
                _put(points, n + 2 * span, _turned((even[0] - odd[0], even[1] - odd[1]), 2 * turn))
                _put(points, n + 3 * span, _turned((near[0] - far[0], near[1] - far[1]), 3 * turn))
        span //= 4


@in_order
def _untangle(points: np.ndarray, bins: np.ndarray) -> None:
    """The real samples' spectrum: its real parts, and then its imaginary ones."""
    for k in range(BINS):
        own, mirrored = _get(points, _PLACES[k]), _get(points, _PLACES[-k])
        odd = _turned((own[1] + mirrored[1], mirrored[0] - own[0]), k)
        store(bins, k * LANES, (own[0] + mirrored[0] + odd[0]) * 0.5)
        store(bins, (BINS + k) * LANES, (own[1] - mirrored[1] + odd[1]) * 0.5)


@in_order
def _turned(value: Complex, turn: int) -> Complex:
    cosine, sine = number(_TURNS, 2 * turn), number(_TURNS, 2 * turn + 1)
    real, imaginary = value
    return multiply_add(real, cosine, imaginary * -sine), multiply_add(
        real, sine, imaginary * cosine
    )


@in_order
def _get(points: np.ndarray, n: int) -> Complex:
    return load(points, 2 * n * LANES, LANES), load(points, (2 * n + 1) * LANES, LANES)


@in_order
def _put(points: np.ndarray, n: int, value: Complex) -> None:
    store(points, 2 * n * LANES, value[0])
    store(points, (2 * n + 1) * LANES, value[1])
