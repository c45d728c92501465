"""The saturation scan of WO 2006/016948 [0071] to [0084].

For a trial ratio r, ``r x[0] - x[1]`` is a reference that lacks any source of that ratio. Lagged
copies of it are fitted to the selected signal, and the energy that they leave peaks at each
source's ratio. The reference is linear in r, so one Gram matrix of the lagged channels serves every
trial.

``rows`` are (2 or 3, sample). The selected signal of [0080] is the third, or else the first.
"""

from collections.abc import Iterator

import numpy as np

from ...backend import Array, Backend
from ...loops import each
from ...timeline import Windows, frames

_CUDA_THREADS = 128
_TINY = 1e-300


def selected_row(rows: Array) -> int:
    return 2 if len(rows) > 2 else 0


def scan_power(
    backend: Backend,
    rows: Array,
    windows: Windows,
    ratios: Array,
    lags: int,
    lag_step: int,
    damping: float,
) -> Array:
    """(window, trial) least ``|y - A w|² + damping |x[0]|² |w|²``, for the selected signal y.

    Column k of A is the reference ``k * lag_step`` samples later. ``ratios`` is float64.
    """
    xp = backend.xp
    power = xp.empty((len(windows), len(ratios)), dtype=xp.float32)
    if backend.compiled:
        from .scan_cpu import scan

        scan(
            rows, selected_row(rows), windows.start, windows.stop, ratios, lags, lag_step, damping,
            power,
        )  # fmt: skip
    elif backend.on_device:
        backend.launch(
            "scan", len(windows), _CUDA_THREADS,
            rows, rows.shape[1], selected_row(rows), windows.start, windows.stop,
            ratios, len(ratios), lags, lag_step, float(damping), power,
        )  # fmt: skip
    else:
        fitted = _fitted(backend, windows, lags, lag_step)
        for some in _pieces(backend, windows):
            gram = _lagged_gram(backend, rows, fitted[some], lags, lag_step)
            power[some] = _eliminate(_normal_equations(gram, ratios, damping))[-1][-1]
    return power


def fitted_weights(
    backend: Backend,
    rows: Array,
    windows: Windows,
    ratio: Array,
    lags: int,
    lag_step: int,
    damping: float,
) -> Array:
    """(window, lag): the w of [0081], at one float64 ratio for each window."""
    xp = backend.xp
    weights = xp.empty((len(windows), lags), dtype=xp.float32)
    fitted = _fitted(backend, windows, lags, lag_step)
    for some in _pieces(backend, windows):
        gram = _lagged_gram(backend, rows, fitted[some], lags, lag_step)
        solved = _solve(_normal_equations(gram, ratio[some, None], damping))
        weights[some] = xp.concatenate(solved, axis=1)
    return weights


def bin_power(
    backend: Backend,
    rows: Array,
    windows: Windows,
    bins: Windows,
    ratios: Array,
    lags: int,
    lag_step: int,
    damping: float,
) -> Array:
    """(bin, window, trial) energy that the whole window's fit leaves in each bin ([0082])."""
    xp = backend.xp
    power = xp.empty((len(bins), len(windows), len(ratios)), dtype=xp.float32)
    fitted = _fitted(backend, windows, lags, lag_step)
    for some in _pieces(backend, windows):
        gram = _lagged_gram(backend, rows, fitted[some], lags, lag_step)
        weights = [*_solve(_normal_equations(gram, ratios, damping)), -1.0]
        for number in range(len(bins)):
            gram = _lagged_gram(backend, rows, bins[number][some], lags, lag_step)
            system = _normal_equations(gram, ratios, damping)
            power[number, some] = sum(
                (1 if i == j else 2) * weights[i] * weights[j] * system[i][j]
                for i in range(lags + 1)
                for j in range(i + 1)
            )
    return power


def adaptive_bin_power(
    backend: Backend,
    rows: Array,
    windows: Windows,
    bins: Windows,
    ratios: Array,
    lags: int,
    lag_step: int,
    damping: float,
) -> Array:
    """As `bin_power`, with the adaptive canceller of [0074]: normalised least mean squares."""
    xp = backend.xp
    power = xp.zeros((len(bins), len(windows), len(ratios)), dtype=xp.float32)
    trial = ratios.astype(xp.float32)
    for some in _pieces(backend, windows):
        fitted = _fitted(backend, windows[some], lags, lag_step)
        samples = frames(backend, rows, windows[some]).transpose(0, 2, 1)[..., None]
        floor = np.float32(damping * lags) * (samples[0] ** 2).mean(axis=0) + np.float32(1e-30)
        taps = xp.zeros((lags, len(fitted), len(ratios)), dtype=xp.float32)
        for n in range(fitted.length):
            near = samples[:, n : n + lags * lag_step : lag_step]
            reference = trial * near[0] - near[1]
            error = near[selected_row(rows), 0] - (taps * reference).sum(axis=0)
            # A small step: a large one would chase the pulse itself and flatten the peaks.
            taps += reference * (np.float32(0.05) * error / (floor + (reference**2).sum(axis=0)))
            at = fitted.start + n
            inside = (at >= bins.start[:, some]) & (at < bins.stop[:, some])
            power[:, some] += inside[..., None] * error**2
    return power


def split_bins(
    backend: Backend, windows: Windows, span: int, count: int, lags: int, lag_step: int
) -> Windows:
    """The last ``span`` fitted samples of each window as ``count`` equal bins: (bin, window)."""
    start, stop, reach = windows.start, windows.stop, (lags - 1) * lag_step

    @each(backend, count, len(windows))
    def ends(bin: int, window: int) -> tuple[int, int]:
        last = max(stop[window] - reach, start[window])
        width = min(last - start[window], span) // count
        return last - (count - bin) * width, last - (count - bin - 1) * width

    return Windows(ends[0], ends[1], min(windows.length - reach, span) // count)


def _fitted(backend: Backend, windows: Windows, lags: int, lag_step: int) -> Windows:
    """The samples whose lagged copies all lie inside the window."""
    reach = (lags - 1) * lag_step
    stop = backend.xp.maximum(windows.stop - reach, windows.start)
    return Windows(windows.start, stop, windows.length - reach)


def _pieces(backend: Backend, windows: Windows) -> Iterator[slice]:
    size = max(len(windows), 1) if backend.on_device else 128
    return (slice(first, first + size) for first in range(0, len(windows), size))


def _lagged_gram(backend: Backend, rows: Array, over: Windows, lags: int, lag_step: int) -> Array:
    """(window, row, lag, row, lag) sums of products over each window's samples."""
    xp = backend.xp
    shifts = range(0, lags * lag_step, lag_step)
    longer = frames(
        backend, rows, Windows(over.start, over.stop + shifts[-1], over.length + shifts[-1])
    )
    columns = xp.stack([row[:, k : k + over.length] for row in longer for k in shifts], axis=1)
    columns = columns.astype(xp.float64) * (
        xp.arange(over.length) < (over.stop - over.start)[:, None, None]
    )
    gram = xp.matmul(columns, columns.transpose(0, 2, 1))
    return gram.reshape(-1, len(rows), lags, len(rows), lags)


def _normal_equations(gram: Array, ratios: Array, damping: float) -> list[list[Array]]:
    """The lower triangle of ``[A y]ᵀ[A y]`` with damping; each entry is (window, trial)."""
    gram = gram[..., None]
    lags, y = gram.shape[2], selected_row(gram[0])
    energy = gram[:, 0, 0, 0, 0]
    system = [
        [
            (ratios * gram[:, 0, i, 0, j] - (gram[:, 0, i, 1, j] + gram[:, 1, i, 0, j])) * ratios
            + (gram[:, 1, i, 1, j] + (damping * energy + _TINY) * (i == j))
            for j in range(i + 1)
        ]
        for i in range(lags)
    ]
    target = [ratios * gram[:, 0, i, y, 0] - gram[:, 1, i, y, 0] for i in range(lags)]
    return [*system, [*target, gram[:, y, 0, y, 0]]]


def _solve(system: list[list[Array]]) -> list[Array]:
    """Each lag's weight, from the `_normal_equations`."""
    reduced, lags = _eliminate(system), len(system) - 1
    weights: dict[int, Array] = {}
    for i in reversed(range(lags)):
        known = sum(reduced[j][i] * weights[j] for j in range(i + 1, lags))
        weights[i] = (reduced[lags][i] - known) / reduced[i][i]
    return [weights[i] for i in range(lags)]


def _eliminate(system: list[list[Array]]) -> list[list[Array]]:
    """Symmetric Gaussian elimination. The last entry is then the residual energy."""
    for pivot in range(len(system) - 1):
        inverse = 1 / system[pivot][pivot]
        for i in range(pivot + 1, len(system)):
            factor = system[i][pivot] * inverse
            for j in range(pivot + 1, i + 1):
                system[i][j] = system[i][j] - factor * system[j][pivot]
    return system
