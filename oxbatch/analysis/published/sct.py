"""The signal component transform: WO 03/001997."""

from typing import Annotated

import numpy as np

from oxbatch.config.checking import among, checked, needs, whole
from oxbatch.kernels.backend import Array
from oxbatch.kernels.loops import each
from oxbatch.kernels.loops.library import median
from oxbatch.kernels.published import sct
from oxbatch.kernels.published.ica.rate import NEARBY_S

from .light import ScreenedLight
from .method import Method, Reading

_SEARCHED = {"infrared": slice(0, 1), "red": slice(1, 2), "pair": slice(0, 2), "all": slice(None)}


@checked(kw_only=True)
class SctSettings:
    """The signal component transform of WO 03/001997.

    Parameters
    ----------
    harmonics
        How many multiples of the pulse rate are searched. Their energies are added.
    criterion
        ``"remainder"`` takes the frequency that leaves the least, and ``"component"`` the one with
        the largest amplitude.
    search_on
        The channels that choose the frequency: ``"infrared"``, ``"red"``, the ``"pair"`` of them,
        or ``"all"``.
    frequencies
        How many the first round tries, 5 or 7. They are 4 a minute apart.
    """

    harmonics: Annotated[int, whole(1, 4)] = 1
    criterion: Annotated[str, among("criterion", ("remainder", "component"))] = "remainder"
    search_on: Annotated[str, among("channel to search on", tuple(_SEARCHED))] = "infrared"
    frequencies: Annotated[int, needs("5 or 7", lambda count: count in (5, 7))] = 7


def pulse_estimate(light: ScreenedLight) -> Array:
    """The rate at which each second's search starts, which the publication takes as an input.

    It is the rate of the pulse that WO 03/039340 separates from the first two channels. Where that
    has none, it is the usual one nearby, or else the likeliest. NaN with no sign of a pulse.
    """
    backend, timeline = light.backend, light.timeline
    _, pulse = light.separated_pair

    @each(backend, timeline.seconds)
    def estimate(second: int) -> float:
        if np.isfinite(pulse.bpm[second]):
            return pulse.bpm[second]
        if not pulse.present[second]:
            return np.nan
        near = timeline.around(second, NEARBY_S)
        usual = median((pulse.bpm[other] for other in near), 2 * NEARBY_S + 1)
        return usual if np.isfinite(usual) else pulse.likeliest_bpm[second]

    return estimate


def searched_rows(light: ScreenedLight, options: SctSettings) -> range:
    """With no red and infrared pair, the first channel stands in for the infrared."""
    return range(len(light.level))[_SEARCHED[options.search_on]]


def search(light: ScreenedLight, options: SctSettings, estimate_bpm: Array) -> tuple[Array, Array]:
    """Each second's component frequency, and the (channel, second) energy there."""
    return sct.search(
        light.backend,
        light.band_passed,
        light.windows,
        estimate_bpm,
        searched_rows(light, options),
        frequencies=options.frequencies,
        largest=options.criterion == "component",
    )


def measure(light: ScreenedLight, options: SctSettings) -> Reading:
    estimate_bpm = pulse_estimate(light)
    _, energy = search(light, options, estimate_bpm)
    for harmonic in range(2, options.harmonics + 1):
        energy += search(light, options, harmonic * estimate_bpm)[1]

    @each(light.backend, *energy.shape)
    def amplitudes(channel: int, second: int) -> float:
        return np.sqrt(energy[channel, second] / energy[0, second])

    # The median would carry values on into seconds that have no pulse.
    xp, steadied = light.backend.xp, light.steadied(amplitudes)
    return Reading(amplitudes=xp.where(xp.isnan(estimate_bpm), np.float32(np.nan), steadied))


METHOD = Method(
    name="sct",
    publication="WO 03/001997",
    measure=measure,
    defaults=SctSettings(),
    published=SctSettings(),
    borrows="The pulse rate at which its search starts: that of the pulse "
    "which WO 03/039340 (`ica`) separates from the first two channels.",
)
