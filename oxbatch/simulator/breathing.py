"""The simulated patient's breathing, and the slow vascular wave that acts beside it."""

import numpy as np

from .scenario import Scenario
from .waves import Schedule, Wandering, within

_APNOEA_EDGE_S = 1.0


class Breathing:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._rhythm = Wandering(scenario.respiration_rate / 60, scenario.respiration_swing, rng)
        self._rate = Schedule(scenario.respiration_rate, scenario.respiration_rate_changes)

    def rate(self, time_s: np.ndarray) -> np.ndarray:
        """A minute; zero in an apnoea."""
        change = self._rate.at(time_s) / self._scenario.respiration_rate
        wandering = 60 * self._rhythm.frequency_hz(self._own_time_s(time_s))
        return np.asarray(change * wandering * (within(time_s, self._scenario.apnoeas) == 0))

    def _own_time_s(self, time_s: np.ndarray) -> np.ndarray:
        """A clock that runs faster as the breathing does: the integral of the eased changes."""
        own_s, first = time_s, self._scenario.respiration_rate
        before = first
        for start_s, end_s, after in self._scenario.respiration_rate_changes:
            length_s = max(end_s - start_s, 1e-9)
            into_s = np.clip(time_s - start_s, 0, length_s)
            eased_s = (into_s - length_s / np.pi * np.sin(np.pi * into_s / length_s)) / 2
            own_s = own_s + (after - before) / first * (eased_s + np.maximum(time_s - end_s, 0))
            before = after
        return own_s

    def swing(self, time_s: np.ndarray, lead: float = 0.0) -> np.ndarray:
        """The effect on the circulation, from -1 to 1 at a depth of one, ``lead`` cycles early."""
        scenario = self._scenario
        cycles = self._rhythm.phase(self._own_time_s(time_s)) / (2 * np.pi) + lead
        # A breath comes in and goes out in equal times, and the rest of its cycle is still.
        into = np.minimum((cycles + 0.25) % 1 / (2 * scenario.inspiration), 1)
        breath = 1 - np.cos(2 * np.pi * into) - 2 * scenario.inspiration
        breath *= 1 - within(time_s, scenario.apnoeas, _APNOEA_EDGE_S)
        slow = scenario.vascular_rate / 60 * time_s + 0.3 * np.sin(time_s / 23) + lead
        return np.asarray(
            scenario.breathing_depth * breath + scenario.vascular_depth * np.sin(2 * np.pi * slow)
        )
