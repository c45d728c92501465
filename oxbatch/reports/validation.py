"""The validation's page."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from oxbatch.calibration.readings import USABLE
from oxbatch.calibration.validated import Validated
from oxbatch.calibration.yardsticks import MET
from oxbatch.plots import BLUE, GREY, ORANGE, panels
from oxbatch.storage import PathLike

from .agreement import bland_altman, contrasts_section, dots, overall_table
from .page import Page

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


def write_report(found: Validated, path: PathLike) -> None:
    pairs, page = found.pairs, Page("Validation")
    page.note_sources(pairs["calibration"][pairs["source"] == "light"], pairs["sensor"].dropna())
    page.notices += found.notices
    page.section("In short", *found.headline())
    lowest = found.yardsticks.lowest_reference
    page.section(
        "Against the yardsticks",
        f"The yardsticks are {found.yardsticks.name}. Meeting them shows no compliance with any "
        "standard or regulation."
        + f" Arms and the counts here are of references from {lowest:g} % up."
        * bool(lowest),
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
        page.figure(_figure(found), "SpO2 against the reference, and the Bland-Altman plot")
    if len(found.instruments) > 1:
        page.section("By instrument")
        page.table(_in_percent(found.instruments), {"instrument": "Instrument", **_TALLY})


def _in_percent(table: pd.DataFrame) -> pd.DataFrame:
    """Rounded down, so that 100 means all."""
    return table.assign(kept=np.floor(100 * table["kept"].astype(float) + 1e-9))


def _figure(found: Validated) -> Figure:
    figure, (left, right) = panels(1, 2, height=3.9)
    pairs = found.pairs[found.pairs["reference"].between(*USABLE)]
    valued = pairs.dropna(subset="spo2")
    left.scatter(valued["reference"], valued["spo2"], **dots(len(valued), BLUE))
    for side, marker in (("below", "v"), ("above", "^")):
        if len(beyond := pairs.dropna(subset=f"spo2_{side}")):
            style = dots(len(beyond), ORANGE)
            style.update(marker=marker, label=f"{side} this value")
            left.scatter(beyond["reference"], beyond[f"spo2_{side}"], **style)
            left.legend(frameon=False)
    left.axline((100, 100), slope=1, color=GREY, linestyle=":")
    left.set(xlabel="Reference (%)", ylabel="SpO2 (%)")
    bland_altman(right, valued["spo2"].to_numpy(), valued["reference"].to_numpy(), found.accuracy)
    return figure
