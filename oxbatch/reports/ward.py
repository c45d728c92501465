"""The ward's page for one night."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .page import Page

if TYPE_CHECKING:
    from oxbatch.ward import WardConfig

_NEEDS_A_LOOK = 3
_PATIENTS = {
    "subject": "Patient",
    "recording": "Recording",
    "priority": "Priority",
    "news2_spo2": "NEWS2 SpO2",
    "news2_pulse_rate": "NEWS2 pulse",
    "news2_respiration_rate": "NEWS2 breathing",
    "odi4": "ODI4 (an hour)",
    "pulse_pauses": "Pauses of the pulse",
    "t90": "Below 90 (%)",
    "spo2_min": "Lowest SpO2",
    "breathing_pauses": "Breathing pauses",
    "breathing_alerts": "Breathing alerts",
    "hours": "Hours",
    "measured": "Measured (%)",
}


def render(
    ward: "WardConfig",
    night: date,
    ranked: pd.DataFrame,
    failures: Mapping[str, str],
    waiting: Sequence[str],
) -> str:
    page = Page(f"{ward.name}: night ending {night:%A %d %B %Y}")
    if failures:
        page.notices.append(
            f"{len(failures)} file(s) or recording(s) failed and are missing here. "
            "They are listed at the end."
        )
    if ranked.empty:
        page.text("There are no recordings yet.")
    else:
        page.note_sources(ranked["calibration"])
        _patients(page, ward, ranked.assign(measured=(100 * ranked["coverage"]).round()))
    if failures:
        page.section("Failures")
        rows = [
            (Path(name).name if Path(name).is_absolute() else name, problem)
            for name, problem in failures.items()
        ]
        page.table(
            pd.DataFrame(rows, columns=["name", "problem"]),
            {"name": "File or recording", "problem": "Problem"},
        )
    if waiting:
        page.section("Still being written", ", ".join(Path(name).name for name in waiting))
    return page.html()


def _patients(page: Page, ward: "WardConfig", ranked: pd.DataFrame) -> None:
    page.section(
        "Patients",
        f"From noon to noon, {ward.timezone}. Priority adds the worst five-minute NEWS2 "
        "sub-scores (SpO2 scale 1), one for an ODI4 of "
        "each of 5, 15 and 30 reached, and one for any breathing alert; "
        f"{_NEEDS_A_LOOK} or more is marked. It is not a NEWS2 total. "
        "A dash means not measured, which is no reassurance.",
    )
    page.table(ranked, _PATIENTS, digits=1, marked=ranked["priority"] >= _NEEDS_A_LOOK)
    poor = ranked[ranked["coverage"] < ward.least_coverage].sort_values("coverage")
    page.section(
        "Sensors with poor signal",
        f"{'These' if len(poor) else 'None'} gave a value for under {ward.least_coverage:.0%} "
        "of the time.",
    )
    if len(poor):
        poor = poor.assign(
            main_fault=poor["main_fault"].map(
                lambda text: text.replace("_", " "), na_action="ignore"
            )
        )
        page.table(
            poor,
            {
                "subject": "Patient",
                "recording": "Recording",
                "measured": "Measured (%)",
                "main_fault": "Main reason",
            },
        )
