"""A heart in steady sinus rhythm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .breathing import Breathing
from .scenario import Scenario
from .waves import Wandering

_OVERLAPPING_BEATS = 3
_SHAPE_SECONDS = np.linspace(0, 4, 4001)


@dataclass(frozen=True)
class BeatShape:
    """One patient's beat at about 70 a minute."""

    rise_s: float
    echo_s: float
    echo_width_s: float
    second_peak: float

    @classmethod
    def draw(cls, second_peak: float, rng: np.random.Generator) -> Self:
        return cls(
            rng.uniform(0.12, 0.17), rng.uniform(0.36, 0.44), rng.uniform(0.06, 0.085), second_peak
        )

    def waves(self, age_s: np.ndarray) -> np.ndarray:
        """The forward wave and the reflected one."""
        forward = (age_s / self.rise_s) ** 3 * np.exp(3 * (1 - age_s / self.rise_s))
        reflected = np.exp(-0.5 * ((age_s - self.echo_s) / self.echo_width_s) ** 2)
        return np.asarray(forward + 1.3 * self.second_peak * reflected)

    def ejected(self, age_s: np.ndarray) -> np.ndarray:
        """The share of the beat's blood that has arrived."""
        return np.asarray(1 - np.exp(-((age_s / self.rise_s) ** 2)))


class SteadyHeart:
    """Beats drawn as time advances; only those near the present are kept."""

    def __init__(self, scenario: Scenario, breathing: Breathing, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._breathing = breathing
        self._rng = rng
        self._rhythm = Wandering(scenario.pulse_rate / 60, scenario.pulse_swing, rng)
        shape = BeatShape.draw(scenario.second_peak, rng)
        run_off = shape.ejected(_SHAPE_SECONDS) * np.exp(-((_SHAPE_SECONDS / 0.55) ** 2))
        self._shape = shape.waves(_SHAPE_SECONDS) + 0.5 * run_off
        self._period_s = 60 / scenario.pulse_rate
        self.onsets = np.array([-20.0 - rng.uniform()])
        # Scale one steady beat to zero mean and a height of one.
        phase = np.linspace(0, self._period_s, 400, endpoint=False)
        steady = sum(self._wave(phase + k * self._period_s) for k in range(_OVERLAPPING_BEATS))
        self._height, self._mean = np.ptp(steady), np.mean(steady)
        self.rms = float(np.std(steady) / self._height)

    def advance(self, start_s: float, end_s: float) -> None:
        self.onsets = self.onsets[max(np.searchsorted(self.onsets, start_s - 20) - 1, 0) :]
        while self.onsets[-1] < end_s + 10:
            jitter = 1 + self._scenario.interval_jitter * self._rng.standard_normal(64)
            onsets = self.onsets[-1] + self._period_s * np.arange(64)
            # Each interval depends on when its beat falls, which a few passes settle.
            for _ in range(6):
                sinus = 0.03 * self._breathing.swing(onsets)
                intervals = (
                    np.clip(jitter, 0.45, 1.8) * (1 + sinus) / self._rhythm.frequency_hz(onsets)
                )
                following = self.onsets[-1] + np.cumsum(intervals)
                onsets = np.append(self.onsets[-1], following[:-1])
            self.onsets = np.append(self.onsets, following)

    def volume(self, time_s: np.ndarray) -> np.ndarray:
        """Arterial volume, about one from foot to peak."""
        latest = np.searchsorted(self.onsets, time_s, side="right") - 1
        size = 1 + 0.06 * self._breathing.swing(self.onsets, lead=0.25)
        total = sum(
            size[latest - k] * self._wave(time_s - self.onsets[latest - k])
            for k in range(_OVERLAPPING_BEATS)
        )
        return np.asarray((total - self._mean) / self._height)

    def rate(self, time_s: np.ndarray) -> np.ndarray:
        """Beats a minute over the 8 s around each time."""
        count = np.arange(len(self.onsets))
        after, before = (np.interp(time_s + shift, self.onsets, count) for shift in (4, -4))
        return (after - before) * 60 / 8

    def _wave(self, age_s: np.ndarray) -> np.ndarray:
        # Systole shortens with the interval, though less than in proportion.
        position = np.minimum(age_s * (1000 / (self._period_s / 0.85) ** 0.6), 3999)
        whole = position.astype(int)
        return self._shape[whole] + (position - whole) * np.diff(self._shape)[whole]
