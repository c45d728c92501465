"""The tables' columns and types."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from oxbatch.analysis import variables
from oxbatch.analysis.summaries.device import AGREEMENT
from oxbatch.analysis.summaries.events import Event
from oxbatch.analysis.summaries.summary import SUMMARY

from .names import SAY_SOURCE

_DESCRIPTION = ("subject", "sensor", "start", "wavelengths_nm")
_REMARKS = ("main_fault", "warning", "bounds", "device_series")


@cache
def schemas(methods: tuple[str, ...]) -> dict[str, pa.Schema]:
    fields = {
        table: [_field(name, pa.from_numpy_dtype(v.dtype), v) for name, v in declared.items()]
        for table, declared in variables.tables(methods).items()
    }
    fields["events"] = [
        pa.field("kind", pa.string()),
        *(pa.field(n, pa.float64()) for n in Event._fields[1:]),
    ]
    fields["summary"] = [
        *(pa.field(name, pa.string()) for name in _DESCRIPTION),
        *(_field(name, pa.float64(), variable) for name, variable in (SUMMARY | AGREEMENT).items()),
        *(pa.field(name, pa.string()) for name in _REMARKS),
    ]
    fields["reference"] = [
        pa.field("series", pa.string()),
        pa.field("time_s", pa.float64()),
        pa.field("value", pa.float64()),
    ]
    return {
        table: pa.schema(
            [pa.field("recording", pa.string()), *own]
            + [pa.field(n, pa.string()) for n in ("calibration", "source") if table in SAY_SOURCE]
        )
        for table, own in fields.items()
    }


def _field(name: str, kind: pa.DataType, variable: variables.Variable) -> pa.Field:
    return pa.field(name, kind, metadata={"units": variable.units})


def as_table(schema: pa.Schema, columns: Mapping[str, Any], rows: int) -> pa.Table:
    """A string or None in place of a column stands for every row.

    NaN becomes null, which SQL's aggregates pass over and pandas reads back as NaN.
    """
    arrays = []
    for field in schema:
        values = columns.get(field.name)
        if isinstance(values, pa.Array):
            arrays.append(values)
        elif values is None:
            arrays.append(pa.nulls(rows, field.type))
        elif isinstance(values, str):
            arrays.append(repeated([values], [rows]))
        elif field.type == pa.string():
            arrays.append(repeated(values, [1] * rows))
        else:
            arrays.append(_numbers(values, field.type))
    return pa.Table.from_arrays(arrays, schema=schema)


# These make their own buffers, as `pyarrow.array` would have every worker import pandas.


def repeated(texts: Sequence[str], counts: Sequence[int]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    offsets = np.zeros(sum(counts) + 1, dtype=np.int32)
    content = b"".join(text * count for text, count in zip(encoded, counts, strict=True))
    if len(content) > np.iinfo(offsets.dtype).max:
        raise OverflowError("A column of text is over 2 GB.")
    np.cumsum(np.repeat([len(text) for text in encoded], counts), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content)]
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)


def _numbers(values: ArrayLike, kind: pa.DataType) -> pa.Array:
    numbers = np.ascontiguousarray(values, dtype=_dtype(kind))
    missing = np.isnan(numbers)
    nulls = int(np.count_nonzero(missing))
    valid = pa.py_buffer(np.packbits(~missing, bitorder="little")) if nulls else None
    return pa.Array.from_buffers(kind, len(numbers), [valid, pa.py_buffer(numbers)], nulls)


@cache
def _dtype(kind: pa.DataType) -> np.dtype:
    return np.dtype({"float": "float32"}.get(str(kind), str(kind)))
