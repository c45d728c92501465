"""The ward's page for one night."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from oxbatch.ward import WardConfig
from oxbatch.ward.patients import Assessment

from .page import Link, Page
from .ward_clock import night_text
from .ward_files import LATEST, page_of
from .ward_round import Surroundings, morning_round

_WHO = {"subject": "Patient", "recording": "Recording"}
_PATIENTS = _WHO | {
    "priority": "Priority",
    "news2_spo2": "NEWS2 SpO2",
    "news2_pulse_rate": "NEWS2 pulse",
    "news2_respiration_rate": "NEWS2 resp.",
    "spo2_min": "Lowest SpO2",
    "t90": "Below 90 (%)",
    "odi4": "ODI4 (an hour)",
    "pulse_pauses": "Pulse pauses",
    "breathing_pauses": "Resp. pauses",
    "breathing_alerts": "Resp. alerts",
    "hours": "Hours",
    "measured": "Valid (%)",
}
_SOURCES = {"device": " (device's own)", "device, light": " (partly device's own)"}


@dataclass(frozen=True)
class Problems:
    failures: Mapping[str, str] = field(default_factory=dict)
    waiting: Sequence[str] = ()
    remarks: Sequence[str] = ()


def render(
    ward: WardConfig,
    night: date,
    since: float,
    found: Assessment,
    problems: Problems,
    around: Surroundings,
    *,
    front: bool,
) -> str:
    """``since`` is when the period that was assessed begins."""
    page, patients = Page(f"{ward.name}: night ending {night:%A %d %B %Y}"), found.patients
    if before := around.night_before:
        page.links.append(Link(f"← Night of {night_text(before)}", page_of(before)))
    if not front:
        page.links.append(Link("Latest night →", LATEST))
    if problems.failures:
        page.notices.append(
            f"{len(problems.failures)} file(s) or recording(s) failed, and are listed at the end. "
            "What is new in them is missing here, so any row of theirs rests on earlier data."
        )
    if problems.waiting:
        names = ", ".join(Path(name).name for name in problems.waiting)
        page.notices.append(
            "These files were still being written, so what is new in them is missing here: "
            f"{names}. If their loggers never pause, set settle_s = 0 in the ward's file."
        )
    if patients.empty:
        page.text("There are no recordings of this night.")
    else:
        _notices(page, found)
        _period(page, ward, patients)
        page.section("Patients")
        morning_round(page, found, night, ZoneInfo(ward.timezone), since, around)
        shown = _as_shown(patients)
        _figures(page, shown, front=front)
        _sensors(page, ward, shown)
    page.notices += problems.remarks
    if problems.failures:
        page.section("Failures")
        rows = [
            (Path(name).name if Path(name).is_absolute() else name, problem)
            for name, problem in problems.failures.items()
        ]
        page.table(
            pd.DataFrame(rows, columns=["name", "problem"]),
            {"name": "File or recording", "problem": "Problem"},
        )
        if any(" --" in problem for problem in problems.failures.values()):
            page.text(
                "The flags named here are those of `oxbatch ingest`. For the ward, a flag for "
                "reading is a key under [read] in its file, such as date_order for --date-order. "
                "For --replace, run `oxbatch ingest` on that one file."
            )
    return page.html()


def _notices(page: Page, found: Assessment) -> None:
    patients, beds = found.patients, found.beds
    if count := int((patients["below_range_s"] > 0).sum()):
        page.notices.append(
            f"{count} patient(s) fell below the lowest SpO2 that the calibration covers. "
            "That time counts as below it, and how far below is not known."
        )
    page.note_sources([b.calibration for b in beds if b.calibration], [b.sensor for b in beds])


def _as_shown(patients: pd.DataFrame) -> pd.DataFrame:
    def worded(name: str, form: str, bounds: Iterable[object], missing: str = "–") -> list[str]:
        return [
            missing
            if pd.isna(value)
            else (f"{bound} " if isinstance(bound, str) else "") + format(value, form)
            for value, bound in zip(patients[name], bounds, strict=True)
        ]

    lacking = (None if enough else "at least" for enough in patients["enough_data"])
    scales = patients["spo2_scale"].map(lambda own: "" if own == "1" else f" (scale {own})")
    return patients.assign(
        **{
            name: worded(name, ".1f", patients[f"{name}_bound"])
            for name in ("spo2_min", "t90", "odi4")
        },
        priority=worded("priority", ".0f", lacking, "unknown"),
        news2_spo2=worded("news2_spo2", ".0f", [None] * len(patients)) + scales,
        subject=patients["subject"].astype(object).fillna("not named"),
        recording=patients["recording"] + [_SOURCES.get(own, "") for own in patients["source"]],
        measured=(100 * patients["coverage"]).round(),
    )


def _period(page: Page, ward: WardConfig, patients: pd.DataFrame) -> None:
    stamps = [*patients["start"].dropna(), *patients["end"].dropna()]
    if times := list(map(datetime.fromisoformat, stamps)):
        page.text(
            f"The data on this page begins on {min(times):%A %d %B at %H:%M}, and ends on "
            f"{max(times):%A %d %B %Y at %H:%M} ({ward.timezone}). It says nothing of any time "
            "since."
        )


def _figures(page: Page, shown: pd.DataFrame, *, front: bool) -> None:
    page.section(
        "All figures",
        "They cover the last recorded night, and what has come in since the morning's page before "
        "it. Each night also has a page of its own."
        if front
        else "They cover the night from noon to noon.",
    )
    marked = shown["status"] == "needs a look"
    page.table(shown, _PATIENTS, digits=1, marked=marked, worded=_PATIENTS.keys() - _WHO.keys())
    page.text(
        "A patient's points are their priority. It adds the NEWS2 sub-scores of the worst five "
        "minutes (SpO2 on scale 1 unless said), one for each of 5, 15 and 30 dips an hour (ODI4) "
        "reached, and one for any breathing alert; 3 or more needs a look. A spell beyond the "
        "calibration's range comes first. It is not a NEWS2 total, and has no points for being on "
        "oxygen. A dash means not measured, which is no reassurance."
    )
    if shown["source"].astype("string").str.contains("device", na=False).any():
        page.text(
            "Rows marked “device's own” hold a monitor's numerics, with its calibration and "
            "averaging. Any others are measured here from the raw light."
        )


def _sensors(page: Page, ward: WardConfig, shown: pd.DataFrame) -> None:
    poor = shown[shown["coverage"] < ward.least_coverage].sort_values("coverage")
    page.section(
        "Sensors with poor signal",
        f"{'These' if len(poor) else 'No sensor'} gave a value for under "
        f"{ward.least_coverage:.0%} of the time.",
    )
    if len(poor):
        faults = poor["main_fault"].map(lambda text: text.replace("_", " "), na_action="ignore")
        page.table(
            poor.assign(main_fault=faults),
            _WHO | {"measured": "Valid (%)", "main_fault": "Main reason"},
        )
