"""Reference readings, each with its recording's description and its subject's covariates."""

import re
from typing import NamedTuple

import pandas as pd

from oxbatch.cohorts.cohort import TableSource, join_cohort, read_readings
from oxbatch.errors import require, unknown
from oxbatch.intake.options import ReadOptions
from oxbatch.intake.tables import SideTable
from oxbatch.results import Results

UNNAMED = "unnamed"
USABLE = (20, 105)
"""A reference outside this is a code for no value, or a slip."""

_DESCRIPTION = ["sensor", "start", "duration_s", "wavelengths_nm", "source", "calibration"]
_OWN_COLUMN = re.compile(
    "|".join(_DESCRIPTION) + r"|value|time_s|reference|spo2(_below|_above)?|error|reason|"
    r"(curve_)?ratio|ratio_[\d.]+|predicted|fitted|steady|picked"
)


class Readings(NamedTuple):
    table: pd.DataFrame
    """``recording``, ``subject``, ``time_s``, ``value``, the description and the covariates."""
    covariates: list[str]


def summary_of(store: Results) -> pd.DataFrame:
    summary = store.table("summary")
    require(len(summary), "The results hold no recording.")
    # Results from before monitors' numerics were analysed do not name a source.
    return summary if "source" in summary else summary.assign(source="light")


def gather(
    store: Results,
    summary: pd.DataFrame,
    reference: TableSource | None,
    cohort: TableSource | None,
    options: ReadOptions,
    *,
    series: str | None = None,
    with_absent: bool = False,
    source: str | None = None,
    sensor: str | None = None,
) -> Readings:
    """From a ``reference`` table, or else the recordings' own ``series``.

    ``with_absent`` keeps the readings of recordings that the results lack, with no ``source``.
    A reading that several of a subject's recordings hold goes to one of ``source`` and ``sensor``.
    """
    people = summary[["recording", "subject"]]
    listed = None if cohort is None else SideTable(cohort, ("recording", "subject"), options).frame
    if listed is not None and {"recording", "subject"} <= set(listed):
        # Readings by subject and date need these subjects to find their recordings.
        named = listed.dropna(subset="subject").drop_duplicates("recording").set_index("recording")
        people = people.assign(
            subject=people["recording"].map(named["subject"]).fillna(people["subject"])
        )
    described = people.join(summary[_DESCRIPTION])
    if reference is None:
        table, own = _own_series(store, summary, series), list[str]()
    else:
        wanted = described["source"] == (source or "light")
        wanted &= on_sensor(described, sensor) if sensor else True
        table, own = read_readings(reference, described.assign(wanted=wanted), options)
        if with_absent and len(absent := _absent(reference, described, options)):
            table = pd.concat([table, absent.filter(table.columns)], ignore_index=True)
    table = table.rename(columns={name: _covariate(name) for name in own})
    about = described.set_index("recording").reindex(table["recording"]).set_axis(table.index)
    stored = about.pop("subject").astype(object)
    table["subject"] = table["subject"].fillna(stored) if "subject" in table else stored
    table, covariates = table.join(about), list(map(_covariate, own))
    if cohort is not None and listed is not None:
        if "recording" not in listed:  # By whichever name the cohort knows each subject.
            stored = table["subject"].where(table["subject"].isin(listed["subject"]), stored)
        keys = table[["recording"]].assign(subject=stored)
        keys = keys.dropna(subset="recording") if "recording" in listed else keys
        joined = _from_cohort(keys, people, cohort, options).reindex(table.index)
        for name, values in joined.items():
            name = _covariate(str(name))
            table[name] = table[name].astype(object).fillna(values) if name in table else values
            table[name] = table[name].infer_objects()
            if name not in covariates:
                covariates.append(name)
    return Readings(table, covariates)


def _covariate(name: str) -> str:
    return f"cohort_{name}" if _OWN_COLUMN.fullmatch(name) else name


def _from_cohort(
    keys: pd.DataFrame, people: pd.DataFrame, cohort: TableSource, options: ReadOptions
) -> pd.DataFrame:
    """The cohort's covariates for each row of ``keys``."""
    number = keys.groupby(["recording", "subject"], dropna=False, sort=False).ngroup()
    others = people[~people["recording"].isin(keys["recording"])]
    everyone = pd.concat([keys[~number.duplicated()], others], ignore_index=True)
    joined, names = join_cohort(everyone, cohort, options)
    return joined[names].iloc[number.to_numpy()].set_axis(keys.index)


def _absent(reference: TableSource, described: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    frame = SideTable(reference, ("recording", "subject"), options).frame
    key = "recording" if "recording" in frame else "subject"
    value = pd.to_numeric(frame["sao2" if "sao2" in frame else "spo2"], errors="coerce")
    absent = frame[key].notna() & ~frame[key].isin(described[key]) & value.notna()
    return frame.assign(value=value).drop(columns="time_s", errors="ignore")[absent]


def _own_series(store: Results, summary: pd.DataFrame, series: str | None) -> pd.DataFrame:
    rows = store.table("reference")
    rows = rows[rows["recording"].isin(summary["recording"])]
    require(len(rows), "The recordings hold no reference readings. Give a table with --reference.")
    if series is not None and not (rows["series"] == series).any():
        raise unknown("series", series, sorted(rows["series"].unique()))
    # The first by name: blood gases, if there are any.
    first = rows[["recording", "series"]].drop_duplicates().groupby("recording")["series"].min()
    chosen = rows["series"] == (series or rows["recording"].map(first))
    return rows[chosen].drop(columns="series").reset_index(drop=True)


def sensor_labels(table: pd.DataFrame) -> "pd.Series":
    """Each row's sensor with its wavelengths, which tell unnamed ones apart."""
    at = (" at " + table["wavelengths_nm"].astype(object) + " nm").fillna("")
    return table["sensor"].astype(object).fillna(UNNAMED) + at


def on_sensor(table: pd.DataFrame, sensor: str) -> "pd.Series":
    """Which rows ``sensor`` means: by its name, as unnamed, or by its whole label."""
    names = table["sensor"].astype(object).fillna(UNNAMED)
    chosen = (names == sensor) | (sensor_labels(table) == sensor)
    if not chosen.any():
        raise unknown("sensor", sensor, names.unique())
    return chosen
