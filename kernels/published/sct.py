"""The signal component transform of WO 03/001997."""

import numpy as np

from ..backend import Array, Backend
from ..timeline import RATE_HZ, Windows, frames

_HIGHEST_BPM = 1200
_LOWEST_BPM = 4
_ROUNDS = ((4, 3), (2, 1), (1, 1))
"""(step in bpm, steps each way): figure 8's three rounds."""


def search(
    backend: Backend, signal: Array, windows: Windows, estimate_bpm: Array, *, largest: bool = False
) -> tuple[Array, Array]:
    """Refine each window's estimate on the first channel of (channel, sample).

    Returns the whole bpm that leaves the least remainder, or that has the ``largest`` amplitude,
    and the (channel, window) energy of the component there.
    """
    xp = backend.xp
    centre = xp.clip(xp.rint(estimate_bpm), _LOWEST_BPM + 15, _HIGHEST_BPM - 16).astype(xp.int32)
    waves = backend.constant(_waves, windows.length)
    energy = xp.empty((signal.shape[0], len(windows)), dtype=xp.float32)
    if backend.compiled:
        from .sct_cpu import search as compiled

        compiled(signal, windows.start, windows.stop, waves, largest, centre, energy)
    elif backend.on_device:
        backend.launch(
            "sct", len(windows), 32,
            signal, signal.shape[0], signal.shape[1], windows.start, windows.stop, len(windows),
            waves, windows.length, int(largest), centre, energy,
        )  # fmt: skip
    else:
        for first in range(0, len(windows), 256):
            rows = slice(first, first + 256)
            centre[rows], energy[:, rows] = _search(
                backend, signal, windows[rows], centre[rows], largest
            )
    return centre, energy


def _search(
    backend: Backend, signal: np.ndarray, windows: Windows, centre: np.ndarray, largest: bool
) -> tuple[np.ndarray, np.ndarray]:
    samples = frames(backend, signal, windows)
    waves = backend.constant(_waves, windows.length)
    overlaps = backend.constant(_overlaps, windows.length)

    def fit(rows: np.ndarray, bpm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Sine and cosine are not orthogonal over a window, as equation 8 assumes.
        along, across = np.einsum("...wn,wkn->k...w", rows, waves[bpm])
        cc, cs, ss = overlaps[:, bpm, windows.stop - windows.start]
        determinant = np.maximum(cc * ss - cs**2, 1e-6)
        a, b = (along * ss - across * cs) / determinant, (across * cc - along * cs) / determinant
        return a * along + b * across, a**2 + b**2

    for step, reach in _ROUNDS:
        trials = centre + step * np.arange(-reach, reach + 1)[:, None]
        merit = np.array([fit(samples[0], bpm)[largest] for bpm in trials])
        centre = np.take_along_axis(trials, merit.argmax(axis=0)[None], axis=0)[0]
    return centre, fit(samples, centre)[0]


def sinusoids(rates_bpm: np.ndarray, length: int) -> np.ndarray:
    """(rate, 2, sample) cosines and sines."""
    angle = 2 * np.pi * np.outer(rates_bpm, np.arange(length)) / (60 * RATE_HZ)
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


def _waves(length: int) -> np.ndarray:
    return sinusoids(np.arange(_HIGHEST_BPM), length).astype(np.float32)


def _overlaps(length: int) -> np.ndarray:
    """(3, bpm, n): the sums of cos², cos sin and sin² over the first n samples."""
    cosine, sine = sinusoids(np.arange(_HIGHEST_BPM), length).transpose(1, 0, 2)
    sums = np.cumsum([cosine**2, cosine * sine, sine**2], axis=-1)
    return np.pad(sums, ((0, 0), (0, 0), (1, 0))).astype(np.float32)


def transform(backend: Backend, rows: Array, basis: np.ndarray) -> tuple[Array, Array]:
    """Figures 9 to 11: project (..., sample) rows on each (index, function, sample) basis subset.

    Returns the magnitudes (..., index) of the components and of the remainders. The functions
    of a subset need not be orthogonal.
    """
    xp = backend.xp
    _, strength, directions = np.linalg.svd(basis, full_matrices=False)
    directions *= (strength > 1e-10 * strength.max(axis=1, keepdims=True))[..., None]
    rows = rows.astype(xp.float64)
    along = xp.matmul(rows, backend.upload(directions.reshape(-1, basis.shape[-1]).T))
    energy = (along.reshape(*rows.shape[:-1], *directions.shape[:2]) ** 2).sum(axis=-1)
    total = (rows**2).sum(axis=-1, keepdims=True)
    return xp.sqrt(energy), xp.sqrt(xp.maximum(total - energy, 0))
