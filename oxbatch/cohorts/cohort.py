"""Join what users know about subjects and readings to a run's results."""

import unicodedata

import numpy as np
import pandas as pd

from oxbatch.errors import InputError, require
from oxbatch.intake.clocks.row_times import place, time_of_readings
from oxbatch.intake.options import ReadOptions
from oxbatch.intake.tables import SideTable, TableSource

_NOT_ARTERIAL = r"(?:mixed |central )?ven(?:ous|\.)?(?: blood)?|capillary|vbg|cbg"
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
    side = SideTable(source, ("recording", "subject"), options)
    key = "recording" if "recording" in side.frame else "subject"
    keys = recordings[key].fillna(recordings["recording"])
    with side.blamed():
        side.keep(side.frame[key].notna(), f"that name no {key}")
        _unify_labels(side)
        side.keep(~side.frame.duplicated(), "that repeat earlier ones")
        ids = side.frame[key]
        twice = ids[ids.duplicated()]
        require(twice.empty, f"the {key} {next(iter(twice), '')!r} has rows that differ. Keep one.")
        _keep_known(side, key, keys)
    if absent := int((~keys.isin(ids)).sum()):
        example = keys[~keys.isin(ids)].iloc[0]
        side.note(
            f"{absent} recording(s), such as that of the {key} {example!r}, have no row in it."
        )
    for name in side.frame.columns.intersection(recordings.columns).difference([key, "subject"]):
        side.note(f"The results have their own {name}, so this table's is named cohort_{name}.")
    side.warn()
    joined = side.frame.set_index(key).reindex(keys.to_numpy()).set_axis(recordings.index)
    table = recordings.assign(in_cohort=keys.isin(ids))
    if "subject" in joined:
        table["subject"] = joined.pop("subject").fillna(table["subject"])
    joined = joined.rename(columns=lambda name: f"cohort_{name}" if name in table else name)
    return pd.concat([table, joined], axis=1), list(joined.columns)


def _keep_known(side: SideTable, key: str, known: "pd.Series") -> None:
    ids = side.frame[key]
    found = ids.isin(known)
    require(len(ids), f"it has no row that names a {key}. Check the export.")
    require(
        found.any(),
        f"none of its {key}s (such as {next(iter(ids), '')!r}) is in the results "
        f"(such as {next(iter(known), '')!r}). Check the ids with `oxbatch info`.",
    )
    side.keep(found, f"whose {key}, such as {next(iter(ids[~found]), '')!r}, is not in the results")


def _unify_labels(side: SideTable) -> None:
    """Labels that differ only in case or spacing are one, under their commonest spelling."""
    for name in side.frame.columns.difference(["recording", "subject"]):
        counts = (
            side.frame[name].value_counts(sort=False).sort_values(ascending=False, kind="stable")
        )
        spellings: dict[str, list[str]] = {}
        for label in (label for label in counts.index if isinstance(label, str)):
            plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
            spellings.setdefault(plain, []).append(label)
        for usual, *others in (own for own in spellings.values() if len(own) > 1):
            side.frame[name] = side.frame[name].mask(side.frame[name].isin(others), usual)
            side.note(
                f"In {name}, {' and '.join(map(repr, [usual, *others]))} differ only in case or "
                "spacing, and are taken as one."
            )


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
    values, distinct = values.infer_objects(), values.nunique()
    if values.dtype.kind not in "iuf":
        labels = values.astype(object).map(str, na_action="ignore")
        return labels if distinct <= _MOST_GROUPS else None
    values = values.astype(float)
    if distinct <= _FEW_VALUES:
        # More digits only where two values would otherwise share a name.
        digits = 6 if len({f"{v:g}" for v in values.dropna()}) == distinct else 17
        return values.map(lambda v: f"{v:.{digits}g}", na_action="ignore")
    middle = values.median()
    if middle == values.max():  # Nobody would be above it.
        middle = values[values < middle].max()
    return values.map(
        lambda v: f"above {middle:g}" if v > middle else f"{middle:g} or less", na_action="ignore"
    )


def read_readings(
    source: TableSource, summary: pd.DataFrame, options: ReadOptions, *, covariates: bool = True
) -> tuple[pd.DataFrame, list[str]]:
    """A table of saturations as ``recording``, ``time_s`` and ``value``; and its covariates' names.

    ``summary`` has each recording's ``subject``, ``start`` and ``duration_s``. ``time_s`` is NaN
    for a row that stands for its whole recording. What is left out is warned of.
    """
    side = SideTable(source, ("recording", "subject"), options)
    key = "recording" if "recording" in side.frame else "subject"
    with side.blamed():
        column = next((name for name in ("sao2", "spo2") if name in side.frame), None)
        if column is None:
            raise InputError(
                f"it needs a column named spo2 or sao2; it has {', '.join(side.names)}."
            )
        side.keep(side.frame[key].notna(), f"that name no {key}")
        _keep_known(side, key, summary[key].dropna())
        for name in side.frame.select_dtypes(exclude="number").columns.difference([key, "subject"]):
            other = side.frame[name].astype(str).str.fullmatch(_NOT_ARTERIAL, case=False, na=False)
            side.keep(~other.to_numpy(bool), f"whose {name} says that the blood is not arterial")
        if column == "spo2" and not covariates:
            side.note(
                "It has no column named sao2, so its spo2 is taken as the blood's saturation."
            )
        values = side.numbers(side.position(column))
        highest = np.nanmax(values, initial=0)
        require(
            not highest > 105 and not 0 < highest <= 1.05,
            f"{column} must be in percent, from 0 to 100; its largest value is {highest:g}.",
        )
        stamps = time_of_readings(side, options, key)
        require(
            stamps or key == "recording",
            "it needs a column named recording, or dates beside its subjects.",
        )
        rest = [
            name
            for position, name in enumerate(side.frame)
            if name not in ("recording", "subject", column)
            and position not in (stamps.columns if stamps else ())
        ]
        time_s = place(side, stamps, summary, options) if stamps else np.full(len(values), np.nan)
    kept = [
        n
        for n in rest
        if covariates
        and n not in ("spo2", "value", "time_s")
        and as_groups(side.frame[n]) is not None
    ]
    side.leave_out("column", [side.names[side.position(name)] for name in rest if name not in kept])
    side.frame = side.frame.filter(["recording", "subject", *kept]).assign(
        time_s=time_s, value=values
    )
    _unify_labels(side)
    _account_for_readings(side, summary, timed=stamps is not None, said=bool(options.time))
    if covariates:  # A study counts repeats among its gases' outcomes.
        side.keep(
            ~side.frame.duplicated() | side.frame["time_s"].isna(), "that repeat earlier ones"
        )
    side.warn()
    return side.frame, kept


def _account_for_readings(
    side: SideTable, summary: pd.DataFrame, *, timed: bool, said: bool
) -> None:
    side.keep(side.frame["recording"].notna(), "with no time")
    side.keep(side.frame["value"].notna(), "with no saturation")
    side.keep(
        ~np.isinf(side.frame["time_s"]),
        "whose time is ambiguous, because it comes twice in the recording, as in the repeated hour "
        "when daylight saving ends; write those with their date and offset from UTC",
    )
    recording, time_s = side.frame["recording"], side.frame["time_s"]
    length_s = summary.set_index("recording")["duration_s"].reindex(recording).to_numpy(float)
    # A recording of numerics alone has no length in results of version 1.
    if outside := int(((time_s < 0) | ((time_s > length_s) & (length_s > 0))).sum()):
        side.note(f"{outside} reading(s) lie outside their recordings. Check the times.")
    if (whole := int(time_s.isna().sum())) and (
        timed or (recording.duplicated().any() and not said)
    ):
        side.note(f"{whole} reading(s) have no time, so each stands for its whole recording.")
