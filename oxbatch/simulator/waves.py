"""Functions of time that the patient and the motion are built from."""

import numpy as np
from scipy import signal

from .scenario import Changes, Spans

HIGHEST_SHARE_OF_RATE = 0.45
"""The converter passes nothing above this share of the sample rate."""


def within(time_s: np.ndarray, spans: Spans, ramp_s: float = 1e-9) -> np.ndarray:
    """One inside the spans and zero outside, with linear ramps just inside their ends."""
    weight = np.zeros(len(time_s))
    for start, end in spans:
        if len(time_s) and end > time_s[0] and start <= time_s[-1]:
            inward = np.minimum(time_s - start + 1e-9, end - time_s)
            weight = np.maximum(weight, np.clip(inward / ramp_s, 0, 1))
    return weight


def ease(share: np.ndarray) -> np.ndarray:
    """From zero to one as ``share`` goes from zero to one, with no corner at either end."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2)


class Schedule:
    """A value that starts at ``initial`` and eases through its changes."""

    def __init__(self, initial: float, changes: Changes) -> None:
        self._start_s, end_s, self._after = np.array([(-1, -1, initial), *changes], dtype=float).T
        self._length_s = np.maximum(end_s - self._start_s, 1e-9)
        self._before = np.append(initial, self._after[:-1])

    def at(self, time_s: np.ndarray) -> np.ndarray:
        latest = np.searchsorted(self._start_s[1:], time_s, side="right")
        done = ease((time_s - self._start_s[latest] + 1e-9) / self._length_s[latest])
        return np.asarray(
            self._before[latest] + (self._after[latest] - self._before[latest]) * done
        )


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


class Drift:
    """``count`` separate slow wobbles between -1 and 1, with periods in the range given."""

    def __init__(self, count: int, period_s: tuple[float, float], rng: np.random.Generator) -> None:
        self._speeds = 2 * np.pi / rng.uniform(*period_s, (2, count, 1))
        self._phases = rng.uniform(0, 2 * np.pi, (2, count, 1))

    def at(self, time_s: np.ndarray) -> np.ndarray:
        """(count, time)."""
        return np.asarray(np.sin(self._speeds * time_s + self._phases).mean(axis=0))


class BandNoise:
    """Gaussian noise of RMS one in a band, continuous from one call to the next."""

    def __init__(
        self,
        rate_hz: float,
        order: int,
        rng: np.random.Generator,
        band_hz: tuple[float, float] = (0.5, 4),
    ) -> None:
        self._rng = rng
        edges_hz = (band_hz[0], min(band_hz[1], HIGHEST_SHARE_OF_RATE * rate_hz))
        self._filter = signal.butter(order, edges_hz, "bandpass", fs=rate_hz, output="sos")
        impulse = signal.sosfilt(self._filter, signal.unit_impulse(int(30 * rate_hz)))
        self._gain = 1 / np.linalg.norm(impulse)
        self._state = np.zeros((len(self._filter), 2))
        self.draw(int(10 * rate_hz))

    def draw(self, count: int) -> np.ndarray:
        white = self._rng.standard_normal(count)
        noise, self._state = signal.sosfilt(self._filter, white, zi=self._state)
        return np.asarray(self._gain * noise)
