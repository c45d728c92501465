"""The three ways to make a pair of components more independent.

Each takes centred (window, sample) components u and v of unit variance, with zeros after the
``count`` samples of each window. It gives (a, b, c, d) for each window: the new components, of
unit variance too, are ``a u + b v`` and ``c u + d v``.
"""

from collections.abc import Callable
from math import comb, cos, sin

import numpy as np

from ...backend import Array, Backend
from ...signal.filters import product
from ...signal.peaks import vertex

Step = tuple[Array, Array, Array, Array]

_CUMULANT_ANGLES = 48
_ENTROPY_ANGLES = 24
"""Fewer, as each costs two sorts. A parabola finds the best angle between them."""
_LEAST_SPACING = 1e-6
"""Equal samples would have an entropy of minus infinity."""
_DAMPING = 1e-3
_LONGEST_STEP = 0.5
"""It keeps a joint step's matrix well away from singular."""


def cumulant_rotation(backend: Backend, u: Array, v: Array, count: Array, order: int) -> Step:
    """Claim 12: the rotation that maximises the sum of the two squared cumulants."""
    moments = backend.xp.stack(_moments(u, v, count, order), axis=1)
    cumulants = product(backend, moments, backend.constant(_rotated_moments, order))
    if order == 4:
        cumulants -= 3
    squared = cumulants**2
    return _best_rotation(backend, squared[:, :_CUMULANT_ANGLES] + squared[:, _CUMULANT_ANGLES:])


def information_rotation(backend: Backend, u: Array, v: Array, count: Array, order: int) -> Step:
    """Claim 36: the rotation that minimises the estimated mutual information, of any ``order``.

    No rotation changes the joint entropy, so that is the least sum of the two entropies. Each is
    Vasicek's estimate, from the spacings of the sorted samples, less a constant.
    """
    xp = backend.xp
    place, last = xp.arange(u.shape[1]), count.astype(xp.int64)[:, None] - 1
    reach = xp.rint(xp.sqrt(count)).astype(xp.int64)[:, None]
    row_start = xp.arange(len(u))[:, None] * u.shape[1]
    below = row_start + xp.minimum(xp.maximum(place - reach, 0), last)
    above = row_start + xp.minimum(place + reach, last)
    inside = place <= last

    def entropy(angle: float) -> Array:
        ordered = xp.sort(xp.where(inside, cos(angle) * u + sin(angle) * v, np.inf), axis=1)
        spacing = xp.take(ordered, above) - xp.take(ordered, below)
        return (xp.log(spacing + _LEAST_SPACING) * inside).sum(axis=1) / count

    entropies = xp.stack([entropy(angle) for angle in _half_turn(_ENTROPY_ANGLES)], axis=1)
    information = entropies[:, :_ENTROPY_ANGLES] + entropies[:, _ENTROPY_ANGLES:]
    return _best_rotation(backend, -information)


def joint_step(backend: Backend, u: Array, v: Array, count: Array, order: int) -> Step:
    """Claim 35: one Gauss-Newton step on the squared correlation and the squared cross-cumulants
    together. It adds a share of each component to the other, and need not be a rotation.
    """
    xp = backend.xp
    r = (u * v).sum(axis=1) / count
    higher = _moments(u, v, count, order)
    if order == 4:
        gaussian = (3, 3 * r, 1 + 2 * r * r, 3 * r, 3)
        higher = [moment - part for moment, part in zip(higher, gaussian, strict=True)]
    # Each cross-cumulant, and its derivatives by the share of v in u and by that of u in v.
    terms = [
        (k[p], (n - p) * (k[p + 1] - r * k[p]), p * (k[p - 1] - r * k[p]))
        for n, k in ((2, [1, r, 1]), (order, higher))
        for p in range(1, n)
    ]
    value, by_v, by_u = (xp.stack(list(column)) for column in zip(*terms, strict=True))
    vv, uu = (by_v * by_v).sum(axis=0) + _DAMPING, (by_u * by_u).sum(axis=0) + _DAMPING
    uv = (by_v * by_u).sum(axis=0)
    along_v, along_u = (by_v * value).sum(axis=0), (by_u * value).sum(axis=0)
    determinant = xp.maximum(vv * uu - uv * uv, _DAMPING**2)
    of_v = xp.clip((uv * along_u - uu * along_v) / determinant, -_LONGEST_STEP, _LONGEST_STEP)
    of_u = xp.clip((uv * along_v - vv * along_u) / determinant, -_LONGEST_STEP, _LONGEST_STEP)
    first, second = (1 / xp.sqrt(1 + 2 * r * share + share * share) for share in (of_v, of_u))
    return first, first * of_v, second * of_u, second


ALGORITHMS: dict[str, Callable[[Backend, Array, Array, Array, int], Step]] = {
    "cumulants": cumulant_rotation,
    "joint": joint_step,
    "mutual-information": information_rotation,
}


def _moments(u: Array, v: Array, count: Array, order: int) -> list[Array]:
    """The joint moments of an order, by rising power of v."""
    uu, uv, vv = u * u, u * v, v * v
    if order == 3:
        factors = [(uu, u), (uu, v), (vv, u), (vv, v)]
    else:
        factors = [(uu, uu), (uu, uv), (uv, uv), (uv, vv), (vv, vv)]
    return [(first * second).sum(axis=1) / count for first, second in factors]


def _best_rotation(backend: Backend, contrast: Array) -> Step:
    """From a (window, angle) contrast over the first half of `_half_turn`, which then repeats."""
    xp, angles = backend.xp, contrast.shape[1]
    best = contrast.argmax(axis=1)
    near = xp.take_along_axis(contrast, (best[:, None] + xp.arange(-1, 2)) % angles, axis=1)
    position = best.astype(xp.float32) + vertex(backend, near[:, 0], near[:, 1], near[:, 2])
    angle = (position / angles - 0.5) * np.float32(np.pi / 2)
    cosine, sine = xp.cos(angle), xp.sin(angle)
    return cosine, sine, -sine, cosine


def _half_turn(angles: int) -> np.ndarray:
    """So many angles from -45° to 45°, and then the same a right angle on."""
    return (np.arange(2 * angles) / angles - 0.5) * np.pi / 2


def _rotated_moments(order: int) -> np.ndarray:
    """Takes the joint moments of u and v to the moment of ``u cos + v sin`` over half a turn."""
    angle = _half_turn(_CUMULANT_ANGLES)
    return np.array(
        [
            comb(order, k) * np.cos(angle) ** (order - k) * np.sin(angle) ** k
            for k in range(order + 1)
        ],
        dtype=np.float32,
    )
