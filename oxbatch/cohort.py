"""Join what users know about subjects and readings to a run's results."""

from datetime import datetime
from typing import TypeAlias

import numpy as np
import pandas as pd

from .errors import InputError, require
from .intake.clock import is_epoch
from .intake.dates import moment, parse_moments, seconds_between
from .intake.formats.layout import kind_of
from .intake.options import TIME_UNITS, ReadOptions, time_zone
from .intake.tables import numbers, read_table
from .storage import PathLike

TableSource: TypeAlias = PathLike | pd.DataFrame
_MOST_GROUPS = 12
_FEW_VALUES = 6


def name_of(source: TableSource) -> str:
    return "The table" if isinstance(source, pd.DataFrame) else str(source)


def join_cohort(
    recordings: pd.DataFrame, source: TableSource, options: ReadOptions
) -> tuple[pd.DataFrame, list[str]]:
    """Add a cohort table's columns, by ``recording`` or else ``subject``, and ``in_cohort``.

    Also returns the added columns' names. A name that the results use gets the prefix ``cohort_``.
    """
    cohort = read_table(source, ("recording", "subject"), options)
    key = "recording" if "recording" in cohort else "subject"
    cohort = cohort.dropna(subset=key).drop_duplicates()
    twice = cohort[key][cohort[key].duplicated()]
    require(
        twice.empty,
        f"{name_of(source)}: the {key} {next(iter(twice), '')!r} has rows that differ. Keep one.",
    )
    keys = recordings[key].fillna(recordings["recording"])
    require(
        keys.isin(cohort[key]).any(),
        f"{name_of(source)}: "
        f"none of its {key}s (such as {next(iter(cohort[key]), '')!r}) is in the "
        f"results (such as {next(iter(keys), '')!r}). Check the ids.",
    )
    joined = cohort.set_index(key).reindex(keys.to_numpy()).set_axis(recordings.index)
    table = recordings.assign(in_cohort=keys.isin(cohort[key]))
    if "subject" in joined:
        table["subject"] = joined.pop("subject").fillna(table["subject"])
    joined = joined.rename(columns=lambda name: f"cohort_{name}" if name in table else name)
    return pd.concat([table, joined], axis=1), list(joined.columns)


def subjects_of(table: pd.DataFrame) -> np.ndarray:
    """Each row's subject. A recording with none counts as a subject of its own."""
    return np.array(
        [
            f"subject {s}" if isinstance(s, str) else f"recording {r}"
            for s, r in zip(table["subject"], table["recording"], strict=True)
        ]
    )


def as_groups(values: "pd.Series") -> "pd.Series | None":
    """A covariate as group labels: numbers with many values are split at the median."""
    distinct = values.nunique()
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        if distinct <= _FEW_VALUES:
            return values.map("{:g}".format, na_action="ignore")
        middle = values.median()
        return values.map(
            lambda v: f"above {middle:g}" if v > middle else f"{middle:g} or less",
            na_action="ignore",
        )
    return values.map(str, na_action="ignore") if distinct <= _MOST_GROUPS else None


def read_readings(
    source: TableSource, summary: pd.DataFrame, options: ReadOptions
) -> tuple[pd.DataFrame, list[str]]:
    """A table of saturations as ``recording``, ``time_s`` and ``value``; and its covariates' names.

    ``time_s`` is NaN for a row that stands for its whole recording.
    """
    where = name_of(source)
    table = read_table(source, ("recording",), options).dropna(subset="recording")
    column = next((name for name in ("sao2", "spo2") if name in table), None)
    if column is None:
        raise InputError(
            f"{where}: it needs a column named spo2 or sao2; it has {', '.join(table.columns)}."
        )
    values = numbers(table, column, where)
    require(
        not np.nanmax(values, initial=0) > 105 and not 0 < np.nanmax(values, initial=0) <= 1.05,
        f"{where}: {column} must be in percent, from 0 to 100; "
        f"its largest value is {np.nanmax(values, initial=0):g}.",
    )
    times = [
        name
        for name in table
        if name == "time" or (name.removeprefix("time_") in TIME_UNITS and name.startswith("time_"))
    ]
    try:
        time_s = (
            _seconds(table, times[0], summary, options) if times else np.full(len(table), np.nan)
        )
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    rest = table.drop(columns=[*times, "sao2", "spo2", "value"], errors="ignore")
    covariates = [name for name in rest if name not in ("recording", "subject")]
    return rest.assign(time_s=time_s, value=values).reset_index(drop=True), covariates


def _seconds(
    table: pd.DataFrame, column: str, summary: pd.DataFrame, options: ReadOptions
) -> np.ndarray:
    cells = ["" if pd.isna(cell) else str(cell) for cell in table[column]]
    zone = time_zone(options.timezone)
    moments: list[datetime | None]
    if any(kind_of(cell) == "date" for cell in cells):
        moments = parse_moments(cells, options.date_order, zone)
    else:
        values = numbers(table, column, "the time") * TIME_UNITS.get(
            column.removeprefix("time_"), 1.0
        )
        scale = next(
            (s for s in (1, 1e-3, 1e-6) if is_epoch(np.nanmax(values, initial=0) * s)), None
        )
        if scale is None:
            return values
        moments = [
            None if np.isnan(value) else moment(value * scale, "instant", zone) for value in values
        ]
    starts = dict(zip(summary["recording"], summary["start"], strict=True))
    seconds = np.full(len(table), np.nan)
    for row, (recording, when) in enumerate(zip(table["recording"], moments, strict=True)):
        if when and recording in starts:
            require(
                isinstance(starts[recording], str),
                f"it gives dates, and the start of {recording!r} is unknown. Use a time_s column, "
                "or ingest with a manifest that gives the start.",
            )
            start = datetime.fromisoformat(starts[recording])
            require(
                when.tzinfo or not start.tzinfo,
                f"its dates have no time zone, and the start of {recording!r} has one. "
                "Give --timezone.",
            )
            start = start if start.tzinfo else start.replace(tzinfo=zone)
            require(
                start.tzinfo or not when.tzinfo,
                f"the start of {recording!r} has no time zone. Give --timezone.",
            )
            seconds[row] = seconds_between(start, when)
    return seconds
