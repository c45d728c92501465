"""Draw patients' pages: here if they are few, and else on the workers that the ward's file names.

A worker sends its page back, since the ward's folder is on this machine alone.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache

from oxbatch.cluster.options import Execution
from oxbatch.errors import OxbatchError
from oxbatch.intake.workers import usable_cores
from oxbatch.reports.patient import PatientPage
from oxbatch.results import Results
from oxbatch.results.worker import version
from oxbatch.system.progress import Progress
from oxbatch.system.storage import describe

_OVERHEAD_S = 2 * 3600
"""Any page costs about as much as this much more signal in it would."""
_LEAST_WORK_FOR_A_WORKER_S = 100 * 3600
"""A local worker takes about as long to start as pages of this much signal take to draw."""


@dataclass(frozen=True)
class Drawn:
    html: bytes
    problem: str | None = None
    """If there is one, the page only says so."""


@dataclass(frozen=True)
class Drawing:
    """A cluster's job. It holds no credential."""

    results: str
    archive: str
    plan: str
    """The fingerprint of the results that the ward's page was made from."""
    version: str

    def unfit(self) -> str | None:
        if self.version != version():
            return f"has oxbatch {version()}, and this run has {self.version}."
        try:
            same = Results(self.results).run.get("plan") == self.plan
        except (OxbatchError, OSError):
            same = False
        return None if same else f"cannot see the results at {self.results} as they are here."

    def check(self) -> None:
        """Drawing holds no lock that it could lose."""

    def do(self, work: PatientPage, memory_bytes: int | None) -> Drawn:
        return _draw(work, _snapshot(self), self.archive)


@lru_cache(maxsize=1)
def _snapshot(job: Drawing) -> Results:
    return Results(job.results).snapshot()


def _draw(page: PatientPage, results: Results, archive: str) -> Drawn:
    try:
        return Drawn(page.html(results, archive).encode())
    except Exception as error:  # Whatever is wrong with one patient's page, the rest are wanted.
        return _failed(page, describe(error))


def _failed(page: PatientPage, problem: str) -> Drawn:
    return Drawn(page.apology(problem).encode(), problem)


def draw_all(
    pages: Sequence[PatientPage],
    results: Results,
    archive: str,
    execution: Execution,
    progress: Progress,
) -> Iterator[tuple[PatientPage, Drawn]]:
    """Each page as it is done. What the workers leave undone is drawn here."""
    left = dict.fromkeys(pages)
    wanted = usable_cores() if execution.workers is None else execution.workers
    work_s = sum(len(page.span.seconds) + _OVERHEAD_S for page in pages)
    workers = min(wanted, work_s // _LEAST_WORK_FOR_A_WORKER_S)
    if workers > 1 or (pages and execution.scheduler):
        job = Drawing(results.location.url, archive, results.run.get("plan", ""), version())
        try:
            for page, drawn in _on_workers(job, pages, workers, execution, progress):
                del left[page]
                yield page, drawn
        except OxbatchError as error:
            progress.say(f"warning: {error} The remaining pages are drawn on this machine.")
    for page in left:
        yield page, _draw(page, results, archive)


def _on_workers(
    job: Drawing,
    pages: Sequence[PatientPage],
    workers: int,
    execution: Execution,
    progress: Progress,
) -> Iterator[tuple[PatientPage, Drawn]]:
    from oxbatch.cluster.dask_pool import DaskPool

    pool = DaskPool(
        job, workers=[{}] * workers, scheduler=execution.scheduler, tls=execution.tls,
        say=progress.say,
    )  # fmt: skip
    waiting, running = deque(pages), 0
    with closing(pool):
        while waiting or running:
            # Pages are large, so few are out at a time.
            while waiting and running < 2 * pool.size:
                pool.submit(waiting.popleft())
                running += 1
            if finished := pool.finished():
                running -= 1
                page, outcome = finished
                if outcome is None:
                    yield page, _failed(page, "Its workers died. Give them more memory.")
                elif isinstance(outcome, Drawn):
                    yield page, outcome
