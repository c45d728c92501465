"""`nightly`: ingest what is new, analyse what changed, and write each night's page."""

from functools import partial
from pathlib import Path

from oxbatch.archive import Archive, Recording
from oxbatch.archive.recording import MARK
from oxbatch.cluster.ingesting import cluster_of
from oxbatch.cluster.options import Execution, Tls
from oxbatch.cluster.runner import Run
from oxbatch.errors import require
from oxbatch.intake.batch import IngestReport
from oxbatch.results import Results
from oxbatch.system.locks import lock
from oxbatch.system.progress import Progress
from oxbatch.system.storage import Location, PathLike
from oxbatch.ward import NightlyReport, WardConfig
from oxbatch.ward.arrivals import LeftOut, ingest_new
from oxbatch.ward.memory import Memory
from oxbatch.ward.occupancy import read_occupancy

from .ward_pages import Written, write_pages


def nightly(
    config: PathLike | WardConfig, *, progress: Progress | None = None, force: bool = False
) -> NightlyReport:
    """Bring a ward's archive, results and pages up to date, however many nights were missed.

    Unless the ward has ``workers = 0``, a calling script needs an ``if __name__ == "__main__"``
    guard.

    Parameters
    ----------
    config
        The ward's TOML file, or a `WardConfig`.
    progress
        A `Progress` that is told what is happening. Without one, nothing is shown.
    force
        Whether to go on where `run` needs ``force``, and to make a missing archive anew.

    Returns
    -------
    NightlyReport
        What was taken in, analysed and drawn, and what failed.

    Examples
    --------
    >>> print(oxbatch.nightly("ward.toml").ingested)
    1 added.
    """
    ward = config if isinstance(config, WardConfig) else WardConfig.load(config)
    progress = progress or Progress()
    require(
        Path(ward.drop).is_dir(),
        f"The drop folder {ward.drop} does not exist. Create it, or correct the ward's file.",
    )
    execution = Execution(
        backend=ward.backend,
        workers=ward.workers,
        scheduler=ward.scheduler,
        tls=Tls(**ward.tls) if ward.tls else None,
        force=force,
    )
    reports, occupancy = Location.of(ward.reports), read_occupancy(ward)
    archive = _archive_of(ward, force=force)
    run = Run(archive, ward.results, (), ward.calibration, ward.settings, execution)
    with lock(reports, "nightly", partial(progress.say, "Waiting for another nightly run to end.")):
        memory = Memory.load(reports)
        if memory.archive != archive.identity:
            memory = Memory(archive.identity)
        arrivals: list[tuple[IngestReport, LeftOut]] = []

        def ingest() -> tuple[IngestReport, LeftOut]:
            survey = archive.survey()
            found, left_out, as_it_was = ingest_new(
                ward, archive, survey[0], occupancy, memory, progress, cluster_of(execution)
            )
            archive.surveyed = survey if as_it_was else None
            return found, left_out

        def first() -> None:
            arrivals.append(progress.step("ingest", ingest))
            memory.save(reports)

        analysed = run.execute(progress, first)
        ((ingested, left_out),) = arrivals
        failures = ingested.failures | analysed.failures

        def pages() -> Written:
            done = write_pages(ward, occupancy, memory, failures, left_out, execution, progress)
            for remark in done.remarks:
                progress.say(f"note: {remark}")
            count = len(done.pages) + len(done.patient_pages)
            progress.note(f"{count} pages were written. {done.stale or ''}".strip())
            return done

        written = progress.step("pages", pages)
    return NightlyReport(ingested, analysed, left_out.waiting, **vars(written))


class _WardArchive(Archive):
    """Where ingest changed nothing, its survey serves the plan too."""

    surveyed: tuple[list[Recording], dict[str, str]] | None = None

    def survey(self) -> tuple[list[Recording], dict[str, str]]:
        kept, self.surveyed = self.surveyed, None
        return kept or super().survey()


def _archive_of(ward: WardConfig, *, force: bool) -> _WardArchive:
    """Only a ward's first run makes one. Later, a missing archive is a disk that is not there."""
    if not force and Location.of(ward.archive).read(MARK) is None:
        require(
            Results(ward.results).find_run() is None
            and Memory.load(Location.of(ward.reports)).archive is None,
            f"The ward's archive is not at {ward.archive}, though this ward has had one, so "
            "nothing was changed. Check that its disk is mounted, or correct the ward's file if it "
            "has moved. To start again with an empty archive, give --force.",
        )
    return _WardArchive(ward.archive, create=True)
