"""Two channels and third-order cumulants, which need no iteration ([31], [34])."""

import numpy as np

from ...backend import TINY, Array, Backend
from ...loops import each
from ...loops.library import operation, single
from ...timeline import Windows
from .separation import (
    BESIDE_CLEAN_PULSE,
    CLEAN_PULSE_SKEW,
    MOST_OF_CHANNEL,
    ONE_SOURCE,
    Separation,
)


def separate_pair(backend: Backend, pair: Array, windows: Windows) -> Separation:
    """As `separate`, for (2, sample) slopes. A single channel is taken as its own only source.

    The principal components are u, the first channel, and v, what the best linear fit to it leaves
    of the second ([36]). With z = u + iv, the sum of the squared third cumulants is greatest at
    the angle ``arg(E[z³] E[z² z*]) / 4``.
    """
    xp, x, y = backend.xp, pair[0], pair[-1]
    mixing, unmixing = (xp.empty((len(windows), 2, 2), dtype=xp.float32) for _ in range(2))
    skewness = xp.empty((len(windows), 2), dtype=xp.float32)

    @each(backend, len(windows))
    def _separate_window(window: int) -> None:
        samples = range(windows.start[window], windows.stop[window])
        share = 1 / single(max(len(samples), 1))
        mean_x, mean_y = share * sum(x[n] for n in samples), share * sum(y[n] for n in samples)
        uu = share * sum((x[n] - mean_x) ** 2 for n in samples) + TINY
        # Taking out the fit before the moments keeps float32 exact enough at rest.
        gain = share * sum((x[n] - mean_x) * (y[n] - mean_y) for n in samples) / uu
        vv = uuu = uuv = uvv = vvv = single(0)
        for n in samples:
            u = x[n] - mean_x
            v = y[n] - mean_y - gain * u
            vv = operation("sum", vv, v * v)
            uuu = operation("sum", uuu, u * u * u)
            uuv = operation("sum", uuv, u * u * v)
            uvv = operation("sum", uvv, v * v * u)
            vvv = operation("sum", vvv, v * v * v)
        size_u, size_v = np.sqrt(uu), np.sqrt(share * vv + TINY)
        clean = share * uuu / uu / size_u > CLEAN_PULSE_SKEW
        least = BESIDE_CLEAN_PULSE if clean else ONE_SOURCE
        # The factor turns a share of the first eigenvalue into one of u's power.
        two_sources = share * vv > least * (1 + gain * gain) ** 2 * uu
        per_u, per_v = 1 / size_u, 1 / size_v if two_sources else single(0)
        uuu, uuv = share * uuu * per_u * per_u * per_u, share * uuv * per_u * per_u * per_v
        uvv, vvv = share * uvv * per_u * per_v * per_v, share * vvv * per_v * per_v * per_v

        angle = (np.arctan2(3 * uuv - vvv, uuu - 3 * uvv) + np.arctan2(uuv + vvv, uuu + uvv)) / 4
        angle = angle if two_sources else single(0)
        c, s = np.cos(angle), np.sin(angle)
        # The other lies a right angle away, on the side where it adds to the first channel.
        other_c, other_s = abs(s), -c if s > 0 else c
        skew = _skewness(c, s, uuu, uuv, uvv, vvv)
        other_skew = _skewness(other_c, other_s, uuu, uuv, uvv, vvv)
        place = int(two_sources and _merit(other_c, other_skew) > _merit(c, skew))
        for component, of_u, of_v, own_skew in (
            (place, c, s, skew),
            (1 - place, other_c, other_s, other_skew),
        ):
            mixing[window, 0, component] = size_u * of_u
            mixing[window, 1, component] = gain * size_u * of_u + size_v * of_v
            unmixing[window, component, 0] = per_u * of_u - gain * per_v * of_v
            unmixing[window, component, 1] = per_v * of_v
            skewness[window, component] = own_skew

    channels = len(pair)
    return Separation(
        mixing[:, :channels, :channels], unmixing[:, :channels, :channels], skewness[:, :channels]
    )


def _merit(of_u: float, skew: float) -> float:
    """A source's claim to be the pulse."""
    return np.inf if skew > CLEAN_PULSE_SKEW and of_u * of_u > MOST_OF_CHANNEL else skew


def _skewness(c: float, s: float, uuu: float, uuv: float, uvv: float, vvv: float) -> float:
    """Of ``c u + s v``."""
    return c * c * (c * uuu + 3 * s * uuv) + s * s * (3 * c * uvv + s * vvv)
