"""`forget`: erase a subject or a recording from everything that oxbatch keeps."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from jinja2.utils import htmlsafe_json_dumps
from markupsafe import escape

from oxbatch.archive import Archive, publishing
from oxbatch.archive.forgotten import remember
from oxbatch.archive.index import drop_index
from oxbatch.archive.recording import recording_id
from oxbatch.archive.staging import workshop
from oxbatch.cluster.options import Execution
from oxbatch.cluster.runner import run as analyse_archive
from oxbatch.errors import InputError, require
from oxbatch.intake.request import Request
from oxbatch.reports.ward_files import PATIENT_FILE, SCRIPTS, WARD_FILE, is_page_of
from oxbatch.results import Results
from oxbatch.results.erasing import erase, foreign_files, in_older_snapshot
from oxbatch.results.names import EXTRA, INDEX, WORK
from oxbatch.results.switching import writing
from oxbatch.system.locks import lock
from oxbatch.system.progress import Progress
from oxbatch.system.storage import SCRATCH, Location, PathLike
from oxbatch.ward import WardConfig
from oxbatch.ward.arrivals import LeftOut, erased_among, in_drop_folder, note_erased
from oxbatch.ward.memory import Memory
from oxbatch.ward.occupancy import Occupancy, read_occupancy
from oxbatch.ward.sharing import Share

from .ward_pages import write_pages

_HALF_WRITTEN = re.compile(r"\.[0-9a-f]{32}\.tmp")


@dataclass
class ForgetReport:
    """What `forget` erased, and what it could not reach. Printing it lists them.

    Examples
    --------
    >>> oxbatch.forget("ward.zarr", recording="bed-1", dry_run=True).out_of_reach
    ['results that were not named with --results; exports, other pages, copies and backups']
    """

    recordings: list[str]
    """The ids of the recordings that were erased; in a dry run, of those that would be."""
    places: list[str] = field(default_factory=list)
    """The stores and folders that they were erased from."""
    out_of_reach: list[str] = field(default_factory=list)
    """What may still hold the patient's data or id, for the user to deal with."""
    shared: list[str] = field(default_factory=list)
    """The recordings that other patients share, from which only this one's time is erased."""
    passed_over: list[str] = field(default_factory=list)
    """The files in a ward's drop folder that are no longer taken in."""

    def __str__(self) -> str:
        return "\n".join(
            [
                f"Recordings: {', '.join(self.recordings) or 'none whole'}",
                *(f"Their time in the shared recording: {id}" for id in self.shared),
                *(f"From: {place}" for place in self.places),
                *(
                    f"Passed over from now on, with all that is added to it: {path}. A logger "
                    "that still writes to it needs a new file."
                    for path in self.passed_over
                ),
                *(f"Out of reach: {line}" for line in self.out_of_reach),
            ]
        )


def forget(
    where: PathLike | WardConfig | Archive,
    *,
    subject: str | None = None,
    recording: str | None = None,
    results: PathLike | Sequence[PathLike] = (),
    dry_run: bool = False,
    progress: Progress | None = None,
) -> ForgetReport:
    """Erase a subject's recordings, or one recording, for good.

    The same source files are not taken in again. If the erasure is interrupted, call it again.

    Parameters
    ----------
    where
        A ward's TOML file or `WardConfig`, whose archive, results and pages are all reached. Or
        else an archive's folder, its ``s3://`` address or an `Archive`.
    subject
        The id of the subject to erase. Give either this or ``recording``.
    recording
        The id of the recording to erase.
    results
        The results of that archive to erase from, or a list of them. A ward's own need no naming.
    dry_run
        Whether only to say what would be erased, and erase nothing.
    progress
        A `Progress` that is told what is happening. Without one, nothing is shown.

    Returns
    -------
    ForgetReport
        What was erased. Its ``out_of_reach`` lists what is left for you to deal with.

    Raises
    ------
    InputError
        If the id is not found, or the results are another archive's. Nothing is changed.

    Examples
    --------
    >>> oxbatch.forget("ward.zarr", subject="P2", results="results").recordings
    ['bed-2']
    """
    require((subject is None) != (recording is None), "Give either --subject or --recording.")
    ward, archive = _open(where)
    named = [results] if isinstance(results, str | os.PathLike) else results
    stores = _stores(archive, ward, list(map(Location.of, named)))

    def wait() -> None:
        (progress or Progress()).say("Waiting for a run to end.")

    with ExitStack() as held, ExitStack() as writing_results:
        if ward:
            held.enter_context(lock(Location.of(ward.reports), "nightly", wait))
        writers = [writing_results.enter_context(writing(store, wait)) for store in stores]
        dropped = in_drop_folder(ward)[0] if ward and Path(ward.drop).is_dir() else []
        occupancy = read_occupancy(ward) if ward else Occupancy()
        stored, unreadable = archive.survey()
        subjects = {each.id: each.subject for each in stored}
        ids = _recordings_of(subject, subjects, stores, dropped) if subject else {str(recording)}
        share = Share(archive, stored, occupancy)
        if subject:
            share.of_subject(subject, ids, ward)
        else:
            share.of_recording(str(recording))
        ids = share.whole
        # A file that is listed for someone else may only have been given the wrong id.
        whose = {None, subject, *(subjects.get(id) for id in ids)}
        requests = [
            r
            for r in dropped
            if r.id in ids
            and (r.subject in whose or subjects.get(r.id, "" if subject else None) is None)
        ]
        names = {*ids, *filter(None, [subject])}
        remedy = (
            "If their rows were taken out of the occupancy table, put them back and run this "
            "again: the rows are how their time is found. "
            if subject and ward and ward.occupancy
            else ""
        )
        require(
            share.found
            or (ids if subject else requests or _is_known(str(recording), archive, stores))
            or any(in_older_snapshot(store, subject, recording) for store in stores),
            f"There is no {'subject' if subject else 'recording'} {subject or recording!r} in "
            f"{archive.location} or its results. `oxbatch info` lists them. {remedy}"
            "Nothing was changed.",
        )
        sources = [source for each in stored if each.id in ids for source in each.sources]
        report = ForgetReport(sorted(ids), list(map(str, (archive.location, *stores))))
        report.places += [ward.reports] if ward else []
        report.shared = sorted(share.shared)
        report.passed_over = [str(request.found.path) for request in requests]
        if not dry_run:
            # What names the subject goes last, so that after an interruption they can be found.
            remember(
                archive.location,
                [(s.size, s.checksum) for s in sources]
                + [r.found.digest_if_readable() for r in requests],
            )
            share.erase()
            for writer in writers:
                erase(writer, {*ids, *share.shared})
            if ward:
                _erase_pages(ward, ids, names, set(share.shared), requests)
            _erase_recordings(archive, ids)
            share.finish()
            writing_results.close()
            if ward:
                _write_again(ward, archive, occupancy, dropped, analyse=bool(share.shared))
        seen = {request.found.name for request in requests}
        report.out_of_reach = [
            *(f"the source file {request.found.path}" for request in requests),
            *(
                f"the source file {name}, wherever it is kept"
                for name in dict.fromkeys(s.name for s in sources)
                if name not in seen
            ),
            *share.out_of_reach(),
            *(
                f"{id}, whose subject cannot be read: {unreadable[id]}"
                for id in unreadable.keys() - ids
                if subject
            ),
            *_elsewhere(ward, archive, stores, names, dry_run=dry_run),
        ]
    return report


def _open(where: PathLike | WardConfig | Archive) -> tuple[WardConfig | None, Archive]:
    if isinstance(where, Archive):
        return None, where
    if not isinstance(where, WardConfig):
        if not os.path.isfile(where):
            return None, Archive(where)
        where = WardConfig.load(where)
    return where, Archive(where.archive)


def _stores(archive: Archive, ward: WardConfig | None, named: list[Location]) -> list[Location]:
    """The results to erase from, in one order so that two erasures cannot wait for each other."""
    stores = set()
    for store in {*named, *([Location.of(ward.results)] if ward else [])}:
        run = Results(store).find_run()
        if run is None and not {WORK, INDEX} & set(store.names()):
            require(store not in named, f"{store} holds no results. Check the path.")
        elif run is None or run["archive_identity"] == archive.identity:
            stores.add(store)
        else:
            raise InputError(
                f"{store} holds the results of another archive ({run['archive']}), in which the "
                "same id may be someone else. Nothing was changed."
            )
    return sorted(stores, key=str)


def _recordings_of(
    subject: str, stored: dict[str, str | None], stores: list[Location], dropped: list[Request]
) -> set[str]:
    """The archive says whose a recording is. For one that it lacks, results and manifest do."""
    others = {request.id: request.subject for request in dropped}
    for results in (Results(store) for store in stores):
        if results.find_run():
            summary = results.table("summary", ["recording", "subject"])
            others |= dict.fromkeys(summary["recording"][summary["subject"] == subject], subject)
    whose = others | {id: own or others.get(id) for id, own in stored.items()}
    return {id for id, own in whose.items() if own == subject}


def _is_known(id: str, archive: Archive, stores: list[Location]) -> bool:
    runs = ((results, results.find_run()) for results in map(Results, stores))
    return id in map(recording_id, archive.location.names()) or any(
        run and (id in run["failures"] or results.parts("summary", id)) for results, run in runs
    )


def _erase_pages(
    ward: WardConfig, ids: set[str], names: set[str], shared: set[str], files: list[Request]
) -> None:
    reports = Location.of(ward.reports)
    memory = Memory.load(reports)
    memory.forget(ids)
    note_erased(files, memory)
    reports.remove(name for name in reports.sizes("") if is_page_of(name, names, ids | shared))
    titles = [f"<title>Recording {escape(id)}</title>".encode() for id in ids | shared]
    for name in list(_mentioning(reports, names | shared)):
        page = reports.read(name) or b""
        if WARD_FILE.fullmatch(name) or any(title in page for title in titles):
            reports.remove([name])
    reports.remove_folder(SCRATCH)
    reports.remove(name for name in reports.names() if _HALF_WRITTEN.fullmatch(name))
    memory.save(reports)


def _write_again(
    ward: WardConfig,
    archive: Archive,
    occupancy: Occupancy,
    dropped: list[Request],
    *,
    analyse: bool,
) -> None:
    """The other patients' results in shared beds, and the ward's pages."""
    if not Results(ward.results).find_run():
        return
    if analyse:
        backend = "auto" if ward.scheduler else ward.backend
        analyse_archive(
            archive, ward.results, calibration=ward.calibration, settings=ward.settings,
            backend=backend,
        )  # fmt: skip
    memory = Memory.load(Location.of(ward.reports))
    left_out = LeftOut(erased=erased_among(dropped, memory))
    write_pages(ward, occupancy, memory, {}, left_out, Execution(workers=0), Progress())


def _erase_recordings(archive: Archive, ids: set[str]) -> None:
    drop_index(archive.location)
    for id in sorted(ids):
        with publishing.recording_lock(archive.location, id) as ownership:
            publishing.remove(ownership, id)
    drop_index(archive.location)
    with workshop(archive.location):  # Opening one sweeps away what killed ingests had staged.
        archive.location.remove(
            f"{SCRATCH}/{name}" for name in archive.location.names(SCRATCH) if name.endswith(".tmp")
        )


def _mentioning(folder: Location, names: set[str]) -> Iterator[str]:
    """The files in a folder whose names or text hold one of these as a whole word.

    Patients' pages and their scripts are passed over: a page's name says whose it is.
    """
    forms = {re.escape(form.encode()) for name in names for form in _as_written(name)}
    pattern = re.compile(rb"(?<![A-Za-z0-9])(?:" + b"|".join(forms) + rb")(?![A-Za-z0-9])")
    for name in sorted(folder.sizes("")):
        if name.startswith((".", f"{SCRIPTS}/bokeh-")) or PATIENT_FILE.fullmatch(name):
            continue
        content = _text(folder.read(name) or b"")
        if pattern.search(name.encode(errors="replace")) or pattern.search(content):
            yield name


def _as_written(name: str) -> tuple[str, ...]:
    """Plain, in HTML, in CSV, and in a chart's data."""
    return name, str(escape(name)), name.replace('"', '""'), str(htmlsafe_json_dumps(name))[1:-1]


def _text(content: bytes) -> bytes:
    """Less its pictures, styles and code, in which a short id would be found by chance."""
    return re.sub(rb"(?s)base64,[\w+/=]+|<(style|script)>.*?</\1>|<path [^>]*>", b"", content)


def _elsewhere(
    ward: WardConfig | None,
    archive: Archive,
    stores: list[Location],
    names: set[str],
    *,
    dry_run: bool,
) -> Iterator[str]:
    if ward and ward.manifest:
        yield f"any row in the manifest {ward.manifest}"
    if ward and ward.occupancy:
        yield f"any row in the occupancy table {ward.occupancy}"
    if ward and not dry_run:
        reports = Location.of(ward.reports)
        own = (name for name in _mentioning(reports, names) if not WARD_FILE.fullmatch(name))
        yield from (f"{reports / name}, which mentions the id" for name in own)
    for store in stores:
        yield from (f"{store / name}, which is not oxbatch's" for name in foreign_files(store))
        if store.names(EXTRA):
            yield f"the files that `verify --repair` moved to {store / EXTRA}"
    if any(place.remote for place in (archive.location, *stores)):
        yield "older versions of objects, if the bucket keeps them"
    yield "results that were not named with --results; exports, other pages, copies and backups"
