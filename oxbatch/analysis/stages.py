"""What the kernels find in a batch, for each kind of channel."""

from dataclasses import dataclass

from oxbatch.kernels.backend import Array
from oxbatch.kernels.estimator import Light, Smoothed, estimate
from oxbatch.kernels.published.qrs import find_qrs

from .contour import Contour, describe, intervals
from .published.envelope import normalised_impedance
from .published.running import Readings, read, screened_light
from .screening.joining import Joined
from .sensor import Sensor
from .settings import Settings
from .variables import Qrs


@dataclass(frozen=True)
class Optical:
    """Of light or a pleth, one value a second. Those without a word are the `Estimate`'s."""

    inside: Array
    """Whether the second lies in a run of usable signal."""
    clipped: Array
    rate_bpm: Array
    present: Array
    confidence: Array
    inverted: Array
    hidden: Array
    direct: Array
    disturbed: Array
    ratio: Smoothed | None
    contour: Contour
    published: Readings | None
    """None if no method is to run."""


def optical_stage(joined: Joined, sensor: Sensor, settings: Settings) -> Optical:
    pair = sensor.has_pair
    green = sensor.green if pair else ()
    found = estimate(
        Light(joined.timeline, joined.level, pair, green, joined.clipped, joined.acceleration)
    )
    return Optical(
        inside=joined.timeline.run >= 0,
        clipped=joined.clipped,
        rate_bpm=found.rate_bpm,
        present=found.present,
        confidence=found.confidence,
        inverted=found.inverted,
        hidden=found.hidden,
        direct=found.direct,
        disturbed=found.disturbed,
        ratio=found.ratio,
        contour=describe(found, sensor.rate_hz),
        published=read(screened_light(joined, sensor, settings), settings),
    )


def ecg_stage(joined: Joined, sensor: Sensor, settings: Settings) -> Qrs:
    position, run = find_qrs(joined.timeline, joined.level[0])
    return Qrs(time_s=position, interval_s=intervals(joined.timeline.backend, position, run))


def impedance_stage(joined: Joined, sensor: Sensor, settings: Settings) -> Array:
    light = screened_light(joined, sensor.impedance, settings)
    return normalised_impedance(light, settings.envelope)
