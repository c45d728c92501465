"""MATLAB up to v7, which has no partial reads and so is read whole.

SciPy believes every size and type that a file declares, so the file's tags are checked first.
"""

import math
import struct
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from oxbatch.errors import require

from .limits import MAX_ITEMS, check_nesting, check_whole
from .variables import Contents, Place

OBJECT = (
    "is a MATLAB object, such as a table, a datetime or a sparse matrix; save it as plain arrays, "
    "with table2array, datenum or full"
)
_DAMAGED = "it is truncated or damaged: its sizes disagree with what it holds. Copy it again."
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_MOST_ELEMENTS = 50 * MAX_ITEMS
_BYTES_AT_ONCE = 2**20


def load(path: Path) -> Contents:
    from scipy.io import loadmat

    with open(path, "rb") as file:
        head = file.read(128)
        if 0 not in head[:4]:  # Version 4 has no header, and neither nests nor compresses.
            require(
                head[126:] in (b"IM", b"MI"),
                "it is not a NumPy, MATLAB or HDF5 file. Check its name, or export it again.",
            )
            _Tags(file, "<" if head[126:] == b"IM" else ">").check(path.stat().st_size)
        file.seek(0)
        variables = loadmat(file)
    contents = Contents()
    for name, value in variables.items():
        if not name.startswith("__"):
            _visit(contents, (name,), value)
    return contents


def _visit(contents: Contents, place: Place, value: Any) -> None:
    contents.enter(place)
    if type(value) is not np.ndarray:
        contents.unreadable[place] = OBJECT
    elif value.dtype.names:
        elements = value.ravel("F")
        for name in value.dtype.names:
            if len(elements) == 1:
                _visit(contents, (*place, name), elements[0][name])
            elif (stacked := _stacked(elements[name], "fiu")) is not None:
                contents.add((*place, name), stacked)
            else:
                for number, member in enumerate(elements[name], 1):
                    _visit(contents, (*place, str(number), name), member)
    elif value.dtype != object:
        contents.add(place, value)
    elif (stacked := _stacked(value.ravel("F"), "U", "fiu")) is not None:
        contents.add(place, stacked)
    else:
        for number, member in enumerate(value.ravel("F"), 1):
            _visit(contents, (*place, str(number)), member)


def _stacked(members: np.ndarray, *kinds: str) -> np.ndarray | None:
    """Cells that each hold one text, or each one number, as a vector."""
    for kind in kinds:
        if all(type(m) is np.ndarray and m.size <= 1 and m.dtype.kind in kind for m in members):
            blank = "" if kind == "U" else np.nan
            return np.array([member.item() if member.size else blank for member in members])
    return None


class _Tags:
    """Walks the elements of a v5 file without keeping their data."""

    def __init__(self, file: IO[bytes], order: str) -> None:
        self._file, self._order = file, order
        self._elements = 0
        self._inflater: Any = None
        self._inflated = self._packed_left = 0

    def check(self, size: int) -> None:
        at, total = 128, 0
        while at < size:
            self._inflater = None
            kind, length = self._numbers(at, "II")
            start, end = at + 8, at + 8 + length
            require(end <= size and length, _DAMAGED)
            if kind == _COMPRESSED:
                self._inflater, self._inflated, self._packed_left = zlib.decompressobj(), 0, length
                (kind, length), start = self._numbers(0, "II"), 8
            require(kind == _MATRIX and length, _DAMAGED)
            check_whole(total := total + length, size)
            self._matrix(start, start + length, 1)
            at = end

    def _matrix(self, at: int, end: int, depth: int) -> None:
        self._elements += 1
        check_nesting(depth, 0)
        require(
            self._elements <= _MOST_ELEMENTS,
            f"it has more than the limit of {_MOST_ELEMENTS:,} cells and fields. "
            "Save each signal as one array.",
        )
        if at == end:
            return
        flags = self._numbers(at + 8, "II")[0]
        kind, at, size = flags & 0xFF, at + 16, end - at
        count, fields, name_bytes, plain, nested = 1, 1, 1, 0, 0
        header = {_STRUCT: 4, _OBJECT: 5, _OPAQUE: 3}.get(kind, 2)
        while at < end:
            element, length, start, at = self._tag(at)
            require(start + length <= end, _DAMAGED)
            if element == _MATRIX:
                require(plain == header, _DAMAGED)
                nested += 1
                self._matrix(start, start + length, depth + 1)
                continue
            require(element in _NUMBER_TYPES and not nested, _DAMAGED)
            plain += 1
            if plain == 1 and kind != _OPAQUE:
                require(length <= 128, _DAMAGED)
                count = math.prod(self._numbers(start, "I" * (length // 4)))
            elif kind in (_STRUCT, _OBJECT) and plain == header - 1:
                name_bytes = self._numbers(start, "I")[0]
            elif kind in (_STRUCT, _OBJECT) and plain == header:
                fields = length // max(name_bytes, 1)
        if kind in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
            expected = plain == header and nested == (count * fields if kind <= _OBJECT else 1)
        else:
            parts = (3 if kind == _SPARSE else 1) + bool(flags & 0x800)
            expected = plain == header + parts and not nested
        require(expected and (kind == _SPARSE or count <= max(size, MAX_ITEMS)), _DAMAGED)

    def _tag(self, at: int) -> tuple[int, int, int, int]:
        """An element's type, its length, where its data start and where the next one does."""
        (first,) = self._numbers(at, "I")
        if first >> 16:
            require(first >> 16 <= 4, _DAMAGED)
            return first & 0xFFFF, first >> 16, at + 4, at + 8
        (length,) = self._numbers(at + 4, "I")
        return first, length, at + 8, at + 8 + length + -length % 8

    def _numbers(self, at: int, layout: str) -> tuple[int, ...]:
        size = 4 * len(layout)
        if self._inflater:
            require(at >= self._inflated, _DAMAGED)
            while self._inflated < at:
                self._inflate(min(at - self._inflated, _BYTES_AT_ONCE))
            content = self._inflate(size)
        else:
            self._file.seek(at)
            content = self._file.read(size)
        require(len(content) == size, _DAMAGED)
        return struct.unpack(self._order + layout, content)

    def _inflate(self, size: int) -> bytes:
        content = b""
        while len(content) < size:
            if not (packed := self._inflater.unconsumed_tail):
                packed = self._file.read(min(self._packed_left, 2**12))
                self._packed_left -= len(packed)
            try:
                piece = self._inflater.decompress(packed, size - len(content))
            except zlib.error:
                piece = packed = b""
            require(piece or (packed and not self._inflater.eof), _DAMAGED)
            content += piece
        self._inflated += size
        return content
