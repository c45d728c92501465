"""NumPy's .npy and .npz.

They are read through the file, since a memory map would count against the process as it is walked.
"""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from oxbatch.errors import require

from .limits import overblown
from .variables import PICKLED, Contents, Place, Variable, is_small

_BYTES_AT_ONCE = 2**22
_TRUNCATED = "it is truncated. Copy the file again."
Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def load(path: Path) -> Contents:
    contents, size = Contents(), path.stat().st_size
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            _add(contents, (), lambda: path.open("rb"), size)
            return contents
    with zipfile.ZipFile(path) as bundle:
        members = bundle.infolist()
        for member in members:
            contents.enter(tuple(member.filename.split("/")))
        for member in members:
            place = tuple(member.filename.removesuffix(".npy").split("/"))
            if not member.filename.endswith(".npy"):
                contents.unreadable[place] = "is not an array"
            elif member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                contents.unreadable[place] = "is not compressed as NumPy compresses"
            elif problem := overblown(member.file_size, size):
                contents.unreadable[place] = problem
            else:
                opener = partial(_member, path, member)
                _add(contents, place, opener, member.file_size, partial(bundle.open, member))
    return contents


@contextmanager
def _member(path: Path, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as bundle, bundle.open(member.filename) as file:
        yield file
        while file.read(_BYTES_AT_ONCE):  # Its checksum is tested only at the end.
            pass


def _add(
    contents: Contents, place: Place, opener: Opener, size: int, peek: Opener | None = None
) -> None:
    name = "/".join(place) or "its array"
    with (peek or opener)() as file:
        shape, _, dtype = _header(file)
        if dtype.hasobject:  # Unpickling would run whatever the file says.
            contents.unreadable[place] = PICKLED
            return
        declared, held = math.prod(shape) * dtype.itemsize, size - file.tell()
        require(
            min(shape, default=0) >= 0 and declared <= held,
            f"it is truncated: {name} is declared as {declared:,} bytes, and {held:,} are there. "
            "Copy the file again.",
        )
        if held > declared:
            contents.notes.append(
                f"Left out {held - declared:,} bytes that follow {name} and that its header does "
                "not count. If several arrays were saved to one file, save them as one."
            )
        if is_small(shape, dtype):
            file.seek(0)
            contents.add(place, np.lib.format.read_array(file))
        else:
            contents.variables.append(Variable(place, shape, dtype, partial(_column, opener)))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    length = int.from_bytes(file.read(4), "little")
    require(length <= _BYTES_AT_ONCE, "an array's header is damaged. Save the file again.")
    file.seek(-4, 1)
    return np.lib.format.read_array_header_2_0(file)


def _column(opener: Opener, axis: int, position: int) -> Iterator[np.ndarray]:
    with opener() as file:
        shape, fortran, dtype = _header(file)
        length = shape[axis]
        width = math.prod(shape[:axis] if fortran else shape[axis + 1 :])
        if width == 1:
            file.seek(position * length * dtype.itemsize, 1)
        step = max(_BYTES_AT_ONCE // (width * dtype.itemsize), 1)
        for first in range(0, length, step):
            size = min(step, length - first) * width * dtype.itemsize
            require(len(content := file.read(size)) == size, _TRUNCATED)
            yield np.frombuffer(content, dtype)[position if width > 1 else 0 :: width]
