"""Zarr stores laid out by others. Links to other folders are not followed."""

import json
import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from oxbatch.config.documents import stored_json
from oxbatch.errors import require

from . import is_zarr
from .limits import overblown
from .variables import PICKLED, Contents, Index, Place, badly_chunked, chunk_count, is_small, masked

_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
_MOST_METADATA_BYTES = 2**24
_SHARD_INDEX_BYTES = 16


def load(path: Path) -> Contents:
    contents = Contents()
    size = sum(file.stat().st_size for file in _files(path))

    def visit(place: Place, folder: Path) -> None:
        contents.enter(place)
        require(
            all(
                not file.exists() or file.stat().st_size <= _MOST_METADATA_BYTES
                for file in map(folder.joinpath, _METADATA)
            ),
            f"it has metadata larger than the limit of {_MOST_METADATA_BYTES:,} bytes. "
            "Save the signals alone.",
        )
        if _is_pickled(folder):
            contents.unreadable[place] = PICKLED
            return
        store = zarr.storage.LocalStore(folder, read_only=True)
        node = zarr.open(store, mode="r")
        if isinstance(node, zarr.Array):
            _add(contents, place, node, folder, size)
            return
        require(
            node.attrs.get("format") != "oxbatch-archive",
            "it is an oxbatch archive already. Use `oxbatch run` on it.",
        )
        contents.learn(place, dict(node.attrs))
        for child in filter(is_zarr, sorted(folder.iterdir())):
            if child.is_symlink():
                contents.unreadable[*place, child.name] = "is a link, which is not followed"
            else:
                visit((*place, child.name), child)

    visit((), path)
    return contents


def _is_pickled(folder: Path) -> bool:
    """Zarr's older format allows a codec that would run whatever a chunk says."""
    file = folder / ".zarray"
    return file.exists() and "pickle" in json.dumps(stored_json(file.read_bytes())).lower()


def _files(folder: Path) -> list[Path]:
    return [file for file in folder.rglob("*") if file.is_file()]


def _add(contents: Contents, place: Place, array: Any, folder: Path, size: int) -> None:
    stored = [file.stat().st_size for file in _files(folder) if file.name not in _METADATA]
    declared = chunk_count(array.shape, array.chunks)
    written = sum(stored) // _SHARD_INDEX_BYTES if array.shards else len(stored)
    if is_small(array.shape, array.dtype) and math.prod(array.shape) <= 1:
        written = declared  # A lone value that equals the fill value is not stored.
    problem = overblown(math.prod(array.shape) * array.dtype.itemsize, size) or badly_chunked(
        math.prod(array.chunks) * array.dtype.itemsize, declared, written
    )
    if problem:
        contents.unreadable[place] = problem
        return
    attributes = dict(array.attrs)
    if "_ARRAY_DIMENSIONS" in attributes and array.fill_value:  # xarray's way, in Zarr v2.
        attributes.setdefault("_FillValue", array.fill_value)
    whole = written >= declared and not array.shards
    get = None if whole or array.dtype.kind not in "fiu" else partial(_written_part, array)
    contents.add(place, array, attributes, get=get, chunks=array.chunks)


def _written_part(array: Any, index: Index) -> np.ndarray:
    """What changes with the fill value was never written. This sees inside shards too."""
    values, fill = array[index], array.fill_value or 0
    suspect = (values == fill) | np.isnan(values)
    if not suspect.any():
        return np.asarray(values)
    other = array.dtype.type(fill != 1)
    twin = zarr.AsyncArray(replace(array.metadata, fill_value=other), array.store_path)
    return masked(values, suspect & (zarr.Array(twin)[index] == other), fill)
