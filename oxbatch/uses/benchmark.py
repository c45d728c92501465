"""Parity and speed of each back end on this machine, on a simulated patient who rests and moves."""

import time
import warnings
from dataclasses import dataclass

import numpy as np

from oxbatch.analysis.api import analyze
from oxbatch.analysis.batch import Tables
from oxbatch.backends.parity import SENSOR, Agreement, Trial, compare
from oxbatch.errors import OxbatchWarning
from oxbatch.kernels.backend import NUMPY, Backend
from oxbatch.simulator import Scenario, simulate

PARITY_S = 600
PARITY_MOVING, SPEED_MOVING = 0.3, 0.1
LEAST_SHARE = 0.99
TIMED_S = {"numpy": 360, "numba": 4 * 3600, "cupy": 16 * 3600}
"""A card needs several batches to show its speed, as it gets in a run."""
REPEATS = {"numpy": 1, "numba": 3, "cupy": 3}
_PERIOD_S = 600


@dataclass(frozen=True)
class Parity:
    agreements: dict[str, Agreement]
    batch_free: bool
    """Whether blocks gave the same bits together and apart."""
    failing: list[str]


def _light(seconds: int, moving: float) -> np.ndarray:
    """With dips, and random motion for the share ``moving`` of every ten minutes."""
    period = min(seconds, _PERIOD_S)
    spans = tuple(
        (start + period * (0.9 - moving), start + period * 0.9)
        for start in range(0, seconds - period + 1, period)
    )
    scenario = Scenario(
        duration_s=seconds, rate_hz=SENSOR.rate_hz, dip=6, motion="random", motion_spans=spans
    )
    return simulate(scenario, seed=3).signal


class Benchmark:
    def __init__(self) -> None:
        self._trial = Trial.of(_light(PARITY_S, PARITY_MOVING), block_s=PARITY_S // 2)
        self._reference = self._trial.on(NUMPY)

    def parity(self, backend: Backend) -> Parity:
        together = self._trial.on(backend)
        found = compare(together, self._reference)
        failing = [name for name, agreement in found.items() if agreement.share < LEAST_SHARE]
        return Parity(found, _identical(together, self._trial.on(backend, apart=True)), failing)

    def seconds_an_hour(self, name: str, methods: tuple[str, ...]) -> float:
        """The best elapsed time of the whole of `analyze`: screening, copies and tables too."""
        seconds = TIMED_S[name]
        light = np.tile(_light(min(seconds, 3600), SPEED_MOVING), max(seconds // 3600, 1))
        rate_hz, wavelengths_nm, times = SENSOR.rate_hz, sorted(SENSOR.wavelengths_nm), []
        for _ in range(REPEATS[name]):
            began = time.perf_counter()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", OxbatchWarning)  # About the made-up sensor.
                analyze(
                    light, rate_hz, wavelengths_nm=wavelengths_nm, methods=methods, backend=name
                )
            times.append(time.perf_counter() - began)
        return min(times) * 3600 * rate_hz / light.shape[1]


def _identical(one: Tables, other: Tables) -> bool:
    return all(
        np.array_equal(values, other[table][name], equal_nan=True)
        for table, columns in one.items()
        for name, values in columns.items()
    )
