"""From results and reference readings to a curve and its accuracy."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from oxbatch.cohorts.cohort import TableSource, subjects_of
from oxbatch.cohorts.intervals import Estimate
from oxbatch.errors import InputError, noticed, require, unknown
from oxbatch.intake.options import ReadOptions
from oxbatch.results import Results
from oxbatch.sensors.channels import red_and_infrared
from oxbatch.sensors.curve import KINDS, Curve
from oxbatch.system.hashing import fingerprint
from oxbatch.system.storage import PathLike
from oxbatch.version import __version__

from . import accuracy, differential, fitting
from .marks import marks_of
from .pairing import NO_RATIO, Pairs, check_lag, pair
from .readings import gather, on_sensor, sensor_labels, summary_of
from .skin import Grouping, groupings

_LEAST_PAIRS = 5
_STRETCHES = 5


@dataclass(frozen=True)
class Calibrated:
    """What `calibrate` found. Errors are in points, on pairs that were left out of the fit.

    Examples
    --------
    >>> found = oxbatch.calibrate("results", "gases.csv", kind="linear")
    >>> found.left_out_unit, found.units, found.kept
    ('subjects', 4, 1.0)
    """

    curve: Curve
    """The fitted `Curve`."""
    pairs: pd.DataFrame
    """Every reading that has a ``ratio``: the reference ``value``, the ``predicted`` saturation,
    and whether it was among those ``fitted``.
    """
    left_out_unit: str
    """What was left out in turn and resampled: subjects, recordings or stretches of time."""
    units: int
    """How many of those there were."""
    candidates: pd.DataFrame
    """Each ``curve`` that was tried, its ``arms``, and whether it was ``chosen``."""
    accuracy: dict[str, Estimate]
    """An `Estimate` of each of ``arms``, ``bias``, ``lower_limit`` and ``upper_limit``."""
    bands: pd.DataFrame
    """The errors in each band of saturation."""
    groups: pd.DataFrame
    """Differences in bias over all saturations, which can hide what ``contrasts`` shows."""
    lags: pd.DataFrame
    """Each recording's ``lag_s``, and its ``basis``."""
    left_out: dict[str, int]
    """By reason, the number of readings that were not paired."""
    kept: float
    """The share of readings that had a ratio to be paired with."""
    arms_limit: float
    """The limit that Arms was held to, in points."""
    group_bias_limit: float
    """The limit that differences in bias were held to, in points."""
    simulated: bool
    """Whether the recordings were simulated."""
    contrasts: pd.DataFrame
    """Differences in bias between groups in each band of saturation."""
    not_fitted: dict[str, int]
    """By reason, the number of pairs that were scored and not fitted."""
    notices: list[str] = field(default_factory=list)
    """Every warning that the calibration gave."""

    def __str__(self) -> str:
        arms, curve = self.accuracy["arms"], self.curve
        lines = [
            f"{curve.provenance['chosen']} curve for ratios {curve.ratio_range[0]:.2f} to "
            f"{curve.ratio_range[1]:.2f}, "
            f"from {len(self.pairs)} {'simulated ' if self.simulated else ''}pairs; "
            f"{self.kept:.0%} of readings had a ratio.",
            curve.formula(),
            f"On left-out {self.left_out_unit} ({self.units}), at references from "
            f"{self.pairs['value'].min():.0f} to {self.pairs['value'].max():.0f} %: Arms {arms}, "
            f"{accuracy.against_limit(arms, self.arms_limit)}; bias {self.accuracy['bias']}.",
            *(f"Left out: {count} ({reason})." for reason, count in self.left_out.items()),
            *(f"Scored but not fitted: {n} ({reason})." for reason, n in self.not_fitted.items()),
        ]
        alike = self.lags.groupby(["lag_s", "basis"], dropna=False, sort=False)["recording"]
        lags = alike.agg(["first", "size"]).reset_index()
        for lag_s, basis, first, count in lags.head(20).itertuples(index=False):
            lines.append(
                f"Lag of {first if count == 1 else f'{count} recordings'}: "
                + (
                    f"{lag_s:g} s ({basis})."
                    if np.isfinite(lag_s)
                    else f"cannot be fixed ({basis}); taken as 0."
                )
            )
        if len(lags) > 20:
            lines.append(f"... and {len(lags) - 20} more lags in the report.")
        lines += [
            f"Differential bias, {row.covariate} {row.group} against {row.against}: {row.bias}."
            for row in self.groups.itertuples()
            if row.excludes_zero
        ]
        return "\n".join(lines + differential.flags_in_words(self.contrasts))


def fit_curve(
    results: PathLike | Results,
    reference: TableSource | None,
    *,
    name: str,
    cohort: TableSource | None,
    series: str | None,
    sensor: str | None,
    kind: str | None,
    composite: bool | None,
    lag_s: float | None,
    arms_limit: float,
    group_bias_limit: float,
    monk: str | None,
    ita: str | None,
    options: ReadOptions,
) -> Calibrated:
    """The result of `oxbatch.calibrate`, which explains the arguments. Nothing is written."""
    if kind not in (None, *KINDS):
        raise unknown("kind of curve", kind, KINDS)
    if lag_s is not None:
        check_lag(lag_s)
    store = Results(results).snapshot()
    summary = summary_of(store)
    with noticed() as notices:
        table, covariates = gather(
            store, summary, reference, cohort, options, series=series, sensor=sensor
        )
        own = _one_sensor(table, sensor)
        pairs = pair(store, own, lag_s)
        if len(own) < len(table):
            pairs.left_out["on another sensor"] = len(table) - len(own)
        require(
            len(pairs.table) >= _LEAST_PAIRS,
            f"Only {len(pairs.table)} readings could be paired with a ratio, and {_LEAST_PAIRS} "
            "are needed."
            + "".join(f" Left out: {n} ({why})." for why, n in pairs.left_out.items()),
        )
        found = _fit(
            pairs,
            groupings(pairs.table, covariates, monk, ita),
            kind,
            composite,
            name,
            store,
            arms_limit,
            group_bias_limit,
        )
    found.notices.extend(notices)
    return found


def _one_sensor(table: pd.DataFrame, sensor: str | None) -> pd.DataFrame:
    """The readings to calibrate. A curve belongs to one sensor."""
    require(len(table), "No reading has a saturation. Check the reference table.")
    recordings = table.drop_duplicates("recording")
    if sensor is not None:
        recordings = recordings[on_sensor(recordings, sensor)]
    paired = [red_and_infrared(_wavelengths(nm)) is not None for nm in recordings["wavelengths_nm"]]
    recordings = recordings[paired]
    require(
        len(recordings),
        "None of these recordings has red and infrared light, so there is no ratio to calibrate.",
    )
    labels = sensor_labels(recordings).unique()
    require(
        len(labels) == 1,
        f"The recordings come from several sensors ({'; '.join(labels)}). Choose one with "
        f'--sensor, by its name or in full: --sensor "{labels[0]}".',
    )
    return table[table["recording"].isin(recordings["recording"])]


def _wavelengths(text: object) -> list[float]:
    return list(map(float, text.split())) if isinstance(text, str) else []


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
    compared: list[Grouping],
    kind: str | None,
    composite: bool | None,
    name: str,
    store: Results,
    arms_limit: float,
    group_bias_limit: float,
) -> Calibrated:
    table, data = pairs.table, _data(pairs.table)
    unit, labels = _units(table)
    units = accuracy.numbered(labels)
    many = len(data.wavelengths_nm) > 2
    if composite and not many:
        raise InputError("A composite ratio needs three or more wavelengths.")
    composites = [composite] if composite is not None else [False, True][: 1 + many]
    fitted = table["fitted"].to_numpy(bool)
    candidates = fitting.compare(data, fitted, units, [kind] if kind else KINDS, composites)
    chosen = fitting.choose(candidates, data.reference, fitted)
    assert chosen.curve is not None
    errors = chosen.predicted - data.reference
    overall = accuracy.overall(errors, units)
    accuracy.caution_of_sample(data.reference, len(set(units)), unit)
    kept = len(table) / (len(table) + pairs.left_out[NO_RATIO])
    scored = pd.DataFrame({"spo2": chosen.predicted, "error": errors})
    stamp = fingerprint(data.ratio.tolist(), data.reference.tolist())
    sensor = table["sensor"].dropna().iloc[0] if table["sensor"].notna().any() else None
    lags = pairs.lags["lag_s"].dropna()
    provenance = {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "oxbatch": __version__,
        "algorithm": store.run["versions"]["algorithm"],
        "data": stamp,
        "chosen": chosen.name,
        "pairs": len(table),
        "pairs_fitted": int(fitted.sum()),
        "recordings": int(table["recording"].nunique()),
        "subjects": int(table["subject"].nunique()),
        "reference_range": [float(data.reference.min()), float(data.reference.max())],
        "median_lag_s": float(lags.median()) if len(lags) else None,
        "left_out": dict(+pairs.left_out),
        "validated_on": f"left-out {unit}",
        "share_kept": kept,
        **{figure: estimate.value for figure, estimate in overall.items()},
        "fitted_on": marks_of(summary_of(store), table, stamp),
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
        accuracy.by_part(scored, units, "band", accuracy.bands_of(data.reference)),
        differential.pooled(errors, data.reference, units, compared, group_bias_limit),
        pairs.lags,
        dict(+pairs.left_out),
        kept,
        arms_limit,
        group_bias_limit,
        sensor == "simulated",
        differential.in_bands(errors, data.reference, units, compared),
        dict(pairs.not_fitted),
    )
