"""Make a staged recording visible in one step, never removing first the one that it replaces.

A file that would change what the stored recording holds waits in ``.pending``. The new description
is written next, which is the switch: readers now find those files there, by their checksums. Then
they move into place, and whoever writes next finishes that if this process dies.
"""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from oxbatch.config.documents import stored_json
from oxbatch.errors import DamagedError, RunStoppedError, require
from oxbatch.system.files import flush
from oxbatch.system.hashing import checksum
from oxbatch.system.locks import Ownership, lock
from oxbatch.system.storage import Location

from .arrays import EMPTY, PENDING, chunk_name, pending_name
from .recording import MARK, Recording, foreign_attributes, group_name, recording_id
from .staging import Piece, stage, workshop


def recording_lock(archive: Location, id: str) -> AbstractContextManager[Ownership]:
    """One writer for each recording. Ids share 256 locks, so that few files are left behind."""
    return lock(archive, checksum(id.casefold().encode())[:2])


def write(
    archive: Location, recording: Recording, pieces: Iterable[Piece], *, replace: bool = False
) -> Recording:
    """Store a new recording."""
    with workshop(archive) as folder:
        staged = stage(folder / "new", recording, pieces)
        with recording_lock(archive, recording.id) as ownership:
            commit(ownership, folder / "new", staged, replace=replace)
    return staged


def commit(ownership: Ownership, folder: Path, staged: Recording, *, replace: bool) -> str:
    """Publish what was staged. Says whether it was added, replaced or unchanged."""
    archive = ownership.location
    if replace or (existing := Recording.find(archive, staged.id)) is None:
        # Even the same content is written again: that is how damage is mended.
        return "replaced" if publish(ownership, folder, staged, mend=True) else "added"
    require(
        existing.content() == staged.content(),
        f"{archive} already holds other content as {staged.id!r}. Use --replace to "
        "overwrite it, --append to continue it, or another id.",
    )
    return "unchanged"


def extend(ownership: Ownership, recording: Recording, pieces: Iterable[Piece]) -> Recording:
    """Continue a stored recording."""
    archive = ownership.location
    with workshop(archive) as folder:
        staged = stage(folder / "more", recording, pieces, archive / group_name(recording.id))
        publish(ownership, folder / "more", staged)
    return staged


def publish(
    ownership: Ownership, folder: Path | None, recording: Recording, *, mend: bool = False
) -> bool:
    """Store a description, and the files of it in ``folder``. Says whether one was there before."""
    archive, name = ownership.location, group_name(recording.id)
    tag, mark = archive.tag(f"{name}/{MARK}"), archive.read(f"{name}/{MARK}")
    if folder and not archive.remote and not (archive.path / name).exists():
        (folder / MARK).write_bytes(recording.to_mark())
        for path in (*folder.rglob("*"), folder):
            flush(path)
        ownership.check()
        folder.rename(archive.path / name)
        flush(archive.path)
        return False

    old: dict[str, str] = {}
    with suppress(DamagedError):
        if mark is not None:
            old = dict(_files(stored := Recording.from_mark(mark, name)))
            _finish(ownership, stored)
    if folder:
        for file, stamp in _files(recording):
            if (folder / file).exists() and (mend or old.get(file) != stamp):
                in_place = mark is None or old.get(file) == stamp
                ownership.check()
                archive.write(
                    f"{name}/{file}" if in_place else pending_name(name, file, stamp),
                    (folder / file).read_bytes(),
                )
    ownership.check()
    if archive.write_if(f"{name}/{MARK}", recording.to_mark(foreign_attributes(mark)), tag) is None:
        raise RunStoppedError(f"Another writer changed {recording.id!r} meanwhile. Try again.")
    _finish(ownership, recording, sweep=True)
    return mark is not None


def _files(recording: Recording) -> Iterator[tuple[str, str]]:
    """Each file of a recording's arrays, with something that changes when it does."""
    for array, rows, count, checksums in (
        ("signal", len(recording.channels), recording.samples, recording.signal_checksums),
        ("reference", 3, recording.readings, recording.reference_checksums),
    ):
        for number, stamp in enumerate(checksums):
            if stamp != EMPTY:
                yield f"{array}/{chunk_name(number)}", stamp
        if count:
            yield f"{array}/{MARK}", f"{rows}x{count}"


def described_columns(archive: Location, recording: Recording, array: str) -> int:
    """How many columns Zarr is told that an array has, or soon will be; -1 if it cannot tell."""
    name, file = group_name(recording.id), f"{array}/{MARK}"
    waiting = archive.read(pending_name(name, file, dict(_files(recording))[file]))
    try:
        return int(stored_json(waiting or archive.read(f"{name}/{file}") or b"")["shape"][1])
    except (ValueError, LookupError, TypeError):
        return -1


def _finish(ownership: Ownership, recording: Recording, *, sweep: bool = False) -> None:
    """Move a recording's pending files into place, and remove those that it no longer has."""
    archive, name = ownership.location, group_name(recording.id)
    waiting = {f"{PENDING}/{name}/{file}" for file in archive.names(f"{PENDING}/{name}")}
    if not waiting and not sweep:
        return
    files = dict(_files(recording))
    surplus = [
        f"{name}/{file}"
        for file in archive.sizes(name)
        if file.startswith(("signal/", "reference/")) and file not in files
    ]
    ownership.check()
    archive.remove(surplus)
    for file, stamp in files.items():
        if (pending := pending_name(name, file, stamp)) in waiting:
            ownership.check()
            archive.move(pending, f"{name}/{file}")
            waiting.remove(pending)
    ownership.check()
    archive.remove(waiting)
    for folder in (
        () if archive.remote else (f"{PENDING}/{name}", f"{name}/signal", f"{name}/reference")
    ):
        with suppress(OSError):
            (archive.path / folder).rmdir()


def finish_interrupted(archive: Location) -> None:
    """Complete, or take back, whatever killed writers left half done."""
    for id in map(recording_id, archive.names(PENDING)):
        with recording_lock(archive, id) as ownership, suppress(DamagedError):
            if recording := Recording.find(archive, id):
                _finish(ownership, recording)
            else:
                archive.remove_folder(f"{PENDING}/{group_name(id)}")


def remove(ownership: Ownership, id: str) -> None:
    """The description goes last: while anything is left, the recording can be found by it."""
    archive, name = ownership.location, group_name(id)
    ownership.check()
    archive.remove_folder(f"{PENDING}/{name}")
    archive.remove(f"{name}/{file}" for file in archive.sizes(name) if file != MARK)
    archive.remove_folder(name)
