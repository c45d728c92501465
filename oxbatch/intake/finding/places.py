"""Files and folders alike on a disk, on S3 and in a zip. A file can be sent to a worker."""

import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Protocol

from oxbatch.errors import InputError, require
from oxbatch.system.storage import Location, PathLike

BLOCK = 2**22
DEEPEST_FOLDER = 64


class File(Protocol):
    @property
    def address(self) -> str:
        """Where it is, as the user would say it."""

    @property
    def remote(self) -> bool: ...

    @property
    def outermost(self) -> "File":
        """Itself, or the zip that it lies in."""

    def state(self) -> tuple[int, int | str]:
        """Its size, and something that changes when it is written."""

    def open(self) -> AbstractContextManager[IO[bytes]]: ...


@dataclass(frozen=True)
class DiskFile:
    address: str
    path: Path
    """Absolute, since a worker has another working folder."""
    remote = False

    @classmethod
    def at(cls, path: Path) -> "DiskFile":
        return cls(str(path), path.absolute())

    @property
    def outermost(self) -> File:
        return self

    def state(self) -> tuple[int, int]:
        stat = self.path.stat()
        return stat.st_size, stat.st_mtime_ns

    def open(self) -> IO[bytes]:
        return open(self.path, "rb")


@dataclass(frozen=True)
class S3File:
    """One version of an object: once that is overwritten, this cannot be read."""

    folder: Location
    name: str
    size: int
    tag: str
    remote = True

    @classmethod
    def find(cls, folder: Location, name: str) -> "S3File | None":
        version = folder.version(name)
        return cls(folder, name, *version) if version else None

    @property
    def address(self) -> str:
        return f"{self.folder}/{self.name}"

    @property
    def outermost(self) -> File:
        return self

    def state(self) -> tuple[int, str]:
        return self.size, self.tag

    def open(self) -> IO[bytes]:
        return io.BufferedReader(_Ranges(self), 2**14)


class _Ranges(io.RawIOBase):
    def __init__(self, file: S3File) -> None:
        self._file, self._at = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        if (at := (0, self._at, self._file.size)[whence] + offset) < 0:
            raise OSError("cannot seek before the start")
        self._at = at
        return at

    def readall(self) -> bytes:
        return self._fetch(self._file.size)

    def readinto(self, buffer: Any) -> int:
        content = self._fetch(len(buffer))
        buffer[: len(content)] = content
        return len(content)

    def _fetch(self, most: int) -> bytes:
        file, first = self._file, self._at
        if (count := min(most, file.size - first)) <= 0:
            return b""
        try:
            content = file.folder.read_range(file.name, first, count, file.tag)
        except (FileExistsError, FileNotFoundError):
            raise InputError("it changed while it was being read. Ingest it again.") from None
        except PermissionError as error:
            raise InputError(
                f"it cannot be read ({error}). "
                "Give access to it, or restore it if it is in cold storage."
            ) from None
        self._at += len(content)
        return content


@dataclass(frozen=True)
class DiskFolder:
    path: Path

    @property
    def address(self) -> str:
        return str(self.path)

    def holds(self, name: str) -> bool:
        return os.path.exists(self.path / name)

    def content(self) -> tuple[dict[str, "Folder"], dict[str, File]]:
        paths = {name: self.path / name for name in os.listdir(self.path)}
        folders: dict[str, Folder] = {
            name: DiskFolder(path) for name, path in paths.items() if os.path.isdir(path)
        }
        return folders, {n: DiskFile.at(path) for n, path in paths.items() if n not in folders}


@dataclass
class ListedFolder:
    """Made from a flat list of names, which is all that a zip or a bucket has."""

    address: str
    folders: dict[str, "ListedFolder"] = field(default_factory=dict)
    files: dict[str, File] = field(default_factory=dict)

    def holds(self, name: str) -> bool:
        return name in self.files or name in self.folders

    def content(self) -> tuple[dict[str, "Folder"], dict[str, File]]:
        return dict(self.folders), self.files

    def add(self, name: str, file: File) -> str | None:
        """Returns why not, for a name that could not be a path inside a folder."""
        parts = [part for part in name.split("/") if part not in ("", ".")]
        if not parts or ".." in parts or re.match(r"/|[A-Za-z]:/", name):
            return "its name leads outside its folder."
        if len(parts) > DEEPEST_FOLDER:
            return f"it lies more than {DEEPEST_FOLDER} folders deep."
        here = self
        for part in parts[:-1]:
            here = here.folders.setdefault(part, ListedFolder(f"{here.address}/{part}"))
        if here.files.setdefault(parts[-1], file) is not file:
            return "an earlier file has the same name."
        return None

    def everything(self) -> Iterator[tuple[str, File]]:
        """By path from here, in the order in which a disk's paths sort."""
        for name in sorted({*self.files, *self.folders}):
            if name in self.files:
                yield name, self.files[name]
            if name in self.folders:
                yield from ((f"{name}/{rest}", f) for rest, f in self.folders[name].everything())


Folder = DiskFolder | ListedFolder


def list_bucket(prefix: Location, skipped: list[str]) -> ListedFolder:
    root = ListedFolder(prefix.url)
    for name, (size, tag) in prefix.versions().items():
        file = S3File(prefix, name, size, tag)
        if problem := root.add(name, file):
            skipped.append(f"{file.address}: {problem}")
    return root


def copy(file: File, folder: Path, name: str) -> Path:
    target = folder / name
    require(target.resolve().is_relative_to(folder.resolve()), f"{name} leads outside its folder.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with file.open() as source, open(target, "xb") as copied:
        shutil.copyfileobj(source, copied, 2 * BLOCK)
    return target


def is_remote(where: object) -> bool:
    return isinstance(where, str) and "://" in where and Location.of(where).remote


def parent_and_name(address: str) -> tuple[Location, str]:
    bucket, _, key = Location.of(address).url.removeprefix("s3://").partition("/")
    folder, _, name = key.rpartition("/")
    return Location(f"s3://{bucket}/{folder}".rstrip("/")), name


def download(address: str, folder: Path, name: str) -> Path:
    file = S3File.find(*parent_and_name(address))
    if file is None:
        raise InputError(f"{address}: there is no such object. Check the address.")
    return copy(file, folder, name)


@contextmanager
def on_this_disk(where: PathLike) -> Iterator[PathLike]:
    """A manifest or a profile as a local file. Errors name it by its own address."""
    if not is_remote(where):
        yield where
        return
    parent, name = parent_and_name(str(where))
    with tempfile.TemporaryDirectory(prefix="oxbatch-") as folder:
        try:
            yield download(str(where), Path(folder), name)
        except InputError as error:
            raise InputError(str(error).replace(folder, parent.url)) from None
