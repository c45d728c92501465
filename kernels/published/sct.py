"""The signal component transform of WO 03/001997."""

import numpy as np

from ..backend import Array, Backend
from ..loops import each
from ..loops.library import clip, operation, single
from ..timeline import RATE_HZ, Windows

_LOWEST_BPM, _HIGHEST_BPM = 4, 1200
_FIRST_STEP_BPM = 4
_FURTHEST_BPM = 15
"""How far the three rounds can go from the estimate."""
_DEPENDENT = 1e-10
"""A basis function adds nothing to its subset below this share of the strongest direction."""


def search(
    backend: Backend,
    signal: Array,
    windows: Windows,
    estimate_bpm: Array,
    searched: range = range(1),
    *,
    frequencies: int = 7,
    largest: bool = False,
) -> tuple[Array, Array]:
    """Figure 8: refine each window's estimate on the ``searched`` rows of (channel, sample).

    The first round tries an odd number of ``frequencies`` 4 bpm apart, and the next two halve the
    step. Returns the whole bpm that leaves the least remainder in those channels together, or that
    has the ``largest`` amplitude, and the (channel, window) energy of the component there. Both are
    NaN where the estimate is.
    """
    waves = backend.constant(_waves, windows.length)
    overlaps = backend.constant(_overlaps, windows.length)
    first_row, last_row = searched.start, searched.stop
    first_reach = frequencies // 2 * _FIRST_STEP_BPM

    def fit(channel: int, window: int, bpm: int) -> tuple[float, float]:
        """The energy and the squared amplitude of the least-squares sinusoid."""
        start = windows.start[window]
        count = windows.stop[window] - start
        along = across = single(0)
        for n in range(count):
            along = operation("sum", along, signal[channel, start + n] * waves[bpm, 0, n])
            across = operation("sum", across, signal[channel, start + n] * waves[bpm, 1, n])
        # Sine and cosine are not orthogonal over a window, as equation 8 assumes.
        cc, cs = overlaps[count, bpm, 0], overlaps[count, bpm, 1]
        ss = single(count) - cc
        determinant = max(cc * ss - cs * cs, 1e-6)
        a, b = (along * ss - across * cs) / determinant, (across * cc - along * cs) / determinant
        return a * along + b * across, a * a + b * b

    @each(backend, len(windows))
    def best_bpm(window: int) -> float:
        if np.isnan(estimate_bpm[window]):
            return np.nan
        lowest, highest = _LOWEST_BPM + _FURTHEST_BPM, _HIGHEST_BPM - _FURTHEST_BPM - 1
        best, best_merit = round(clip(estimate_bpm[window], lowest, highest)), single(-1)
        step, reach = _FIRST_STEP_BPM, first_reach
        while step:
            bpm, last = best - reach, best + reach
            while bpm <= last:
                merit = single(0)
                for channel in range(first_row, last_row):
                    removed, amplitude = fit(channel, window, bpm)
                    merit += amplitude if largest else removed
                if merit > best_merit:
                    best, best_merit = bpm, merit
                # A later round's middle is the best so far, which needs no second trial.
                bpm += step if step == _FIRST_STEP_BPM else 2 * step
            step = reach = step // 2
        return single(best)

    @each(backend, len(signal), len(windows))
    def energy(channel: int, window: int) -> float:
        bpm = best_bpm[window]
        return np.nan if np.isnan(bpm) else fit(channel, window, int(bpm))[0]

    return best_bpm, energy


def sinusoids(rates_bpm: np.ndarray, length: int) -> np.ndarray:
    """(rate, 2, sample) cosines and sines."""
    angle = 2 * np.pi * np.outer(rates_bpm, np.arange(length)) / (60 * RATE_HZ)
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


def _waves(length: int) -> np.ndarray:
    return sinusoids(np.arange(_HIGHEST_BPM), length).astype(np.float32)


def _overlaps(length: int) -> np.ndarray:
    """(n, bpm, 2): the sums of cos² and of cos sin over the first n samples."""
    cosine, sine = sinusoids(np.arange(_HIGHEST_BPM), length).transpose(1, 2, 0)
    sums = np.cumsum(np.stack([cosine**2, cosine * sine], axis=-1), axis=0)
    return np.pad(sums, ((1, 0), (0, 0), (0, 0))).astype(np.float32)


def transform(backend: Backend, rows: Array, basis: np.ndarray) -> tuple[Array, Array]:
    """Figures 9 to 11: project (..., sample) rows on each (index, function, sample) basis subset.

    Returns the magnitudes (..., index) of the components and of the remainders. The functions
    of a subset need not be orthogonal.
    """
    xp = backend.xp
    _, strength, directions = np.linalg.svd(basis, full_matrices=False)
    directions *= (strength > _DEPENDENT * strength.max(axis=1, keepdims=True))[..., None]
    rows = rows.astype(xp.float64)
    energy = (_inner_products(backend, rows, directions) ** 2).sum(axis=-1)
    total = (rows**2).sum(axis=-1, keepdims=True)
    return xp.sqrt(energy), xp.sqrt(xp.maximum(total - energy, 0))


def coefficients(backend: Backend, rows: Array, basis: np.ndarray) -> Array:
    """Equation 15: the signed (..., index, function) weight of each function in its component.

    Where a subset's functions depend on each other, these are the smallest weights that serve.
    """
    duals = np.linalg.pinv(basis, _DEPENDENT).transpose(0, 2, 1)
    return _inner_products(backend, rows.astype(backend.xp.float64), duals)


def _inner_products(backend: Backend, rows: Array, functions: np.ndarray) -> Array:
    flat = backend.upload(functions.reshape(-1, functions.shape[-1]).T)
    return backend.xp.matmul(rows, flat).reshape(*rows.shape[:-1], *functions.shape[:2])
