"""An ingest as a job for a Dask cluster, whose workers must see the same files."""

import json
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace

from oxbatch.archive import Archive
from oxbatch.archive.recording import MARK
from oxbatch.errors import InputError, OxbatchError, RunStoppedError
from oxbatch.intake.feeding import Pool
from oxbatch.intake.finding.found import Digest, Found
from oxbatch.intake.groups import Group, Taking
from oxbatch.intake.request import Request, Result
from oxbatch.results.worker import version
from oxbatch.system.locks import Ownership
from oxbatch.system.progress import Progress
from oxbatch.system.storage import SCRATCH, Location, describe

from .dask_pool import DaskPool
from .options import Execution

_MOST_FOLDERS, _FILES_A_FOLDER, _OPENING = 16, 2, 4096
"""How much of the sources each worker must show that it sees."""
_REMEDY = "Every worker needs the sources and the archive at the same address as this machine."


@dataclass(frozen=True)
class _Ingesting:
    """An ingest as a cluster's job. It holds no credential."""

    taking: Taking
    version: str
    sign: Ownership | None
    """A file that this ingest has put in the archive, and that a copy of the archive lacks."""
    samples: tuple[tuple[tuple[Found, Digest], ...], ...]
    """For some of the sources' folders, a few files and how they begin."""

    def unfit(self) -> str | None:
        if self.version != version():
            return (
                f"has oxbatch {version()}, and this run has {self.version}. "
                "Install the same version there, or stop that worker."
            )
        for files in self.samples:
            # One will do, since a file may be moved away while the ingest goes on.
            if not any(found.begins_as({opening}) for found, opening in files):
                return f"cannot see the source {files[0][0].address} as it is here. {_REMEDY}"
        try:
            if self.sign and not self.sign.holds():
                return f"cannot see the archive at {self.sign.location}. {_REMEDY}"
        except (OxbatchError, OSError) as error:
            return f"cannot see the archive ({describe(error).partition('. ')[0]}). {_REMEDY}"
        return None

    def check(self) -> None:
        """An ingest holds no lock that it could lose: each worker locks what it writes."""

    def do(self, work: Group, memory_bytes: int | None) -> list[Result]:
        results = self.taking(work)
        if self.sign is None or work.rehearsal:
            return results
        return [
            _as_at_first(self.sign, f"{work.number}.{place}", result)
            for place, result in enumerate(results)
        ]


def _as_at_first(sign: Ownership, key: str, result: Result) -> Result:
    """Dask runs a finished task again if its worker dies, and the file is then found unchanged.

    So a file that is stored leaves a receipt beside the sign, which names nobody.
    """
    archive, name = sign.location, f"{sign.file}-{key}"
    with suppress(OSError, ValueError, OxbatchError):
        if result.status in ("added", "replaced", "appended", "corrected"):
            _jot(archive, name, json.dumps([result.status, result.message]))
        elif result.status == "unchanged" and (receipt := archive.read(name)):
            status, message = json.loads(receipt)
            notes = [*Archive(archive)[result.id].notes, *result.notes]
            return replace(result, status=status, message=message, notes=list(dict.fromkeys(notes)))
    return result


def _jot(archive: Location, name: str, text: str) -> None:
    """It need not outlast this ingest, so it is not flushed."""
    if archive.remote:
        archive.write_if(name, text.encode(), None)
    else:
        (archive.path / name).write_text(text)


@contextmanager
def dask_pool(
    execution: Execution, taking: Taking, requests: Sequence[Request], progress: Progress
) -> Iterator[Pool]:
    with ExitStack() as stack:
        sign = stack.enter_context(_sign_in(taking.archive)) if taking.archive else None
        job = _Ingesting(taking, version(), sign, _samples(requests))
        pool = DaskPool(job, scheduler=execution.scheduler, tls=execution.tls, say=progress.say)
        stack.enter_context(closing(pool))
        try:
            yield pool
        except (InputError, RunStoppedError) as error:
            if isinstance(error, InputError) and not pool.has_begun:
                raise
            raise RunStoppedError(
                f"The ingest stopped: {describe(error).rstrip('.')}. The recordings that went in "
                "are whole; put the cause right and run the same command again."
            ) from None


@contextmanager
def _sign_in(archive: Location) -> Iterator[Ownership]:
    """The archive itself is made only once the workers have been found fit."""
    archive.require_free("an oxbatch archive", MARK)
    token = uuid.uuid4().hex
    folder = f"{SCRATCH}/ingest-{token}"
    if not archive.remote:
        (archive.path / folder).mkdir(parents=True)
    try:
        _jot(archive, f"{folder}/sign", token)
        yield Ownership(archive, f"{folder}/sign", token)
    finally:
        with suppress(OSError):
            archive.remove_folder(folder)


def _samples(requests: Sequence[Request]) -> tuple[tuple[tuple[Found, Digest], ...], ...]:
    by_folder: dict[object, list[Found]] = {}
    for found in (request.found for request in requests if not request.found.problem):
        by_folder.setdefault(found.path.parent, []).append(found)
    folders = list(by_folder.values())
    samples = (
        tuple(
            (found, opening)
            for found in files[:_FILES_A_FOLDER]
            if (opening := found.digest_if_readable(_OPENING))[0]
        )
        for files in folders[:: len(folders) // _MOST_FOLDERS + 1]
    )
    return tuple(filter(None, samples))
