"""The simulated patient's breathing, and the slow vascular wave that acts beside it."""

import numpy as np

from .scenario import Scenario
from .waves import Wandering, within

_APNOEA_EDGE_S = 1.0


class Breathing:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._rhythm = Wandering(scenario.respiration_rate / 60, 0.08, rng)

    def rate(self, time_s: np.ndarray) -> np.ndarray:
        """A minute; zero in an apnoea."""
        return (
            60 * self._rhythm.frequency_hz(time_s) * (within(time_s, self._scenario.apnoeas) == 0)
        )

    def swing(self, time_s: np.ndarray, lead: float = 0.0) -> np.ndarray:
        """The effect on the circulation, from -1 to 1 at a depth of one, ``lead`` cycles early."""
        scenario = self._scenario
        cycles = self._rhythm.phase(time_s) / (2 * np.pi) + lead
        # A breath comes in and goes out in equal times, and the rest of its cycle is still.
        into = np.minimum((cycles + 0.25) % 1 / (2 * scenario.inspiration), 1)
        breath = 1 - np.cos(2 * np.pi * into) - 2 * scenario.inspiration
        breath *= 1 - within(time_s, scenario.apnoeas, _APNOEA_EDGE_S)
        slow = scenario.vascular_rate / 60 * time_s + 0.3 * np.sin(time_s / 23) + lead
        return np.asarray(
            scenario.breathing_depth * breath + scenario.vascular_depth * np.sin(2 * np.pi * slow)
        )
