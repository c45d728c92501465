"""The validation's page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.device import DEVICE
from oxbatch.calibration.readings import USABLE
from oxbatch.calibration.validated import Validated
from oxbatch.calibration.yardsticks import MET
from oxbatch.system.storage import PathLike

from .agreement import BLAND_ALTMAN, bland_altman, contrasts_section, overall_table
from .page import Page, asset
from .points import Points, add_equality

_TALLY = {
    "subjects": "Subjects",
    "readings": "Readings",
    "no_value": "No value",
    "beyond_range": "Beyond curve",
    "kept": "Kept (%)",
    "arms": "Arms",
    "bias": "Bias",
}
_SUBJECT = {
    "readings": "Readings",
    "pairs": "With a value",
    "kept": "Kept (%)",
    "lowest": "Lowest reference",
    "highest": "Highest reference",
    "arms": "Arms",
    "bias": "Bias",
}


def write_report(
    found: Validated, path: PathLike, run: Mapping[str, Any], asked: Mapping[str, str]
) -> None:
    """``run`` is that of the results, and ``asked`` says what the validation was given."""
    pairs, page = found.pairs, Page("Validation", styles=[asset("statistics.css")])
    page.note_sources(pairs["calibration"][pairs["source"] == "light"], pairs["sensor"].dropna())
    page.notices += found.notices
    page.section("In short", *found.headline())
    lowest = found.yardsticks.lowest_reference
    page.section(
        "Against the yardsticks",
        f"The yardsticks are {found.yardsticks.name}. Meeting them shows no compliance with any "
        "standard or regulation."
        + (f" Arms and the counts here are of references from {lowest:g} % up." if lowest else ""),
    )
    page.table(
        found.standing,
        {name: name.capitalize() for name in found.standing},
        marked=found.standing["verdict"] != MET,
    )
    _accuracy(page, found)
    page.section(
        "By reference saturation",
        "Readings beyond the curve are among those with no value.",
    )
    page.table(_in_percent(found.bands), {"band": "Reference (%)", **_TALLY})
    contrasts_section(page, found.contrasts)
    for covariate, own in found.groups.groupby("covariate", sort=False):
        page.section(f"By {covariate} in each band")
        page.table(_in_percent(own), {"band": "Reference (%)", "group": "Group", **_TALLY})
    if len(found.no_value):
        page.section("Readings with no value")
        names = {"reason": "Reason", "band": "Reference (%)", "readings": "Readings"}
        page.table(found.no_value, names)
    page.section("Subjects")
    skin = {"skin": "Skin tone"} if found.subjects["skin"].notna().any() else {}
    page.table(_in_percent(found.subjects), {"subject": "Subject"} | skin | _SUBJECT)
    page.provenance(run, pairs["calibration"].mask(pairs["source"] == DEVICE, DEVICE), asked)
    page.save(path)


def _accuracy(page: Page, found: Validated) -> None:
    page.section(
        "Accuracy",
        "Errors are SpO2 less the reference, in points of saturation. Intervals are 95 %, "
        "two-sided, and treat the subject as the unit that is sampled.",
    )
    columns = {f"Readings with a value ({found.kept:.1%})": found.accuracy}
    if found.wrongly_beyond:
        columns["With those wrongly beyond the curve"] = found.accuracy_with_bounds
        page.text(
            'A reading of "below X" against a reference above X is wrong by at least their '
            'difference, and so for "above X". The second column, and every table after it, '
            "counts such a reading at X."
        )
    overall_table(page, columns)
    if found.kept:
        _plots(page, found)
    if len(found.instruments) > 1:
        page.section("By instrument")
        page.table(_in_percent(found.instruments), {"instrument": "Instrument", **_TALLY})


def _in_percent(table: pd.DataFrame) -> pd.DataFrame:
    """Rounded down, so that 100 means all."""
    return table.assign(kept=np.floor(100 * table["kept"].astype(float) + 1e-9))


def _plots(page: Page, found: Validated) -> None:
    pairs = found.pairs[found.pairs["reference"].between(*USABLE)]
    sides = [pairs["spo2_below"].notna(), pairs["spo2_above"].notna()]
    pairs = pairs.assign(
        shown=pairs["spo2"].fillna(pairs["spo2_below"]).fillna(pairs["spo2_above"]),
        mean=(pairs["spo2"] + pairs["reference"]) / 2,
        marker=np.select(sides, ["inverted_triangle", "triangle"], "circle"),
        bound=np.select(sides, ["below this", "above this"], "measured"),
    ).dropna(subset="shown")
    told = {"time_s": "Time (s)", "reference": "Reference (%)", "shown": "SpO2 (%)"}
    caption = f"SpO2 against the reference, and each reading's error. {BLAND_ALTMAN}"
    if np.any(sides):
        told["bound"] = "SpO2 is"
        caption += " A triangle is a reading beyond the curve, and points the way that it lies."
    else:
        pairs = pairs.drop(columns="marker")
    points = Points(pairs, [("reference", "shown"), ("mean", "error")], told)
    plot = points.plot("reference", "shown", x_axis_label="Reference (%)", y_axis_label="SpO2 (%)")
    add_equality(plot)
    bland_altman(points, found.accuracy)
    page.text(caption)
    points.add_to(page, "SpO2 against the reference, and the Bland-Altman plot")
