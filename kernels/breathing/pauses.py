"""Where the modulation is lost, against the patient's own depth of breathing."""

import numpy as np

from ..backend import TINY, Array
from ..moving import spread
from . import tuning
from .rate import Rhythm
from .series import SERIES_HZ
from .spectra import Spectra, difference_gain, tapered, windows

_BREATHS = 2.5
"""In the short window. With fewer, a vascular wave leaks in."""
_SHORTEST_S = 8


def depth(spectra: Spectra, change: Array, rhythm: Rhythm) -> tuple[Array, Array]:
    """The depth in each window's middle against the patient's own, and the usual seconds a breath.

    Both are NaN where no plain breathing is near.
    """
    xp = spectra.timeline.backend.xp
    plain = rhythm.found & (rhythm.clarity > tuning.CLEAR)

    def usual(values: Array) -> Array:
        return spectra.usual(xp.where(plain, values, np.nan))

    rate, line = usual(xp.stack([rhythm.rate, rhythm.line]))
    power = _short_power(spectra, change, rate, line)
    own = usual(power)
    # A row has its say by how steadily it shows the breathing.
    weight = 1 / (usual(xp.abs(power - own)) / (own + TINY) + 0.1)
    weight *= (own > spectra.least) * usual(rhythm.weight) ** 2
    # Breathing that has only changed its rate goes on.
    now = spectra.at(spectra.power, rhythm.line)
    power = xp.where(plain & (xp.abs(rhythm.rate / rate - 1) > 0.25), now, power)
    return (weight * xp.sqrt(power / (own + TINY))).sum(axis=0) / weight.sum(axis=0), 60 / rate


def _short_power(spectra: Spectra, change: Array, rate: Array, line: Array) -> Array:
    """(row, window) power at the ``line``, over a few breaths of that ``rate``."""
    backend = spectra.timeline.backend
    xp = backend.xp
    rate, line = (xp.where(each > 0, each, 15) for each in (rate, line))
    seconds = xp.clip(_BREATHS * 60 / rate, _SHORTEST_S, tuning.WINDOW_S)
    longest = tuning.WINDOW_S * SERIES_HZ
    spans = windows(spectra.timeline, 2 * (seconds * SERIES_HZ / 2).astype(xp.int32), longest)
    rows = tapered(backend, change, spans)
    angle = line[:, None] * (xp.arange(longest, dtype=xp.float32) * (2 * np.pi / 60 / SERIES_HZ))
    real, imaginary = ((rows * wave(angle)).sum(axis=-1) for wave in (xp.cos, xp.sin))
    return (real * real + imaginary * imaginary) / difference_gain(backend, line) ** 2


def stopped(spectra: Spectra, depth: Array, period_s: Array, pulsing: Array) -> Array:
    """From one value a second. A window sees half the depth when half of it lies in a pause."""
    backend = spectra.timeline.backend
    xp = backend.xp
    shallow = (depth < 0.5) & pulsing
    stretch = xp.cumsum(~shallow)
    first, last = (xp.searchsorted(stretch, stretch, side=side) for side in ("left", "right"))
    # The stillness between two slow breaths is no pause.
    return spread(backend, (depth < tuning.STOPPED) & (last - first > period_s), shallow)
