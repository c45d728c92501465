"""What the simulated patient and sensor do."""

from dataclasses import dataclass

from oxbatch.channels import MAX_WAVELENGTHS
from oxbatch.errors import require, unknown

from .optics import LONGEST_NM, SHORTEST_NM

MOTIONS = ("none", "tapping", "random")
Spans = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One patient on one sensor. Spans are ``(start_s, end_s)`` pairs."""

    duration_s: float = 600.0
    rate_hz: float = 62.5
    wavelengths_nm: tuple[float, ...] = (660, 940)

    spo2: float = 96.0
    """The saturation that swings and dips start from, in %."""
    swing: float = 0.0
    """A slow fall and recovery of this many points, once every ``swing_period_s``."""
    swing_period_s: float = 600.0
    dip: float = 0.0
    """A fast desaturation of this many points, ``dip_s`` long, every ``dip_period_s``."""
    dip_s: float = 30.0
    dip_period_s: float = 60.0
    venous_drop: float = 22.0
    """Points by which venous saturation lies below arterial."""
    nuisance: float = 0.0
    """The amount of a third absorber in the pulse; 0.1 is a few points at two wavelengths."""

    pulse_rate: float = 72.0
    pulse_swing: float = 0.05
    """The slow wander of the rate, as a share of it."""
    interval_jitter: float = 0.015
    """The SD of each beat's random lengthening, as a share of the interval."""
    second_peak: float = 0.3
    """The height of the reflected wave against the first."""
    perfusion: float = 2.0
    """The infrared pulse from foot to peak, in % of the light."""
    respiration_rate: float = 15.0
    breathing_depth: float = 1.0
    """Scales breathing's effect on interval, amplitude and baseline."""

    motion: str = "none"
    motion_strength: float = 3.0
    """The RMS of venous motion in the infrared, in multiples of the pulse's."""
    tapping_hz: float = 2.9
    motion_order: int = 8
    """The Butterworth order of random motion's band edges. Lower orders leak more above 4 Hz."""
    coupling: float = 0.0
    """The RMS of an artefact that is equal at every wavelength, on the same scale."""
    motion_spans: Spans | None = None
    """When motion and coupling act; None for always."""

    noise: float = 1e-4
    """The SD of the detector's noise, as a share of the light."""
    light_counts: float = 200_000.0
    full_scale: float = 2.0**22
    """Counts at which the converter clips."""
    gain_steps: tuple[tuple[float, float], ...] = ()
    """``(time_s, factor)`` changes of the first LED's current."""
    probe_off: Spans = ()
    gaps: Spans = ()

    def __post_init__(self) -> None:
        if self.motion not in MOTIONS:
            raise unknown("motion", self.motion, MOTIONS)
        require(
            1 <= len(self.wavelengths_nm) <= MAX_WAVELENGTHS
            and all(SHORTEST_NM <= nm <= LONGEST_NM for nm in self.wavelengths_nm),
            f"The simulator takes up to {MAX_WAVELENGTHS} wavelengths from {SHORTEST_NM} to "
            f"{LONGEST_NM} nm; got {self.wavelengths_nm}.",
        )
        limits = {
            "duration_s": (1, 1e9), "rate_hz": (10, 5000), "spo2": (30, 100),
            "pulse_rate": (20, 300), "respiration_rate": (2, 90), "perfusion": (0, 30),
            "interval_jitter": (0, 0.4), "noise": (0, 1), "swing": (0, 70), "dip": (0, 70),
            "motion_order": (1, 10), "swing_period_s": (1, 1e9), "dip_s": (1,
            1e9), "dip_period_s": (1, 1e9),
        }  # fmt: skip
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            require(low <= value <= high, f"{name} must be from {low:g} to {high:g}; got {value}.")
