"""What a use was given, for the foot of its page."""

from datetime import UTC, datetime
from pathlib import PurePath

import pandas as pd

from oxbatch.results import Results
from oxbatch.version import __version__


def asked_of(store: Results, tables: dict[str, object], **options: object) -> dict[str, str]:
    """``tables`` are by label. Options that were left unset are not listed."""
    files = {"Results": store.location.url, **tables}
    chosen = [
        f"{name} = {', '.join(map(str, value)) if isinstance(value, list | tuple) else value}"
        for name, value in options.items()
        if value is not None and not (isinstance(value, list | tuple) and not value)
    ]
    return {
        **{label: _name(source) for label, source in files.items() if source is not None},
        "Options": "; ".join(chosen) or "The defaults.",
        "This page": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by oxbatch {__version__}",
    }


def _name(source: object) -> str:
    """Without its folders, since a page is passed around."""
    if isinstance(source, pd.DataFrame):
        return f"A table of {len(source)} rows, given in Python"
    return PurePath(str(source)).name
