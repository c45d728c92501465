"""The arterial volume under any rhythm: each beat's own waves on a reservoir that drains."""

import numpy as np

from .breathing import Breathing
from .heart import BeatShape
from .rhythm import beats
from .scenario import Scenario
from .waves import Wandering

_OVERLAPPING_BEATS = 4
_DRAIN_S = 1.5
"""The time constant of the arteries' run-off, as in a Windkessel."""
_INFLOW_PER_S = 1.0
"""What beats add to the reservoir. It puts a beat's foot about one pulse above empty."""
_PERIODS_S = np.geomspace(0.08, 5, 60)


class ChangingHeart:
    """Beats drawn as time advances; only those near the present are kept."""

    def __init__(self, scenario: Scenario, breathing: Breathing, rng: np.random.Generator) -> None:
        sinus_node = Wandering(scenario.pulse_rate / 60, scenario.pulse_swing, rng)
        self._shape = BeatShape.draw(scenario.second_peak, rng)
        self._width = scenario.beat_width
        self._coming = beats(scenario, sinus_node, breathing, rng)
        # A steady beat has a height of one at any rate, so that the perfusion is as stated.
        self._heights = np.array([np.ptp(self._steady(period_s)) for period_s in _PERIODS_S])
        first_period_s = 60 / scenario.pulse_rate
        steady = self._steady(first_period_s) / self._height(first_period_s)
        self._mean, self.rms = float(np.mean(steady)), float(np.std(steady))
        self._beats = np.empty((0, 5))
        """(beat, field): those of `Beat`, then the reservoir with that beat's blood in it."""

    @property
    def onsets(self) -> np.ndarray:
        return self._beats[:, 0]

    def advance(self, start_s: float, end_s: float) -> None:
        past = int(np.searchsorted(self.onsets, start_s - 20)) - _OVERLAPPING_BEATS
        rows = self._beats[max(past, 0) :].tolist()
        while not rows or rows[-1][0] < end_s + 10:
            beat = next(self._coming)
            size = beat.size / self._height(beat.period_s)
            left = rows[-1][4] * np.exp((rows[-1][0] - beat.onset_s) / _DRAIN_S) if rows else 0
            rows.append([*beat._replace(size=size), left + size * _INFLOW_PER_S * beat.period_s])
        self._beats = np.array(rows)

    def volume(self, time_s: np.ndarray) -> np.ndarray:
        """Arterial volume, about one from foot to peak."""
        onset_s, _, period_s, size, reservoir = self._beats.T
        latest = np.searchsorted(onset_s, time_s, side="right") - 1
        total = reservoir[latest] * np.exp((onset_s[latest] - time_s) / _DRAIN_S)
        for back in range(_OVERLAPPING_BEATS):
            own = latest - back
            total += size[own] * self._systole(time_s - onset_s[own], period_s[own])
        return np.asarray(total - self._mean)

    def rate(self, time_s: np.ndarray) -> np.ndarray:
        """Beats a minute over the 8 s around each time."""
        return (self._count(time_s + 4) - self._count(time_s - 4)) * 60 / 8

    def _count(self, time_s: np.ndarray) -> np.ndarray:
        """Each beat is counted gradually until the next is due, so a pause counts nothing."""
        latest = np.searchsorted(self.onsets, time_s, side="right") - 1
        onset_s, next_due_s = self._beats[latest, :2].T
        return np.asarray(latest + np.minimum((time_s - onset_s) / (next_due_s - onset_s), 1))

    def _systole(self, age_s: np.ndarray, period_s: np.ndarray | float) -> np.ndarray:
        """A beat's waves, less the blood that the reservoir counts and has not yet received."""
        # Systole shortens with the interval, though less than in proportion, and has a longest.
        shape_s = age_s / (self._width * (np.minimum(period_s, 1.4) / 0.85) ** 0.6)
        awaited = (1 - self._shape.ejected(shape_s)) * np.exp(-age_s / _DRAIN_S)
        return np.asarray(self._shape.waves(shape_s) - _INFLOW_PER_S * period_s * awaited)

    def _steady(self, period_s: float) -> np.ndarray:
        """One period of an endless run of equal beats."""
        age_s = np.linspace(0, period_s, 400, endpoint=False)
        reservoir = _INFLOW_PER_S * period_s / (1 - np.exp(-period_s / _DRAIN_S))
        systoles = sum(
            self._systole(age_s + back * period_s, period_s) for back in range(_OVERLAPPING_BEATS)
        )
        return np.asarray(reservoir * np.exp(-age_s / _DRAIN_S) + systoles)

    def _height(self, period_s: float) -> float:
        return float(np.interp(period_s, _PERIODS_S, self._heights))
