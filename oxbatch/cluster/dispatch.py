"""Keep a pool fed, and find which recording is to blame when workers die."""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from oxbatch.errors import RunStoppedError
from oxbatch.results.packing import PackJob, joined
from oxbatch.results.plan import Task, shards
from oxbatch.results.snapshot import Pack, Place
from oxbatch.results.worker import Outcome, Work
from oxbatch.system.progress import Advance, Progress

from .pool import Pool
from .report import RunReport

_SHARD_S = 16 * 3600
_SHARDS_A_WORKER = 4
_ELASTIC_SHARDS, _LEAST_ELASTIC_SHARD_S = 1024, 3600
"""A cluster that may grow gets up to this many shards, so that late workers find some."""
_ELASTIC_BACKLOG = 256
"""An adaptive cluster grows by the work that it can see, so it is shown this much at least."""
_GROUPS = 8
"""Shards are shown in at most this many steps."""


class Dispatch:
    """Adds what is finished to ``places`` and to the report."""

    def __init__(
        self,
        pool: Pool,
        places: dict[str, Place],
        report: RunReport,
        tasks: list[Task],
        shard_s: float | None,
    ) -> None:
        self._pool, self._places, self._report = pool, places, report
        report.computed_s = sum(task.seconds for task in tasks)
        groups, self._later = shards(tasks, shard_s or self._shard_s(sum(t.cost_s for t in tasks)))
        self._waiting: deque[Work] = deque(groups)
        self._suspects: deque[Task] = deque()
        self._shards, self._running, self._alone = len(groups), 0, False
        self._packs: list[Pack] = []
        self._unshown_h: list[float] = []
        self._advance: Advance = self._unshown_h.append

    def analyse_until(self, enough: Callable[[], bool]) -> None:
        """Begin on the shards and show nothing. `analyse` goes on from there."""
        # The shard that storage failed under waits again, for a step that has retries.
        with suppress(OSError):
            while self._unfinished() and not enough():
                self._turn()

    def analyse(self, progress: Progress) -> None:
        if not self._shards:
            return
        steps = min(self._shards, _GROUPS)
        with progress.bar(self._report.computed_s / 3600, "h") as self._advance:
            self._advance(sum(self._unshown_h))
            for step in range(1, steps + 1):
                # The pool works on through the ends of steps, so they cost no time.
                left = self._shards - self._shards * step // steps
                progress.step(f"shards {step} of {steps}", partial(self._work, progress, left))
        for task in (t for t in self._later if t.recording.id not in self._report.failures):
            stored = {name: self._places[name] for name in task.parts}
            self._waiting.append([replace(task, stored=stored)])
        progress.step("summaries", partial(self._work, progress))

    def pack(self, jobs: Iterable[PackJob], progress: Progress) -> list[Pack]:
        shares = (share for job in jobs for share in job.shares())
        self._waiting += sorted(shares, key=lambda job: -job.rows)  # So that all end together.
        progress.step("tables", partial(self._work, progress))
        return joined(self._packs)

    def _shard_s(self, total_s: float) -> float:
        shard_s = min(_SHARD_S, total_s / (_SHARDS_A_WORKER * self._pool.size))
        if self._pool.elastic:
            return min(shard_s, max(total_s / _ELASTIC_SHARDS, _LEAST_ELASTIC_SHARD_S))
        return shard_s

    def _unfinished(self) -> int:
        return len(self._waiting) + self._running + len(self._suspects)

    def _work(self, progress: Progress, left: int = 0) -> None:
        """Until no more than ``left`` pieces of work remain."""
        while self._unfinished() > left:
            self._turn()
        report = self._report
        progress.note(
            f"{report.computed_parts} parts are computed and {len(report.failures)} recordings "
            f"have failed, on {self._pool.size} worker thread(s)."
        )

    def _turn(self) -> None:
        """Feed the pool, and wait for one piece of work."""
        # Only so many are out at a time, so the scheduler's memory stays bounded.
        most = 2 * self._pool.size + (_ELASTIC_BACKLOG if self._pool.elastic else 2)
        while self._waiting and self._running < most and not self._alone:
            self._submit(self._waiting.popleft())
        if not self._running:
            # A dying worker takes innocent shards with it. Only one that dies alone is guilty.
            self._alone = True
            self._submit([self._suspects.popleft()])
        if finished := self._pool.finished():
            self._running -= 1
            self._settle(*finished)

    def _submit(self, work: Work) -> None:
        self._pool.submit(work)
        self._running += 1

    def _settle(self, work: Work, outcome: Outcome | Exception | None) -> None:
        alone, self._alone = self._alone, False
        if isinstance(outcome, Exception):
            self._waiting.appendleft(work)
            raise outcome
        if outcome is not None:
            self._record(work, outcome)
        elif isinstance(work, PackJob):
            raise RunStoppedError("Workers died while writing the tables. Give them more memory.")
        elif alone:
            problem = (
                "Every worker that took it died. "
                "Give the workers more memory, or check it with `oxbatch verify`."
            )
            self._record(work, Outcome(failures={work[0].recording.id: problem}))
        else:
            self._suspects += work

    def _record(self, work: Work, outcome: Outcome) -> None:
        report = self._report
        self._places |= outcome.places
        self._packs += [outcome.pack] if outcome.pack else []
        report.failures |= outcome.failures
        report.computed_parts += outcome.parts
        report.busy_s += outcome.busy_s
        report.analysis_s += outcome.analysis_s
        report.warnings += [text for text in outcome.warnings if text not in report.warnings]
        # First, as only the first warnings are shown and these are in no table.
        report.warnings[:0] = [text for text in outcome.fallbacks if text not in report.warnings]
        report.backends = sorted({*report.backends, *outcome.backends})
        if not isinstance(work, PackJob):
            self._advance(sum(task.seconds for task in work) / 3600)
