"""What the simulated patient and sensor do."""

from dataclasses import dataclass

import numpy as np

from oxbatch.errors import InputError, require, unknown
from oxbatch.sensors.channels import MAX_WAVELENGTHS

from .optics import LONGEST_NM, SHORTEST_NM

MOTIONS = ("none", "tapping", "random", "repeated")
Spans = tuple[tuple[float, float], ...]
Changes = tuple[tuple[float, float, float], ...]

_LIMITS = {
    "duration_s": (1, 1e9), "rate_hz": (10, 5000), "spo2": (30, 100), "pulse_rate": (20, 300),
    "respiration_rate": (2, 120), "perfusion": (0, 30), "interval_jitter": (0, 0.4),
    "noise": (0, 1), "swing": (0, 70), "dip": (0, 70), "motion_order": (1, 10),
    "swing_period_s": (1, 1e9), "dip_s": (1, 1e9), "dip_period_s": (1, 1e9),
    "venous_lag_s": (0, 120), "beat_width": (0.5, 1.5), "ectopic_chance": (0, 1),
    "ectopic_interval": (0.4, 0.9), "ectopic_size": (0.05, 1), "fibrillation_jitter": (0, 0.4),
    "movement_rate": (30, 240), "movement_swing": (0, 0.2), "movement_floor": (0, 1),
    "green_depth": (0.01, 1), "green_advantage": (1, 100), "arousal_s": (0, 60),
    "arousal_strength": (0, 20), "arousal_offset_s": (-60, 60), "arousal_rate_rise": (0, 1),
    "arousal_pulse_fall": (0, 0.9), "inspiration": (0.1, 0.5), "vascular_depth": (0, 10),
    "vascular_rate": (1, 9), "flicker": (0, 10), "flicker_hz": (0, 100), "wrap_bits": (0, 32),
    "junk_from_bit": (0, 32), "buffer_samples": (2, 4096), "respiration_swing": (0, 0.5),
}  # fmt: skip
_STRONGEST_REPEATED = 20


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """What one simulated patient and their sensor do.

    Spans are ``(start_s, end_s)`` pairs, in seconds from the first sample. Changes are
    ``(start_s, end_s, value)``: a smooth move to the value, which then holds. Equal times make a
    step.

    Examples
    --------
    >>> from oxbatch.simulator import Scenario, simulate
    >>> scenario = Scenario(duration_s=60, spo2_changes=((20, 40, 85),), motion="tapping")
    >>> simulate(scenario, seed=1).truth["spo2"][[0, -1]].tolist()
    [96.0, 85.0]
    """

    duration_s: float = 600.0
    """The length of the recording, in seconds."""
    rate_hz: float = 62.5
    """The sample rate, in Hz."""
    wavelengths_nm: tuple[float, ...] = (660, 940)
    """Each channel's wavelength, from 500 to 1000 nm. There may be up to 16."""
    green_depth: float = 1.0
    """The path of light below 590 nm against the infrared's. At 0.1 its pulse is 3 times that."""
    accelerometer: bool = False
    """Whether to record three axes of acceleration as well."""

    spo2: float = 96.0
    """The saturation that swings and dips start from, in %."""
    spo2_changes: Changes = ()
    """Changes of that saturation, to values in %."""
    swing: float = 0.0
    """A slow fall and recovery of this many points, once every ``swing_period_s``."""
    swing_period_s: float = 600.0
    """The seconds from one swing to the next."""
    dip: float = 0.0
    """A fast desaturation of this many points, ``dip_s`` long, every ``dip_period_s``."""
    dip_s: float = 30.0
    """The length of each dip, in seconds."""
    dip_period_s: float = 60.0
    """The seconds from one dip to the next."""
    venous_drop: float = 22.0
    """Points by which venous saturation lies below arterial."""
    venous_lag_s: float = 0.0
    """The mean delay in seconds with which venous saturation follows arterial, smoothed."""
    nuisance: float = 0.0
    """The amount of a third absorber in the pulse; 0.1 is a few points at two wavelengths."""

    pulse_rate: float = 72.0
    """The pulse rate at the start, in beats a minute."""
    pulse_rate_changes: Changes = ()
    """Changes of that rate, to values in beats a minute."""
    pulse_swing: float = 0.05
    """The slow wander of the rate, as a share of it."""
    interval_jitter: float = 0.015
    """The SD of each beat's random lengthening, as a share of the interval."""
    second_peak: float = 0.3
    """The height of the reflected wave against the first."""
    beat_width: float = 1.0
    """The length of systole against an adult's at the same rate."""
    perfusion: float = 2.0
    """The infrared pulse from foot to peak, in % of the light."""
    perfusion_changes: Changes = ()
    """Changes of that size, to values in %."""
    respiration_rate: float = 15.0
    """The breathing rate, in breaths a minute."""
    respiration_rate_changes: Changes = ()
    """Changes of that rate, to values in breaths a minute."""
    respiration_swing: float = 0.08
    """The slow wander of the rate, as a share of it. A ventilator has none."""
    breathing_depth: float = 1.0
    """Scales breathing's effect on interval, amplitude and baseline."""
    inspiration: float = 0.5
    """The share of each breath spent breathing in. Below a half, stillness follows each breath."""
    apnoeas: Spans = ()
    """When there is no effort to breathe."""
    vascular_depth: float = 0.0
    """A slow wave of blood pressure, on the scale of ``breathing_depth``."""
    vascular_rate: float = 6.0
    """The rate of that wave, in cycles a minute."""

    ectopic_chance: float = 0.0
    """The chance that an ectopic beat and its compensatory pause follow a normal beat."""
    ectopic_interval: float = 0.65
    """When an ectopic beat comes, as a share of the normal interval."""
    ectopic_size: float = 0.5
    """Its size against a normal beat's."""
    bigeminy: Spans = ()
    """When every other beat is ectopic."""
    fibrillation: Spans = ()
    """When the beats are irregular, as in atrial fibrillation."""
    fibrillation_jitter: float = 0.22
    """The SD of the intervals in fibrillation, as a share of their mean."""
    pauses: Spans = ()
    """When no beat begins."""

    motion: str = "none"
    """``"none"``, ``"tapping"`` (a near-steady line), ``"random"`` (0.5 to 4 Hz) or ``"repeated"``
    (harmonics of ``movement_rate``, as in running).
    """
    motion_strength: float = 3.0
    """The RMS of the motion in the infrared, in multiples of the pulse's before any change."""
    tapping_hz: float = 2.9
    """The rate of tapping, in Hz."""
    motion_order: int = 8
    """The Butterworth order of random motion's band edges. Lower orders leak more above 4 Hz."""
    coupling: float = 0.0
    """The RMS of an artefact that is equal at every wavelength, on the same scale."""
    motion_spans: Spans | None = None
    """When motion and coupling act; None for always."""
    movement_rate: float = 110.0
    """The rate of repeated motion, in cycles a minute."""
    movement_swing: float = 0.02
    """The slow wander of that rate, as a share of it."""
    movement_floor: float = 0.15
    """The share of repeated motion's power that is broadband."""
    green_advantage: float = 4.0
    """How many times weaker repeated motion and arousals are in green, against the pulse there."""

    arousal_s: float = 0.0
    """The seconds of the burst of movement that goes with each dip; 0 for no arousals."""
    arousal_strength: float = 5.0
    """Its RMS, on the scale of ``motion_strength``."""
    arousal_offset_s: float = 0.0
    """The seconds from the dip's nadir to the middle of the burst."""
    arousal_rate_rise: float = 0.2
    """The share by which the pulse rate rises, 5 s after the burst begins."""
    arousal_pulse_fall: float = 0.35
    """The share by which the pulse shrinks meanwhile."""

    noise: float = 1e-4
    """The SD of the detector's noise, as a share of the light."""
    light_counts: float = 200_000.0
    """The light with no pulse of blood, in counts. Each channel's is drawn within 30 % of this."""
    full_scale: float = 2.0**22
    """Counts at which the converter clips."""
    gain_steps: tuple[tuple[float, float], ...] = ()
    """``(time_s, factor)`` changes of the first LED's current."""
    probe_off: Spans = ()
    """When the probe is off the patient."""
    gaps: Spans = ()
    """When no samples are stored."""
    flicker: float = 0.0
    """A lamp's light, as a share of ``light_counts``. It is the same in every channel."""
    flicker_hz: float = 1.2
    """The rate in Hz to which sampling aliases its flicker."""
    offset_steps: tuple[tuple[float, float], ...] = ()
    """``(time_s, share)`` changes of an offset in the first channel, as shares of its light."""
    rail: float = float("inf")
    """The share of its light with no blood at which the first channel's amplifier clips."""
    wrap_bits: int = 0
    """If not zero, counts overflow beyond this many bits."""
    junk_from_bit: int = 0
    """If not zero, this bit and the next hold random junk."""
    stale: Spans = ()
    """When the driver repeats its last ``buffer_samples``."""
    buffer_samples: int = 32
    """The length of the buffer that a ``stale`` driver repeats, in samples."""
    copied: Spans = ()
    """When the first channel is a copy of the last, with an offset."""
    swapped: Spans = ()
    """When the channels are stored in reverse order."""
    negative: Spans = ()
    """When a large negative code is stored."""

    def __post_init__(self) -> None:
        if self.motion not in MOTIONS:
            raise unknown("motion", self.motion, MOTIONS)
        require(
            1 <= len(self.wavelengths_nm) <= MAX_WAVELENGTHS
            and all(SHORTEST_NM <= nm <= LONGEST_NM for nm in self.wavelengths_nm),
            f"The simulator takes up to {MAX_WAVELENGTHS} wavelengths from {SHORTEST_NM} to "
            f"{LONGEST_NM} nm; got {self.wavelengths_nm}.",
        )
        for name in _LIMITS:
            _check_limits(name, getattr(self, name), *_LIMITS[name])
        if self.motion == "repeated":
            _check_limits("motion_strength", self.motion_strength, 0, _STRONGEST_REPEATED)
        require(
            not self.arousal_s or (self.dip and self.arousal_s <= self.dip_period_s),
            "An arousal goes with each dip, so arousal_s needs a dip and cannot exceed "
            f"dip_period_s; got arousal_s={self.arousal_s}, dip={self.dip} and "
            f"dip_period_s={self.dip_period_s}.",
        )
        for name in ("bigeminy", "fibrillation", "pauses", "apnoeas", "stale", "copied", "swapped"):
            _timed_rows(name, getattr(self, name), ("start_s", "end_s"))
        for changed in ("spo2", "pulse_rate", "perfusion", "respiration_rate"):
            name = f"{changed}_changes"
            for value in _timed_rows(name, getattr(self, name), ("start_s", "end_s", changed))[
                :, 2
            ]:
                _check_limits(f"Each value in {name}", value, *_LIMITS[changed])


def _check_limits(name: str, value: float, low: float, high: float) -> None:
    require(low <= value <= high, f"{name} must be from {low:g} to {high:g}; got {value}.")


def _timed_rows(name: str, given: Spans | Changes, fields: tuple[str, ...]) -> np.ndarray:
    """Spans or changes as (row, field), if they have that form and are in order."""
    try:
        rows = np.array(given, dtype=float).reshape(len(given), len(fields))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a tuple of ({', '.join(fields)}) tuples; got {given!r}."
        ) from None
    times_s = np.append(0, rows[:, :2])
    require(
        np.all(times_s[1:] >= times_s[:-1]),
        f"The times in {name} must be from 0, in order and without overlap; got {given!r}.",
    )
    return rows
