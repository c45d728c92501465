"""The screened light: all that the published methods share."""

from dataclasses import dataclass
from functools import cached_property

from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.beats.outline import upstrokes
from oxbatch.kernels.published.ica.alignment import aligned, delays
from oxbatch.kernels.published.ica.pair import separate_pair
from oxbatch.kernels.published.ica.rate import Rhythm, rhythm
from oxbatch.kernels.published.ica.separation import Separation
from oxbatch.kernels.screening.orientation import orient, pulse_slope, sign_of_pair
from oxbatch.kernels.signal.filters import band_pass, slope
from oxbatch.kernels.signal.spectra import WINDOW
from oxbatch.kernels.timeline import Timeline, Windows

from ..sensor import Sensor


@dataclass(frozen=True)
class ScreenedLight:
    """Channels at 62.5 Hz with the sensor's faults cut out. A pair comes first, infrared then red.

    Each signal is made when a method first asks for it.
    """

    timeline: Timeline
    as_given: Array
    """(channel, sample): minus the log of the light, or a pleth, whichever way up it came."""
    sensor: Sensor
    low_bpm: float
    high_bpm: float
    median_s: int

    @property
    def backend(self) -> Backend:
        return self.timeline.backend

    @cached_property
    def rising(self) -> Array:
        """(channel, sample): the slope of `as_given`, filtered to bring out the upstrokes."""
        return pulse_slope(self.backend, slope(self.backend, self.as_given[:2]))

    @cached_property
    def sign(self) -> Array:
        """For each second, minus one if its run is upside down."""
        if self.sensor.has_pair:
            return sign_of_pair(self.timeline, self.rising)
        return orient(self.timeline, self.rising[0]).sign

    @cached_property
    def level(self) -> Array:
        """(channel, sample): `as_given`, turned to rise in systole."""
        return self.timeline.scaled(self.as_given, self.sign)

    @cached_property
    def change(self) -> Array:
        """The slope of the level."""
        return slope(self.backend, self.level)

    @cached_property
    def band_passed(self) -> Array:
        """The level from ``low_bpm`` to ``high_bpm``."""
        return band_pass(self.backend, self.change, self.low_bpm, self.high_bpm)

    @cached_property
    def windows(self) -> Windows:
        """Eight seconds around each second."""
        return self.timeline.windows(WINDOW)

    @cached_property
    def upstrokes(self) -> Array:
        """The smoothed slope of the level."""
        return upstrokes(self.backend, self.change)

    @cached_property
    def _delays(self) -> Array:
        return delays(self.timeline, self.upstrokes, self.windows)

    def aligned(self, rows: Array) -> Array:
        """The (channel, sample) rows of the first channels, all at the first one's instants."""
        return aligned(self.timeline, rows, self._delays) if len(rows) > 1 else rows

    @cached_property
    def separated_pair(self) -> tuple[Separation, Rhythm]:
        """What `ica` finds in the first two channels by default, from which `sct` starts too."""
        inputs = self.aligned(self.upstrokes[:2])
        separated = separate_pair(self.backend, inputs, self.windows)
        return separated, rhythm(self.timeline, inputs, self.windows, separated)

    def steadied(self, rows: Array) -> Array:
        """The median of (row, second) values over ``median_s``, as single windows can be wild."""
        return self.backend.xp.stack(
            [self.timeline.median(row, self.median_s // 2) for row in rows]
        )
