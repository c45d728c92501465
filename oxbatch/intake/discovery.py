"""Find the recordings among the files and folders that a user names."""

import os
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from pathlib import Path

import xxhash

from oxbatch.errors import require

from .formats import ENDINGS, ending, is_zarr, stem
from .formats.wfdb_record import companions
from .names import meaning
from .tables import lists_recordings

_NOT_DATA = {"license", "licence", "readme", "copying", "records", "sha256sums", "annotators"}


@dataclass(frozen=True)
class Found:
    id: str
    path: Path
    name: str
    """The path as a manifest would give it: from the folder that was named."""
    members: tuple[Path, ...] = ()
    """For a folder with one file a channel, those files."""

    def files(self) -> list[Path]:
        """Every file that holds a part of the recording."""
        if self.members:
            return list(self.members)
        if self.path.is_dir():
            return sorted(path for path in self.path.rglob("*") if path.is_file())
        return [self.path, *(companions(self.path) if ending(self.path) == ".hea" else ())]

    def digest(self, limit: int | None = None) -> tuple[int, str]:
        """The size and checksum of its bytes, or of the first ``limit`` of them."""
        digest, size = xxhash.xxh3_128(), 0
        for path in self.files():
            with open(path, "rb") as file:
                while block := file.read(2**22 if limit is None else min(2**22, limit - size)):
                    digest.update(block)
                    size += len(block)
        return size, digest.hexdigest()

    def begins_as(self, files: Set[tuple[int, str]]) -> bool:
        """Whether it is one of these files, by size and checksum, or has grown from one."""
        digest, size = xxhash.xxh3_128(), 0
        ends = sorted({end for end, _ in files}, reverse=True)
        for path in self.files() if ends else ():
            with open(path, "rb") as file:
                while ends and (block := file.read(min(2**22, ends[-1] - size))):
                    digest.update(block)
                    size += len(block)
                    if size == ends[-1] and (ends.pop(), digest.hexdigest()) in files:
                        return True
        return False


def discover(
    sources: Sequence[Path], exclude: Sequence[Path] = ()
) -> tuple[list[Found], list[str]]:
    """The recordings, and a line for each file that was passed over."""
    found: list[Found] = []
    skipped: list[str] = []
    excluded = {path.resolve() for path in exclude}
    for source in sources:
        if not source.exists() and source.with_name(f"{source.name}.hea").exists():
            source = source.with_name(f"{source.name}.hea")
        require(source.exists(), f"{source}: there is no such file or folder. Check the path.")
        if source.is_dir() and not is_zarr(source):
            found += _walk(source, excluded, skipped)
        else:
            header = source.with_suffix(".hea")
            source = header if source in companions(header) else source
            found.append(Found(stem(source), source, source.name))
    owned = {
        path.resolve()
        for item in found
        if ending(item.path) == ".hea"
        for path in companions(item.path)
    }
    distinct = {item.path.resolve(): item for item in reversed(found)}
    return [item for path, item in reversed(distinct.items()) if path not in owned], skipped


def _walk(root: Path, excluded: set[Path], skipped: list[str]) -> Iterator[Found]:
    def entry(path: Path) -> Found:
        relative = path.relative_to(root)
        return Found(relative.with_name(stem(path)).as_posix(), path, relative.as_posix())

    def unreadable(error: OSError) -> None:
        skipped.append(f"{error.filename}: {error.strerror}.")

    for parent, folders, names in os.walk(root, onerror=unreadable):
        here = Path(parent)
        inner = [here / name for name in sorted(folders) if not name.startswith((".", "__MACOSX"))]
        inner = [
            path for path in inner if path.resolve() not in excluded and not _holds_results(path)
        ]
        folders[:] = [path.name for path in inner if not is_zarr(path)]
        yield from (entry(path) for path in inner if is_zarr(path))

        files = [here / name for name in sorted(names) if not name.startswith((".", "~$"))]
        owned = {path for file in files if ending(file) == ".hea" for path in companions(file)}
        recordings = []
        for file in (
            file for file in files if file not in owned and file.resolve() not in excluded
        ):
            if (
                ending(file) not in (*ENDINGS, ".xls")
                or stem(file).lower() in _NOT_DATA
                or not file.is_file()
            ):
                skipped.append(f"{file}: not a kind of file that holds a recording.")
            elif lists_recordings(file):
                skipped.append(f"{file}: a table about recordings, not a recording.")
            else:
                recordings.append(file)
        members = tuple(file for file in recordings if _names_a_light(file))
        if len(members) > 1:
            name = here.relative_to(root).as_posix() if here != root else root.resolve().name
            yield Found(name, here, name, members)
        yield from (entry(file) for file in recordings if len(members) < 2 or file not in members)


def _holds_results(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("_done", "_index", "_work"))


def _names_a_light(file: Path) -> bool:
    """As red.log and 660nm.txt do. 660.csv and red_2.csv could be whole recordings."""
    found = meaning(stem(file))
    plain = stem(file).isalpha() or stem(file).lower().endswith("nm")
    return plain and found.channel is not None and found.channel.role in ("light", "ambient")
