"""One recording's SpO2 by the second, with what is known beyond the curve."""

import pandas as pd

from oxbatch.analysis.summaries.summary import OXYGEN_COLUMNS
from oxbatch.results import Results


def oxygen_trend(store: Results, recording: str, column: str = "spo2") -> pd.DataFrame:
    """`OXYGEN_COLUMNS`, with ``column`` as ``spo2``. Methods and old results lack the others."""
    stored = next(store.pieces("trend")).column_names
    names = [name for name in OXYGEN_COLUMNS if name in stored] if column == "spo2" else [column]
    trend = store.table("trend", names, recording=recording).rename(columns={column: "spo2"})
    return trend.reindex(columns=list(dict.fromkeys([*trend, "spo2_below", "spo2_above"])))
