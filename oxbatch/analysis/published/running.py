"""Run the chosen methods on a batch."""

from ..screening.joining import Joined
from ..sensor import Sensor
from ..settings import REGISTRY, Settings
from .light import ScreenedLight
from .method import Reading


def screened_light(joined: Joined, sensor: Sensor, settings: Settings) -> ScreenedLight:
    return ScreenedLight(
        joined.timeline,
        joined.level,
        sensor,
        settings.low_bpm,
        settings.high_bpm,
        settings.median_s,
    )


def readings(light: ScreenedLight, settings: Settings) -> dict[str, Reading]:
    """By the name of each chosen method that this sensor can serve."""
    return {
        name: REGISTRY[name].measure(light, getattr(settings, name))
        for name in settings.methods
        if light.sensor.has_pair or not REGISTRY[name].needs_pair
    }
