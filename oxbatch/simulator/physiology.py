"""The simulated patient: saturation, breathing, heartbeats and motion as functions of time."""

import numpy as np
from scipy import signal

from .scenario import Scenario, Spans

_OVERLAPPING_BEATS = 3
_SHAPE_SECONDS = np.linspace(0, 4, 4001)


def within(time_s: np.ndarray, spans: Spans, ramp_s: float = 1e-9) -> np.ndarray:
    """One inside the spans and zero outside, with linear ramps just inside their ends."""
    weight = np.zeros(len(time_s))
    for start, end in spans:
        if end > time_s[0] and start <= time_s[-1]:
            inward = np.minimum(time_s - start + 1e-9, end - time_s)
            weight = np.maximum(weight, np.clip(inward / ramp_s, 0, 1))
    return weight


def saturation(scenario: Scenario, time_s: np.ndarray) -> np.ndarray:
    value = np.full(len(time_s), float(scenario.spo2))
    if scenario.swing:
        value -= scenario.swing * np.sin(np.pi * time_s / scenario.swing_period_s) ** 2
    if scenario.dip:
        into = time_s % scenario.dip_period_s - (scenario.dip_period_s - scenario.dip_s) / 2
        value -= scenario.dip * np.sin(np.pi * np.clip(into / scenario.dip_s, 0, 1)) ** 2
    return np.maximum(value, 20)


class Wandering:
    """An oscillation whose frequency wanders smoothly by about ``share`` of itself."""

    def __init__(self, frequency_hz: float, share: float, rng: np.random.Generator) -> None:
        self._frequency_hz = frequency_hz
        self._depth = share / 2
        self._speeds = 2 * np.pi / (rng.uniform(1, 1.6, 2) * (70, 230))
        self._phases = rng.uniform(0, 2 * np.pi, 3)

    def frequency_hz(self, time_s: np.ndarray) -> np.ndarray:
        wander = sum(
            np.cos(w * time_s + p) for w, p in zip(self._speeds, self._phases, strict=False)
        )
        return self._frequency_hz * (1 + self._depth * np.asarray(wander))

    def phase(self, time_s: np.ndarray) -> np.ndarray:
        wander = sum(
            np.sin(w * time_s + p) / w for w, p in zip(self._speeds, self._phases, strict=False)
        )
        return 2 * np.pi * self._frequency_hz * (time_s + self._depth * wander) + self._phases[2]


class Heart:
    """Beats drawn as time advances; only those near the present are kept."""

    def __init__(self, scenario: Scenario, breathing: Wandering, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._breathing = breathing
        self._rng = rng
        self._rhythm = Wandering(scenario.pulse_rate / 60, scenario.pulse_swing, rng)
        self._shape = _beat_shape(scenario, rng)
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
                sinus = (
                    0.03 * self._scenario.breathing_depth * np.sin(self._breathing.phase(onsets))
                )
                intervals = (
                    np.clip(jitter, 0.45, 1.8) * (1 + sinus) / self._rhythm.frequency_hz(onsets)
                )
                following = self.onsets[-1] + np.cumsum(intervals)
                onsets = np.append(self.onsets[-1], following[:-1])
            self.onsets = np.append(self.onsets, following)

    def volume(self, time_s: np.ndarray) -> np.ndarray:
        """Arterial volume, about one from foot to peak."""
        latest = np.searchsorted(self.onsets, time_s, side="right") - 1
        size = 1 + 0.06 * self._scenario.breathing_depth * np.cos(
            self._breathing.phase(self.onsets)
        )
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


def _beat_shape(scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    """A forward wave, a reflected one and the run-off after them, at about 70 a minute."""
    age = _SHAPE_SECONDS
    rise, echo = rng.uniform(0.12, 0.17), rng.uniform(0.36, 0.44)
    forward = (age / rise) ** 3 * np.exp(3 * (1 - age / rise))
    reflected = np.exp(-0.5 * ((age - echo) / rng.uniform(0.06, 0.085)) ** 2)
    run_off = (1 - np.exp(-((age / rise) ** 2))) * np.exp(-((age / 0.55) ** 2))
    return forward + 1.3 * scenario.second_peak * reflected + 0.5 * run_off


class BandNoise:
    """Gaussian noise of RMS one from 0.5 to 4 Hz, continuous from one call to the next."""

    def __init__(self, rate_hz: float, order: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._filter = signal.butter(order, (0.5, 4), "bandpass", fs=rate_hz, output="sos")
        impulse = signal.sosfilt(self._filter, signal.unit_impulse(int(30 * rate_hz)))
        self._gain = 1 / np.linalg.norm(impulse)
        self._state = np.zeros((len(self._filter), 2))
        self.draw(int(10 * rate_hz))

    def draw(self, count: int) -> np.ndarray:
        white = self._rng.standard_normal(count)
        noise, self._state = signal.sosfilt(self._filter, white, zi=self._state)
        return np.asarray(self._gain * noise)


def tapping(rhythm: Wandering, time_s: np.ndarray) -> np.ndarray:
    """A near-steady tap with one harmonic, of RMS one."""
    phase = rhythm.phase(time_s)
    return (np.sin(phase) + 0.4 * np.sin(2 * phase + 1)) / np.sqrt(0.58)
