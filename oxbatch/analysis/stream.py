"""Feed any number of blocks through a back end, in batches that fit its memory and the host's."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from math import inf
from typing import Generic, TypeVar

from oxbatch.backends import choice as backends
from oxbatch.backends.faults import out_of_memory
from oxbatch.errors import BackendError
from oxbatch.kernels.backend import Backend
from oxbatch.system.overlap import read_ahead

from .batch import Prepared, Tables, analyze_batch
from .sensor import Sensor
from .settings import Settings

Tag = TypeVar("Tag")

CPU_BATCH_S = 4000
"""Enough seconds to hide Python's overhead, and few enough to stay near the cache."""

_CARD_BATCHES = 4
"""A card gets its work in this many batches, so that the host can prepare all but one meanwhile."""
_LARGEST_BATCH_S = 500_000
"""Keeps every flat index within int32."""
_HOST_BYTES = 2**32
"""The most that a process takes as its own. It keeps the index of a raw sample within int32."""

_WORKING_BYTES_A_CHANNEL_SECOND = 40_000
"""Above the peak of live arrays with every method on, the frames of the array code included."""
_RESULT_BYTES_A_CHANNEL_SECOND = 1_000
_HOST_BYTES_A_SAMPLE = 32
"""At the recording's own rate: this batch and the next as screened, and the copies for upload."""
_CARD_BYTES_A_SAMPLE = 8


@dataclass(frozen=True)
class Job(Generic[Tag]):
    tag: Tag
    sensor: Sensor
    prepared: Prepared


class Batcher:
    """Groups neighbouring blocks of one sensor, and halves the groups when memory runs out.

    ``memory_bytes`` is the host's memory for this work, and ``seconds`` the signal that is to come.
    When a card fails, the CPU takes over if it ``may_fall_back``; else that is a `BackendError`.
    """

    def __init__(
        self,
        backend: Backend,
        settings: Settings,
        memory_bytes: int | None = None,
        seconds: float = inf,
        may_fall_back: bool = False,
    ) -> None:
        self.backend = backend
        self.settings = settings
        self.analysis_s = 0.0
        self.ran: set[str] = set()
        """The back ends whose values have been handed out."""
        self.warnings: list[str] = []
        self._memory_bytes, self._may_fall_back = memory_bytes, may_fall_back
        self._host_bytes = min(memory_bytes or _HOST_BYTES, _HOST_BYTES) // 2
        self._card_bytes, self._card_batch_s = 0, seconds / _CARD_BATCHES
        self._channel_seconds = 2 * _LARGEST_BATCH_S

    def results(self, jobs: Iterable[Job[Tag]]) -> Iterator[tuple[Tag, Tables]]:
        """Each job's tag and tables, in order."""
        if not self.backend.on_device:
            yield from self._through(self._batches(jobs))
            return
        # A card that cannot say this will fail in its first batch, where faults are handled.
        with suppress(Exception):
            self._card_bytes = (self.backend.free_bytes() or 0) // 2
        # The host reads and screens the next batch while the card works on this one.
        with closing(read_ahead(self._batches(jobs))) as batches:
            yield from self._through(batches)

    def _through(self, batches: Iterable[list[Job[Tag]]]) -> Iterator[tuple[Tag, Tables]]:
        for made in batches:
            # One that was made ahead may be too large for what has been learnt since.
            for batch in self._batches(made):
                began = time.perf_counter()
                tables = self._on_card(batch) if self.backend.on_device else self._analyse(batch)
                self.analysis_s += time.perf_counter() - began
                self.ran.add(self.backend.name)
                yield from zip((job.tag for job in batch), tables, strict=True)

    def _batches(self, jobs: Iterable[Job[Tag]]) -> Iterator[list[Job[Tag]]]:
        batch: list[Job[Tag]] = []
        filled = 0.0
        for job in jobs:
            share = self._share_of_a_batch(job)
            if batch and (job.sensor != batch[0].sensor or filled + share > 1 + 1e-9):
                yield batch
                batch, filled = [], 0.0
            batch.append(job)
            filled += share
        if batch:
            yield batch

    def _share_of_a_batch(self, job: Job[Tag]) -> float:
        """By whichever limit it comes nearest to."""
        block, size = job.prepared.block, _channel_seconds(job)
        samples = len(job.sensor.channels) * (block.last - block.first)
        working, host = size * _WORKING_BYTES_A_CHANNEL_SECOND, samples * _HOST_BYTES_A_SAMPLE
        if self.backend.on_device:
            shares = [
                (working + samples * _CARD_BYTES_A_SAMPLE) / max(self._card_bytes, 1),
                (host + size * _RESULT_BYTES_A_CHANNEL_SECOND) / self._host_bytes,
                (block.stop_s - block.start_s) / max(self._card_batch_s, CPU_BATCH_S),
            ]
        else:
            shares = [size / (2 * CPU_BATCH_S), (working + host) / self._host_bytes]
        return max(size / self._channel_seconds, *shares)

    def _on_card(self, batch: list[Job[Tag]]) -> list[Tables]:
        try:
            return self._analyse(batch)
        except Exception as error:
            fault = error.with_traceback(None)
        with suppress(Exception):
            self.backend.release()
        # CUDA's errors have no common class, and wrong values can raise any on the host. So the
        # CPU decides: what fails there too is the recording's fault, and the rest is the card's.
        cpu = Batcher(backends.resolve("auto"), self.settings, self._memory_bytes)
        tables = [found for _, found in cpu.results(batch)]
        reason = backends.CARD.failed(fault)
        if not self._may_fall_back:
            raise BackendError(f"{reason} The auto back end would go on with the CPU.") from fault
        self.warnings.append(backends.passed_over("cupy", reason))
        self.backend = cpu.backend
        return tables

    def _analyse(self, batch: list[Job[Tag]]) -> list[Tables]:
        try:
            return analyze_batch(
                self.backend, [job.prepared for job in batch], batch[0].sensor, self.settings
            )
        except Exception as error:
            if len(batch) == 1 or not out_of_memory(error):
                raise
        # Outside the handler, whose traceback would keep the failed batch's arrays alive.
        self.backend.release()
        self._channel_seconds = min(self._channel_seconds, sum(map(_channel_seconds, batch)) // 2)
        half = len(batch) // 2
        return self._analyse(batch[:half]) + self._analyse(batch[half:])


def _channel_seconds(job: Job[Tag]) -> int:
    return max(len(job.sensor.optical), 2) * job.prepared.block.seconds
