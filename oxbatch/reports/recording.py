"""One recording's page."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

import numpy as np
import pandas as pd
import xarray as xr

from oxbatch import methods, plots
from oxbatch.analysis.device import AGREEMENT, DEVICE, choose
from oxbatch.analysis.flags import Flag
from oxbatch.analysis.settings import Settings
from oxbatch.analysis.summary import SUMMARY, bounds, counted_spo2
from oxbatch.analysis.variables import Variable
from oxbatch.archive import Archive
from oxbatch.curve import Curve
from oxbatch.errors import OxbatchError, require, unknown
from oxbatch.results import Results
from oxbatch.results.origin import find_archive
from oxbatch.results.plan import sensor_of
from oxbatch.results.worker import light_reader
from oxbatch.storage import PathLike

from .page import Page

_EXCERPT_S = 300
_DRAWN = (
    "spo2", "spo2_sd", "spo2_below", "spo2_above", "spo2_device",
    "pulse_rate", "respiration_rate", "quality",
)  # fmt: skip
_FIGURES = (
    "coverage",
    "spo2_mean",
    "spo2_min",
    "t90",
    "odi3",
    "odi4",
    "odi_s",
    "desaturation_area",
    "pulse_pauses",
    "breathing_pauses",
    "pulse_median",
    "respiration_median",
    "perfusion_median",
)


def report(
    results: PathLike | Results,
    recording: str | None = None,
    *,
    out: PathLike,
    archive: PathLike | None = None,
    at_s: float | None = None,
) -> None:
    """Write one recording's page: trends, events, the saturation surface and the pulse stack.

    The last two show five minutes around ``at_s``, by default the lowest SpO2. They need the
    archive, which is looked for where the run found it, and beside the results.
    """
    store = Results(results).snapshot()
    summary = store.table("summary", recording=recording)
    if summary.empty and recording:
        require(
            recording not in store.run["failures"],
            f"{recording} failed: {store.run['failures'].get(recording)}",
        )
        raise unknown("recording", recording, store.table("summary", ["recording"])["recording"])
    require(
        len(summary) == 1,
        f"{store.location} holds {len(summary)} recordings. Name one: "
        f"{', '.join(summary['recording'].head(10))}.",
    )
    row = summary.iloc[0]
    trend, events = (store.table(name, recording=row["recording"]) for name in ("trend", "events"))

    page = Page(f"Recording {row['recording']}")
    spo2 = pd.Series(counted_spo2(trend))
    page.note_sources([row["calibration"]] if spo2.notna().any() else [], [row["sensor"]])
    page.notices += _notices(row)
    page.notices += [row["warning"]] if isinstance(row["warning"], str) else []
    described = [
        f"{name.capitalize()}: {row[name]}"
        for name in ("subject", "sensor", "start", "calibration")
        if isinstance(row[name], str) and (name, row["source"]) != ("calibration", DEVICE)
    ]
    page.text(" · ".join([*described, f"Length: {timedelta(seconds=row['duration_s'])}"]))
    if trend.empty:
        page.text("It has neither a waveform nor a monitor's readings, so there is no trend.")
    else:
        if row.get("device_readings", 0) > 0:
            trend["spo2_device"] = _device_spo2(store, row, len(trend))
        _trends(page, row, trend, events)
    # Only a waveform gives a quality.
    if trend["quality"].notna().any():
        lowest = spo2.idxmin() if spo2.notna().any() else trend["quality"].idxmax()
        latest_s = max(trend["quality"].count() - _EXCERPT_S, 0)
        start_s = int(np.clip((lowest if at_s is None else at_s) - _EXCERPT_S / 2, 0, latest_s))
        try:
            _excerpt(page, store, find_archive(store, archive), row["recording"], start_s)
        except OxbatchError as error:
            page.section("Saturation surface and pulse stack", f"These cannot be drawn. {error}")
    page.save(out)


def _notices(row: "pd.Series") -> Iterator[str]:
    if row["source"] == DEVICE:
        yield (
            f"These are the monitor's own readings, not measured from light: "
            f"{row['device_series'].replace(' ', ', ')}. They carry its averaging and its delay."
        )
        if row["valid_s"] and not row["odi_s"]:
            yield "Its SpO2 readings are too far apart to show a dip, so there is no ODI."
    for side in ("below", "above"):
        if (seconds := row.get(f"{side}_range_s", 0)) > 0:
            yield (
                f"For {timedelta(seconds=seconds)}, SpO2 was {side} {row[f'spo2_{side}']:.1f} %, "
                "where the calibration curve ends. That time is counted at that value, so the "
                "figures that rest on it are bounds, or uncertain."
            )
    if (seconds := row.get("t90_unsettled_s", 0)) > 0:
        yield (
            f"The curve cannot say whether {timedelta(seconds=seconds)} of it was below 90 %, so "
            f"T90 is between {row['t90']:.1f} and {row['t90'] + 100 * seconds / row['valid_s']:.1f}"
            " %. Calibrate over a wider range."
        )


def _device_spo2(store: Results, row: "pd.Series", seconds: int) -> np.ndarray:
    """The readings that the summary compares with the light, moved back by their lag."""
    table = store.table("reference", recording=row["recording"])
    table = table[table["series"] == row["device_series"]]
    held = choose(
        "spo2", {row["device_series"]: (table["time_s"].to_numpy(), table["value"].to_numpy())}
    )
    assert held is not None
    return held.at(np.arange(seconds) + round(np.nan_to_num(row["device_lag_s"])))[0]


def _figures(page: Page, row: "pd.Series", declared: Mapping[str, Variable]) -> None:
    marks = bounds(row)
    table = pd.DataFrame(
        [
            (name, marks.get(name, ""), row[name], "" if units == "1" else units, meaning)
            for name, (units, meaning) in declared.items()
            if name in row
        ],
        columns=list("nbvum"),
    )
    bound = {"b": "Bound"} if table["b"].any() else {}
    page.table(table, {"n": "Figure", **bound, "v": "Value", "u": "Units", "m": "Meaning"})


def _trends(page: Page, row: "pd.Series", trend: pd.DataFrame, events: pd.DataFrame) -> None:
    page.section(
        "Trends",
        "Desaturations and pauses are shaded. A break in a line is a stretch with no value."
        + " The band around SpO2 is two standard deviations." * (row["source"] != DEVICE),
    )
    dataset = xr.Dataset(
        {
            name: ("time", trend[name].to_numpy())
            for name in _DRAWN
            if name in trend and (name != "quality" or trend[name].notna().any())
        },
        {"time": trend["time_s"].to_numpy()},
    )
    falls, pulse, breathing = (
        events.loc[events["kind"] == kind, ["start_s", "end_s"]].to_numpy().tolist()
        for kind in ("desaturation", "pulse_pause", "breathing_pause")
    )
    page.figure(
        plots.trend(
            dataset.assign_attrs(calibration=row["calibration"]),
            falls,
            pulse_pauses=pulse,
            breathing_pauses=breathing,
        ),
        "SpO2, pulse, breathing and quality over time",
    )
    page.section("Figures")
    beyond = [name for name in ("below_range_s", "above_range_s") if row.get(name, 0) > 0]
    _figures(page, row, {name: SUMMARY[name] for name in (*_FIGURES, *beyond)})
    shares = [
        (str(flag.name).lower().replace("_", " "), 100 * np.mean(trend["flags"] & flag.value != 0))
        for flag in Flag
    ]
    if flagged := [share for share in shares if share[1]]:
        page.table(
            pd.DataFrame(flagged, columns=["flag", "share"]),
            {"flag": "Reason for missing values", "share": "Share of seconds (%)"},
            digits=1,
        )
    if "spo2_device" in trend:
        page.section(
            "Against the device",
            f"Each reading of the series {row['device_series']} is paired with the SpO2 from the "
            + (
                f"light {row['device_lag_s']:g} s before it, and is drawn there."
                if np.isfinite(row["device_lag_s"])
                else "light at the same second, because the data do not show the device's lag."
            )
            + " This is agreement between two oximeters, and not accuracy against blood.",
        )
        _figures(page, row, AGREEMENT)
    page.section("Events", *["There are none."] * events.empty)
    if len(events):
        shown = events.assign(
            kind=events["kind"].str.replace("_", " "),
            start=[str(timedelta(seconds=round(s))) for s in events["start_s"]],
            length=events["end_s"] - events["start_s"],
            baseline=events["baseline"].where(~events["kind"].str.endswith(("_pause", "_range"))),
        )
        bounded = events["kind"].isin(["desaturation", "below_range"]) & (
            events["value"] <= row.get("spo2_below", np.nan)
        )
        page.table(
            shown.assign(bound=np.where(bounded, "below", "")),
            {
                "kind": "Kind",
                "start": "From the start",
                "length": "Length (s)",
                "baseline": "Baseline",
                **({"bound": "Bound"} if bounded.any() else {}),
                "value": "Extreme",
            },
        )


def _excerpt(page: Page, store: Results, archive: Archive, id: str, start_s: int) -> None:
    recording = archive[id]
    curves = [Curve.from_dict(content) for content in store.run["calibrations"]]
    name = store.table("summary", ["calibration"], recording=id)["calibration"][0]
    sensor = sensor_of(recording, [curve for curve in curves if curve.name == name])
    samples = int(recording.duration_s * sensor.rate_hz + 1e-6)
    signal = light_reader(archive.location, recording)(
        round(start_s * sensor.rate_hz),
        min(round((start_s + _EXCERPT_S) * sensor.rate_hz), samples),
    )
    wavelengths = list(map(str, sensor.channels))
    if sensor.has_pair:
        settings = Settings.from_dict(store.run["settings"])
        transform = methods.saturation_transform(
            signal,
            sensor.rate_hz,
            wavelengths_nm=wavelengths,
            calibration=sensor.curve,
            settings=settings,
        )
        page.section(
            "Saturation surface",
            "Dark ridges are sources of pulsation. The top one is taken for arterial blood; "
            "motion adds a lower, venous one.",
        )
        page.figure(
            plots.power_surface(transform.assign_coords(time=transform["time"] + start_s)),
            "The saturation transform over time",
        )
    stacked = methods.pulse_stack(signal, sensor.rate_hz, wavelengths_nm=wavelengths)
    page.section(
        "Pulse stack",
        "Each beat is a column, from foot to foot."
        if stacked.sizes["beat_time"]
        else "No whole beats were found here.",
    )
    if stacked.sizes["beat_time"]:
        stacked = stacked.assign_coords(
            {name: stacked[name] + start_s for name in ("beat_time", "surface_time", "breath_time")}
        )
        stacked["ridge_time"] += start_s
        middle = float(stacked["beat_time"].median())
        page.figure(plots.stack(stacked, max(middle - 30, start_s)), "The pulse stack")
