"""A zip file as a folder. Nothing is unpacked until a recording in it is read."""

import io
import stat
import struct
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO, Any, cast

from oxbatch.errors import InputError, require

from .places import File, ListedFolder

MOST_MEMBERS = 100_000
MOST_EXPANSION = 200
"""Recordings pack to a fifth or a twentieth of their size, and a bomb to a thousandth or less."""
ALWAYS_ALLOWED = 2**26
"""Bytes. Up to here no expansion is refused, since a flat signal packs very well."""
LARGEST_INNER_ZIP = 2**28
"""Bytes. It is held in memory, because packed data cannot be read from the middle."""

_LONGEST_LIST = 2**24
_ENCRYPTED, _UTF8 = 0x1, 0x800
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_TOO_MANY = f"it lists too many files; the limit is {MOST_MEMBERS:,}. Unpack it, or split it."


def is_zip(name: str) -> bool:
    """By its name, as .npz and .xlsx files are zips inside."""
    return name.lower().endswith(".zip")


@dataclass(frozen=True)
class Member:
    address: str
    container: File
    container_state: tuple[int, int | str]
    entry: zipfile.ZipInfo = field(compare=False)
    """Kept so that the zip's list is read once, and not again for each of its members."""

    @property
    def remote(self) -> bool:
        return self.container.remote

    @property
    def outermost(self) -> File:
        return self.container.outermost

    def state(self) -> tuple[int, int]:
        return self.entry.file_size, self.entry.CRC

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """It gives no more than its declared size, and its checksum is checked at its end."""
        entry = self.entry
        require(
            not entry.flag_bits & _ENCRYPTED,
            "it is encrypted. Unpack the zip with its password, and ingest the folder.",
        )
        # Python cannot bound the memory that the other methods take.
        require(
            entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED),
            "it is packed by another method than deflate, such as bzip2 or LZMA. "
            "Unpack the zip, and ingest the folder.",
        )
        try:
            with _seekable(self.container) as packed:
                packed.seek(max(entry.header_offset, 0))
                signature, *lengths = _LOCAL_HEADER.unpack(packed.read(_LOCAL_HEADER.size))
                if signature != b"PK\x03\x04":
                    raise zipfile.BadZipFile("it is not where the zip lists it")
                packed.seek(sum(lengths), io.SEEK_CUR)
                yield cast(IO[bytes], zipfile.ZipExtFile(cast(Any, packed), "r", entry))
        except (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OverflowError) as error:
            raise InputError(
                f"its zip is damaged, or changed while it was being read "
                f"({str(error) or 'it ends early'}). Copy the zip again."
            ) from None


@contextmanager
def _seekable(file: File) -> Iterator[IO[bytes]]:
    with io.BytesIO(_unpacked(file)) if isinstance(file, Member) else file.open() as opened:
        yield opened


@lru_cache(maxsize=1)
def _unpacked(inner: Member) -> bytes:
    with inner.open() as file:
        return file.read(inner.entry.file_size + 1)


@dataclass
class Allowance:
    """What a zip may still hold. The zips inside it draw on the same."""

    members: int
    size: int

    @classmethod
    def of(cls, file: File) -> "Allowance":
        return cls(MOST_MEMBERS, max(MOST_EXPANSION * file.state()[0], ALWAYS_ALLOWED))

    def draw(self, entries: list[zipfile.ZipInfo]) -> None:
        self.members -= len(entries)
        self.size -= sum(entry.file_size for entry in entries)
        require(self.members >= 0, _TOO_MANY)
        require(
            self.size >= 0,
            f"it would unpack to more than {MOST_EXPANSION} times its size, which is the limit. "
            "If you trust it, unpack it and ingest the folder.",
        )


def list_zip(file: File, allowance: Allowance, skipped: list[str]) -> ListedFolder:
    if isinstance(file, Member):
        require(
            not isinstance(file.container, Member),
            "it is a zip in a zip in a zip, and two levels are the limit. Unpack the outer one.",
        )
        require(
            file.entry.file_size <= LARGEST_INNER_ZIP and allowance.size >= 0,
            f"a zip inside a zip may have {LARGEST_INNER_ZIP >> 20} MiB, and both together may "
            f"unpack to {MOST_EXPANSION} times their size. Unpack the outer one.",
        )
    state, entries = file.state(), _entries(file)
    allowance.draw(entries)
    root = ListedFolder(file.address)
    for entry in entries:
        name = _name(entry)
        member = Member(f"{file.address}/{name}", file, state, entry)
        if stat.S_ISLNK(entry.external_attr >> 16):
            skipped.append(f"{member.address}: a link, which is not followed.")
        elif not name.endswith("/") and (problem := root.add(name, member)):
            skipped.append(f"{member.address}: {problem}")
    return root


def _entries(file: File) -> list[zipfile.ZipInfo]:
    with _seekable(file) as packed:
        try:
            with zipfile.ZipFile(cast(Any, _ShortReads(packed))) as opened:
                return opened.infolist()
        except InputError:
            raise
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError) as error:
            packed.seek(0)
            raise InputError(
                f"the zip is truncated or damaged ({error}). Copy it again."
                if packed.read(2) == b"PK"
                else "it is not a zip file. Check its name, or copy it again."
            ) from None


class _ShortReads:
    """zipfile reads the whole list of members at once, so a huge one is refused unread."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.seek, self.tell = file, file.seek, file.tell

    def read(self, count: int = -1) -> bytes:
        require(count <= _LONGEST_LIST, _TOO_MANY)
        return self._file.read(count)


def _name(entry: zipfile.ZipInfo) -> str:
    name = entry.filename
    if not entry.flag_bits & _UTF8:
        with suppress(UnicodeError):  # Many tools write UTF-8 without saying so.
            name = name.encode("cp437").decode("utf-8")
    # macOS parts accents from their letters, and a manifest does not.
    return unicodedata.normalize("NFC", name).replace("\\", "/")
