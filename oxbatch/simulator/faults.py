"""From the light that reaches the detector to the counts that are stored, with their faults."""

import numpy as np

from .scenario import Scenario
from .waves import within

_PROBE_OFF_LIGHT = 0.01
_NEGATIVE_CODE = -(2.0**21)


class Detector:
    def __init__(self, scenario: Scenario, counts: np.ndarray, rng: np.random.Generator) -> None:
        self._scenario, self._counts, self._rng = scenario, counts, rng
        self._buffer = np.zeros((len(counts), scenario.buffer_samples))

    def record(self, time_s: np.ndarray, light: np.ndarray) -> np.ndarray:
        """(wavelength, sample) counts. Calls must follow each other in time."""
        scenario = self._scenario
        for when_s, factor in scenario.gain_steps:
            light[0, time_s >= when_s] *= factor
        light[:, within(time_s, scenario.probe_off) > 0] = _PROBE_OFF_LIGHT * self._counts
        if scenario.flicker:
            lamp = np.abs(np.sin(np.pi * scenario.flicker_hz * time_s))
            light += scenario.flicker * scenario.light_counts * lamp
        for when_s, share in scenario.offset_steps:
            light[0, time_s >= when_s] += share * self._counts[0]
        light[0] = np.minimum(light[0], scenario.rail * self._counts[0])
        light += scenario.noise * self._counts * self._rng.standard_normal(light.shape)
        return self._stored(time_s, np.clip(np.round(light), 0, scenario.full_scale))

    def _stored(self, time_s: np.ndarray, counts: np.ndarray) -> np.ndarray:
        scenario = self._scenario
        if scenario.wrap_bits:
            counts %= 2**scenario.wrap_bits
        if scenario.junk_from_bit:
            counts += 2**scenario.junk_from_bit * self._rng.integers(0, 4, counts.shape)
        copied, swapped = (
            within(time_s, spans) > 0 for spans in (scenario.copied, scenario.swapped)
        )
        counts[0, copied] = counts[-1, copied] + round(0.1 * scenario.light_counts)
        counts[:, swapped] = counts[::-1, swapped]
        counts[:, within(time_s, scenario.negative) > 0] = _NEGATIVE_CODE
        if scenario.stale:
            counts = self._with_stale_buffers(time_s, counts)
        counts[:, within(time_s, scenario.gaps) > 0] = np.nan
        return counts

    def _with_stale_buffers(self, time_s: np.ndarray, counts: np.ndarray) -> np.ndarray:
        size = self._buffer.shape[1]
        both = np.hstack([self._buffer, counts])
        for sample in np.flatnonzero(within(time_s, self._scenario.stale)):
            both[:, size + sample] = both[:, sample]
        self._buffer = both[:, -size:].copy()
        return both[:, size:]
