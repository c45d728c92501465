"""Files of named arrays: NumPy, MATLAB, HDF5, and Zarr laid out by someone else.

The longest arrays are the recording. Each vector, and each row or column along the short side of a
matrix, is a column. A scalar or attribute with a usual name gives the rate.
"""

import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from oxbatch.errors import InputError, require

from ..names import key, meaning
from ..options import TIME_UNITS, ReadOptions
from .table import MAX_COLUMNS, RATE_NAMES, ROWS_AT_ONCE, Rows, Table

_LABEL_NAMES = {
    "columns", "channels", "channel", "channelnames", "labels", "names", "wavelengths",
    "wavelengthsnm", "wavelength", "wavelengthnm", "chnames", "signame",
}  # fmt: skip
_SMALL = 256
_CF_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}


@dataclass
class _Variable:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    column: Callable[[int, int], Iterator[np.ndarray]]
    """Given the long axis and a position along the other, that column in pieces."""
    attributes: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class _Contents:
    variables: list[_Variable] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """Attributes and small variables, by `key` of their name."""

    def add(self, name: str, array: Any, attributes: Mapping[str, Any]) -> None:
        """``array`` is anything that slices like NumPy's."""
        self.learn(attributes)
        if np.prod(array.shape) <= _SMALL:
            self.learn({name.rpartition("/")[2]: array[...]})
        self.variables.append(
            _Variable(name, array.shape, array.dtype, partial(_sliced, array), attributes)
        )

    def learn(self, attributes: Mapping[str, Any]) -> None:
        self.facts |= {key(name): value for name, value in attributes.items()}


def open_table(path: Path, options: ReadOptions) -> "ArrayTable":
    contents = _Contents()
    if path.is_dir():
        _load_zarr(path, contents)
    else:
        with open(path, "rb") as file:
            head = file.read(520)
        if head.startswith((b"\x93NUMPY", b"PK")):
            _load_numpy(path, contents)
        elif b"\x89HDF" in (head[:4], head[512:516]):
            _load_hdf5(path, contents)
        else:
            _load_matlab(path, contents)
    return ArrayTable(contents)


class ArrayTable(Table):
    def __init__(self, contents: _Contents) -> None:
        usable = [
            v
            for v in contents.variables
            if 1 <= len(v.shape) <= 2 and (v.dtype.kind in "fiuM" or v.dtype.names)
        ]
        length = max((max(v.shape) for v in usable), default=0)
        require(length > 1, "it holds no array of numbers. Is it a recording?")
        self._columns: list[tuple[_Variable, int, int, str | None]] = []
        names = []
        for variable in (v for v in usable if max(v.shape) == length):
            axis = variable.shape.index(length)
            count = int(np.prod(variable.shape)) // length
            require(
                count <= MAX_COLUMNS,
                f"{variable.name} has shape {variable.shape}; the limit is {MAX_COLUMNS} columns.",
            )
            if variable.dtype.names:
                names += list(variable.dtype.names)
                self._columns += [(variable, axis, 0, name) for name in variable.dtype.names]
            else:
                names += _labels(variable, count, contents.facts)
                self._columns += [(variable, axis, position, None) for position in range(count)]
        super().__init__(names, _stated_rate(contents.facts))
        if shorter := [v.name for v in usable if _SMALL < max(v.shape) < length]:
            self.note(f"Shorter than the signal, and left out: {', '.join(shorter[:10])}.")

    def date_kind(self, column: int) -> str | None:
        variable, _, _, name = self._columns[column]
        dated = (variable.dtype[name] if name else variable.dtype).kind == "M"
        return "wall" if dated or _epoch(variable) else None

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        for pieces in zip(*map(self._pieces, columns), strict=True):
            yield Rows(list(pieces))

    def _pieces(self, column: int) -> Iterator[np.ndarray]:
        variable, axis, position, name = self._columns[column]
        attributes = variable.attributes
        scale, offset = _epoch(variable) or (
            attributes.get("scale_factor", 1),
            attributes.get("add_offset", 0),
        )
        missing = attributes.get("_FillValue")
        for piece in variable.column(axis, position):
            values = piece[name] if name else piece
            if values.dtype.kind == "M":
                yield (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            else:
                values = values.astype(np.float64)
                if isinstance(missing, int | float | np.number | np.ndarray):
                    values[values == missing] = np.nan
                yield values * scale + offset


def _epoch(variable: _Variable) -> tuple[float, float] | None:
    """The scale and offset of xarray's "milliseconds since 2026-01-01"."""
    unit, since, origin = str(variable.attributes.get("units", "")).partition(" since ")
    if not since or unit not in _CF_UNITS:
        return None
    start = (
        np.datetime64(origin.strip().removesuffix("+00:00")) - np.datetime64(0, "s")
    ) / np.timedelta64(1, "s")
    return TIME_UNITS[_CF_UNITS[unit]], float(start)


def _labels(variable: _Variable, count: int, facts: Mapping[str, Any]) -> list[str]:
    if count == 1:
        unit = variable.attributes.get("units")
        timed = meaning(variable.name).time and meaning(f"time {unit}").time_unit
        return [f"{variable.name} ({unit})" if timed else variable.name]
    own = {key(name): value for name, value in variable.attributes.items()}
    for name, value in [*own.items(), *facts.items()]:
        labels = np.ravel(np.asarray(value, dtype=object)).tolist() if name in _LABEL_NAMES else []
        texts = [_label(label) for label in labels]
        if len(texts) == count and not all(
            text.isdecimal() and int(text) <= count for text in texts
        ):
            return texts
    return [""] * count


def _label(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return f"{value:g}" if isinstance(value, float) else str(value).strip()


def _stated_rate(facts: Mapping[str, Any]) -> float | None:
    rates = set()
    for name in RATE_NAMES & facts.keys():
        try:
            rates.add(float(np.ravel(facts[name]).item()))
        except (TypeError, ValueError):
            continue
    return rates.pop() if len(rates) == 1 else None


def _sliced(array: Any, axis: int, position: int) -> Iterator[np.ndarray]:
    for first in range(0, array.shape[axis], ROWS_AT_ONCE):
        index: list[int | slice] = [position] * len(array.shape)
        index[axis] = slice(first, first + ROWS_AT_ONCE)
        yield np.asarray(array[tuple(index)])


def _load_zarr(path: Path, contents: _Contents) -> None:
    import zarr

    def visit(name: str, node: Any) -> None:
        if isinstance(node, zarr.Array):
            contents.add(name, node, dict(node.attrs))
            return
        require(
            node.attrs.get("format") != "oxbatch-archive",
            "it is an oxbatch archive already. Use `oxbatch run` on it.",
        )
        contents.learn(dict(node.attrs))
        for child, member in sorted(node.members(), key=lambda item: item[0]):
            visit(f"{name}/{child}".lstrip("/"), member)

    visit("", zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r"))


def _load_hdf5(path: Path, contents: _Contents) -> None:
    import h5py

    def visit(name: str, node: Any) -> None:
        attributes = {
            k: v.decode(errors="replace") if isinstance(v, bytes) else v
            for k, v in node.attrs.items()
        }
        if not isinstance(node, h5py.Dataset):
            contents.learn(attributes)
        elif (
            node.shape is not None
            and not name.startswith("#")
            and attributes.get("MATLAB_class") != "char"
        ):
            contents.add(name, node, attributes)

    # The datasets keep the file open for as long as they are in use.
    file = h5py.File(path, "r")
    visit("", file)
    file.visititems(visit)


def _load_matlab(path: Path, contents: _Contents) -> None:
    """Version 5 has no partial reads, so it alone is read whole. The format stops at 2 GB."""
    from scipy.io import loadmat

    def visit(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for child, member in value.items():
                if not child.startswith("__"):
                    visit(f"{name}/{child}".lstrip("/"), member)
        else:
            contents.add(
                name, np.asarray(value, dtype=object if isinstance(value, list) else None), {}
            )

    visit("", loadmat(path, simplify_cells=True))


def _load_numpy(path: Path, contents: _Contents) -> None:
    """Read through the file, since a memory map would count against the process as it is walked."""

    @contextmanager
    def member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as bundle, bundle.open(name) as file:
            yield file

    openers: dict[str, Callable[[], AbstractContextManager[IO[bytes]]]] = {
        "": lambda: path.open("rb")
    }
    with open(path, "rb") as file:
        if file.read(2) == b"PK":
            with zipfile.ZipFile(file) as bundle:
                openers = {
                    name.removesuffix(".npy"): partial(member, name) for name in bundle.namelist()
                }
    for name, opener in openers.items():
        with opener() as stream:
            shape, _, dtype = _numpy_header(stream)
            if dtype.hasobject:  # Unpickling would run whatever the file says.
                continue
            if np.prod(shape) <= _SMALL:
                stream.seek(0)
                contents.add(name, np.lib.format.read_array(stream), {})
            else:
                contents.variables.append(
                    _Variable(name, shape, dtype, partial(_numpy_column, opener))
                )


def _numpy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        file
    )


def _numpy_column(
    opener: Callable[[], AbstractContextManager[IO[bytes]]], axis: int, position: int
) -> Iterator[np.ndarray]:
    with opener() as file:
        shape, fortran, dtype = _numpy_header(file)
        length = shape[axis]
        interleaved = len(shape) == 2 and (axis == 0) != fortran
        width = shape[1 - axis] if interleaved else 1
        if not interleaved:
            file.seek(position * length * dtype.itemsize, 1)
        step = max(ROWS_AT_ONCE // width, 1)
        for first in range(0, length, ROWS_AT_ONCE):
            pieces = []
            for start in range(first, min(first + ROWS_AT_ONCE, length), step):
                size = (
                    (min(start + step, first + ROWS_AT_ONCE, length) - start)
                    * width
                    * dtype.itemsize
                )
                if len(content := file.read(size)) < size:
                    raise InputError("it is truncated. Copy the file again.")
                pieces.append(
                    np.frombuffer(content, dtype)[position if interleaved else 0 :: width].copy()
                )
            yield np.concatenate(pieces)
