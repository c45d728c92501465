"""The saturation scan of WO 2006/016948 [0071] to [0084].

For a trial ratio r, ``r x[0] - x[1]`` is a reference that lacks any source of that ratio. Lagged
copies of it are fitted to ``x[0]``, and the energy that they leave peaks at each source's ratio.
The reference is linear in r, so one Gram matrix of the lagged channels serves every trial.
"""

from collections.abc import Iterator

import numpy as np

from ...backend import Array, Backend
from ...timeline import Windows, frames

_CUDA_THREADS = 128
_TINY = 1e-300


def scan_power(
    backend: Backend,
    pair: Array,
    windows: Windows,
    ratios: Array,
    lags: int,
    lag_step: int,
    damping: float,
) -> Array:
    """(window, trial) least ``|x[0] - A w|² + damping |x[0]|² |w|²`` for a (2, sample) ``pair``.

    Column k of A is the reference ``k * lag_step`` samples later. ``ratios`` is float64.
    """
    xp = backend.xp
    power = xp.empty((len(windows), len(ratios)), dtype=xp.float32)
    if backend.compiled:
        from .scan_cpu import scan

        scan(pair, windows.start, windows.stop, ratios, lags, lag_step, damping, power)
    elif backend.on_device:
        backend.launch(
            "scan", len(windows), _CUDA_THREADS,
            pair, pair.shape[1], windows.start, windows.stop, ratios, len(ratios), lags, lag_step,
            float(damping), power,
        )  # fmt: skip
    else:
        for rows in _pieces(backend, windows):
            gram = lagged_gram(
                backend, pair, _fitted(backend, windows[rows], lags, lag_step), lags, lag_step
            )
            power[rows] = _eliminate(_normal_equations(gram, ratios, damping))[-1][-1]
    return power


def bin_power(
    backend: Backend,
    pair: Array,
    windows: Windows,
    bins: list[Windows],
    ratios: Array,
    lags: int,
    lag_step: int,
    damping: float,
) -> Array:
    """(bin, window, trial) energy that the whole window's fit leaves in each bin ([0082])."""
    xp = backend.xp
    power = xp.empty((len(bins), len(windows), len(ratios)), dtype=xp.float32)
    for rows in _pieces(backend, windows):
        gram = lagged_gram(
            backend, pair, _fitted(backend, windows[rows], lags, lag_step), lags, lag_step
        )
        reduced = _eliminate(_normal_equations(gram, ratios, damping))
        weights: dict[int, Array] = {lags: -1.0}
        for i in reversed(range(lags)):
            weights[i] = (
                -sum(reduced[j][i] * weights[j] for j in range(i + 1, lags + 1)) / reduced[i][i]
            )
        for number, part in enumerate(bins):
            system = _normal_equations(
                lagged_gram(backend, pair, part[rows], lags, lag_step), ratios, damping
            )
            power[number, rows] = sum(
                (1 if i == j else 2) * weights[i] * weights[j] * system[i][j]
                for i in range(lags + 1)
                for j in range(i + 1)
            )
    return power


def adaptive_bin_power(
    backend: Backend,
    pair: Array,
    windows: Windows,
    bins: list[Windows],
    ratios: Array,
    lags: int,
    lag_step: int,
    damping: float,
) -> Array:
    """As `bin_power`, with the adaptive canceller of [0074]: normalised least mean squares."""
    xp = backend.xp
    power = xp.zeros((len(bins), len(windows), len(ratios)), dtype=xp.float32)
    trial = ratios.astype(xp.float32)
    for rows in _pieces(backend, windows):
        fitted = _fitted(backend, windows[rows], lags, lag_step)
        samples = frames(backend, pair, windows[rows]).transpose(0, 2, 1)[..., None]
        floor = np.float32(damping * lags) * (samples[0] ** 2).mean(axis=0) + np.float32(1e-30)
        taps = xp.zeros((lags, len(fitted), len(ratios)), dtype=xp.float32)
        for n in range(fitted.length):
            near = samples[:, n : n + lags * lag_step : lag_step]
            reference = trial * near[0] - near[1]
            error = near[0, 0] - (taps * reference).sum(axis=0)
            # A small step: a large one would chase the pulse itself and flatten the peaks.
            taps += reference * (np.float32(0.05) * error / (floor + (reference**2).sum(axis=0)))
            at = fitted.start + n
            for number, part in enumerate(bins):
                inside = (at >= part.start[rows]) & (at < part.stop[rows])
                power[number, rows] += inside[:, None] * error**2
    return power


def split_bins(
    backend: Backend, windows: Windows, span: int, count: int, lags: int, lag_step: int
) -> list[Windows]:
    """The last ``span`` fitted samples of each window, as ``count`` equal bins."""
    xp = backend.xp
    fitted = _fitted(backend, windows, lags, lag_step)
    width = xp.minimum(fitted.stop - fitted.start, span) // count
    longest = min(fitted.length, span) // count
    return [
        Windows(fitted.stop - (count - k) * width, fitted.stop - (count - k - 1) * width, longest)
        for k in range(count)
    ]


def _fitted(backend: Backend, windows: Windows, lags: int, lag_step: int) -> Windows:
    """The samples whose lagged copies all lie inside the window."""
    reach = (lags - 1) * lag_step
    stop = backend.xp.maximum(windows.stop - reach, windows.start)
    return Windows(windows.start, stop, windows.length - reach)


def _pieces(backend: Backend, windows: Windows) -> Iterator[slice]:
    size = max(len(windows), 1) if backend.on_device else 128
    return (slice(first, first + size) for first in range(0, len(windows), size))


def lagged_gram(backend: Backend, pair: Array, rows: Windows, lags: int, lag_step: int) -> Array:
    """(window, channel, lag, channel, lag) sums of products over each window's samples."""
    xp = backend.xp
    shifts = range(0, lags * lag_step, lag_step)
    longer = frames(
        backend, pair, Windows(rows.start, rows.stop + shifts[-1], rows.length + shifts[-1])
    )
    columns = xp.stack(
        [channel[:, k : k + rows.length] for channel in longer for k in shifts], axis=1
    )
    columns = columns.astype(xp.float64) * (
        xp.arange(rows.length) < (rows.stop - rows.start)[:, None, None]
    )
    return xp.matmul(columns, columns.transpose(0, 2, 1)).reshape(-1, 2, lags, 2, lags)


def _normal_equations(gram: Array, ratios: Array, damping: float) -> list[list[Array]]:
    """The lower triangle of ``[A y]ᵀ[A y]`` with damping; each entry is (window, trial)."""
    gram = gram[..., None]
    lags = gram.shape[2]
    energy = gram[:, 0, 0, 0, 0]
    system = [
        [
            (ratios * gram[:, 0, i, 0, j] - (gram[:, 0, i, 1, j] + gram[:, 1, i, 0, j])) * ratios
            + (gram[:, 1, i, 1, j] + (damping * energy + _TINY) * (i == j))
            for j in range(i + 1)
        ]
        for i in range(lags)
    ]
    return [
        *system,
        [*(ratios * gram[:, 0, i, 0, 0] - gram[:, 1, i, 0, 0] for i in range(lags)), energy],
    ]


def _eliminate(system: list[list[Array]]) -> list[list[Array]]:
    """Symmetric Gaussian elimination. The last entry is then the residual energy."""
    for pivot in range(len(system) - 1):
        inverse = 1 / system[pivot][pivot]
        for i in range(pivot + 1, len(system)):
            factor = system[i][pivot] * inverse
            for j in range(pivot + 1, i + 1):
                system[i][j] = system[i][j] - factor * system[j][pivot]
    return system
