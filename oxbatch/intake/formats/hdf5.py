"""HDF5, and MATLAB v7.3, which is HDF5. Nothing that leads out of the file is followed."""

import math
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .limits import overblown
from .matlab import OBJECT
from .variables import Contents, Index, Place, badly_chunked, chunk_count, is_small, masked

_ELSEWHERE = "is stored in another file, which is not followed"


def load(path: Path) -> Contents:
    walk = _Walk(path)
    walk.visit((), walk.file)
    return walk.contents


class _Walk:
    def __init__(self, path: Path) -> None:
        # The datasets keep the file open for as long as they are in use.
        self.file = h5py.File(path, "r")
        self.size = path.stat().st_size
        self.contents = Contents()
        self.seen: set[Any] = set()

    def visit(self, place: Place, node: Any) -> None:
        self.contents.enter(place)
        attributes = _attributes(node)
        if "MATLAB_object_decode" in attributes or "MATLAB_sparse" in attributes:
            self.contents.unreadable[place] = OBJECT
        elif isinstance(node, h5py.Dataset):
            self._dataset(place, node, attributes)
        elif node.id in self.seen:
            self.contents.links.append(place)
        elif isinstance(node, h5py.Group):
            self.seen.add(node.id)
            self.contents.learn(place, attributes)
            self._group(place, node, struct=attributes.get("MATLAB_class") == "struct")

    def _group(self, place: Place, group: Any, *, struct: bool) -> None:
        for name in group:
            inner = (*place, _text(name))
            if inner in (("#refs#",), ("#subsystem#",)):
                continue
            kind = group.id.links.get_info(name if isinstance(name, bytes) else name.encode()).type
            if kind == h5py.h5l.TYPE_SOFT:
                self.contents.enter(inner)
                self.contents.links.append(inner)
            elif kind != h5py.h5l.TYPE_HARD:
                self.contents.enter(inner)
                self.contents.unreadable[inner] = _ELSEWHERE
            elif struct and self._is_field_of_many(member := group[name]):
                for number, target in enumerate(self._targets(member), 1):
                    self.visit((*place, str(number), inner[-1]), target)
            else:
                self.visit(inner, group[name])

    def _is_field_of_many(self, node: Any) -> bool:
        """MATLAB stores an array of structs as one array of references for each field."""
        return (
            isinstance(node, h5py.Dataset)
            and "MATLAB_class" not in node.attrs
            and not self._problem(node)
            and h5py.check_ref_dtype(node.dtype) is h5py.Reference
            and is_small(node.shape, node.dtype)
        )

    def _targets(self, references: Any) -> list[Any]:
        return [self.file[reference] for reference in np.ravel(references[...]) if reference]

    def _problem(self, dataset: Any) -> str | None:
        # First, because even the shape of a virtual dataset may open other files.
        if dataset.is_virtual or dataset.external:
            return _ELSEWHERE
        if dataset.shape is None:
            return "is empty"
        size = dataset.dtype.itemsize
        if problem := overblown(math.prod(dataset.shape) * size, self.size):
            return problem
        if dataset.chunks:
            declared = chunk_count(dataset.shape, dataset.chunks)
            chunk_bytes = math.prod(dataset.chunks) * size
            return badly_chunked(chunk_bytes, declared, dataset.id.get_num_chunks())
        return badly_chunked(0, min(math.prod(dataset.shape), 1), dataset.id.get_storage_size())

    def _dataset(self, place: Place, dataset: Any, attributes: dict[str, Any]) -> None:
        if problem := self._problem(dataset):
            self.contents.unreadable[place] = problem
        elif "MATLAB_empty" in attributes:
            self.contents.add(place, np.empty(0))
        elif (text := self._characters(dataset)) is not None:
            self.contents.add(place, text)
        elif attributes.get("MATLAB_class") == "char":
            self.contents.unreadable[place] = "is text"
        elif attributes.get("MATLAB_class") == "cell" and is_small(dataset.shape, dataset.dtype):
            self._cell(place, self._targets(dataset))
        else:
            get = None
            if dataset.chunks and dataset.id.get_num_chunks() < chunk_count(
                dataset.shape, dataset.chunks
            ):
                written: set[tuple[int, ...]] = set()
                dataset.id.chunk_iter(lambda chunk: written.add(chunk.chunk_offset))
                get = partial(_written_part, dataset, written)
            if dataset.dtype.kind in "fiu" and dataset.fillvalue != 0:
                attributes.setdefault("_FillValue", dataset.fillvalue)
            self.contents.add(place, dataset, attributes, get=get, chunks=dataset.chunks)

    def _cell(self, place: Place, members: list[Any]) -> None:
        for _ in members:
            self.contents.enter(place)
        texts = [self._characters(member) for member in members]
        if all(text is not None and text.size == 1 for text in texts):
            self.contents.add(place, np.array(texts).ravel())
            return
        for number, member in enumerate(members, 1):
            self.visit((*place, str(number)), member)

    def _characters(self, node: Any) -> np.ndarray | None:
        """The rows of a MATLAB char matrix, which is stored as UTF-16 and transposed."""
        if (
            not isinstance(node, h5py.Dataset)
            or _attributes(node).get("MATLAB_class") != "char"
            or self._problem(node)
            or not is_small(node.shape, node.dtype)
        ):
            return None
        if "MATLAB_empty" in node.attrs:
            return np.array([""])
        rows = np.atleast_2d(node[...].T).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])


def _written_part(dataset: Any, written: set[tuple[int, ...]], index: Index) -> np.ndarray:
    values, chunks = dataset[index], dataset.chunks
    axis, span = next((axis, at) for axis, at in enumerate(index) if isinstance(at, slice))
    corner = [
        0 if isinstance(at, slice) else at - at % size
        for at, size in zip(index, chunks, strict=True)
    ]
    unwritten = np.zeros(len(values), dtype=bool)
    for first in range(0, len(values), chunks[axis]):
        corner[axis] = span.start + first
        unwritten[first : first + chunks[axis]] = tuple(corner) not in written
    return masked(values, unwritten, dataset.fillvalue)


def _attributes(node: Any) -> dict[str, Any]:
    found = {}
    for name in node.attrs:
        with suppress(OSError, TypeError):  # A type that NumPy lacks.
            value = node.attrs[name]
            found[_text(name)] = _text(value) if isinstance(value, bytes) else value
    if "MATLAB_class" in found:
        found["MATLAB_class"] = str(found["MATLAB_class"])
    return found


def _text(name: str | bytes) -> str:
    return name.decode(errors="replace") if isinstance(name, bytes) else name
