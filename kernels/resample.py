"""Windowed-sinc resampling from any rate to a multiple of the working rate."""

import numpy as np

from .backend import Array, Backend
from .timeline import PERIOD

_PHASES = 512
_LOBES = 6


def reach(step: float) -> int:
    """Source samples read on each side of an output; ``step`` is source samples an output."""
    return int(np.ceil(_LOBES * max(step, 1.0) / 4)) * 4


def _phase_table(step: float) -> np.ndarray:
    half = reach(step)
    distance = np.arange(1 - half, half + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(8.0 * np.sqrt(np.clip(1 - (distance / half) ** 2, 0, 1)))
    table = np.sinc(0.9 * distance / max(step, 1.0)) * window
    return (table / table.sum(axis=1, keepdims=True)).astype(np.float32)


def resample(backend: Backend, source: Array, origin: Array, step: float) -> Array:
    """Resample (channel, sample) float32 to (channel, len(origin) * PERIOD).

    Output sample ``PERIOD * k + j`` lies at source position ``origin[0, k] + origin[1, k] +
    j * step``. The whole and fractional parts come apart so that rounding does not depend on
    where in a batch a block lies. The caller keeps `reach` samples around every position.
    """
    xp = backend.xp
    table = backend.constant(_phase_table, step)
    channels, count = source.shape[0], origin.shape[1] * PERIOD
    if backend.compiled:
        from .resample_cpu import resample as compiled

        return compiled(source, origin, step, table, PERIOD)
    if backend.on_device:
        result = xp.empty((channels, count), dtype=xp.float32)
        backend.launch(
            "resample", -(-count // 256), 256,
            source, channels, source.shape[1], origin, origin.shape[1], PERIOD, step,
            table, _PHASES, table.shape[1], result,
        )  # fmt: skip
        return result
    offset = origin[1][:, None] + xp.arange(PERIOD) * step
    whole = xp.floor(offset)
    phase = ((offset - whole) * _PHASES + 0.5).astype(xp.int64).ravel()
    first = (whole + origin[0][:, None]).astype(xp.int64).ravel() + 1 - table.shape[1] // 2
    result = xp.zeros((channels, count), dtype=xp.float32)
    for tap, weights in enumerate(table.T):
        result += xp.take(source[:, tap:], first, axis=1) * weights[phase]
    return result
