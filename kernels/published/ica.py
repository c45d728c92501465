"""Blind source separation by PCA and higher-order cumulants: WO 03/039340."""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from ..backend import Array, Backend
from ..signal.filters import product
from ..signal.peaks import vertex
from ..timeline import Windows, frames

_ONE_SOURCE = 1e-4
"""A component with less than this share of the power is noise that whitening would amplify."""
_ANGLES = 48
_SWEEPS = 4
_TINY = 1e-30


def pulse_ratio(backend: Backend, pair: Array, windows: Windows) -> tuple[Array, Array]:
    """For (2, sample) slopes, each window's pulse in the second channel over that in the first,
    and the pulse's skewness.

    With whitened z = u + iv, the sum of squared third cumulants is greatest at the angle
    ``arg(E[z³] E[z² z*]) / 4``, so two channels need no iteration.
    """
    xp = backend.xp
    gain, first, second, uuu, uuv, uvv, vvv = _pair_moments(backend, pair, windows)
    first, second = xp.sqrt(first) + 1e-15, xp.sqrt(second) + 1e-15
    uuu, uuv = uuu / first / first / first, uuv / first / first / second
    uvv, vvv = uvv / first / second / second, vvv / second / second / second
    angle = (xp.arctan2(3 * uuv - vvv, uuu - 3 * uvv) + xp.arctan2(uuv + vvv, uuu + uvv)) / 4
    # Both components, each signed so that it adds to the first channel.
    angles = (xp.stack([angle, angle + np.pi / 2]) + np.pi / 2) % np.pi - np.pi / 2
    angles = angles * (second**2 > _ONE_SOURCE * first**2)
    c, s = xp.cos(angles), xp.sin(angles)
    skew = c * c * (c * uuu + 3 * s * uuv) + s * s * (3 * c * uvv + s * vvv)
    later = skew[1] > skew[0]
    ratio = gain + second / first * xp.tan(xp.where(later, angles[1], angles[0]))
    return ratio, xp.where(later, skew[1], skew[0])


def _pair_moments(backend: Backend, pair: Array, windows: Windows) -> Array:
    """(7, window): the regression gain g, then the moments u², v², u³, u²v, uv², v³ of the centred
    u = pair[0] and v = pair[1] - g u. Taking out g first keeps float32 exact enough at rest.
    """
    xp = backend.xp
    result = xp.empty((7, len(windows)), dtype=xp.float32)
    if backend.compiled:
        from .ica_cpu import pair_moments

        pair_moments(pair, windows.start, windows.stop, result)
    elif backend.on_device:
        backend.launch(
            "ica", len(windows), 32,
            pair, pair.shape[1], windows.start, windows.stop, len(windows), result,
        )  # fmt: skip
    else:
        for first in range(0, len(windows), 256):
            rows = slice(first, first + 256)
            (u, v), count = _centred(backend, pair, windows[rows])
            uu = u * u
            gain = (u * v).sum(axis=1) / (uu.sum(axis=1) + _TINY)
            v -= gain[:, None] * u
            vv = v * v
            result[0, rows] = gain
            result[1:, rows] = [
                p.sum(axis=1) / count for p in (uu, vv, uu * u, uu * v, u * vv, v * vv)
            ]
    return result


def _centred(backend: Backend, signal: Array, windows: Windows) -> tuple[Array, Array]:
    xp = backend.xp
    length = windows.stop - windows.start
    count = xp.maximum(length, 1).astype(xp.float32)
    rows = frames(backend, signal, windows)
    rows -= (rows.sum(axis=-1) / count)[..., None] * (xp.arange(windows.length) < length[:, None])
    return rows, count


@dataclass(frozen=True)
class Separation:
    """For each window. The pulse is component 0, and the rest follow by falling skewness."""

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
    backend: Backend, signal: Array, windows: Windows, components: int, order: int
) -> Separation:
    """Separate (channel, sample) slopes by Jacobi sweeps on the cumulants of ``order`` 3 or 4."""
    xp = backend.xp
    size = max(len(windows), 1) if backend.on_device else 128
    pieces = [
        _separate(backend, signal, windows[first : first + size], components, order)
        for first in range(0, len(windows), size)
    ]
    return Separation(*(xp.concatenate(list(parts)) for parts in zip(*pieces, strict=True)))


def _separate(
    backend: Backend, signal: Array, windows: Windows, components: int, order: int
) -> tuple[Array, Array, Array]:
    xp = backend.xp
    rows, count = _centred(backend, signal, windows)
    rows = xp.ascontiguousarray(rows.transpose(1, 0, 2))
    precise = rows.astype(xp.float64)
    power, axes = xp.linalg.eigh(
        xp.matmul(precise, precise.transpose(0, 2, 1)) / count[:, None, None]
    )
    power, axes = power[:, ::-1][:, :components], axes[..., ::-1][..., :components]
    live = power > _ONE_SOURCE * power[:, :1]
    size = xp.sqrt(xp.maximum(power, _TINY))[:, None]
    whitening = (axes / size * live[:, None]).transpose(0, 2, 1).astype(xp.float32)

    sources = list(xp.ascontiguousarray(xp.matmul(whitening, rows).transpose(1, 0, 2)))
    rotation = list(
        xp.eye(components, dtype=xp.float32)[:, None] * xp.ones((len(count), 1), dtype=xp.float32)
    )
    for _ in range(1 if components == 2 else _SWEEPS):
        for i, j in combinations(range(components), 2):
            angle = _best_angle(backend, sources[i], sources[j], count, order) * (
                live[:, i] & live[:, j]
            )
            c, s = xp.cos(angle)[:, None], xp.sin(angle)[:, None]
            for turned in (sources, rotation):
                turned[i], turned[j] = c * turned[i] + s * turned[j], c * turned[j] - s * turned[i]

    turn = xp.stack(rotation, axis=1)
    mixing = xp.matmul((axes * size).astype(xp.float32), turn.transpose(0, 2, 1))
    sign = 1 - 2 * (mixing[:, 0] < 0).astype(xp.float32)
    skew = xp.stack([(x * x * x).sum(axis=1) / count for x in sources], axis=1) * sign
    rank = xp.argsort(xp.where(live, -skew, np.inf), axis=1)
    return (
        xp.take_along_axis(mixing * sign[:, None], rank[:, None], axis=2),
        xp.take_along_axis(xp.matmul(turn, whitening) * sign[..., None], rank[..., None], axis=1),
        xp.take_along_axis(skew, rank, axis=1),
    )


def _best_angle(backend: Backend, u: Array, v: Array, count: Array, order: int) -> Array:
    """The rotation that maximises the sum of the two components' squared cumulants."""
    xp = backend.xp
    uu, uv, vv = u * u, u * v, v * v
    terms = (
        (uu * u, uu * v, u * vv, v * vv)
        if order == 3
        else (uu * uu, uu * uv, uv * uv, uv * vv, vv * vv)
    )
    moments = xp.stack([term.sum(axis=1) / count for term in terms], axis=1)
    cumulants = product(backend, moments, backend.constant(_rotated_moments, order)) - 3 * (
        order - 3
    )
    contrast = cumulants[:, :_ANGLES] ** 2 + cumulants[:, _ANGLES:] ** 2
    best = contrast.argmax(axis=1)
    near = xp.take_along_axis(contrast, (best[:, None] + xp.arange(-1, 2)) % _ANGLES, axis=1)
    position = best.astype(xp.float32) + vertex(backend, near[:, 0], near[:, 1], near[:, 2])
    return (position / _ANGLES - 0.5) * np.float32(np.pi / 2)


def _rotated_moments(order: int) -> np.ndarray:
    """Takes the joint moments of u and v to the moment of ``u cos + v sin`` over half a turn."""
    angle = (np.arange(2 * _ANGLES) / _ANGLES - 0.5) * np.pi / 2
    return np.array(
        [
            comb(order, k) * np.cos(angle) ** (order - k) * np.sin(angle) ** k
            for k in range(order + 1)
        ],
        dtype=np.float32,
    )
