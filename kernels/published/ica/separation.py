"""Principal components, then independent ones, for any number of channels ([36], [39])."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...backend import TINY, Array, Backend
from ...timeline import Windows, frames
from .steps import ALGORITHMS

ONE_SOURCE = 1e-4
"""A component with less than this share of the power is noise that whitening would amplify."""
CLEAN_PULSE_SKEW, BESIDE_CLEAN_PULSE = 0.7, 0.015
"""A first component so skewed is the pulse already, and the others need this share of its power.
Less is mostly the pulse's own doing, as when the saturation changes or its shape differs between
wavelengths. That is not independent of the pulse, and a rotation would split the pulse in two."""
MOST_OF_CHANNEL = 0.9
"""A source so skewed that has this share of the first channel's power is the pulse, even beside
a glitch that is more skewed still."""
_ROTATING_SWEEPS = 4
_JOINT_SWEEPS = 16
"""More, as a joint step goes only part of the way to its pair's best."""
_WINDOWS_IN_CACHE = 128


@dataclass(frozen=True)
class Separation:
    """For each window. The pulse is component 0, and the rest follow by falling skewness.

    Each has unit variance and adds to the first channel. One that is too weak to separate comes
    last, with no skewness and an unmixing row of zeros.
    """

    mixing: Array
    """(window, channel, component)."""
    unmixing: Array
    """(window, component, channel)."""
    skewness: Array
    """(window, component)."""


def with_lags(backend: Backend, signal: Array, lags: tuple[int, ...]) -> Array:
    """The channels, followed by copies delayed by each of ``lags`` samples ([41])."""
    xp = backend.xp
    return xp.concatenate([signal, *(xp.roll(signal, lag, axis=-1) for lag in lags)])


def separate(
    backend: Backend,
    signal: Array,
    windows: Windows,
    components: int,
    order: int,
    algorithm: str = "cumulants",
) -> Separation:
    """Separate (channel, sample) slopes by sweeps of one of `ALGORITHMS` over every pair of
    components. ``order`` is that of the cumulants, 3 or 4.
    """
    xp = backend.xp
    size = max(len(windows), 1) if backend.on_device else _WINDOWS_IN_CACHE
    pieces = [
        _separate(backend, signal, windows[first : first + size], components, order, algorithm)
        for first in range(0, len(windows), size)
    ]
    return Separation(*(xp.concatenate(list(parts)) for parts in zip(*pieces, strict=True)))


def _separate(
    backend: Backend, signal: Array, windows: Windows, components: int, order: int, algorithm: str
) -> tuple[Array, Array, Array]:
    xp = backend.xp
    rows, count = _centred(backend, signal, windows)
    colouring, whitening, live = _principal_components(backend, rows, count, components)
    sources, unmixing, mixing = (
        list(xp.ascontiguousarray(each.transpose(1, 0, 2)))
        for each in (xp.matmul(whitening, rows), whitening, colouring)
    )
    for _ in range(_sweeps(algorithm, components)):
        for i, j in combinations(range(components), 2):
            step = ALGORITHMS[algorithm](backend, sources[i], sources[j], count, order)
            a, b, c, d = (
                xp.where(live[:, i] & live[:, j], entry, np.float32(identity))[:, None]
                for entry, identity in zip(step, (1, 0, 0, 1), strict=True)
            )
            for each in (sources, unmixing):
                each[i], each[j] = a * each[i] + b * each[j], c * each[i] + d * each[j]
            determinant = a * d - b * c
            mixing[i], mixing[j] = (
                (d * mixing[i] - c * mixing[j]) / determinant,
                (a * mixing[j] - b * mixing[i]) / determinant,
            )

    columns = xp.stack(mixing, axis=2)
    sign = 1 - 2 * (columns[:, 0] < 0).astype(xp.float32)
    skew = xp.stack([(x * x * x).sum(axis=1) / count for x in sources], axis=1) * sign
    power = columns[:, 0] ** 2
    clean = (skew > CLEAN_PULSE_SKEW) & (power > MOST_OF_CHANNEL * power.sum(axis=1)[:, None])
    rank = xp.argsort(xp.where(clean, -np.inf, xp.where(live, -skew, np.inf)), axis=1)
    return (
        xp.take_along_axis(columns * sign[:, None], rank[:, None], axis=2),
        xp.take_along_axis(xp.stack(unmixing, axis=1) * sign[..., None], rank[..., None], axis=1),
        xp.take_along_axis(skew, rank, axis=1),
    )


def _sweeps(algorithm: str, components: int) -> int:
    if algorithm == "joint":
        return _JOINT_SWEEPS
    return 1 if components == 2 else _ROTATING_SWEEPS


def _centred(backend: Backend, signal: Array, windows: Windows) -> tuple[Array, Array]:
    """(window, channel, sample) less each mean, with zeros after its end; and each length."""
    xp = backend.xp
    length = windows.stop - windows.start
    count = xp.maximum(length, 1).astype(xp.float32)
    rows = frames(backend, signal, windows)
    rows -= (rows.sum(axis=-1) / count)[..., None] * (xp.arange(windows.length) < length[:, None])
    return xp.ascontiguousarray(rows.transpose(1, 0, 2)), count


def _principal_components(
    backend: Backend, rows: Array, count: Array, components: int
) -> tuple[Array, Array, Array]:
    """Claim 8: each component's weights in the channels and from them, both (window, component,
    channel), and whether it is strong enough to separate.
    """
    xp = backend.xp
    precise = rows.astype(xp.float64)
    covariance = xp.matmul(precise, precise.transpose(0, 2, 1)) / count[:, None, None]
    power, axes = xp.linalg.eigh(covariance)
    power, axes = power[:, ::-1][:, :components], axes.transpose(0, 2, 1)[:, ::-1][:, :components]
    size = xp.sqrt(xp.maximum(power, TINY))[..., None]
    first = xp.matmul(axes[:, :1] / size[:, :1], precise)[:, 0]
    skew = (first * first * first).sum(axis=1) / count * xp.sign(axes[:, 0, 0])
    least = xp.where(skew > CLEAN_PULSE_SKEW, BESIDE_CLEAN_PULSE, ONE_SOURCE)
    live = power > least[:, None] * power[:, :1]
    whitening = axes / size * live[..., None]
    return (axes * size).astype(xp.float32), whitening.astype(xp.float32), live
