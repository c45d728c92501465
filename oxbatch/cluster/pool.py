"""What a run needs from its workers, and the simplest way to have one."""

from collections.abc import Sequence
from typing import Protocol

from oxbatch.results.plan import Task
from oxbatch.results.worker import Context, Outcome, compute

Shard = Sequence[Task]


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many shards can be worked on at once."""

    def submit(self, context: Context, shard: Shard) -> None: ...

    def finished(self) -> tuple[Shard, Outcome | None]:
        """Wait for a submitted shard. The outcome is None if its worker kept dying."""

    def close(self) -> None: ...


class InProcess:
    """No cluster: each shard runs in this process when its result is asked for."""

    size = 1

    def __init__(self) -> None:
        self._waiting: list[tuple[Context, Shard]] = []

    def submit(self, context: Context, shard: Shard) -> None:
        self._waiting.append((context, shard))

    def finished(self) -> tuple[Shard, Outcome | None]:
        context, shard = self._waiting.pop(0)
        return shard, compute(context, shard)

    def close(self) -> None:
        self._waiting.clear()
