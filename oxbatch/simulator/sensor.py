"""The simulated sensor: light through the patient, then the detector's faults."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oxbatch.channels import red_and_infrared

from . import optics
from .physiology import BandNoise, Heart, Wandering, saturation, tapping, within
from .scenario import Scenario

_CHUNK_SAMPLES = 2**15
_NOMINAL_PERFUSION = 2.0


@dataclass(frozen=True)
class Chunk:
    """A stretch of simulated light and the truth behind it."""

    signal: np.ndarray
    """(wavelength, sample) whole counts; NaN in a gap."""
    time_s: np.ndarray
    """The whole seconds that the stretch covers."""
    truth: dict[str, np.ndarray]
    """At each of them: spo2, venous_spo2, pulse_rate, respiration_rate and motion (0 or 1)."""
    beat_time_s: np.ndarray
    """When each beat began."""


def simulate(scenario: Scenario, *, seed: int) -> Chunk:
    """The whole recording at once. `stream` gives the same samples in constant memory."""
    chunks = list(stream(scenario, seed=seed))
    return Chunk(
        np.concatenate([chunk.signal for chunk in chunks], axis=1),
        np.concatenate([chunk.time_s for chunk in chunks]),
        {name: np.concatenate([c.truth[name] for c in chunks]) for name in chunks[0].truth},
        np.concatenate([chunk.beat_time_s for chunk in chunks]),
    )


def stream(scenario: Scenario, *, seed: int) -> Iterator[Chunk]:
    """The recording as consecutive chunks."""
    sensor = _Sensor(scenario, seed)
    total = round(scenario.duration_s * scenario.rate_hz)
    for first in range(0, total, _CHUNK_SAMPLES):
        yield sensor.record(first, min(first + _CHUNK_SAMPLES, total))


class _Sensor:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        # Separate streams, so that adding motion leaves the same patient underneath.
        body, heart, venous, coupling, self.detector = np.random.default_rng(seed).spawn(5)
        self.breathing = Wandering(scenario.respiration_rate / 60, 0.08, body)
        self.taps = Wandering(scenario.tapping_hz, 0.02, body)
        self.heart = Heart(scenario, self.breathing, heart)
        self.venous = BandNoise(scenario.rate_hz, scenario.motion_order, venous)
        self.coupling = BandNoise(scenario.rate_hz, scenario.motion_order, coupling)
        wavelengths = scenario.wavelengths_nm
        self.counts = scenario.light_counts * body.uniform(0.7, 1.3, (len(wavelengths), 1))
        pair = red_and_infrared(wavelengths)
        self.infrared = pair[1] if pair else 0

    def record(self, first: int, last: int) -> Chunk:
        scenario = self.scenario
        time_s = np.arange(first, last) / scenario.rate_hz
        start_s, end_s = first / scenario.rate_hz, last / scenario.rate_hz
        self.heart.advance(start_s, end_s)
        light = self._detect(time_s, self.counts * np.exp(-self._absorbance(time_s)))
        seconds = np.arange(np.ceil(start_s), end_s)
        onsets = self.heart.onsets
        return Chunk(
            light, seconds, self._truth(seconds), onsets[(onsets >= start_s) & (onsets < end_s)]
        )

    def _absorbance(self, time_s: np.ndarray) -> np.ndarray:
        scenario = self.scenario
        spo2 = saturation(scenario, time_s)
        arterial, venous = self._blood(spo2), self._blood(spo2 - scenario.venous_drop)
        height = scenario.perfusion / 100
        # With no pulse there is still motion, of the size it would have beside a normal one.
        pulse_rms = self.heart.rms * (height or _NOMINAL_PERFUSION / 100)
        venous_volume = (
            0.1 * scenario.breathing_depth * height * np.sin(self.breathing.phase(time_s))
        )
        active = self._moving(time_s, ramp_s=1.0) * pulse_rms
        if scenario.motion == "tapping":
            venous_volume += scenario.motion_strength * active * tapping(self.taps, time_s)
        elif scenario.motion == "random":
            venous_volume += scenario.motion_strength * active * self.venous.draw(len(time_s))
        absorbance = arterial * (height * self.heart.volume(time_s)) + venous * venous_volume
        if scenario.coupling:
            absorbance += scenario.coupling * active * self.coupling.draw(len(time_s))
        return np.asarray(absorbance)

    def _blood(self, spo2: np.ndarray) -> np.ndarray:
        """Absorption at each wavelength against that in the infrared."""
        wavelengths = self.scenario.wavelengths_nm
        absorption = optics.blood_absorption(wavelengths, spo2)
        absorption += self.scenario.nuisance * optics.nuisance_absorption(wavelengths)[:, None]
        return np.asarray(absorption / absorption[self.infrared])

    def _moving(self, time_s: np.ndarray, ramp_s: float) -> np.ndarray:
        spans = self.scenario.motion_spans
        return np.ones(len(time_s)) if spans is None else within(time_s, spans, ramp_s)

    def _detect(self, time_s: np.ndarray, light: np.ndarray) -> np.ndarray:
        scenario = self.scenario
        for when_s, factor in scenario.gain_steps:
            light[0, time_s >= when_s] *= factor
        light[:, within(time_s, scenario.probe_off) > 0] = 0.01 * self.counts
        light += scenario.noise * self.counts * self.detector.standard_normal(light.shape)
        light = np.clip(np.round(light), 0, scenario.full_scale)
        light[:, within(time_s, scenario.gaps) > 0] = np.nan
        return light

    def _truth(self, seconds: np.ndarray) -> dict[str, np.ndarray]:
        scenario = self.scenario
        spo2 = saturation(scenario, seconds)
        disturbed = len(seconds) and (scenario.motion != "none" or scenario.coupling > 0)
        return {
            "spo2": spo2,
            "venous_spo2": spo2 - scenario.venous_drop,
            "pulse_rate": self.heart.rate(seconds),
            "respiration_rate": 60 * self.breathing.frequency_hz(seconds),
            "motion": np.ceil(self._moving(seconds, 1e-9)) if disturbed else np.zeros(len(seconds)),
        }
