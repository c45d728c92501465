"""`calibrate`: from results and reference readings to a curve and its accuracy."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oxbatch.channels import red_and_infrared
from oxbatch.cohort import TableSource, join_cohort, name_of, read_readings, subjects_of
from oxbatch.curve import KINDS, Curve
from oxbatch.errors import InputError, require, unknown
from oxbatch.hashing import fingerprint
from oxbatch.intake.options import ReadOptions
from oxbatch.intervals import Estimate
from oxbatch.results import Results
from oxbatch.storage import PathLike
from oxbatch.version import __version__

from . import accuracy, fitting
from .pairing import Pairs, pair

_LEAST_PAIRS = 5
_STRETCHES = 5


@dataclass(frozen=True)
class Calibrated:
    """A fitted curve, and how it did. Every error is on pairs left out of the fit."""

    curve: Curve
    pairs: pd.DataFrame
    """With ``ratio``, the reference ``value``, and the ``predicted`` saturation."""
    left_out_unit: str
    """What was left out in turn and resampled: subjects, recordings or stretches of time."""
    units: int
    candidates: pd.DataFrame
    accuracy: dict[str, Estimate]
    bands: pd.DataFrame
    groups: pd.DataFrame
    lags: pd.DataFrame
    left_out: dict[str, int]
    kept: float
    """The share of readings that had a ratio to be paired with."""
    arms_limit: float
    group_bias_limit: float
    simulated: bool

    def __str__(self) -> str:
        arms, curve = self.accuracy["arms"], self.curve
        lines = [
            f"{curve.provenance['chosen']} curve for ratios {curve.ratio_range[0]:.2f} to "
            f"{curve.ratio_range[1]:.2f}, "
            f"from {len(self.pairs)} {'simulated ' * self.simulated}pairs; "
            f"{self.kept:.0%} of readings had a ratio.",
            f"On left-out {self.left_out_unit} ({self.units}): Arms {arms}, "
            f"{'within' if arms.value <= self.arms_limit else 'OVER'} the limit of "
            f"{self.arms_limit:g}; bias {self.accuracy['bias']}.",
            *(f"Left out: {count} ({reason})." for reason, count in self.left_out.items()),
        ]
        for recording, lag_s, basis in self.lags.head(20).itertuples(index=False):
            lines.append(
                f"Lag of {recording}: "
                + (
                    f"{lag_s:g} s ({basis})."
                    if np.isfinite(lag_s)
                    else f"cannot be fixed ({basis}); taken as 0."
                )
            )
        lines += [f"... and {len(self.lags) - 20} more lags in the report."] * (len(self.lags) > 20)
        lines += [
            f"Differential bias, {row.covariate} {row.group} against {row.against}: {row.bias}."
            for row in self.groups.itertuples()
            if row.excludes_zero
        ]
        return "\n".join(lines)


def calibrate(
    results: PathLike | Results,
    reference: TableSource | None = None,
    *,
    out: PathLike | None = None,
    report: PathLike | None = None,
    cohort: TableSource | None = None,
    series: str | None = None,
    sensor: str | None = None,
    kind: str | None = None,
    composite: bool | None = None,
    lag_s: float | None = None,
    arms_limit: float = 3.0,
    group_bias_limit: float = 1.5,
    **reading: Any,
) -> Calibrated:
    """Fit a curve to a ``reference`` table, or else to the recordings' own reference ``series``.

    ``kind`` and ``composite`` force a choice that is otherwise made by left-out error, and
    ``lag_s`` one that is otherwise found for each recording. ``out`` takes the curve and ``report``
    an HTML page. The other keywords say how to read the tables, as in `ReadOptions`.
    """
    if kind not in (None, *KINDS):
        raise unknown("kind of curve", kind, KINDS)
    store, options = Results(results).snapshot(), ReadOptions(**reading)
    summary = store.table(
        "summary", ["recording", "subject", "sensor", "start", "duration_s", "wavelengths_nm"]
    )
    covariates: list[str] = []
    if cohort is not None:
        summary, covariates = join_cohort(summary, cohort, options)
    left_out: Counter[str] = Counter()
    if reference is None:
        summary = _one_sensor(summary, sensor)
        readings = _own_series(store, summary, series)
    else:
        table, own = read_readings(reference, summary, options)
        summary = _one_sensor(
            summary[summary["recording"].isin(table["recording"])], sensor, name_of(reference)
        )
        known = table["recording"].isin(summary["recording"])
        left_out["on another sensor"] = int((~known).sum())
        readings = ((str(name), rows) for name, rows in table[known].groupby("recording"))
        covariates = list(dict.fromkeys(covariates + own))
    pairs = pair(store, readings, lag_s)
    pairs.left_out += left_out
    require(
        len(pairs.table) >= _LEAST_PAIRS,
        f"Only {len(pairs.table)} readings could be paired with a ratio, and {_LEAST_PAIRS} "
        "are needed. "
        + (
            "".join(f"Left out: {n} ({why}). " for why, n in pairs.left_out.items())
            or "Give a table with --reference."
        ),
    )
    described = (
        summary.set_index("recording").reindex(pairs.table["recording"]).reset_index(drop=True)
    )
    for name in described:
        pairs.table[name] = (
            pairs.table[name].fillna(described[name]) if name in pairs.table else described[name]
        )
    found = _fit(
        pairs,
        covariates,
        kind,
        composite,
        Path(out).stem if out else "fitted",
        store,
        arms_limit,
        group_bias_limit,
    )
    if out:
        found.curve.save(out)
    if report:
        from oxbatch.reports.calibration import write_report

        write_report(found, report)
    return found


def _one_sensor(summary: pd.DataFrame, sensor: str | None, named_by: str = "") -> pd.DataFrame:
    """The recordings to calibrate. A curve belongs to one sensor."""
    require(
        len(summary),
        f"{named_by}: none of its recordings is in the results. Check the ids with `oxbatch info`."
        if named_by
        else "The results hold no recording.",
    )
    if sensor is not None:
        if sensor not in set(summary["sensor"]):
            raise unknown("sensor", sensor, summary["sensor"].dropna().unique())
        summary = summary[summary["sensor"] == sensor]
    paired = summary["wavelengths_nm"].map(
        lambda text: red_and_infrared(_wavelengths(text)) is not None
    )
    summary = summary[paired.astype(bool)]
    require(
        len(summary),
        "None of these recordings has red and infrared light, so there is no ratio to calibrate.",
    )
    kinds = summary[["sensor", "wavelengths_nm"]].fillna("unnamed").drop_duplicates().to_numpy()
    require(
        len(kinds) == 1,
        "The recordings come from several sensors "
        f"({'; '.join(f'{n} at {nm} nm' for n, nm in kinds)}). Choose one with --sensor.",
    )
    return summary


def _wavelengths(text: object) -> list[float]:
    return list(map(float, text.split())) if isinstance(text, str) else []


def _own_series(
    store: Results, summary: pd.DataFrame, series: str | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    for recording in summary["recording"]:
        rows = store.table("reference", recording=recording)
        names = sorted(set(rows["series"]))  # Blood gases first, if there are any.
        if names and (series is None or series in names):
            yield recording, rows[rows["series"] == (series or names[0])].drop(columns="series")


def _units(table: pd.DataFrame) -> tuple[str, np.ndarray]:
    if table["subject"].nunique() > 1:
        return "subjects", subjects_of(table)
    if table["recording"].nunique() > 1:
        return "recordings", table["recording"].to_numpy(dtype=str)
    return "stretches of time", (np.arange(len(table)) * _STRETCHES // len(table)).astype(str)


def _data(table: pd.DataFrame) -> fitting.Data:
    wavelengths = _wavelengths(table["wavelengths_nm"].iloc[0])
    red, infrared = (wavelengths[position] for position in red_and_infrared(wavelengths) or ())
    others = [nm for nm in wavelengths if nm not in (red, infrared)]
    others = [
        nm for nm in others if f"ratio_{nm:g}" in table and table[f"ratio_{nm:g}"].notna().all()
    ]
    ratio = table["ratio"].to_numpy(float)
    amplitudes = np.column_stack(
        [np.ones(len(table)), ratio, *(table[f"ratio_{nm:g}"] for nm in others)]
    )
    return fitting.Data(ratio, table["value"].to_numpy(float), amplitudes, (infrared, red, *others))


def _fit(
    pairs: Pairs,
    covariates: list[str],
    kind: str | None,
    composite: bool | None,
    name: str,
    store: Results,
    arms_limit: float,
    group_bias_limit: float,
) -> Calibrated:
    table, data = pairs.table, _data(pairs.table)
    unit, units = _units(table)
    many = len(data.wavelengths_nm) > 2
    if composite and not many:
        raise InputError("A composite ratio needs three or more wavelengths.")
    composites = [composite] if composite is not None else [False, True][: 1 + many]
    candidates = fitting.compare(data, units, [kind] if kind else KINDS, composites)
    chosen = fitting.choose(candidates, data.reference)
    assert chosen.curve is not None
    errors = chosen.predicted - data.reference
    overall = accuracy.overall(errors, units)
    unpaired = pairs.left_out["no ratio at the reading"]
    kept = 1 - unpaired / (unpaired + len(table) + pairs.left_out["not on a plateau"])
    sensor = table["sensor"].dropna().iloc[0] if table["sensor"].notna().any() else None
    lags = pairs.lags["lag_s"].dropna()
    provenance = {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "oxbatch": __version__,
        "algorithm": store.run["versions"]["algorithm"],
        "data": fingerprint(data.ratio.tolist(), data.reference.tolist()),
        "chosen": chosen.name,
        "pairs": len(table),
        "recordings": int(table["recording"].nunique()),
        "subjects": int(table["subject"].nunique()),
        "reference_range": [float(data.reference.min()), float(data.reference.max())],
        "median_lag_s": float(lags.median()) if len(lags) else None,
        "left_out": dict(+pairs.left_out),
        "validated_on": f"left-out {unit}",
        "share_kept": kept,
        **{figure: estimate.value for figure, estimate in overall.items()},
    }
    return Calibrated(
        # "uncalibrated" must never name a fitted curve.
        replace(
            chosen.curve,
            name="fitted" if name == "uncalibrated" else name,
            sensor=sensor,
            provenance=provenance,
        ),
        table.assign(predicted=chosen.predicted, curve_ratio=data.ratio_for(chosen.curve)),
        unit,
        len(set(units)),
        pd.DataFrame(
            [(c.name, c.arms if c.curve else np.nan, c is chosen) for c in candidates],
            columns=["curve", "arms", "chosen"],
        ),
        overall,
        accuracy.by_band(errors, data.reference, units),
        accuracy.between_groups(errors, table, covariates, units, group_bias_limit),
        pairs.lags,
        dict(+pairs.left_out),
        kept,
        arms_limit,
        group_bias_limit,
        sensor == "simulated",
    )
