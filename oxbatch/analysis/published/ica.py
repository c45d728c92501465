"""Blind source separation: WO 03/039340."""

from typing import Annotated

import numpy as np
from pydantic import FailFast

from oxbatch.config.checking import among, checked, needs, whole
from oxbatch.kernels.loops import each
from oxbatch.kernels.published.ica.pair import separate_pair
from oxbatch.kernels.published.ica.rate import LEAST_PULSE_SKEW, Rhythm, rhythm
from oxbatch.kernels.published.ica.separation import Separation, separate, with_lags
from oxbatch.kernels.published.ica.steps import ALGORITHMS

from .light import ScreenedLight
from .method import Method, Reading


@checked(kw_only=True)
class IcaSettings:
    """The source separation of WO 03/039340.

    Parameters
    ----------
    order
        Of the cumulants, 3 or 4. Mutual information does not use it.
    components
        The most sources to separate.
    lags
        Delays, in samples at 62.5 Hz. Each adds a copy of every channel as a further input.
    algorithm
        ``"cumulants"`` rotates the principal components to the greatest squared cumulants,
        ``"joint"`` lowers second- and higher-order correlations together (claim 35), and
        ``"mutual-information"`` rotates to the least estimated mutual information (claim 36).
    """

    order: Annotated[int, whole(3, 4)] = 3
    components: Annotated[int, whole(2, 8)] = 3
    lags: Annotated[
        tuple[Annotated[int, whole(1, 62)], ...],
        FailFast(),
        needs("a list of up to 8 whole numbers of samples", lambda lags: len(lags) <= 8),
    ] = ()
    algorithm: Annotated[str, among("algorithm", tuple(ALGORITHMS))] = "cumulants"


def separation(light: ScreenedLight, options: IcaSettings) -> tuple[Separation, Rhythm]:
    """Each second's sources, and the pulse's rhythm."""
    backend, windows, channels = light.backend, light.windows, len(light.level)
    closed_form = options.order == 3 and options.algorithm == "cumulants"
    if not options.lags and (channels == 1 or (channels == 2 and closed_form)):
        return light.separated_pair
    inputs = with_lags(backend, light.aligned(light.upstrokes), options.lags)
    if len(inputs) == 2 and closed_form:
        separated = separate_pair(backend, inputs, windows)
    else:
        components = min(options.components, len(inputs))
        separated = separate(backend, inputs, windows, components, options.order, options.algorithm)
    return separated, rhythm(light.timeline, inputs, windows, separated)


def measure(light: ScreenedLight, options: IcaSettings) -> Reading:
    separated, pulse = separation(light, options)
    if not light.sensor.has_pair:
        return Reading(pulse_bpm=pulse.bpm)
    timeline, mixing, skewness = light.timeline, separated.mixing, separated.skewness

    @each(light.backend, len(light.level), timeline.seconds)
    def amplitudes(channel: int, second: int) -> float:
        infrared, red = mixing[second, 0, 0], mixing[second, 1, 0]
        plausible = skewness[second, 0] > LEAST_PULSE_SKEW and infrared > 0 and red > 0
        if plausible and pulse.present[second]:
            return mixing[second, channel, 0] / infrared
        return np.nan

    # The median would carry values on into seconds that have no pulse.
    steadied = light.backend.xp.where(pulse.present, light.steadied(amplitudes), np.float32(np.nan))
    return Reading(amplitudes=steadied, pulse_bpm=pulse.bpm)


METHOD = Method(
    name="ica",
    publication="WO 03/039340",
    measure=measure,
    defaults=IcaSettings(),
    published=IcaSettings(),
    has_pulse_rate=True,
    needs_pair=False,
    borrows="The Gaussian derivative of WO 03/022141 as its time derivative, and an "
    "autocorrelation to find the rate of the separated pulse.",
)
