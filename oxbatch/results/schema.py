"""The tables' columns and types."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from oxbatch.analysis import variables
from oxbatch.analysis.device import AGREEMENT
from oxbatch.analysis.events import Event
from oxbatch.analysis.summary import SUMMARY
from oxbatch.analysis.tables import empty_tables

from .names import SAY_SOURCE

_DESCRIPTION = ("subject", "sensor", "start", "wavelengths_nm")
_REMARKS = ("main_fault", "warning", "bounds", "device_series")


@cache
def schemas(methods: tuple[str, ...]) -> dict[str, pa.Schema]:
    declared = variables.tables(methods)
    fields = {
        table: [
            _field(name, pa.from_numpy_dtype(empty.dtype), declared[table].get(name))
            for name, empty in columns.items()
        ]
        for table, columns in empty_tables(methods).items()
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


def _field(name: str, kind: pa.DataType, variable: variables.Variable | None) -> pa.Field:
    return pa.field(name, kind, metadata=variable and {"units": variable.units})


def as_table(schema: pa.Schema, columns: Mapping[str, Any], rows: int) -> pa.Table:
    """A string or None in place of a column stands for every row.

    NaN becomes null, which SQL's aggregates pass over and pandas reads back as NaN.
    """
    arrays = []
    for field in schema:
        values = columns.get(field.name)
        if values is None or isinstance(values, str):
            arrays.append(pa.repeat(pa.scalar(values, field.type), rows))
        elif isinstance(values, np.ndarray) and values.dtype.kind == "f":
            arrays.append(pa.array(values, field.type, mask=np.isnan(values)))
        else:
            arrays.append(pa.array(values, field.type, from_pandas=True))
    return pa.Table.from_arrays(arrays, schema=schema)
