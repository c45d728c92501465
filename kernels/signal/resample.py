"""Windowed-sinc resampling from any rate to a multiple of the working rate."""

import numpy as np

from ..backend import Array, Backend
from ..loops import Settled, each
from ..timeline import PERIOD
from .filters import product

_PHASES = 512
_LOBES = 6


def reach(step: float) -> int:
    """Source samples read on each side of an output; ``step`` is source samples an output."""
    return int(np.ceil(_LOBES * max(step, 1.0) / 4)) * 4


def _phase_table(step: float) -> np.ndarray:
    half = reach(step)
    distance = np.arange(1 - half, half + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(8.0 * np.sqrt(np.clip(1 - (distance / half) ** 2, 0, 1)))
    table = np.sinc(0.9 * distance / max(step, 1.0)) * window
    return (table / table.sum(axis=1, keepdims=True)).astype(np.float32)


def resample(backend: Backend, source: Array, origin: Array, step: float) -> Array:
    """Resample (channel, sample) float32 to (channel, len(origin) * PERIOD).

    Output sample ``PERIOD * k + j`` lies at source position ``origin[0, k] + origin[1, k] +
    j * step``. The whole and fractional parts come apart so that rounding does not depend on
    where in a batch a block lies. If a period is a whole number of source samples, the origins
    must be whole too. The caller keeps `reach` samples around every position.
    """
    if abs(PERIOD * step - round(PERIOD * step)) < 1e-9 and not backend.on_device:
        return _by_periods(backend, source, origin, step)
    table = backend.constant(_phase_table, step)
    taps = Settled(table.shape[1])

    @each(backend, origin.shape[1], PERIOD)
    def places(period: int, sample: int) -> tuple[int, int]:
        place = int((origin[1, period] + sample * step) * _PHASES + 0.5)
        return int(origin[0, period]) + place // _PHASES + 1 - taps // 2, place % _PHASES

    first, phase = (values.ravel() for values in places)

    @each(backend, len(source), len(first))
    def resampled(channel: int, sample: int) -> float:
        start, weights = first[sample], table[phase[sample]]
        return sum(source[channel, start + tap] * weights[tap] for tap in range(taps))

    return resampled


def _by_periods(backend: Backend, source: Array, origin: Array, step: float) -> Array:
    """Where the phases repeat with the period, one banded matrix resamples every period."""
    matrix, before = backend.constant(_period_matrix, step), reach(step) - 1
    starts = np.rint(origin[0] + origin[1]).astype(np.int64) - before
    if backend.compiled:
        from .filters_cpu import product as product_at

        starts = starts + source.shape[1] * np.arange(len(source))[:, None]
        return product_at(source.ravel(), starts.ravel(), matrix).reshape(len(source), -1)
    periods = source[:, starts[:, None] + np.arange(len(matrix))]
    return product(backend, periods, matrix).reshape(len(source), -1)


def _period_matrix(step: float) -> np.ndarray:
    table = _phase_table(step)
    whole, phase = np.divmod((np.arange(PERIOD) * step * _PHASES + 0.5).astype(int), _PHASES)
    matrix = np.zeros((whole[-1] + table.shape[1], PERIOD), dtype=np.float32)
    matrix[whole[:, None] + np.arange(table.shape[1]), np.arange(PERIOD)[:, None]] = table[phase]
    return matrix
