"""The calibration's page."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from oxbatch.calibration.accuracy import against_limit
from oxbatch.curve import UNCALIBRATED
from oxbatch.plots import GREY, ORANGE, panels
from oxbatch.storage import PathLike

from .agreement import bland_altman, contrasts_section, dots, overall_table
from .page import Page

if TYPE_CHECKING:
    from oxbatch.calibration.procedure import Calibrated


def write_report(found: "Calibrated", path: PathLike) -> None:
    curve, arms = found.curve, found.accuracy["arms"]
    page = Page(f"Calibration: {curve.name}")
    page.note_sources((), [curve.sensor])
    page.notices += found.notices
    if found.left_out_unit != "subjects":
        page.notices.append(
            f"Fewer than two subjects are named, so errors are on left-out {found.left_out_unit}. "
            "They say nothing about other people."
        )
    page.section(
        "Accuracy",
        f"Arms is {arms.value:.2f}, {against_limit(arms, found.arms_limit)}. "
        f"It comes from all {len(found.pairs)} pairs in {found.units} {found.left_out_unit}, each "
        "predicted by a curve fitted without them; "
        f"{found.kept:.0%} of readings had a ratio. "
        f"Intervals are 95 %, over {found.left_out_unit}.",
    )
    overall_table(page, {"Points of saturation": found.accuracy})
    page.figure(_figure(found), "The fitted curve through the pairs, and the Bland-Altman plot")
    page.section("By reference saturation")
    page.table(found.bands, {"band": "Band (%)", "pairs": "Pairs", "arms": "Arms", "bias": "Bias"})
    contrasts_section(page, found.contrasts, found.group_bias_limit)
    if len(found.groups):
        page.section(
            "Differential bias over all saturations",
            "Pooling can hide a bias at low saturations, or make one of unlike saturations. "
            "Many comparisons will mark a few by chance.",
        )
        headings = {
            "covariate": "Covariate",
            "group": "Group",
            "against": "Against",
            "bias": "Bias",
        }
        headings |= {
            "excludes_zero": "Interval excludes 0",
            "over_limit": f"Over {found.group_bias_limit:g} points",
        }
        page.table(found.groups, headings, marked=found.groups["excludes_zero"])
    page.section(
        "Curve",
        f"Chosen: {curve.provenance['chosen']}, the simplest that no other clearly beats. A curve "
        "that bends is passed over if the references are too narrow, or on too few plateaus, to "
        "fix its shape. "
        "The chosen one holds for ratios from "
        f"{curve.ratio_range[0]:.2f} to {curve.ratio_range[1]:.2f} at "
        f"{', '.join(f'{nm:g}' for nm in sorted(curve.wavelengths_nm))} nm; "
        "others give no value.",
        curve.formula(),
    )
    page.table(
        found.candidates,
        {"curve": "Candidate", "arms": "Left-out Arms", "chosen": "Chosen"},
        marked=found.candidates["chosen"],
    )
    for heading, counts in (
        ("Readings left out", found.left_out),
        ("Pairs that are scored but not fitted", found.not_fitted),
    ):
        if counts:
            page.section(heading)
            page.table(
                pd.DataFrame(counts.items(), columns=["reason", "count"]),
                {"reason": "Reason", "count": "Readings"},
            )
    if len(found.lags):
        page.section(
            "Lag of the reference",
            "Where the data cannot fix a lag, it is taken as zero and a longer plateau "
            "is asked for.",
        )
        page.table(found.lags, {"recording": "Recording", "lag_s": "Lag (s)", "basis": "Basis"})
    page.save(path)


def _figure(found: "Calibrated") -> Figure:
    figure, (left, right) = panels(1, 2, height=3.9)
    pairs, curve = found.pairs, found.curve
    ratios = np.linspace(*curve.ratio_range, 200)
    left.scatter(pairs["curve_ratio"], pairs["value"], **dots(len(pairs)))
    left.plot(ratios, curve(ratios), color=ORANGE, label="fitted")
    if not curve.numerator:
        left.plot(ratios, UNCALIBRATED(ratios), color=GREY, linestyle=":", label="110 − 25 R")
    left.legend(frameon=False)
    left.set(xlabel="Composite ratio" if curve.numerator else "Ratio", ylabel="Reference (%)")
    bland_altman(right, pairs["predicted"].to_numpy(), pairs["value"].to_numpy(), found.accuracy)
    return figure
