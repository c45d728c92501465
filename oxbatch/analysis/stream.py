"""Feed any number of blocks through a back end, in batches that fit its memory."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from oxbatch.kernels.backend import Backend
from oxbatch.overlap import read_ahead

from .batch import Prepared, Tables, analyse
from .sensor import Sensor
from .settings import Settings

Tag = TypeVar("Tag")

CPU_BATCH_S = 2400
"""Enough seconds to hide Python's overhead, and few enough to stay near the cache."""

_BYTES_A_CHANNEL_SECOND = 40_000
"""Above the peak of live arrays with every method on, the frames of the array code included."""
_LARGEST_BATCH_S = 500_000
"""Keeps every flat index within int32."""


@dataclass(frozen=True)
class Job(Generic[Tag]):
    tag: Tag
    sensor: Sensor
    prepared: Prepared


class Batcher:
    """Groups neighbouring blocks of one sensor, and halves the groups when memory runs out."""

    def __init__(
        self, backend: Backend, settings: Settings, memory_bytes: int | None = None
    ) -> None:
        self.backend = backend
        self.settings = settings
        self.analysis_s = 0.0
        free = backend.free_bytes()
        self._channel_seconds = 2 * CPU_BATCH_S if free is None else 2 * _LARGEST_BATCH_S
        if limit := (memory_bytes if free is None else free):
            self._channel_seconds = min(
                self._channel_seconds, limit // 2 // _BYTES_A_CHANNEL_SECOND
            )

    def results(self, jobs: Iterable[Job[Tag]]) -> Iterator[tuple[Tag, Tables]]:
        """Each job's tag and tables, in order."""
        batches = self._batches(jobs)
        # The host reads and screens the next batch while a card works on this one.
        for batch in read_ahead(batches) if self.backend.on_device else batches:
            began = time.perf_counter()
            tables = self._analyse(batch)
            self.analysis_s += time.perf_counter() - began
            yield from zip((job.tag for job in batch), tables, strict=True)

    def _batches(self, jobs: Iterable[Job[Tag]]) -> Iterator[list[Job[Tag]]]:
        batch: list[Job[Tag]] = []
        for job in jobs:
            if batch and (
                job.sensor != batch[0].sensor or _size([*batch, job]) > self._channel_seconds
            ):
                yield batch
                batch = []
            batch.append(job)
        if batch:
            yield batch

    def _analyse(self, batch: list[Job[Tag]]) -> list[Tables]:
        try:
            return analyse(
                self.backend, [job.prepared for job in batch], batch[0].sensor, self.settings
            )
        except MemoryError:  # CuPy's OutOfMemoryError is one.
            if len(batch) == 1:
                raise
        # Outside the handler, whose traceback would keep the failed batch's arrays alive.
        self.backend.release()
        self._channel_seconds = min(self._channel_seconds, _size(batch) // 2)
        half = len(batch) // 2
        return self._analyse(batch[:half]) + self._analyse(batch[half:])


def _size(batch: list[Job[Tag]]) -> int:
    return max(len(batch[0].sensor.optical), 2) * sum(job.prepared.block.seconds for job in batch)
