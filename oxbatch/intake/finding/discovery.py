"""Find the recordings among the files, folders, zips and S3 addresses that a user names.

Every file that is met becomes part of a recording, or is named as skipped.
"""

import os
import tempfile
import zlib
from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from oxbatch.errors import InputError, require
from oxbatch.intake.formats import ENDINGS, ending, is_zarr, stem
from oxbatch.intake.formats.wfdb_record import companions
from oxbatch.intake.names import meaning
from oxbatch.intake.tables import lists_recordings
from oxbatch.system.storage import Location, PathLike

from .found import Found as Found
from .found import version_of
from .places import (
    DiskFile,
    DiskFolder,
    File,
    Folder,
    ListedFolder,
    S3File,
    is_remote,
    list_bucket,
    parent_and_name,
)
from .zips import Allowance, is_zip, list_zip

_NOT_DATA = {"license", "licence", "readme", "copying", "records", "sha256sums", "annotators"}
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_RESULTS_MARKS = ("_done", "_index", "_work")
_GLANCE = 2**14
_LONGEST_HEADER = 2**22
_NOT_A_RECORDING = "not a kind of file that holds a recording."
Beside = Callable[[str], File | None]
"""Looks for a file by name in one folder."""


def discover(
    sources: Sequence[PathLike], exclude: Sequence[PathLike] = (), known: Container[str] = ()
) -> tuple[list[Found], list[str]]:
    """The recordings, and a line for each file that was passed over.

    ``known`` are the versions of objects on S3 that have been recordings before.
    """
    search = _Search({_identity(os.fspath(where)) for where in exclude}, known)
    found = [
        item
        for source in sources
        for item in (search.on_s3(str(source)) if is_remote(source) else search.on_disk(source))
    ]
    owned = {
        _identity(file.address)
        for item in found
        if ending(item.path) == ".hea"
        for file in item.files()[1:]
    }
    distinct: dict[str, Found] = {}
    for item in found:
        first = distinct.setdefault(_identity(item.address), item)
        if first.address != item.address:
            search.skip(item.address, f"the same file as {first.address}.")
    return [item for key, item in distinct.items() if key not in owned], search.skipped


def _identity(address: str) -> str:
    return address.rstrip("/") if address.startswith("s3://") else os.path.realpath(address)


@dataclass(frozen=True)
class _Trail:
    """The way from the source that was named to a folder in it."""

    title: str
    """The folder's own name."""
    names: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    """The same, with a zip named as a folder would be."""
    allowance: Allowance | None = None

    def into(self, name: str, title: str) -> "_Trail":
        return _Trail(title, (*self.names, name), (*self.ids, title), self.allowance)

    def id(self, last: str) -> str:
        return "/".join((*self.ids[:-1], last))

    @property
    def name(self) -> str:
        return "/".join(self.names) or self.title


class _Search:
    def __init__(self, excluded: set[str], known: Container[str]) -> None:
        self._excluded, self._known = excluded, known
        self.skipped: list[str] = []

    def skip(self, address: str, reason: str) -> None:
        self.skipped.append(f"{address}: {reason}")

    def on_disk(self, given: PathLike) -> Iterator[Found]:
        source = Path(given)
        if not source.exists() and source.with_name(f"{source.name}.hea").exists():
            source = source.with_name(f"{source.name}.hea")
        require(source.exists(), f"{source}: there is no such file or folder. Check the path.")
        if source.is_dir():
            title = source.name if is_zarr(source) and source.name else source.resolve().name
            yield from self._folder(DiskFolder(source), _Trail(title))
        elif is_zip(source.name):
            yield from self._zip(DiskFile.at(source), _Trail(source.name[:-4]))
        else:
            header = source.with_suffix(".hea")
            source = header if source in companions(header) else source
            yield Found(stem(source), source, source.name)

    def on_s3(self, address: str) -> Iterator[Found]:
        parent, name = parent_and_name(address)

        def beside(other: str) -> File | None:
            with suppress(PermissionError):  # As S3 says of a missing object, to some.
                return S3File.find(parent, other)
            return None

        file = beside(name) if name and not address.endswith("/") else None
        if file is None:
            root = list_bucket(Location.of(address), self.skipped)
            if root.files or root.folders:
                yield from self._folder(root, _Trail(root.address.rpartition("/")[2]))
                return
            name = f"{name}.hea"
            if (file := beside(name)) is None:
                raise InputError(
                    f"{address}: there is no such object or prefix. Check the address."
                )
        if is_zip(name):
            yield from self._zip(file, _Trail(name[:-4]))
            return
        header_name = PurePosixPath(name).with_suffix(".hea").name
        header = file if header_name == name else beside(header_name)
        record = _record(header_name, header, beside) if header else {}
        parts = record if name in record else {name: file}
        name, file = next(iter(parts.items()))
        yield _found(stem(Path(name)), file.address, name, parts)

    def _zip(self, file: File, trail: _Trail) -> Iterator[Found]:
        try:
            allowance = trail.allowance or Allowance.of(file)
            root = list_zip(file, allowance, self.skipped)
        except (InputError, OSError) as error:
            problem = str(error) if isinstance(error, InputError) else _unreadable(error)
            yield replace(
                _found(trail.id(trail.title), file.address, trail.name, {trail.name: file}),
                problem=problem,
            )
            return
        if not root.files and not root.folders:
            self.skip(file.address, "a zip that holds no files.")
        yield from self._folder(root, replace(trail, allowance=allowance))

    def _folder(self, folder: Folder, trail: _Trail) -> Iterator[Found]:
        if _is_zarr(folder):
            whole = folder.everything() if isinstance(folder, ListedFolder) else ()
            parts = {f"{trail.title}/{name}": file for name, file in whole}
            yield _found(trail.id(stem(Path(trail.title))), folder.address, trail.name, parts)
            return
        try:
            folders, files = folder.content()
        except OSError as error:
            self.skip(folder.address, f"{error.strerror}.")
            return
        inner = {
            name: each for name, each in sorted(folders.items()) if self._may_enter(name, each)
        }
        stores = [name for name, each in inner.items() if _is_zarr(each)]
        for name in stores:
            yield from self._folder(inner.pop(name), trail.into(name, name))
        yield from self._files(folder, dict(sorted(files.items())), trail)
        for name, each in inner.items():
            yield from self._folder(each, trail.into(name, name))

    def _may_enter(self, name: str, folder: Folder) -> bool:
        if name.startswith((".", "__MACOSX")):
            reason = "a hidden folder."
        elif _identity(folder.address) in self._excluded:
            reason = "a folder that oxbatch writes to."
        elif any(map(folder.holds, _RESULTS_MARKS)):
            reason = "a folder of results."
        elif isinstance(folder, DiskFolder) and folder.path.is_symlink() and not _is_zarr(folder):
            reason = "a link to a folder, which is not followed."
        else:
            return True
        self.skip(folder.address, reason)
        return False

    def _files(self, folder: Folder, files: dict[str, File], trail: _Trail) -> Iterator[Found]:
        listed = isinstance(folder, ListedFolder)
        headers = [name for name in files if ending(Path(name)) == ".hea" and not _hidden(name)]
        records = {name: _record(name, files[name], files.get) for name in headers}
        owned = {part for record in records.values() for part in list(record)[1:]}
        own = {name: file for name, file in files.items() if name not in owned}
        remote = folder.address.startswith("s3://")
        with ThreadPoolExecutor(16) as threads:  # None is started unless it is used.
            reasons = list((threads.map if remote else map)(self._why_not, own, own.values()))
        taken = []
        for name, reason in zip(own, reasons, strict=True):
            if reason:
                self.skip(own[name].address, reason)
            else:
                taken.append(name)

        lights = [name for name in taken if _names_a_light(Path(name))]
        if len(lights) > 1:
            parts = {f"channels/{name}": own[name] for name in lights if listed}
            joined = _found(trail.id(trail.title), folder.address, trail.name, parts)
            yield replace(joined, members=tuple(joined.path / name for name in lights))
            taken = [name for name in taken if name not in lights]
        for name in taken:
            if is_zip(name):
                yield from self._zip(own[name], trail.into(name, name[:-4]))
            else:
                here = trail.into(name, stem(Path(name)))
                parts = records.get(name, {name: own[name]}) if listed else {}
                yield _found(here.id(here.title), own[name].address, here.name, parts)

    def _why_not(self, name: str, file: File) -> str | None:
        path = Path(name)
        if _hidden(name):
            return "a hidden or temporary file."
        if _identity(file.address) in self._excluded:
            return "the manifest or a sensor profile, not a recording."
        if isinstance(file, DiskFile) and not os.path.isfile(file.path):
            return "a broken link, or not a regular file."
        if is_zip(name):
            return None
        if ending(path) not in (*ENDINGS, ".xls") or stem(path).lower() in _NOT_DATA:
            return _NOT_A_RECORDING
        if file.remote and version_of([file]) in self._known:
            return None
        return "a table about recordings, not a recording." if _is_list(name, file) else None


def _found(id: str, address: str, name: str, parts: dict[str, File]) -> Found:
    url = address if address.startswith("s3://") else None
    return Found(id, Path(address), name, parts=tuple(parts.items()), url=url)


def _unreadable(error: OSError) -> str:
    return (
        f"it cannot be read ({error.strerror or error}). Check its permissions, or copy it again."
    )


def _opening(file: File, count: int) -> bytes:
    """Nothing, if it cannot be read: it then fails by itself when its turn comes."""
    with suppress(InputError, PermissionError, FileNotFoundError), file.open() as opened:
        return opened.read(count)
    return b""


def _is_list(name: str, file: File) -> bool:
    if isinstance(file, DiskFile):
        return lists_recordings(file.path)
    if ENDINGS.get(ending(Path(name))) != "text":
        return False
    opening = _opening(file, _GLANCE)
    if opening.startswith(b"\x1f\x8b"):
        try:
            opening = zlib.decompressobj(wbits=31).decompress(opening, _GLANCE)
        except zlib.error:
            return False
    with tempfile.TemporaryDirectory(prefix="oxbatch-") as folder:
        (glance := Path(folder, f"opening{ending(Path(name))}")).write_bytes(opening)
        return lists_recordings(glance)


def _record(name: str, header: File, beside: Beside) -> dict[str, File]:
    """A WFDB header and, after it, those of its segments and signal files that are there."""
    if isinstance(header, DiskFile):
        names = [path.name for path in companions(header.path)]
    else:
        with tempfile.TemporaryDirectory(prefix="oxbatch-") as folder:
            # Not under its own name, which might be no name for a file on this disk.
            (own := Path(folder, "-.hea")).write_bytes(_opening(header, _LONGEST_HEADER))
            for path in companions(own):
                if path.suffix == ".hea" and (segment := beside(path.name)):
                    with suppress(OSError):
                        path.write_bytes(_opening(segment, _LONGEST_HEADER))
            names = [path.name for path in companions(own)]
    return {name: header} | {other: file for other in names if (file := beside(other))}


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$"))


def _is_zarr(folder: Folder) -> bool:
    return any(map(folder.holds, _ZARR_MARKS))


def _names_a_light(file: Path) -> bool:
    """As red.log and 660nm.txt do. 660.csv and red_2.csv could be whole recordings."""
    found = meaning(stem(file))
    plain = stem(file).isalpha() or stem(file).lower().endswith("nm")
    return plain and found.channel is not None and found.channel.role in ("light", "ambient")
