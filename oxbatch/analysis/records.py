"""Dataclasses of arrays, nested at will, on their way from the kernels to one block.

A table with moments in it has a row for each event. Any other array ends in an axis of seconds.
"""

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np

from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.timeline import RATE_HZ

from .blocks import Block
from .variables import declared

Record = TypeVar("Record")


def download(backend: Backend, record: Record) -> Record:
    """The same on the host, in one copy."""
    if not backend.on_device:
        return record
    arrays: dict[str, Array] = {}
    with_arrays(record, lambda array: arrays.setdefault(str(len(arrays)), array))
    copies = iter(backend.download_all(arrays).values())
    return with_arrays(record, lambda _: next(copies))


def with_arrays(record: Record, change: Callable[[Array], Array]) -> Record:
    """With that change made to each array."""
    if _has_parts(record):
        return _with_parts(record, lambda part: with_arrays(part, change))
    return record if record is None else change(record)


def own_part(record: Record, block: Block, offset_s: int) -> Record:
    """The block's own seconds and events, of a batch in which its stretch begins at that second."""
    start, stop = offset_s + block.core.start, offset_s + block.core.stop
    shift = (block.origin_s - offset_s) * RATE_HZ

    def cut(part: Any) -> Any:
        if not _has_parts(part):
            return part if part is None else part[..., start:stop]
        known = {} if isinstance(part, dict) else declared(part.__class__)
        moments = [name for name, variable in known.items() if variable.is_moment]
        if not moments:
            return _with_parts(part, cut)
        rows = slice(*np.searchsorted(part.time_s, (start * RATE_HZ, stop * RATE_HZ)))
        columns = {name: values[rows] for name, values in vars(part).items()}
        times = {name: (columns[name] + shift) / RATE_HZ for name in moments}
        return type(part)(**columns | times)

    return cut(record)


def _has_parts(record: object) -> bool:
    return isinstance(record, dict) or is_dataclass(record)


def _with_parts(record: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(record, dict):
        return {name: change(part) for name, part in record.items()}
    return type(record)(**{name: change(part) for name, part in vars(record).items()})
