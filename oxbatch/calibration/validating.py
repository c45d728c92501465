"""Judge a frozen curve, or a monitor's stored SpO2, against reference readings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.device import DEVICE, LIGHT
from oxbatch.cohorts.cohort import TableSource, name_of, subjects_of
from oxbatch.cohorts.intervals import LEAST_SUBJECTS
from oxbatch.errors import caution, noticed, require, unknown
from oxbatch.intake.options import ReadOptions
from oxbatch.results import Results
from oxbatch.system.storage import PathLike

from . import accuracy, differential, marks
from .pairing import check_lag
from .readings import UNNAMED, USABLE, gather, on_sensor, summary_of
from .shown import VALUES, Trends, shown_at, trends_of, tuned_lag
from .skin import Grouping, groupings
from .validated import Validated
from .yardsticks import Yardsticks, as_yardsticks, standing

SOURCES = (LIGHT, DEVICE)
FIND = "find"
_PAIR_COLUMNS = [
    "recording", "subject", "time_s", "reference", *VALUES, "error", "reason", "source", "sensor",
    "calibration",
]  # fmt: skip
_WELL_KEPT = 0.9


def validate_results(
    results: PathLike | Results,
    reference: TableSource,
    *,
    cohort: TableSource | None,
    lag_s: float | str,
    yardsticks: "PathLike | dict[str, Any] | Yardsticks | None",
    arms_limit: float | None,
    series: str | None,
    source: str | None,
    sensor: str | None,
    monk: str | None,
    ita: str | None,
    options: ReadOptions,
) -> Validated:
    """The result of `oxbatch.validate`, which explains the arguments. Nothing is written."""
    require(reference is not None, "A validation needs a table of reference readings.")
    if lag_s != FIND:
        check_lag(lag_s)
    asked = as_yardsticks(yardsticks)
    if arms_limit is not None:
        changed = "your own" if yardsticks is None else f"{asked.name}; with your own Arms"
        asked = replace(asked, arms=arms_limit, name=changed)
    store = Results(results).snapshot()
    summary = summary_of(store)
    trends = trends_of(store, summary, series)
    with noticed() as notices:
        table, covariates = gather(
            store,
            summary,
            reference,
            cohort,
            options,
            with_absent=True,
            source=source,
            sensor=sensor,
        )
        require(len(table), f"{name_of(reference)}: no row has a saturation. Check the table.")
        table = _chosen(table, source, sensor)
        if series is not None:
            table = table.assign(source=table["source"].where(table["source"].isna(), DEVICE))
            table["calibration"] = None
        compared = groupings(table, covariates, monk, ita)
        lag, doubts = _lag(lag_s, trends, table)
        shown = shown_at(trends, table, lag)
        pairs = table.rename(columns={"value": "reference"}).join(shown)
        pairs = pairs[[*_PAIR_COLUMNS, *covariates]]
        doubts += _doubts_of_curves(store, summary, pairs)
        found = judge(pairs, compared, asked, lag, doubts, series)
    found.notices.extend(notices)
    return found


def _chosen(table: pd.DataFrame, source: str | None, sensor: str | None) -> pd.DataFrame:
    chosen = table
    if source is not None:
        if source not in SOURCES:
            raise unknown("source", source, SOURCES)
        chosen = chosen[chosen["source"] == source]
        require(len(chosen), f"No reading is of a recording from {source}. Leave out --source.")
    if sensor is not None:
        chosen = chosen[chosen["source"].notna()]
        chosen = chosen[on_sensor(chosen, sensor)]
    if len(chosen) < len(table):
        caution(f"Left out {len(table) - len(chosen)} reading(s) of another source or sensor.")
    return chosen.reset_index(drop=True)


def _lag(lag_s: float | str, trends: Trends, table: pd.DataFrame) -> tuple[float, list[str]]:
    if not isinstance(lag_s, str):
        return float(lag_s), []
    lag = tuned_lag(trends, table)
    if np.isnan(lag):
        caution("No recording fixes the lag, so it is taken as 0 s. Give it with --lag.")
        return 0.0, []
    caution(
        f"The lag of {lag:g} s was tuned on the readings that are being judged, which flatters "
        "the errors. Fix it beforehand with --lag."
    )
    return lag, ["the lag was tuned on these readings"]


def _doubts_of_curves(store: Results, summary: pd.DataFrame, pairs: pd.DataFrame) -> list[str]:
    doubts = []
    for curve in store.run["calibrations"]:
        name, made = curve["name"], curve.get("provenance")
        own = pairs[(pairs["source"] == LIGHT) & (pairs["calibration"] == name)]
        if own.empty or not isinstance(made, dict) or not made:
            continue
        found = marks.shared(made.get("fitted_on"), summary, own)
        if found is None:
            caution(f"The curve {name!r} does not record its subjects. Check that these are new.")
        elif any(found):
            recordings, subjects = found
            evidence = (
                f"{len(recordings)} of these recordings, such as {recordings[0]!r}, were in its fit"
                if recordings
                else f"{len(subjects)} of these subjects, such as {subjects[0]!r}, have ids that "
                "were in its fit"
            )
            caution(
                f"The curve {name!r} was fitted on the same subjects: {evidence}. That flatters "
                "the errors. Validate on new subjects, with ids of their own."
            )
            doubts = ["the curve was fitted on some of these subjects"]
    return doubts


def judge(
    pairs: pd.DataFrame,
    compared: list[Grouping],
    asked: Yardsticks,
    lag_s: float,
    doubts: list[str],
    series: str | None = None,
) -> Validated:
    """All of the figures, from the pairs alone."""
    reference = pairs["reference"].where(pairs["reference"].between(*USABLE)).to_numpy(float)
    errors, units = pairs["error"].to_numpy(), accuracy.numbered(subjects_of(pairs))
    valued = pairs["spo2"].notna().to_numpy()
    instruments = accuracy.by_part(pairs, units, "instrument", _instruments(pairs, series))
    if (instruments["pairs"] > 0).sum() > 1:
        caution(
            f"Different instruments are pooled here: {'; '.join(instruments['instrument'])}. "
            "Judge each by itself with --source or --sensor."
        )
        doubts = [*doubts, "different instruments are pooled"]
    if unnamed := pairs["recording"][valued & pairs["subject"].isna()].nunique():
        caution(
            f"{unnamed} recording(s) name no subject, and each counts as one. If some are of one "
            "person the intervals are too narrow: add a subject column."
        )
    accuracy.caution_of_sample(reference[valued], len(set(units[valued])), "subjects")
    bands = accuracy.by_part(pairs, units, "band", accuracy.bands_of(reference))
    groups = differential.by_group(pairs, reference, units, compared)
    contrasts = differential.in_bands(errors, reference, units, compared)
    _caution_of_gaps(pairs, reference, compared)
    _caution_of_few(contrasts)
    skin = [grouping for grouping in compared if grouping.is_skin]
    return Validated(
        pairs,
        accuracy.overall(errors[valued], units[valued]),
        accuracy.overall(errors, units),
        instruments,
        bands,
        groups,
        contrasts,
        _subjects(pairs.assign(reference=reference), units, compared),
        _no_value(pairs, reference),
        asked,
        standing(asked, pairs, reference, units, skin, contrasts, doubts),
        lag_s,
    )


def _instruments(pairs: pd.DataFrame, series: str | None) -> accuracy.Bands:
    kinds = pairs[["source", "sensor", "calibration"]].astype(object)
    kinds["calibration"] = kinds["calibration"].where(kinds["source"] == LIGHT)
    kinds = kinds.fillna({"sensor": UNNAMED, "calibration": ""})
    found = {}
    for (source, sensor, curve), rows in kinds.groupby(list(kinds)).indices.items():
        what = (
            f"calibration {curve!r}" if source == LIGHT else f"the monitor's own {series or 'SpO2'}"
        )
        found[f"source {source}, sensor {sensor}, {what}"] = np.isin(np.arange(len(pairs)), rows)
    return found


def _caution_of_gaps(pairs: pd.DataFrame, reference: np.ndarray, compared: list[Grouping]) -> None:
    too_deep = accuracy.rightly_below(pairs) & (reference < accuracy.USUAL_LOWEST)
    if too_deep.any():
        caution(
            f"{too_deep.sum()} reading(s) at references under {accuracy.USUAL_LOWEST} % were "
            "rightly below the curve's end. They have no value, so the errors say nothing of them."
        )
    counted, valued = np.isfinite(reference) & ~too_deep, pairs["spo2"].notna().to_numpy()
    gaps = [
        f"{1 - kept:.0%} {accuracy.at_band(band)}"
        for band, rows in accuracy.bands_of(np.where(counted, reference, np.nan)).items()
        if (kept := valued[rows].mean()) < _WELL_KEPT
    ]
    least = min(_WELL_KEPT, valued[counted].sum() / max(counted.sum(), 1) - 0.05)
    gaps += [
        f"{1 - kept:.0%} in {group} (by {grouping.covariate})"
        for grouping in compared
        for code, group in [*enumerate(grouping.groups.categories), (-1, differential.NOT_GIVEN)]
        if (rows := counted & (grouping.groups.codes == code)).any()
        and (kept := valued[rows].mean()) < least
    ]
    if gaps:
        listed = "; ".join(gaps[:10]) + ("; and more" if len(gaps) > 10 else "")
        caution(
            f"Many readings have no value: {listed}. "
            "They may be the hardest ones, so the errors of the rest may flatter the device."
        )


def _caution_of_few(contrasts: pd.DataFrame) -> None:
    if few := int((contrasts["subjects"] < LEAST_SUBJECTS).sum()):
        caution(
            f"{few} of the {len(contrasts)} comparisons of groups have too few subjects: under "
            f"{LEAST_SUBJECTS} on one side. They can miss a large bias."
        )


def _subjects(pairs: pd.DataFrame, units: np.ndarray, compared: list[Grouping]) -> pd.DataFrame:
    own = pairs[["reference", "spo2", "error"]].assign(
        subject=pairs["subject"].fillna(pairs["recording"]), square=pairs["error"] ** 2
    )
    table = own.groupby(units).agg(
        subject=("subject", "first"),
        readings=("spo2", "size"),
        pairs=("spo2", "count"),
        lowest=("reference", "min"),
        highest=("reference", "max"),
        bias=("error", "mean"),
        arms=("square", "mean"),
    )
    skin = [
        pd.Series(g.groups).astype(object).groupby(units).first() for g in compared if g.is_skin
    ]
    labels = [", ".join(filter(pd.notna, row)) or None for row in zip(*skin, strict=True)]
    table.insert(1, "skin", labels or None)
    table.insert(4, "kept", table["pairs"] / table["readings"])
    return table.assign(arms=np.sqrt(table["arms"])).reset_index(drop=True)


def _no_value(pairs: pd.DataFrame, reference: np.ndarray) -> pd.DataFrame:
    bands = accuracy.bands_of(reference) | {"unusable": np.isnan(reference)}
    rows = [
        (reason, band, int(count))
        for band, inside in bands.items()
        for reason, count in pairs["reason"][inside].value_counts().items()
    ]
    table = pd.DataFrame(rows, columns=["reason", "band", "readings"])
    return table.sort_values("reason", kind="stable", ignore_index=True)
