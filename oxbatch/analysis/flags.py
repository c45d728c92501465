"""Why a value is missing."""

from enum import IntFlag


class Flag(IntFlag):
    """The bits of the ``flags`` variable. Every value that light fails to give has at least one.

    A flag may bear on one variable alone, so select usable seconds by the value being present, and
    not by ``flags == 0``.

    Examples
    --------
    >>> from oxbatch.simulator import Scenario, simulate
    >>> light = simulate(Scenario(duration_s=60, gaps=((20, 30),)), seed=1).signal
    >>> flags = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940))["flags"]
    >>> oxbatch.Flag.GAP in oxbatch.Flag(int(flags.sel(time=25)))
    True
    """

    GAP = 1
    """The recording has no samples here."""
    PROBE_OFF = 2
    """The light is flat, dark, or far from its level with a pulse in it."""
    CLIPPING = 4
    """The detector or converter is at its limit."""
    NO_PULSE = 8
    """There is signal, and nothing in it looks like a pulse."""
    LOW_PERFUSION = 16
    """The pulse is too weak against the noise."""
    MOTION = 32
    """Interference leaves the value too uncertain."""
    SETTLING = 64
    """The light has just jumped, or the unbroken stretch is too short."""
    RATIO_OUT_OF_RANGE = 128
    """The ratio lies outside the calibration curve's range."""
    NO_RED_INFRARED = 256
    """The sensor has no red and infrared pair, or one is a copy of the other."""
    NOT_RAW_LIGHT = 512
    """A channel is inverted, offset or has no DC, so its ratio means nothing."""
    NO_BREATHING_RATE = 1024
    """No breathing rhythm is clear enough. Bears on ``respiration_rate`` alone."""
    METHOD_DECLINED = 2048
    """A published method gave no value. Bears on the ``spo2_<method>`` variables alone."""
    BREATHING_STOPPED = 4096
    """The pulse goes on, and its modulation by breathing has all but vanished."""
    NOT_A_PULSE = 8192
    """The light varies for another reason, such as a lamp's flicker or a fault of the driver."""
    OFFSET = 16384
    """The values are the light plus or minus something else, so their ratio is wrong."""
    SWAPPED = 32768
    """Red and infrared have changed places."""
