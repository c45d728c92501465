"""Keep an ingest's workers fed, and find which file is to blame when they die."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Protocol

from oxbatch.system.progress import Advance, Progress

from .groups import Group, Taking
from .request import Request, Result

_STEPS = 8
"""Files are shown in at most this many steps."""
_FATAL = (
    "every worker that took it died. Give the workers more memory; if that does not help, it may "
    "be damaged, so copy or export it again."
)


class Pool(Protocol):
    @property
    def size(self) -> int: ...

    def submit(self, work: Group) -> None: ...

    def finished(self) -> tuple[Group, list[Result] | Exception | None] | None:
        """None if the pool has grown. The outcome is None if the group's workers died."""


Cluster = Callable[[Taking, Sequence[Request], Progress], AbstractContextManager[Pool]]
"""Opens a pool on other machines, and refuses if they cannot see these files and the archive."""


class Feed:
    """Results are told in the order of the groups, whichever ends first."""

    def __init__(self, groups: list[Group], progress: Progress) -> None:
        self._total, self._progress = len(groups), progress
        self._waiting, self._suspects = deque(groups), deque[Group]()
        self._running = self._told = 0
        self._done: dict[int, list[Result]] = {}
        self._advance: Advance = lambda _: None

    @property
    def results(self) -> list[Result]:
        return [result for _, own in sorted(self._done.items()) for result in own]

    def run(self, pool: Pool) -> None:
        total, steps = self._total, min(self._total, _STEPS)
        try:
            with self._progress.bar(total if total > 1 else 0, "recordings") as self._advance:
                for step in range(1, steps + 1):
                    work = partial(self._work, pool, total * step // steps)
                    self._progress.step(f"files {step} of {steps}", work)
        finally:  # After a stop, some that are stored still wait behind one that is not.
            for number in sorted(number for number in self._done if number >= self._told):
                self._tell(number)

    def _work(self, pool: Pool, until: int) -> None:
        while len(self._done) < until:
            # Few are out at a time, so the scheduler's memory stays bounded.
            while self._waiting and self._running < 2 * pool.size + 2:
                pool.submit(self._waiting.popleft())
                self._running += 1
            if not self._running:
                results = _try_alone(pool, self._suspects[0])
                self._record(self._suspects.popleft(), results)
            elif finished := pool.finished():
                self._running -= 1
                group, outcome = finished
                if isinstance(outcome, Exception):
                    self._waiting.appendleft(group)
                    raise outcome
                if outcome is None:
                    self._suspects.append(group)
                else:
                    self._record(group, outcome)
        failed = sum(result.status == "failed" for result in self.results)
        self._progress.note(
            f"{len(self._done)} of {self._total} recordings are done and {failed} files have "
            f"failed, on {pool.size} worker(s)."
        )

    def _record(self, group: Group, results: list[Result]) -> None:
        self._done[group.number] = results
        while self._told in self._done:
            self._tell(self._told)
            self._told += 1
        self._advance(1)

    def _tell(self, number: int) -> None:
        for result in self._done[number]:
            self._progress.say(str(result))


def _try_alone(pool: Pool, group: Group) -> list[Result]:
    """A dying worker takes innocent files with it. Only one that dies alone is guilty."""
    results = _alone(pool, group)
    if results is None and len(group.requests) > 1:
        requests = [
            request
            if _alone(pool, Group(group.number, [request], rehearsal=True))
            else replace(request, found=replace(request.found, problem=_FATAL))
            for request in group.requests
        ]
        results = _alone(pool, replace(group, requests=requests))
    return results or [request.result("failed", _FATAL) for request in group.requests]


def _alone(pool: Pool, group: Group) -> list[Result] | None:
    pool.submit(group)
    while (finished := pool.finished()) is None:
        pass
    if isinstance(outcome := finished[1], Exception):
        raise outcome
    return outcome
