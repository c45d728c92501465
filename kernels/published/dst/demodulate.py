"""From the detector's time-multiplexed stream to one signal a wavelength: WO
2006/016948 [0054] to [0060].
"""

import numpy as np

from ...backend import Array, Backend
from ...signal.filters import low_pass_taps

_CUTOFF_HZ = 7.5
_KAISER_110_DB = 11.2


def demodulate(
    stream: Array, wavelengths: int, slot_samples: int, settling: int, *, shared_dark: bool
) -> Array:
    """A stream of whole cycles to (wavelength, cycle), with the ambient light taken off.

    Each LED's slot is followed by its own dark slot, or with ``shared_dark`` all by a single one.
    The first ``settling`` samples of every slot are dropped.
    """
    slots = wavelengths + 1 if shared_dark else 2 * wavelengths
    means = stream.reshape(-1, slots, slot_samples)[..., settling:].mean(axis=2).T
    return means[:-1] - means[-1] if shared_dark else means[::2] - means[1::2]


def decimation_taps(cycle_hz: float) -> np.ndarray:
    """The 7.5 Hz low-pass: 519 taps at 625 Hz, and as long in time at any other rate."""
    count = 2 * round(259 * cycle_hz / 625) + 1
    return low_pass_taps(_CUTOFF_HZ / cycle_hz, np.kaiser(count, _KAISER_110_DB))


def decimate(backend: Backend, signal: Array, cycle_hz: float, factor: int) -> Array:
    """Low-pass (channel, cycle) and keep every ``factor``-th cycle, from the first.

    The ends are continued at their last values. A NaN spoils the filter's length around it.
    """
    xp = backend.xp
    taps = decimation_taps(cycle_hz)
    half, count = len(taps) // 2, -(-signal.shape[1] // factor)
    index = xp.clip(xp.arange(-half, count * factor + half), 0, signal.shape[1] - 1)
    padded = xp.take(signal, index, axis=1)
    # One row a phase, so that each tap is a contiguous multiply-add.
    phases = [xp.ascontiguousarray(padded[:, phase::factor]) for phase in range(factor)]
    result = xp.zeros((signal.shape[0], count), dtype=xp.float64)
    for position, tap in enumerate(taps):
        shift, phase = divmod(position, factor)
        result += float(tap) * phases[phase][:, shift : shift + count]
    return result
