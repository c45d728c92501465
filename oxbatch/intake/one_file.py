"""Ingest one recording: read it, set it against what the archive holds, and store it."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Set
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from oxbatch.archive import Archive, Recording, Source
from oxbatch.archive.forgotten import forgotten
from oxbatch.archive.publishing import commit, publish, recording_lock
from oxbatch.archive.staging import workshop
from oxbatch.errors import InputError, OxbatchError, require
from oxbatch.system.locks import Ownership
from oxbatch.system.storage import Location, describe

from .clocks.zones import seconds_between
from .continuing import agree, continue_recording
from .finding.found import Digest
from .request import Request, Result
from .staged import stage_file

_LABELS = ("subject", "sensor", "calibration")
_ERASED = "Its recording was erased with `oxbatch forget`, so it is not taken in."


def take(
    archive: Archive | None,
    request: Request,
    *,
    mode: str,
    erased: Set[Digest] = frozenset(),
) -> Result:
    """``mode`` is "add", "replace" or "append". ``erased`` are files' sizes and checksums.

    With no archive, read the file and store nothing.
    """
    found, place = request.found, None
    try:
        require(not found.problem, str(found.problem))
        if request.digest and (result := _settled(archive, request, request.digest, mode, erased)):
            return result
        with warnings.catch_warnings(), ExitStack() as stack:
            warnings.simplefilter(
                "ignore"
            )  # The libraries' remarks on files are not for our users.
            if found.parts:
                place = stack.enter_context(_scratch(archive))
                local = found.fetched(place / "source")
            else:
                local = found.in_place()
            result = _take(archive, replace(request, found=local), mode, erased)
            return replace(result, path=found.address)
    except ReadDifferentlyError as error:
        return replace(request.result("failed", str(error)), rebuild_from=error.files)
    except OxbatchError as error:
        problem = str(error)
    except OSError as error:
        problem = (
            f"{describe(error)}. It may be truncated or unreadable, or the archive may be full."
        )
    except Exception as error:  # Each format's library fails in its own ways on a broken file.
        problem = (
            f"it cannot be read ({type(error).__name__}: {error}). "
            "It may be truncated or damaged; copy or export it again."
        )
    if place:  # The user knows nothing of the copy.
        problem = problem.replace(f"{place / 'source'}{os.sep}", "")
    return request.result("failed", problem)


@contextmanager
def _scratch(archive: Archive | None) -> Iterator[Path]:
    with workshop(archive.location) if archive else tempfile.TemporaryDirectory() as place:
        yield Path(place)


def _settled(
    archive: Archive | None, request: Request, digest: Digest, mode: str, erased: Set[Digest]
) -> Result | None:
    """What becomes of a file with this digest, if that takes no reading."""
    if digest in erased:
        return replace(request.result("forgotten", _ERASED), digest=digest)
    existing = archive.find(request.id) if archive and mode != "replace" else None
    if _has(existing, Source(request.found.name, *digest, request.stamp()), request, mode):
        return replace(request.result("unchanged"), notes=_rivalry(request), digest=digest)
    return None


def _take(archive: Archive | None, request: Request, mode: str, erased: Set[Digest]) -> Result:
    found = request.found
    if found.begins_as(erased):
        return request.result("forgotten", _ERASED)
    digest = found.digest()
    if result := _settled(archive, request, digest, mode, erased):
        return result
    source = Source(found.name, *digest, request.stamp())
    existing = archive.find(request.id) if archive and mode != "replace" else None
    with _scratch(archive) as folder:
        staged, taken = stage_file(folder, request, source, existing)
        require(
            found.digest() == digest, "it changed while it was being read. Wait until it is whole."
        )
        status = "checked"
        if archive is not None:
            with recording_lock(archive.location, request.id) as ownership:
                # `forget` may have run while this was being read.
                if found.begins_as(forgotten(archive.location) - erased):
                    return request.result("forgotten", _ERASED)
                status = _store(archive, ownership, folder / "new", staged, request, mode)
    length = f"{staged.duration_s:.1f} s, {len(staged.gaps)} gap(s). " if staged.samples else ""
    result = request.result(status, f"{length}Took {taken}.")
    return replace(result, notes=[*staged.notes, *_rivalry(request)], digest=digest)


def _rivalry(request: Request) -> list[str]:
    note = f"Its id is also that of {request.rival_of}. Unless the two agree, only one goes in."
    return [note] if request.rival_of else []


def _has(existing: Recording | None, source: Source, request: Request, mode: str) -> bool:
    """A row that has been taken out of the manifest corrects nothing."""
    return existing is not None and any(
        old.checksum == source.checksum
        and (old.options == source.options or (mode == "append" and request.unlisted))
        for old in existing.sources
    )


def _store(
    archive: Archive,
    ownership: Ownership,
    folder: Path,
    staged: Recording,
    request: Request,
    mode: str,
) -> str:
    if request.rival_of and (stored := archive.find(staged.id)):
        require(
            stored.content() == staged.content(),
            f"its name gives it the id {staged.id!r}, which is that of {request.rival_of}. Rename "
            "one, or give each its `recording` in a manifest: the same one, if they are its parts.",
        )
        return "unchanged"
    existing, source = archive.find(staged.id) if mode == "append" else None, staged.sources[0]
    if existing is None:
        return commit(ownership, folder, staged, replace=mode == "replace")
    if _has(existing, source, request, mode):
        return "unchanged"
    last = existing.sources[-1] if existing.sources else None
    grown = last and last.size < source.size and request.found.digest(last.size)[1] == last.checksum
    earlier = next(
        (old for old in existing.sources if old.checksum == source.checksum),
        last if grown else None,
    )
    if earlier is None:
        return continue_recording(archive, ownership, Location(str(folder)), staged, existing, None)

    # What is not stated this time stands as it was.
    staged = replace(
        staged,
        **{name: getattr(staged, name) or getattr(existing, name) for name in _LABELS},
    )
    if len(existing.sources) == 1 and earlier.first_sample == 0:
        # Read afresh, it is as if it had come whole. Unchanged chunks keep their checksums.
        staged = replace(staged, start=staged.start or existing.start)
        publish(ownership, folder, staged)
        return (
            "appended"
            if grown
            else "unchanged"
            if staged.content() == existing.content()
            else "corrected"
        )
    group, status = Location(str(folder)), "unchanged"
    if earlier.options != source.options:
        if not _same_samples(archive, group, staged, existing, earlier):
            raise ReadDifferentlyError(existing)
        sources = tuple(
            replace(old, options=source.options) if old == earlier else old
            for old in existing.sources
        )
        labels = {name: getattr(staged, name) for name in _LABELS}
        before, existing = existing, replace(existing, sources=sources, **labels)
        publish(ownership, None, existing)
        status = "unchanged" if before.content() == existing.content() else "corrected"
    if grown:
        return continue_recording(archive, ownership, group, staged, existing, earlier.first_sample)
    return status


def _same_samples(
    archive: Archive, group: Location, staged: Recording, existing: Recording, source: Source
) -> bool:
    """Whether a file that is read in another way still gives what is stored of it, and when."""
    placed = True
    if staged.start and existing.start:
        after_s = seconds_between(*map(datetime.fromisoformat, (existing.start, staged.start)))
        placed = abs(after_s - source.first_sample / existing.rate_hz) < 1
    # A later file's own rate was only ever held to be close to the recording's.
    slack = 2e-3 if source.first_sample else 0
    return (
        placed
        and staged.channels == existing.channels
        and abs(staged.rate_hz / existing.rate_hz - 1) <= slack
        and agree(archive, group, staged, existing, source.first_sample)
    )


class ReadDifferentlyError(InputError):
    def __init__(self, existing: Recording) -> None:
        self.files = list(dict.fromkeys(source.name for source in existing.sources))
        super().__init__(
            f"its rate, start or channels have been corrected, and {existing.id!r} was made of "
            f"several files ({', '.join(self.files)}). It is left as it was. Ingest "
            "all of them together, or the first with --replace and the rest with --append."
        )
