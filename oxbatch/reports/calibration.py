"""The calibration's page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from oxbatch.calibration.accuracy import against_limit
from oxbatch.calibration.procedure import Calibrated
from oxbatch.sensors.curve import UNCALIBRATED
from oxbatch.system.storage import PathLike

from .agreement import BLAND_ALTMAN, bland_altman, contrasts_section, overall_table
from .page import Page, asset
from .points import GREY, ORANGE, Points


def write_report(
    found: Calibrated, path: PathLike, run: Mapping[str, Any], asked: Mapping[str, str]
) -> None:
    """``run`` is that of the results, and ``asked`` says what the calibration was given."""
    curve, arms = found.curve, found.accuracy["arms"]
    page = Page(f"Calibration: {curve.name}", styles=[asset("statistics.css")])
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
    _plots(page, found)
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
    page.provenance(run, more={"Curve": f"The one fitted here: {curve.formula()}", **asked})
    page.save(path)


def _plots(page: Page, found: Calibrated) -> None:
    pairs, curve = found.pairs, found.curve
    pairs = pairs.assign(
        mean=(pairs["predicted"] + pairs["value"]) / 2, error=pairs["predicted"] - pairs["value"]
    )
    ratio = "Composite ratio" if curve.numerator else "Ratio"
    told = {
        "time_s": "Time (s)", "curve_ratio": ratio, "value": "Reference (%)",
        "predicted": "SpO2, left out (%)",
    }  # fmt: skip
    points = Points(pairs, [("curve_ratio", "value"), ("mean", "error")], told)
    plot = points.plot("curve_ratio", "value", x_axis_label=ratio, y_axis_label="Reference (%)")
    ratios = np.linspace(*curve.ratio_range, 200)
    plot.line(ratios, curve(ratios), color=ORANGE, line_width=2, legend_label="fitted")
    if not curve.numerator:
        usual = UNCALIBRATED(ratios)
        plot.line(ratios, usual, color=GREY, line_dash="dotted", legend_label="110 − 25 R")
    bland_altman(points, found.accuracy)
    page.text(f"The curve through the pairs, and each pair's error. {BLAND_ALTMAN}")
    points.add_to(page, "The fitted curve through the pairs, and the Bland-Altman plot")
