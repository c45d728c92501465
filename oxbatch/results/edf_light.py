"""A recording's raw light as EDF signals, which have 16 bits and whole samples in each record."""

from collections.abc import Iterator, Mapping
from math import ceil, floor, log10
from typing import Any

import numpy as np
from edfio import EdfAnnotation, EdfSignal

from oxbatch.analysis.spans import stretches
from oxbatch.archive import Archive
from oxbatch.archive.arrays import CHUNK
from oxbatch.errors import require

from .plan import sensor_of
from .worker import light_reader

_LOWEST, _HIGHEST = -(2**15), 2**15 - 1
_LONGEST_RECORD_S = 10
_WIDEST = 9_000_000
"""With its sign and some room, this fills a header's eight characters."""


class Light:
    def __init__(self, archive: Archive, id: str, summary: Mapping[str, Any]) -> None:
        recording = archive[id]
        sensor = sensor_of(recording)
        self._channels = {
            row: f"Light {channel} nm" if channel.role == "light" else channel.role.capitalize()
            for row, channel in enumerate(sensor.channels)
            if channel.role in ("light", "ambient", "pleth")
        }
        require(
            self._channels and recording.samples,
            f"{id} has no light, only a monitor's readings. Leave out --light.",
        )
        require(
            recording.start == summary.get("start"),
            f"{id} has changed in the archive since it was analysed. Use `oxbatch run` first.",
        )
        self._read, self._own_hz = light_reader(archive.location, recording), sensor.rate_hz
        self._samples = recording.samples // round(recording.rate_hz / sensor.rate_hz)
        whole = (s for s in range(1, _LONGEST_RECORD_S + 1) if (s * sensor.rate_hz).is_integer())
        self.record_s = next(whole, 0)
        self._rate_hz = sensor.rate_hz if self.record_s else ceil(sensor.rate_hz)
        self.record_s = self.record_s or 1

    def signals(self, seconds: int) -> tuple[list[EdfSignal], list[EdfAnnotation]]:
        """A missing sample lies at the bottom of its signal's range, and is annotated."""
        count = round(seconds * self._rate_hz)
        low, high = np.full((2, len(self._channels)), np.nan)
        for _, values in self._pieces(count):
            low = np.fmin(low, np.fmin.reduce(values, axis=1))
            high = np.fmax(high, np.fmax.reduce(values, axis=1))
        scales = list(map(_scale, np.nan_to_num(low), np.nan_to_num(high)))
        digital = np.full((len(scales), count), _LOWEST, dtype=np.int16)
        for first, values in self._pieces(count):
            for row, (power, bottom, top) in enumerate(scales):
                steps = (values[row] / 10.0**power - bottom) * (_HIGHEST - _LOWEST) / (top - bottom)
                steps = np.nan_to_num(np.maximum(np.rint(steps), 1))
                digital[row, first : first + len(steps)] = steps + _LOWEST
        changed = f"interpolated from {self._own_hz:g} Hz" if self._rate_hz != self._own_hz else ""
        signals = [
            EdfSignal.from_digital(
                own,
                self._rate_hz,
                label=label,
                physical_dimension=f"1e{power}" if power else "a.u.",
                physical_range=(bottom, top),
                prefiltering=changed,
            )
            for own, label, (power, bottom, top) in zip(
                digital, self._channels.values(), scales, strict=True
            )
        ]
        # Dropouts within a second share an annotation, or a lossy link would give thousands.
        lost = np.zeros(seconds, dtype=bool)
        for start, stop in stretches((digital == _LOWEST).any(axis=0)).T / self._rate_hz:
            lost[floor(start) : ceil(stop)] = True
        spans = stretches(lost).T.tolist()
        return signals, [EdfAnnotation(a, b - a, "BAD light missing") for a, b in spans]

    def _pieces(self, count: int) -> Iterator[tuple[int, np.ndarray]]:
        step = self._own_hz / self._rate_hz
        count = min(count, floor((self._samples - 1) / step) + 1)
        for first in range(0, count, CHUNK):
            position = np.arange(first, min(first + CHUNK, count)) * step
            low, high = floor(position[0]), min(ceil(position[-1]) + 1, self._samples)
            values = self._read(low, high)[list(self._channels)]
            values[np.isinf(values)] = np.nan
            if step != 1:
                values = np.array([np.interp(position, np.arange(low, high), v) for v in values])
            yield first, values


def _scale(low: float, high: float) -> tuple[int, int, int]:
    """The unit as a power of ten, and a range of whole units. Counts that fit stay exact."""
    size, steps = max(abs(low), abs(high)), _HIGHEST - _LOWEST
    counts = low.is_integer() and high.is_integer() and size < _WIDEST
    power = 0 if counts or steps <= size < _WIDEST else ceil(log10(size / _WIDEST))
    bottom, top = floor(low / 10.0**power), ceil(high / 10.0**power)
    bottom -= (top - bottom) // (steps - 1) + 1
    return power, bottom, max(top, bottom + steps)
