"""A run: plan, clear away what is superseded, compute what is missing, and record how it went."""

import platform
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from oxbatch.analysis.inputs import Calibration
from oxbatch.analysis.settings import Settings, parse_methods
from oxbatch.archive import Archive
from oxbatch.backends import probe, resolve
from oxbatch.curve import Curve, as_curve
from oxbatch.errors import OxbatchError, RunStoppedError, require
from oxbatch.hashing import fingerprint
from oxbatch.progress import Progress
from oxbatch.results import Results
from oxbatch.results.plan import ALGORITHM_VERSION, Plan, Task, plan, shards
from oxbatch.results.store import DONE
from oxbatch.results.worker import Context, Outcome, version
from oxbatch.storage import Location, PathLike, describe
from oxbatch.version import __version__

from .options import Execution, Tls
from .pool import InProcess, Pool, Shard

_SHARD_S = 16 * 3600
_SHARDS_A_WORKER = 4
_LEAST_WORK_FOR_A_WORKER_S = 3600


@dataclass
class RunReport:
    """What a run did."""

    recordings: int
    failures: dict[str, str]
    """By recording, why it has no complete results."""
    calibrations: list[str]
    computed_parts: int = 0
    computed_s: int = 0
    """Seconds of signal in the work that was still to do."""
    backends: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    elapsed_s: float = 0.0
    busy_s: float = 0.0
    """Time that the workers spent on shards, summed."""
    analysis_s: float = 0.0
    """The part of that which was analysis and not reading, summarising or writing."""

    def __str__(self) -> str:
        done = f"{self.recordings - len(self.failures)} of {self.recordings} recordings done"
        work = "nothing to compute"
        if self.computed_parts:
            work = (
                f"{self.computed_s / 3600:.2f} h analysed in {self.elapsed_s:.1f} s on "
                f"{', '.join(self.backends)}"
            )
        curves = ", ".join(self.calibrations)
        return f"{done}; {work}." + (f" Calibration: {curves}." if curves else "")


def run(
    archive: PathLike | Archive,
    out: PathLike,
    *,
    methods: str | Iterable[str] = (),
    calibration: Calibration | Sequence[Calibration] = None,
    settings: Settings | None = None,
    backend: str = "auto",
    workers: int | None = 0,
    scheduler: str | None = None,
    tls: Tls | None = None,
    shard_s: float | None = None,
    progress: Progress | None = None,
) -> RunReport:
    """Bring the results in ``out`` up to date with an archive. What is already done is skipped.

    ``workers`` above zero, or None for one a core, starts a local Dask cluster; a script that does
    so needs an ``if __name__ == "__main__"`` guard. ``scheduler`` joins a running one instead.
    ``calibration`` may list a curve for each sensor.
    """
    execution = Execution(
        backend=backend, workers=workers, scheduler=scheduler, tls=tls, shard_s=shard_s
    )
    return Run(archive, out, methods, calibration, settings, execution).execute(progress)


class Run:
    """Making one checks everything that can be checked without changing anything."""

    def __init__(
        self,
        archive: PathLike | Archive,
        out: PathLike,
        methods: str | Iterable[str],
        calibration: Calibration | Sequence[Calibration],
        settings: Settings | None,
        execution: Execution,
    ) -> None:
        settings = settings or Settings()
        self.settings = replace(settings, methods=parse_methods(methods) or settings.methods)
        given = calibration if isinstance(calibration, list | tuple) else [calibration]
        self.curves: list[Curve] = [as_curve(item) for item in given if item is not None]  # type: ignore[arg-type]
        self.archive = archive if isinstance(archive, Archive) else Archive(archive)
        self.results = Results(Location.of(out))
        self.execution = execution
        if execution.backend != "auto" and not execution.scheduler:
            resolve(execution.backend)
        self._check_output()

    def _check_output(self) -> dict[str, Any] | None:
        location, source = self.results.location, self.archive.location
        require(
            not f"{location}/".startswith(f"{source}/"),
            f"{location} lies inside the archive. Put the results beside it.",
        )
        earlier = self.results.find_run()
        if earlier is None and not {DONE, "run.json"} & set(location.names()):
            location.require_free("an oxbatch results folder")
        require(
            earlier is None
            or earlier["archive"] == source.url
            or earlier["archive_identity"] == self.archive.identity,
            f"{location} holds the results of another archive ({earlier and earlier['archive']}), "
            "which this run would delete. Give another --out.",
        )
        return earlier

    def execute(self, progress: Progress | None = None) -> RunReport:
        report = self._execute(progress or Progress(), only_if_idle=False)
        assert report is not None
        return report

    def execute_if_idle(self, progress: Progress) -> RunReport | None:
        """Finish a run that has nothing to compute. If it has, change nothing and return None."""
        return self._execute(progress, only_if_idle=True) if self.results.find_run() else None

    def _execute(self, progress: Progress, *, only_if_idle: bool) -> RunReport | None:
        began = time.perf_counter()
        location = self.results.location
        with location.lock(
            "run", lambda: progress.say(f"Waiting for another run on {location} to end.")
        ):
            earlier = self._check_output()
            planned = plan(self.archive, self.settings, self.curves)
            finished = self.results.finished() & planned.names
            remaining = planned.remaining(finished)
            if only_if_idle and remaining:
                return None
            curves = {task.sensor.curve for task in planned.tasks if task.sensor.has_pair}
            report = RunReport(
                len(planned.tasks) + len(planned.failures),
                dict(planned.failures),
                sorted({c.name for c in curves}),
            )
            record = self._record(planned, curves, earlier if finished else None)
            settled = (
                earlier is not None
                and earlier["state"] == "finished"
                and earlier["plan"] == record["plan"]
            )
            if remaining or not settled or self.results.surplus(finished):
                self._bring_up_to_date(planned, finished, remaining, record, report, progress)
        report.elapsed_s = time.perf_counter() - began
        return report

    def _record(
        self, planned: Plan, curves: set[Curve], earlier: dict[str, Any] | None
    ) -> dict[str, Any]:
        packages = {name: metadata.version(name) for name in ("numpy", "scipy", "pyarrow")}
        return {
            "state": "unfinished",
            "archive": self.archive.location.url,
            "archive_identity": self.archive.identity,
            "plan": fingerprint(sorted(planned.names), planned.failures, asdict(self.settings)),
            "settings": asdict(self.settings),
            "calibrations": [curve.to_dict() for curve in sorted(curves, key=repr)],
            "versions": {
                "oxbatch": __version__,
                "algorithm": ALGORITHM_VERSION,
                "python": platform.python_version(),
                **packages,
            },
            "backends": earlier["backends"] if earlier else [],
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "failures": planned.failures,
        }

    def _bring_up_to_date(
        self,
        planned: Plan,
        finished: set[str],
        remaining: list[Task],
        record: dict[str, Any],
        report: RunReport,
        progress: Progress,
    ) -> None:
        results = self.results
        context = Context(
            self.archive.location,
            results.location,
            self.settings,
            self.execution.backend,
            uuid.uuid4().hex,
            version(),
        )
        # The pool comes first: if it is refused, nothing has changed.
        with closing(self._pool(remaining, progress)) as pool:
            try:
                results.location.write(".owner", context.token.encode())
                results.write_run(record)
                results.keep_only(finished)
                results.reset_columns(self.settings.methods)
                _Dispatch(pool, context, report, progress).run(remaining, self.execution.shard_s)
                results.keep_only(planned.names)
                record |= {"state": "finished", "parts": len(results.location.names(DONE))}
            except (OSError, OxbatchError) as error:
                raise RunStoppedError(
                    "The run stopped: "
                    f"{describe(error)} Finished work is kept in {results.location}; "
                    "put the cause right and run the same command again."
                ) from None
            finally:
                record |= {
                    "backends": sorted({*record["backends"], *report.backends}),
                    "failures": dict(sorted(report.failures.items())),
                    "ended": datetime.now(UTC).isoformat(timespec="seconds"),
                }
                with suppress(*(() if record["state"] == "finished" else (OSError,))):
                    results.write_run(record)

    def _pool(self, remaining: list[Task], progress: Progress) -> Pool:
        execution = self.execution
        if not remaining or (execution.workers == 0 and not execution.scheduler):
            return InProcess()
        from dask.system import CPU_COUNT

        from .dask_pool import DaskPool

        useful = -(-sum(task.cost_s for task in remaining) // _LEAST_WORK_FOR_A_WORKER_S)
        one_card = (
            not execution.scheduler
            and execution.backend in ("auto", "cupy")
            and probe("cupy").backend
        )
        workers = execution.workers or (1 if one_card else min(CPU_COUNT, useful))
        return DaskPool(
            workers=workers,
            scheduler=execution.scheduler,
            tls=execution.tls,
            backend=execution.backend,
            say=progress.say,
        )


class _Dispatch:
    """Keeps the pool fed, and finds which recording is to blame when workers die."""

    def __init__(self, pool: Pool, context: Context, report: RunReport, progress: Progress) -> None:
        self.pool, self.context, self.report, self.progress = pool, context, report, progress

    def run(self, tasks: list[Task], shard_s: float | None) -> None:
        total = sum(task.cost_s for task in tasks)
        self.report.computed_s = sum(task.seconds for task in tasks)
        groups, self.later = shards(
            tasks, shard_s or min(_SHARD_S, total / (_SHARDS_A_WORKER * self.pool.size))
        )
        self.waiting: deque[Shard] = deque(groups)
        self.open_pieces = Counter(task.recording.id for group in groups for task in group)
        suspects: deque[Task] = deque()
        running = 0
        with self.progress.bar(self.report.computed_s / 3600, "h") as self.advance:
            while self.waiting or running or suspects:
                # Few shards are out at a time, so the scheduler's memory stays bounded.
                while self.waiting and running < 2 * self.pool.size + 2:
                    self.pool.submit(self.context, self.waiting.popleft())
                    running += 1
                if running:
                    shard, outcome = self.pool.finished()
                    running -= 1
                    if outcome is None:
                        suspects.extend(shard)
                    else:
                        self._record(shard, outcome)
                else:
                    self._try_alone(suspects.popleft())

    def _try_alone(self, task: Task) -> None:
        """A dying worker takes innocent shards with it. Only one that dies alone is guilty."""
        if task.recording.id in self.report.failures:
            return
        self.pool.submit(self.context, [task])
        outcome = self.pool.finished()[1]
        if outcome is None:
            problem = (
                "Every worker that took it died. "
                "Give the workers more memory, or check it with `oxbatch verify`."
            )
            outcome = Outcome("", failures={task.recording.id: problem})
        self._record([task], outcome)

    def _record(self, shard: Shard, outcome: Outcome) -> None:
        report = self.report
        report.failures |= outcome.failures
        report.computed_parts += outcome.parts
        report.busy_s += outcome.busy_s
        report.analysis_s += outcome.analysis_s
        report.warnings += [text for text in outcome.warnings if text not in report.warnings]
        report.backends = sorted({*report.backends, *[outcome.backend] * bool(outcome.parts)})
        for task in shard:
            id = task.recording.id
            self.open_pieces[id] -= 1
            if self.open_pieces[id] == 0 and id in self.later and id not in report.failures:
                self.waiting.appendleft([self.later.pop(id)])
        self.advance(sum(task.seconds for task in shard) / 3600)
