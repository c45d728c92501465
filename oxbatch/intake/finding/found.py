"""One recording's files, wherever they are."""

import shutil
from collections.abc import Iterator, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import xxhash

from oxbatch.errors import InputError, require
from oxbatch.intake.formats import ending
from oxbatch.intake.formats.wfdb_record import companions
from oxbatch.system.hashing import fingerprint

from .places import BLOCK, DiskFile, File, copy

Digest = tuple[int, str]
"""The size and checksum of a recording's files, end to end."""


@dataclass(frozen=True)
class Found:
    """The readers are given one that is `in_place` or `fetched`, whose paths they can open."""

    id: str
    path: Path
    name: str
    """The path as a manifest would give it: from the folder that was named."""
    members: tuple[Path, ...] = ()
    """For a folder with one file a channel, those files."""
    parts: tuple[tuple[str, File], ...] = ()
    """On S3 or in a zip, each of its files, by its path from the folder that holds ``path``."""
    url: str | None = None
    problem: str | None = None
    """Why it cannot be read, if that is known already."""
    working_folder: Path = field(default_factory=lambda: Path().absolute())

    @property
    def address(self) -> str:
        """Where it is, as the user would say it."""
        return self.url or str(self.path)

    def files(self) -> list[File]:
        """Every file that holds a part of the recording."""
        if self.parts:
            return [file for _, file in self.parts]
        path = self.working_folder / self.path
        if self.members:
            paths = [self.working_folder / member for member in self.members]
        elif path.is_dir():
            paths = sorted(inner for inner in path.rglob("*") if inner.is_file())
        else:
            paths = [path, *(companions(path) if ending(path) == ".hea" else ())]
        return list(map(DiskFile.at, paths))

    def states(self) -> list[tuple[int, int | str]]:
        """Of those of its files that are there."""
        states = []
        for file in self.files():
            with suppress(OSError):
                states.append(file.state())
        return states

    def size(self) -> int:
        return sum(size for size, _ in self.states())

    def version(self) -> str | None:
        """On S3, something that changes whenever its bytes do, and names nobody."""
        return version_of(self.files()) if self.url else None

    def in_place(self) -> "Found":
        members = tuple(self.working_folder / member for member in self.members)
        return replace(self, path=self.working_folder / self.path, members=members)

    def fetched(self, scratch: Path) -> "Found":
        """A copy in ``scratch``, under the same names."""
        size, free = self.size(), shutil.disk_usage(scratch.parent).free
        require(
            size < free,
            f"it needs {size / 1e6:,.0f} MB of scratch space, and {free / 1e6:,.0f} MB are free. "
            "Make room beside the archive, or in TMPDIR if the archive is on S3.",
        )
        copies = [copy(file, scratch, name) for name, file in self.parts]
        top = scratch / self.parts[0][0].partition("/")[0]
        return Found(self.id, top, self.name, tuple(copies) if self.members else ())

    def _blocks(self, stops: list[int]) -> Iterator[bytes]:
        """Its bytes, parted at each of these rising offsets, up to the last."""
        done, stops = 0, [stop for stop in reversed(stops) if stop]
        if stops:
            for file in self.files():
                with file.open() as opened:
                    while block := opened.read(min(BLOCK, stops[-1] - done)):
                        yield block
                        done += len(block)
                        if done == stops[-1]:
                            stops.pop()
                        if not stops:
                            return

    def digest(self, limit: int = 2**63) -> Digest:
        """Of its bytes, or of the first ``limit`` of them."""
        digest, size = xxhash.xxh3_128(), 0
        for block in self._blocks([limit]):
            digest.update(block)
            size += len(block)
        return size, digest.hexdigest()

    def digest_if_readable(self, limit: int = 2**63) -> Digest:
        with suppress(InputError, OSError):
            return self.digest(limit)
        return 0, ""

    def begins_as(self, files: Set[Digest]) -> bool:
        """Whether it can be read, and is one of these files or has grown from one."""
        digest, size = xxhash.xxh3_128(), 0
        with suppress(InputError, OSError):
            for block in self._blocks(sorted({end for end, _ in files})):
                digest.update(block)
                size += len(block)
                if (size, digest.hexdigest()) in files:
                    return True
        return False


def version_of(files: list[File]) -> str:
    return fingerprint([(file.address, file.state(), file.outermost.state()) for file in files])
