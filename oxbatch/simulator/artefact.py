"""What movement of no one colour does to the light."""

from collections.abc import Sequence

import numpy as np

from oxbatch.sensors.channels import red_and_infrared

from . import optics
from .scenario import Scenario
from .waves import HIGHEST_SHARE_OF_RATE, BandNoise, Drift, Wandering

_HARMONIC_WEIGHTS = ((1, 1), (0.6, 1.3), (0.35, 0.7), (0.25, 0.45), (0.1, 0.25), (0.05, 0.15))
"""The range of each harmonic's amplitude. A limb goes out and back, so the second is strong."""
_BANDS_HZ = ((0.2, 1.0), (0.7, 2.5), (2.0, 5.0), (4.0, 10.0))
_BAND_WEIGHTS = np.sqrt([0.3, 0.42, 0.22, 0.06])


class Colours:
    """The size of each of several sources at each wavelength, against the reference channel.

    A source's red-to-infrared ratio drifts by up to ``drift_octaves`` about a centre of its own,
    and stays between 0.5 and 2.
    """

    def __init__(
        self,
        scenario: Scenario,
        sources: int,
        drift_octaves: float,
        period_s: tuple[float, float],
        rng: np.random.Generator,
    ) -> None:
        wavelengths = scenario.wavelengths_nm
        self._reference = optics.reference_channel(wavelengths)
        self._drift_octaves = drift_octaves
        evenly = (rng.permutation(sources) + rng.uniform(size=sources)) / sources
        self._centres = (1 - drift_octaves) * (2 * evenly[:, None] - 1)
        self._drift = Drift(sources, period_s, rng)
        self._own_drifts = [Drift(sources, period_s, rng) for _ in wavelengths]

        pair = red_and_infrared(wavelengths)
        red_nm, infrared_nm = (wavelengths[row] for row in pair) if pair else (660, 940)
        green = optics.is_green(wavelengths)
        redness = np.clip((infrared_nm - np.array(wavelengths)) / (infrared_nm - red_nm), 0, 1)
        self._redness = np.where(green, 0, redness)
        # Other wavelengths take other paths, so they are no exact mixture of red and infrared.
        self._own_octaves = np.where(green, 0.5, 0.25)
        self._own_octaves[list(pair or ())] = 0
        blood = optics.blood_absorption((*wavelengths, infrared_nm), np.array([scenario.spo2]))
        pulse = scenario.green_depth * blood[:-1, 0] / blood[-1, 0]
        self._usual = np.where(green, pulse / scenario.green_advantage, 1)

    def mix(self, time_s: np.ndarray, sources: Sequence[np.ndarray]) -> np.ndarray:
        """(wavelength, time) sums, given the (source, time) waves that each wavelength sees."""
        octaves = self._centres + self._drift_octaves * self._drift.at(time_s)

        def size(row: int) -> np.ndarray:
            own = self._own_octaves[row] and self._own_octaves[row] * self._own_drifts[row].at(
                time_s
            )
            return np.asarray(self._usual[row] * np.exp2(self._redness[row] * octaves + own))

        reference = size(self._reference)
        return np.array(
            [np.sum(size(row) / reference * waves, axis=0) for row, waves in enumerate(sources)]
        )


class Broadband:
    """Noise from 0.2 to 10 Hz whose colour changes with frequency and time."""

    def __init__(
        self, scenario: Scenario, drift_period_s: tuple[float, float], rng: np.random.Generator
    ) -> None:
        self._channels = len(scenario.wavelengths_nm)
        self._bands = [
            BandNoise(scenario.rate_hz, 2, own, band_hz)
            for band_hz, own in zip(_BANDS_HZ, rng.spawn(len(_BANDS_HZ)), strict=True)
        ]
        self._colours = Colours(scenario, len(_BANDS_HZ), 0.6, drift_period_s, rng)

    def draw(self, time_s: np.ndarray) -> np.ndarray:
        """(wavelength, time), of RMS one in the reference channel. Times follow those before."""
        bands = _BAND_WEIGHTS[:, None] * [band.draw(len(time_s)) for band in self._bands]
        return self._colours.mix(time_s, [bands] * self._channels)


class Strides:
    """The harmonics of a repeated movement, each with its own colour."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        frequency_hz = scenario.movement_rate / 60
        self._rhythm = Wandering(frequency_hz, scenario.movement_swing, rng)
        self._unevenness = Drift(1, (3, 10), rng)
        weights = rng.uniform(*np.transpose(_HARMONIC_WEIGHTS))
        weights = weights[: int(HIGHEST_SHARE_OF_RATE * scenario.rate_hz / frequency_hz)]
        self.harmonics = len(weights)
        self._amplitudes = np.sqrt(2) * weights[:, None] / np.linalg.norm(weights)
        self._vigour = Drift(self.harmonics, (8, 40), rng)
        self._colours = Colours(scenario, self.harmonics, 0.35, (30, 120), rng)
        # Each wavelength sees other tissue, so a harmonic is not quite in phase among them.
        self._phases = rng.uniform(0, 2 * np.pi, (self.harmonics, 1)) + rng.uniform(
            -0.2, 0.2, (len(scenario.wavelengths_nm), self.harmonics, 1)
        )

    def phase(self, time_s: np.ndarray) -> np.ndarray:
        return np.asarray(self._rhythm.phase(time_s) + 0.1 * self._unevenness.at(time_s)[0])

    def at(self, time_s: np.ndarray) -> np.ndarray:
        """(wavelength, time), of RMS one in the reference channel."""
        phases = np.outer(np.arange(1, self.harmonics + 1), self.phase(time_s))
        amplitudes = self._amplitudes * (1 + 0.25 * self._vigour.at(time_s))
        return self._colours.mix(time_s, [amplitudes * np.sin(phases + p) for p in self._phases])
