"""Envelopes and the Gaussian derivative: WO 03/022141."""

from typing import Annotated

import numpy as np

from oxbatch.config.checking import among, checked
from oxbatch.kernels.backend import Array
from oxbatch.kernels.published import envelope

from .light import ScreenedLight
from .method import Method, Reading


@checked(kw_only=True)
class EnvelopeSettings:
    """The envelopes of WO 03/022141."""

    interpolation: Annotated[str, among("interpolation", ("linear", "spline"))] = "spline"
    dc: Annotated[str, among("level", ("upper", "midline"))] = "midline"


def modulation(light: ScreenedLight, options: EnvelopeSettings) -> Array:
    """(channel, second) AC over DC."""
    return envelope.modulation(
        light.timeline,
        light.level,
        light.found.beats,
        spline=options.interpolation == "spline",
        midline=options.dc == "midline",
    )


def normalised_impedance(light: ScreenedLight, options: EnvelopeSettings) -> Array:
    """AC over DC of an impedance channel at each second; NaN where it has no pulse."""
    sound = light.found.present & (light.sign > 0)
    return light.backend.xp.where(sound, modulation(light, options)[0], np.nan)


def measure(light: ScreenedLight, options: EnvelopeSettings) -> Reading:
    depth = modulation(light, options)
    return Reading(amplitudes=light.steadied(depth / depth[0]))


METHOD = Method(
    name="envelope",
    publication="WO 03/022141",
    measure=measure,
    defaults=EnvelopeSettings(),
    published=EnvelopeSettings(interpolation="linear", dc="upper"),
)
