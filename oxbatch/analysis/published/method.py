"""What a published method is to the rest of the analysis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from oxbatch.kernels.backend import Array

from .light import ScreenedLight

Options = TypeVar("Options")


@dataclass(frozen=True)
class Reading:
    """What a method found at each second, with NaN where it declines."""

    amplitudes: Array | None = None
    """(channel, second): the size of the pulse against the infrared's, whose own row is one."""
    spo2: Array | None = None
    """In place of ``amplitudes``, from a method that finds the saturation itself."""
    pulse_bpm: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Method(Generic[Options]):
    """It fills ``spo2_<name>``, and ``pulse_rate_<name>`` if it has a pulse rate."""

    name: str
    publication: str
    measure: Callable[[ScreenedLight, Options], Reading]
    defaults: Options
    published: Options
    """The options of the publication's own embodiment."""
    has_pulse_rate: bool = False
    needs_pair: bool = True
    """If not, it is also run with no red and infrared pair, for its pulse rate alone."""
    borrows: str = ""
    """What it takes, besides the screened light, that its publication does not supply."""
