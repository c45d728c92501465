"""What a run needs from its workers, and the simplest way to have one."""

from dataclasses import dataclass
from typing import Protocol, TypeVar

from oxbatch.errors import OxbatchError
from oxbatch.results.worker import Context, Outcome, Work, compute, unfit

Finished = tuple[Work, Outcome | Exception | None]
"""The outcome is the error if storage failed, and None if the work's workers kept dying."""


Given = TypeVar("Given", contravariant=True)
Made = TypeVar("Made", covariant=True)


class Job(Protocol[Given, Made]):
    """What a cluster's workers are asked to do. It holds no credential."""

    def __hash__(self) -> int: ...

    def unfit(self) -> str | None:
        """Why the process that calls this cannot do the job, if it cannot."""

    def check(self) -> None:
        """Raises if the job itself can no longer go on, so that no worker is blamed for that."""

    def do(self, work: Given, memory_bytes: int | None) -> Made: ...


@dataclass(frozen=True)
class Analysing:
    context: Context

    def unfit(self) -> str | None:
        return unfit(self.context)

    def check(self) -> None:
        self.context.results.check()

    def do(self, work: Work, memory_bytes: int | None) -> Outcome:
        return compute(self.context, work, memory_bytes)


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How much work can be done at once. It changes as workers come and go."""

    @property
    def elastic(self) -> bool:
        """Whether more workers may join."""

    def submit(self, work: Work) -> None: ...

    def finished(self) -> Finished | None:
        """Wait for submitted work to end; or, returning None, for the pool to grow."""

    def close(self) -> None: ...


class InProcess:
    """No cluster: each piece of work runs in this process when its result is asked for."""

    size, elastic = 1, False

    def __init__(self, context: Context) -> None:
        self._context = context
        self._waiting: list[Work] = []

    def submit(self, work: Work) -> None:
        self._waiting.append(work)

    def finished(self) -> Finished:
        work = self._waiting.pop(0)
        try:
            return work, compute(self._context, work)
        except (OxbatchError, OSError) as error:
            return work, error

    def close(self) -> None:
        self._waiting.clear()
