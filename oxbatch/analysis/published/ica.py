"""Blind source separation: WO 03/039340."""

from typing import Annotated

import numpy as np
from pydantic import FailFast

from oxbatch.config.checking import checked, needs, whole
from oxbatch.kernels.beats.outline import upstrokes
from oxbatch.kernels.published import ica

from .light import ScreenedLight
from .method import Method, Reading

_LEAST_PULSE_SKEW = 0.15


@checked(kw_only=True)
class IcaSettings:
    """The source separation of WO 03/039340."""

    order: Annotated[int, whole(3, 4)] = 3
    components: Annotated[int, whole(2, 8)] = 3
    lags: Annotated[
        tuple[Annotated[int, whole(1, 62)], ...],
        FailFast(),
        needs("a list of up to 8 whole numbers of samples", lambda lags: len(lags) <= 8),
    ] = ()


def separation(light: ScreenedLight, options: IcaSettings) -> ica.Separation:
    backend = light.backend
    inputs = ica.with_lags(backend, upstrokes(backend, light.change), options.lags)
    components = min(options.components, len(inputs))
    return ica.separate(backend, inputs, light.windows, components, options.order)


def measure(light: ScreenedLight, options: IcaSettings) -> Reading:
    backend, xp, channels = light.backend, light.backend.xp, len(light.level)
    if channels == 2 and options.order == 3 and not options.lags:
        ratio, skew = ica.pulse_ratio(backend, upstrokes(backend, light.change), light.windows)
        amplitudes = xp.stack([xp.ones_like(ratio), ratio])
    else:
        separated = separation(light, options)
        column, skew = separated.mixing[:, :channels, 0].T, separated.skewness[:, 0]
        amplitudes = column / column[0]
    kept = xp.where((skew > _LEAST_PULSE_SKEW) & (amplitudes[1] > 0), amplitudes, np.nan)
    return Reading(amplitudes=light.steadied(kept))


METHOD = Method(
    name="ica",
    publication="WO 03/039340",
    measure=measure,
    defaults=IcaSettings(),
    published=IcaSettings(),
)
