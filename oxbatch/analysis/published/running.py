"""Run the chosen methods on a batch."""

from dataclasses import dataclass

from oxbatch.kernels.backend import Array
from oxbatch.kernels.screening.pair import Pair, compare_pair

from ..screening.joining import Joined
from ..sensor import Sensor
from ..settings import REGISTRY, Settings
from .light import ScreenedLight
from .method import Reading


@dataclass(frozen=True)
class Readings:
    by_method: dict[str, Reading]
    sign: Array
    """`ScreenedLight.sign`."""
    pair: Pair | None
    """What red and infrared have in common, by which all methods are withheld alike."""


def screened_light(joined: Joined, sensor: Sensor, settings: Settings) -> ScreenedLight:
    return ScreenedLight(
        joined.timeline,
        joined.level,
        sensor,
        settings.low_bpm,
        settings.high_bpm,
        settings.median_s,
    )


def read(light: ScreenedLight, settings: Settings) -> Readings | None:
    """By each chosen method that this sensor can serve, or None if there is none."""
    pair = light.sensor.has_pair
    by_method = {
        name: REGISTRY[name].measure(light, getattr(settings, name))
        for name in settings.methods
        if pair or not REGISTRY[name].needs_pair
    }
    if not by_method:
        return None
    plain = compare_pair(light.timeline, light.rising, light.band_passed) if pair else None
    return Readings(by_method, light.sign, plain)
