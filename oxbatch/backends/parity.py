"""Whether a back end gives NumPy's values, at rest and in motion."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oxbatch.analysis.batch import Prepared, Tables, analyze_batch, prepare
from oxbatch.analysis.blocks import cut
from oxbatch.analysis.sensor import Sensor
from oxbatch.analysis.settings import METHODS, Settings
from oxbatch.analysis.tables import concatenate
from oxbatch.analysis.variables import by_method
from oxbatch.kernels.backend import NUMPY, Backend
from oxbatch.sensors.channels import Channel

SENSOR = Sensor(100.0, (Channel("light", 660), Channel("light", 940)))
EVERY_METHOD = Settings(methods=METHODS)

_TOLERANCES = {
    **dict.fromkeys(("spo2", "spo2_sd", *by_method(METHODS)), 0.1),
    **dict.fromkeys(("pulse_rate", "respiration_rate"), 0.1),
    "perfusion_index": 0.01,
    "flags": 0,
}
_EVENT_TOLERANCES_S = {"beats": 0.005, "breaths": 0.05}

_SELF_TEST_SHARE = 0.9
"""Rounding can tip one decision and the few seconds that follow it. A fault spoils far more."""


class Agreement(NamedTuple):
    tolerance: float
    share: float
    """Of the seconds or events that either side gives, those that both give within tolerance."""
    largest: float
    """The largest difference where both give a value."""
    kept: float
    """The share of seconds in which the reference gives a value. NaN for events."""


@dataclass(frozen=True)
class Trial:
    """A signal that is screened and ready for any back end."""

    blocks: list[Prepared]

    @classmethod
    def of(cls, light: np.ndarray, block_s: int = EVERY_METHOD.block_s) -> "Trial":
        blocks = cut(light.shape[1], SENSOR.rate_hz, block_s)
        return cls([prepare(block, light[:, block.first : block.last], SENSOR) for block in blocks])

    def on(self, backend: Backend, *, apart: bool = False) -> Tables:
        """With every method; in one batch, or ``apart`` in a batch for each block."""
        batches = [[block] for block in self.blocks] if apart else [self.blocks]
        parts = [
            part
            for batch in batches
            for part in analyze_batch(backend, batch, SENSOR, EVERY_METHOD)
        ]
        return concatenate(parts, METHODS)


def compare(ours: Tables, reference: Tables) -> dict[str, Agreement]:
    found = {
        name: _by_second(ours["trend"][name], reference["trend"][name], tolerance)
        for name, tolerance in _TOLERANCES.items()
    }
    for table, tolerance in _EVENT_TOLERANCES_S.items():
        found[table] = _by_event(ours[table]["time_s"], reference[table]["time_s"], tolerance)
    return found


def _by_second(ours: np.ndarray, reference: np.ndarray, tolerance: float) -> Agreement:
    given = ~np.isnan(reference)
    difference = np.abs(ours.astype(np.float64) - reference)[given | ~np.isnan(ours)]
    return _agreement(difference, tolerance, float(given.mean()))


def _by_event(ours: np.ndarray, reference: np.ndarray, tolerance: float) -> Agreement:
    distances = [_to_nearest(ours, reference), _to_nearest(reference, ours)]
    return _agreement(np.concatenate(distances), tolerance, np.nan)


def _to_nearest(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    bounded = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    after = np.searchsorted(bounded, times).clip(1, len(bounded) - 1)
    return np.minimum(times - bounded[after - 1], bounded[after] - times)


def _agreement(difference: np.ndarray, tolerance: float, kept: float) -> Agreement:
    """With nothing to compare, nothing has been shown to agree."""
    share = np.count_nonzero(difference <= tolerance) / max(len(difference), 1)
    largest = difference[np.isfinite(difference)].max(initial=0)
    return Agreement(tolerance, float(share), float(largest), kept)


def _rest_then_motion() -> np.ndarray:
    """A made-up minute. Importing the simulator would take longer than the test does."""
    time_s, random = np.arange(60 * SENSOR.rate_hz) / SENSOR.rate_hz, np.random.default_rng(0)
    breath = np.sin(2 * np.pi * 0.25 * time_s)
    phase = 2 * np.pi * 1.2 * time_s + 0.2 * breath
    pulse = (1 + 0.1 * breath) * sum(np.sin(k * phase) / k**1.5 for k in range(1, 6)) + 0.3 * breath
    cycles = np.outer(random.uniform(0.5, 4, 40), time_s) + random.random((40, 1))
    motion = 0.4 * np.sin(2 * np.pi * cycles).sum(axis=0) * (np.abs(time_s - 44) < 8)
    absorbed = np.outer((0.006, 0.01), pulse) + np.outer((0.013, 0.01), motion)
    return np.exp(-absorbed) + random.normal(0, 1e-4, absorbed.shape)


def self_test(backend: Backend) -> list[str]:
    """Launch every CUDA kernel, and name the variables that differ from NumPy's."""
    trial = Trial.of(_rest_then_motion())
    found = compare(trial.on(backend), trial.on(NUMPY))
    # So short a signal has too few breaths for a share of them to mean anything.
    del found["breaths"]
    return [name for name, agreement in found.items() if agreement.share < _SELF_TEST_SHARE]
