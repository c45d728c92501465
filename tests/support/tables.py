"""Read a file as far as its table, without storing it."""

import numpy as np

from oxbatch.intake.formats import open_table
from oxbatch.intake.options import ReadOptions, assignments


def opened(path, content=None, *, channels=None, **options):
    if content is not None:
        path.write_bytes(content)
    return open_table(path, ReadOptions(channels=assignments(channels), **options))


def values(table, *names):
    """Columns by name or position, with NaN in the gaps."""
    columns = [table.names.index(name) if isinstance(name, str) else name for name in names]
    rate_hz, found = (
        max(table.rates_hz[column] or 0 for column in columns),
        np.empty((len(names), 0)),
    )
    for rows in table.read(columns):
        missing = 0 if rows.start_s is None else round(rows.start_s * rate_hz) - found.shape[1]
        found = np.hstack([found, np.full((len(names), missing), np.nan), rows.columns])
    return found[0] if len(names) == 1 else found


def said(table):
    return " ".join(table.notes)
