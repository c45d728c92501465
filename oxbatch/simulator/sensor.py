"""The simulated sensor: light through the patient, then the detector's faults."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from . import optics
from .accelerometer import Accelerometer
from .breathing import Breathing
from .changing_heart import ChangingHeart
from .faults import Detector
from .heart import SteadyHeart
from .movement import Disturbance, Movement
from .physiology import saturation, venous_saturation
from .rhythm import is_steady
from .scenario import Scenario
from .waves import Schedule, Wandering, within

_CHUNK_SAMPLES = 2**15
_NOMINAL_PERFUSION = 2.0


@dataclass(frozen=True)
class Chunk:
    """A stretch of simulated light and the truth behind it.

    Examples
    --------
    >>> from oxbatch.simulator import Scenario, simulate
    >>> made = simulate(Scenario(duration_s=10, accelerometer=True), seed=1)
    >>> made.signal.shape, made.acceleration.shape, made.truth["spo2"].shape
    ((2, 625), (3, 625), (10,))
    """

    signal: np.ndarray
    """(wavelength, sample) whole counts; NaN in a gap."""
    time_s: np.ndarray
    """The whole seconds that the stretch covers."""
    truth: dict[str, np.ndarray]
    """At each of them: ``spo2`` and ``venous_spo2`` in %, ``pulse_rate`` and ``respiration_rate`` a
    minute, and ``motion`` as 0 or 1.
    """
    beat_time_s: np.ndarray
    """When each beat began, in seconds from the recording's first sample."""
    acceleration: np.ndarray | None = None
    """(axis, sample) in g, if the scenario has an accelerometer; NaN in a gap."""


def simulate(scenario: Scenario, *, seed: int) -> Chunk:
    """Simulate a whole recording at once. `stream` gives the same samples in constant memory.

    Parameters
    ----------
    scenario
        The patient and the sensor, as a `Scenario`.
    seed
        The seed of all that is random. The same seed gives the same samples.

    Returns
    -------
    Chunk
        The light, and the truth behind it.

    Examples
    --------
    >>> from oxbatch.simulator import Scenario, simulate
    >>> simulate(Scenario(duration_s=60, rate_hz=100), seed=1).signal.shape
    (2, 6000)
    """
    chunks = list(stream(scenario, seed=seed))
    accelerations = [chunk.acceleration for chunk in chunks if chunk.acceleration is not None]
    return Chunk(
        np.concatenate([chunk.signal for chunk in chunks], axis=1),
        np.concatenate([chunk.time_s for chunk in chunks]),
        {name: np.concatenate([c.truth[name] for c in chunks]) for name in chunks[0].truth},
        np.concatenate([chunk.beat_time_s for chunk in chunks]),
        np.concatenate(accelerations, axis=1) if accelerations else None,
    )


def stream(scenario: Scenario, *, seed: int) -> Iterator[Chunk]:
    """Simulate a recording of any length, a stretch at a time.

    Parameters
    ----------
    scenario, seed
        As for `simulate`.

    Yields
    ------
    Chunk
        Each stretch in turn.

    Examples
    --------
    >>> from oxbatch.simulator import Scenario, stream
    >>> sum(chunk.signal.shape[1] for chunk in stream(Scenario(duration_s=1200), seed=1))
    75000
    """
    sensor = _Sensor(scenario, seed)
    total = round(scenario.duration_s * scenario.rate_hz)
    for first in range(0, total, _CHUNK_SAMPLES):
        yield sensor.record(first, min(first + _CHUNK_SAMPLES, total))


class _Sensor:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        # Separate streams, so that adding motion leaves the same patient underneath. A new one
        # goes last, so that a seed keeps its samples.
        streams = np.random.default_rng(seed).spawn(7)
        body, heart, venous, coupling, detector, movement, accelerometer = streams
        self.breathing = Breathing(scenario, body)
        taps = Wandering(scenario.tapping_hz, 0.02, body)
        self.heart: SteadyHeart | ChangingHeart = (
            SteadyHeart if is_steady(scenario) else ChangingHeart
        )(scenario, self.breathing, heart)
        self.perfusion = Schedule(scenario.perfusion, scenario.perfusion_changes)
        self.movement = Movement(scenario, taps, venous, coupling, movement)
        self.accelerometer = (
            Accelerometer(scenario.rate_hz, self.movement.harmonics, accelerometer)
            if scenario.accelerometer
            else None
        )
        wavelengths = scenario.wavelengths_nm
        self.counts = scenario.light_counts * body.uniform(0.7, 1.3, (len(wavelengths), 1))
        self.detector = Detector(scenario, self.counts, detector)
        self.reference = optics.reference_channel(wavelengths)

    def record(self, first: int, last: int) -> Chunk:
        scenario = self.scenario
        time_s = np.arange(first, last) / scenario.rate_hz
        start_s, end_s = first / scenario.rate_hz, last / scenario.rate_hz
        self.heart.advance(start_s, end_s)
        # With no pulse there is still motion, of the size it would have beside a normal one.
        pulse_rms = self.heart.rms * ((scenario.perfusion or _NOMINAL_PERFUSION) / 100)
        moved = self.movement.draw(time_s, pulse_rms)
        light = self.detector.record(time_s, self.counts * np.exp(-self._absorbance(time_s, moved)))
        acceleration = None
        if self.accelerometer:
            acceleration = self.accelerometer.record(time_s, moved.shaking)
            acceleration[:, within(time_s, scenario.gaps) > 0] = np.nan
        seconds = np.arange(np.ceil(start_s), end_s)
        onsets = self.heart.onsets
        own_beats = onsets[(onsets >= start_s) & (onsets < end_s)]
        return Chunk(light, seconds, self._truth(seconds), own_beats, acceleration)

    def _absorbance(self, time_s: np.ndarray, moved: Disturbance) -> np.ndarray:
        scenario = self.scenario
        arterial = self._blood(saturation(scenario, time_s))
        venous = self._blood(venous_saturation(scenario, time_s))
        height = self.perfusion.at(time_s) / 100
        breath = 0.1 * height * self.breathing.swing(time_s)
        pulse = height * self.heart.volume(time_s)
        return np.asarray(
            arterial * pulse + venous * (breath + moved.venous_volume) + moved.absorbance
        )

    def _blood(self, spo2: np.ndarray) -> np.ndarray:
        """Absorption at each wavelength against that in the reference channel."""
        wavelengths = self.scenario.wavelengths_nm
        absorption = optics.blood_absorption(wavelengths, spo2)
        absorption += self.scenario.nuisance * optics.nuisance_absorption(wavelengths)[:, None]
        absorption[optics.is_green(wavelengths)] *= self.scenario.green_depth
        return np.asarray(absorption / absorption[self.reference])

    def _truth(self, seconds: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "spo2": saturation(self.scenario, seconds),
            "venous_spo2": venous_saturation(self.scenario, seconds),
            "pulse_rate": self.heart.rate(seconds),
            "respiration_rate": self.breathing.rate(seconds),
            "motion": self.movement.present(seconds),
        }
