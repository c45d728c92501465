"""A run: plan, compute what is missing beside the results, and switch to it."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property, partial
from importlib import metadata
from typing import Any

from oxbatch.analysis.inputs import Calibration
from oxbatch.analysis.settings import Settings, as_settings, parse_methods
from oxbatch.archive import Archive
from oxbatch.errors import InputError, OxbatchError, RunStoppedError
from oxbatch.results import bundles
from oxbatch.results.listing import extra_files
from oxbatch.results.names import key_of
from oxbatch.results.packing import arrange
from oxbatch.results.plan import ALGORITHM_VERSION, Plan, Task, plan
from oxbatch.results.schema import schemas
from oxbatch.results.snapshot import Place, read_run
from oxbatch.results.switching import Writer, writing
from oxbatch.results.worker import Context, version
from oxbatch.sensors.curve import Curve, as_curve
from oxbatch.system.hashing import fingerprint
from oxbatch.system.progress import Progress
from oxbatch.system.storage import Location, PathLike, describe
from oxbatch.version import __version__

from . import placement
from .dispatch import Dispatch
from .options import Execution, Tls
from .pool import InProcess, Pool
from .report import RunReport
from .safeguards import check_losses, check_output

_LEAST_WORK_FOR_A_WORKER_S = 16 * 3600
"""This much signal is analysed sooner than a worker starts."""
_LEAST_WORK_FOR_A_CLUSTER_S = 48 * 3600
"""With less, two workers do not win back the seconds that Dask and they take to start."""
_READERS_GRACE = timedelta(hours=1)
"""A run with nothing to do leaves the snapshot before for this long, in case it is being read."""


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
    force: bool = False,
) -> RunReport:
    """Analyse an archive into Parquet tables. What is already done is skipped.

    The results change only when the run reaches its end. A recording that fails is named in the
    report, and stops no other.

    Parameters
    ----------
    archive
        The archive's folder or ``s3://`` address, or an `Archive`.
    out
        The folder or ``s3://`` address of the results. It is made if it is missing.
    methods
        Published methods to run beside the default estimator, as for `analyze`.
    calibration
        A `Curve` or its file, or a list with one for each sensor. Without one, a recording has the
        curve that is stored with it, or else is "uncalibrated".
    settings
        The methods' and events' options, as `Settings`. ``methods``, if given, replaces its list of
        methods.
    backend
        What computes: ``"auto"``, ``"numpy"``, ``"numba"`` or ``"cupy"``, as for `analyze`.
    workers
        The number of processes in a local Dask cluster. With 0, the work is done in this process.
        With None, there is up to one a core, and no cluster if the work is small. A script that
        starts workers needs an ``if __name__ == "__main__"`` guard.
    scheduler
        The address of a running Dask cluster to use instead, such as ``"tcp://10.0.0.1:8786"``.
    tls
        That cluster's certificates, as a `Tls`.
    shard_s
        The seconds of signal in each Dask task. Without it, this is chosen from the work and the
        workers.
    progress
        A `Progress` that is told what is happening. Without one, nothing is shown.
    force
        Whether to go on though most of the recordings that have results would lose them, or though
        the results are another archive's.

    Returns
    -------
    RunReport
        What was done, and which recordings failed.

    Raises
    ------
    InputError
        If an argument cannot be used, or the run needs ``force``. The results are unchanged.
    RunStoppedError
        If storage or the cluster fails. Finished work is kept for the next run.

    Examples
    --------
    >>> report = oxbatch.run("ward.zarr", "with-ratio", methods=["ratio"], calibration="curve.json")
    >>> report.recordings, report.failures
    (4, {})
    """
    execution = Execution(
        backend=backend, workers=workers, scheduler=scheduler, tls=tls, shard_s=shard_s, force=force
    )
    return Run(archive, out, methods, calibration, settings, execution).execute(progress)


@dataclass(frozen=True)
class _Situation:
    """What is wanted, against what there is."""

    planned: Plan
    places: dict[str, Place]
    """Of the sound parts, in the results or staged."""
    damaged: set[str]
    """The ids of packs."""
    had: set[str]
    """The keys of the recordings that have results now."""
    extra: list[str]
    """The files that others have put in the tables."""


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
        settings = as_settings(settings)
        self.settings = replace(settings, methods=parse_methods(methods) or settings.methods)
        given = calibration if isinstance(calibration, list | tuple) else [calibration]
        self.curves: list[Curve] = [as_curve(item) for item in given if item is not None]  # type: ignore[arg-type]
        self.archive = archive if isinstance(archive, Archive) else Archive(archive)
        self.out = Location.of(out)
        self.execution = execution
        placement.check(execution)
        check_output(self.out, read_run(self.out), self.archive, force=execution.force)

    def execute(
        self, progress: Progress | None = None, first: Callable[[], None] = lambda: None
    ) -> RunReport:
        """``first`` is called once no other run or erasure can touch the results."""
        progress = progress or Progress()
        with self.begin(progress, first) as underway:
            return underway.finish(progress)

    @contextmanager
    def begin(
        self, progress: Progress, first: Callable[[], None] = lambda: None
    ) -> Iterator["Underway"]:
        """Lock the results and plan. They do not change until the run is finished."""
        waiting = f"Waiting for another run on {self.out} to end."
        with writing(self.out, partial(progress.say, waiting)) as writer:
            check_output(self.out, writer.run, self.archive, force=self.execution.force)
            first()
            with closing(Underway(self, writer, progress)) as underway:
                yield underway

    def record(self, tasks: list[Task], parts: Iterable[str], report: RunReport) -> dict[str, Any]:
        source, settings = self.archive.location, asdict(self.settings)
        packages = {name: metadata.version(name) for name in ("numpy", "scipy", "pyarrow")}
        local = (
            not source.remote and not self.out.remote and source.path.drive == self.out.path.drive
        )
        return {
            "state": "finished",
            "archive": source.url,
            "archive_from_here": os.path.relpath(source.url, self.out.url) if local else None,
            "archive_identity": self.archive.identity,
            "plan": fingerprint(sorted(parts), report.failures, settings, self.archive.identity),
            "settings": settings,
            "calibrations": [curve.to_dict() for curve in sorted(_curves(tasks), key=repr)],
            "versions": {
                "oxbatch": __version__,
                "algorithm": ALGORITHM_VERSION,
                "python": platform.python_version(),
                **packages,
            },
            "failures": dict(sorted(report.failures.items())),
        }

    def pool(self, context: Context, remaining: list[Task], progress: Progress) -> Pool:
        execution = self.execution
        cost_s = sum(task.cost_s for task in remaining)
        small = cost_s <= _LEAST_WORK_FOR_A_CLUSTER_S
        alone = execution.workers == 0 or (execution.workers is None and small)
        if not remaining or (alone and not execution.scheduler):
            return InProcess(context)
        from .analysis_pool import AnalysisPool

        useful = -(-cost_s // _LEAST_WORK_FOR_A_WORKER_S)
        return AnalysisPool(context, execution, useful, progress.say)


class Underway:
    """A run that is planned. It can begin its work before there is anything to show it in."""

    def __init__(self, run: Run, writer: Writer, progress: Progress) -> None:
        self._run, self._writer, self._progress = run, writer, progress
        self._began, self._started, self._paused = time.perf_counter(), _now(), 0.0
        self._workers = ExitStack()
        self._situation = progress.step("plan", self._survey)
        planned = self._situation.planned
        self.remaining = planned.remaining(self._situation.places)
        self._report = RunReport(
            len(planned.tasks) + len(planned.failures),
            dict(planned.failures),
            sorted({curve.name for curve in _curves(planned.tasks)}),
        )
        self._report.warnings += [
            f"{run.out / path} is extra, so pandas and DuckDB will read its rows too. "
            "`oxbatch verify --repair` moves it aside."
            for path in self._situation.extra
        ]
        self._succeeding()

    def work_until(self, enough: Callable[[], bool]) -> None:
        with self._stopping():
            self._dispatch.analyse_until(enough)
        self._paused = time.perf_counter()

    def finish(self, progress: Progress) -> RunReport:
        if self._paused:  # Waiting for somewhere to show the run is no part of its time.
            self._began += time.perf_counter() - self._paused
        with self._stopping():
            self._bring_up_to_date(progress)
        self._report.elapsed_s = time.perf_counter() - self._began
        return self._report

    def close(self) -> None:
        self._workers.close()

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, OxbatchError) as error:
            # Whatever went missing under a run that has been taken over, that is the cause.
            with suppress(OSError):
                self._writer.ownership.check()
            raise RunStoppedError(
                f"The run stopped: {describe(error).rstrip('.')}. Finished work is kept in "
                f"{self._run.out}; put the cause right and run the same command again."
            ) from None

    def _survey(self) -> _Situation:
        run, writer = self._run, self._writer
        sizes = writer.finish_switch()
        damaged = writer.snapshot.damaged_packs(sizes)
        stored, places = writer.snapshot.places, bundles.staged(run.out)
        places |= {name: place for name, place in stored.items() if place.holder.id not in damaged}
        planned = plan(run.archive, run.settings, run.curves, places)
        self._progress.note(
            f"{len(planned.tasks)} recordings can be analysed and {len(planned.failures)} cannot. "
            f"{len(planned.names - places.keys())} of {len(planned.names)} parts are to do."
        )
        extra = extra_files(sizes, writer.snapshot.files)
        return _Situation(planned, places, damaged, writer.recordings(), extra)

    def _succeeding(self) -> list[Task]:
        """The tasks that have not failed. Refuses if they are too few."""
        run, situation, failures = self._run, self._situation, self._report.failures
        tasks = [t for t in situation.planned.tasks if t.recording.id not in failures]
        if not run.execution.force:
            check_losses(run.out, situation.had, {key_of(t.summary) for t in tasks}, failures)
        return tasks

    @cached_property
    def _dispatch(self) -> Dispatch:
        run = self._run
        context = Context(
            run.archive.location,
            run.archive.identity,
            self._writer.ownership,
            run.settings,
            run.execution.backend,
            version(),
            sum(task.signal_s for task in self.remaining),
        )
        pool = run.pool(context, self.remaining, self._progress)
        self._workers.callback(pool.close)
        return Dispatch(
            pool, self._situation.places, self._report, self.remaining, run.execution.shard_s
        )

    def _bring_up_to_date(self, progress: Progress) -> None:
        writer, situation, report = self._writer, self._situation, self._report
        places = situation.places
        with self._workers:
            self._dispatch.analyse(progress)
            tasks = self._succeeding()
            wanted = {name: places[name] for task in tasks for name in (*task.parts, task.summary)}
            kept, jobs = arrange(
                writer.snapshot.packs,
                situation.damaged,
                wanted,
                situation.planned.open_parts,
                schemas(self._run.settings.methods),
            )
            packs = kept + (self._dispatch.pack(jobs, progress) if jobs else [])
        earlier, record = writer.snapshot.run, self._run.record(tasks, wanted, report)
        if jobs or any(earlier.get(key) != record[key] for key in ("plan", "archive", "state")):
            holders = {wanted[name].holder for task in tasks for name in task.parts}
            record |= {"backends": bundles.backends(holders, earlier), "started": self._started}
            writer.switch(record | {"ended": _now()}, packs)
        elif datetime.now(UTC) - datetime.fromisoformat(earlier["ended"]) > _READERS_GRACE:
            writer.tidy()


def _curves(tasks: Iterable[Task]) -> set[Curve]:
    return {task.sensor.curve for task in tasks if task.sensor.has_pair}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
