"""All that moves the sensor: what it does to the light, and what an accelerometer can feel."""

from dataclasses import dataclass

import numpy as np

from . import optics
from .artefact import Broadband, Strides
from .physiology import arousal_movement
from .scenario import Scenario
from .waves import BandNoise, Wandering, within


@dataclass
class Shaking:
    """The mechanical side of a stretch of movement, in multiples of the pulse's RMS."""

    phase: np.ndarray
    """Of the rhythm, if there is one."""
    rhythm_rms: np.ndarray
    irregular: np.ndarray
    """The part with no rhythm, as the reference channel sees it."""
    irregular_power: np.ndarray

    def add_irregular(self, rms: np.ndarray, noise: np.ndarray) -> None:
        self.irregular += rms * noise
        self.irregular_power += rms**2


@dataclass(frozen=True)
class Disturbance:
    venous_volume: np.ndarray
    absorbance: np.ndarray
    """(wavelength, time): what does not have the colour of venous blood."""
    shaking: Shaking


class Movement:
    def __init__(
        self,
        scenario: Scenario,
        taps: Wandering,
        venous: np.random.Generator,
        coupling: np.random.Generator,
        rng: np.random.Generator,
    ) -> None:
        self._scenario, self._taps = scenario, taps
        self._reference = optics.reference_channel(scenario.wavelengths_nm)
        self._venous = BandNoise(scenario.rate_hz, scenario.motion_order, venous)
        self._coupling = BandNoise(scenario.rate_hz, scenario.motion_order, coupling)
        strides, floor, bursts = rng.spawn(3)
        self.harmonics = 2
        """How many the rhythm has."""
        if scenario.motion == "repeated":
            self._strides = Strides(scenario, strides)
            self._floor = Broadband(scenario, (10, 60), floor)
            self.harmonics = self._strides.harmonics
        if scenario.arousal_s:
            self._bursts = Broadband(scenario, (3, 9), bursts)

    def draw(self, time_s: np.ndarray, pulse_rms: float) -> Disturbance:
        """The times follow those of the call before."""
        scenario, count = self._scenario, len(time_s)
        moving = self._moving(time_s, ramp_s=1.0)
        active, strength = moving * pulse_rms, scenario.motion_strength
        venous_volume = np.zeros(count)
        absorbance = np.zeros((len(scenario.wavelengths_nm), count))
        shaking = Shaking(*np.zeros((4, count)))
        if scenario.motion == "tapping":
            shaking.phase, shaking.rhythm_rms = self._taps.phase(time_s), strength * moving
            venous_volume = strength * active * _tap(shaking.phase)
        elif scenario.motion == "random":
            noise = self._venous.draw(count)
            venous_volume = strength * active * noise
            shaking.add_irregular(strength * moving, noise)
        elif scenario.motion == "repeated":
            shaking.phase = self._strides.phase(time_s)
            shaking.rhythm_rms = strength * moving * np.sqrt(1 - scenario.movement_floor)
            floor, floor_rms = self._floor.draw(time_s), np.sqrt(scenario.movement_floor)
            absorbance += pulse_rms * shaking.rhythm_rms * self._strides.at(time_s)
            absorbance += strength * active * floor_rms * floor
            shaking.add_irregular(strength * moving * floor_rms, floor[self._reference])
        if scenario.coupling:
            noise = self._coupling.draw(count)
            absorbance += scenario.coupling * active * noise
            shaking.add_irregular(scenario.coupling * moving, noise)
        if scenario.arousal_s:
            burst_rms = scenario.arousal_strength * arousal_movement(scenario, time_s)
            bursts = self._bursts.draw(time_s)
            absorbance += pulse_rms * burst_rms * bursts
            shaking.add_irregular(burst_rms, bursts[self._reference])
        return Disturbance(venous_volume, absorbance, shaking)

    def present(self, time_s: np.ndarray) -> np.ndarray:
        """One while anything moves, else zero."""
        scenario = self._scenario
        weight = np.zeros(len(time_s))
        if len(time_s) and (scenario.motion != "none" or scenario.coupling > 0):
            weight = self._moving(time_s, 1e-9)
        if scenario.arousal_s and scenario.arousal_strength:
            weight = np.maximum(weight, arousal_movement(scenario, time_s))
        return np.asarray(np.ceil(weight))

    def _moving(self, time_s: np.ndarray, ramp_s: float) -> np.ndarray:
        spans = self._scenario.motion_spans
        return np.ones(len(time_s)) if spans is None else within(time_s, spans, ramp_s)


def _tap(phase: np.ndarray) -> np.ndarray:
    """A tap with one harmonic, of RMS one."""
    return (np.sin(phase) + 0.4 * np.sin(2 * phase + 1)) / np.sqrt(0.58)
