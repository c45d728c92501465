"""QRS detection with the Gaussian-derivative filter: WO 03/022141 [0095] and [0099]."""

from ..backend import Array, Backend
from ..loops import each
from ..signal import peaks
from ..signal.filters import convolve, gaussian_taps, slope
from ..signal.moving import moving_median
from ..timeline import RATE_HZ, Timeline

OVERSAMPLING = 4
"""An ECG is analysed at this multiple of the working rate."""

_ECG_HZ = OVERSAMPLING * RATE_HZ
_T_WAVE_S = 0.36
_HALF_WIDTH = round(0.06 * _ECG_HZ)


def find_qrs(timeline: Timeline, ecg: Array) -> tuple[Array, Array]:
    """Each complex's position in working-rate samples, and its run. Polarity does not matter."""
    backend = timeline.backend
    xp = backend.xp
    steepness = xp.abs(convolve(backend, slope(backend, ecg), gaussian_taps, 0.009 * _ECG_HZ))
    # Merges the complex's rise and fall into one hump.
    energy = convolve(backend, steepness, gaussian_taps, 0.03 * _ECG_HZ)
    index = peaks.local_maxima(backend, energy, 1e-9)
    index = index[xp.flatnonzero(timeline.run_at(index // OVERSAMPLING) >= 0)]
    run = timeline.run_at(index // OVERSAMPLING)
    # Nothing follows within the refractory time; T waves come soon and are less steep.
    rules = [(0.22 * _ECG_HZ, 1.0, 1.0), (0.45 * _ECG_HZ, 0.55, 0.55), (1.2 * _ECG_HZ, 0.2, 0.2)]
    kept = xp.flatnonzero(peaks.unrivalled(backend, index, energy[index], run, rules, 8))
    height = energy[index[kept]]
    kept = kept[xp.flatnonzero(height > 0.35 * moving_median(backend, height, run[kept], 8))]
    kept = kept[xp.flatnonzero(~_is_t_wave(backend, ecg, index[kept], run[kept]))]
    return peaks.refined(backend, energy, index[kept]) / OVERSAMPLING, run[kept]


def _is_t_wave(backend: Backend, ecg: Array, index: Array, run: Array) -> Array:
    """Pan and Tompkins's test: it comes soon after another, and is not half as steep.

    A tall, peaked T wave has a complex's energy, so this goes by the unfiltered slope.
    """

    def steepest(item: int) -> float:
        near = range(max(index[item] - _HALF_WIDTH, 1), min(index[item] + _HALF_WIDTH, len(ecg)))
        return max(abs(ecg[sample] - ecg[sample - 1]) for sample in near)

    @each(backend, len(index))
    def is_t_wave(item: int) -> bool:
        follows = item > 0 and run[item - 1] == run[item]
        soon = follows and index[item] - index[item - 1] < _T_WAVE_S * _ECG_HZ
        return soon and 2 * steepest(item) < steepest(item - 1)

    return is_t_wave
