"""Three axes of acceleration that go with the movement in the light, and are no copy of it."""

import numpy as np
from scipy.signal import lfilter

from .movement import Shaking
from .waves import BandNoise, Drift

AXES = 3
_G_PER_STRENGTH = 0.06
"""The RMS over all axes. Motion at ten times the pulse is then 0.6 g, like a jogger's wrist."""
_NOISE_G = 0.003
_SHARED_POWER = 0.5
"""The share of irregular acceleration that is a filtered form of the optical artefact."""


class Accelerometer:
    def __init__(self, rate_hz: float, harmonics: int, rng: np.random.Generator) -> None:
        self._noise, *own = rng.spawn(1 + AXES)
        self._own = [BandNoise(rate_hz, 2, axis, (0.5, 8)) for axis in own]
        self._gravity = _unit(rng.standard_normal((AXES, 1)))
        self._axis_rms = _unit(rng.uniform(0.4, 1, (AXES, 1)))
        fading = np.arange(1, harmonics + 1)[:, None] ** -0.5
        self._amplitudes = [
            np.sqrt(2) * _unit(fading * rng.uniform(0.25, 1, (harmonics, 1))) for _ in range(AXES)
        ]
        self._phases = rng.uniform(0, 2 * np.pi, (AXES, harmonics, 1))
        self._vigour = Drift(AXES, (8, 40), rng)
        # An all-pass filter for each axis: tissue follows the limb with a phase of its own.
        corners = np.tan(np.pi * rng.uniform(0.7, 3, AXES) / rate_hz)
        self._poles = (corners - 1) / (corners + 1)
        self._states = np.zeros((AXES, 1))

    def record(self, time_s: np.ndarray, shaking: Shaking) -> np.ndarray:
        """(axis, time) in g. The times follow those of the call before."""
        phases = np.outer(np.arange(1, self._phases.shape[1] + 1), shaking.phase)
        rhythm_rms = shaking.rhythm_rms * (1 + 0.25 * self._vigour.at(time_s))
        own_rms = np.sqrt((1 - _SHARED_POWER) * shaking.irregular_power)
        felt = np.empty((AXES, len(time_s)))
        for axis, pole in enumerate(self._poles):
            rhythm = np.sum(self._amplitudes[axis] * np.sin(phases + self._phases[axis]), axis=0)
            shared, self._states[axis] = lfilter(
                [pole, 1], [1, pole], shaking.irregular, zi=self._states[axis]
            )
            felt[axis] = rhythm_rms[axis] * rhythm + np.sqrt(_SHARED_POWER) * shared
            felt[axis] += own_rms * self._own[axis].draw(len(time_s))
        noise = _NOISE_G * self._noise.standard_normal((len(time_s), AXES)).T
        return np.asarray(self._gravity + _G_PER_STRENGTH * self._axis_rms * felt + noise)


def _unit(vector: np.ndarray) -> np.ndarray:
    return np.asarray(vector / np.linalg.norm(vector))
