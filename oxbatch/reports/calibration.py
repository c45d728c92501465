"""The calibration's page."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from oxbatch.curve import UNCALIBRATED
from oxbatch.plots import BLUE, GREY, ORANGE, panels
from oxbatch.storage import PathLike

from .page import Page

if TYPE_CHECKING:
    from oxbatch.calibration.procedure import Calibrated

_FIGURES = {
    "arms": "Arms",
    "bias": "Bias",
    "lower_limit": "Lower limit of agreement",
    "upper_limit": "Upper limit of agreement",
}


def write_report(found: "Calibrated", path: PathLike) -> None:
    curve, arms = found.curve, found.accuracy["arms"]
    page = Page(f"Calibration: {curve.name}")
    page.note_sources((), [curve.sensor])
    if found.left_out_unit != "subjects":
        page.notices.append(
            f"Fewer than two subjects are named, so errors are on left-out {found.left_out_unit}. "
            "They say nothing about other people."
        )
    page.section(
        "Accuracy",
        f"Arms is {arms.value:.2f}, {'within' if arms.value <= found.arms_limit else 'over'} the "
        f"limit of {found.arms_limit:g} that was set. "
        f"It comes from {len(found.pairs)} pairs in {found.units} {found.left_out_unit}, each "
        "predicted by a curve fitted without them; "
        f"{found.kept:.0%} of readings had a ratio. "
        f"Intervals are 95 %, from a bootstrap over {found.left_out_unit}.",
    )
    overall = pd.DataFrame(
        [(label, found.accuracy[name]) for name, label in _FIGURES.items()],
        columns=["name", "value"],
    )
    page.table(overall, {"name": "Figure", "value": "Points of saturation"})
    page.figure(_figure(found), "The fitted curve through the pairs, and the Bland-Altman plot")
    page.section("By reference saturation")
    page.table(found.bands, {"band": "Band (%)", "pairs": "Pairs", "arms": "Arms", "bias": "Bias"})
    if len(found.groups):
        page.section(
            "Differential bias",
            "How much higher one group reads than another. "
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
        f"Chosen: {curve.provenance['chosen']}, the simplest that is about as good as the best. "
        "It holds for ratios from "
        f"{curve.ratio_range[0]:.2f} to {curve.ratio_range[1]:.2f} at "
        f"{', '.join(f'{nm:g}' for nm in sorted(curve.wavelengths_nm))} nm; "
        f"others are flagged. Coefficients: {', '.join(f'{c:.4g}' for c in curve.coefficients)}.",
    )
    page.table(
        found.candidates,
        {"curve": "Candidate", "arms": "Left-out Arms", "chosen": "Chosen"},
        marked=found.candidates["chosen"],
    )
    if found.left_out:
        page.section("Readings left out")
        page.table(
            pd.DataFrame(found.left_out.items(), columns=["reason", "count"]),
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
    dots: dict[str, Any] = {
        "s": 18 if len(pairs) < 200 else 5,
        "color": BLUE,
        "alpha": 0.7 if len(pairs) < 200 else 0.3,
        "linewidths": 0,
    }
    ratios = np.linspace(*curve.ratio_range, 200)
    left.scatter(pairs["curve_ratio"], pairs["value"], **dots)
    left.plot(ratios, curve(ratios), color=ORANGE, label="fitted")
    if not curve.numerator:
        left.plot(ratios, UNCALIBRATED(ratios), color=GREY, linestyle=":", label="110 − 25 R")
    left.legend(frameon=False)
    left.set(xlabel="Composite ratio" if curve.numerator else "Ratio", ylabel="Reference (%)")
    right.scatter(
        (pairs["predicted"] + pairs["value"]) / 2, pairs["predicted"] - pairs["value"], **dots
    )
    right.axhline(found.accuracy["bias"].value, color=ORANGE)
    for name in ("lower_limit", "upper_limit"):
        right.axhline(found.accuracy[name].value, color=ORANGE, linestyle="--")
    right.set(xlabel="Mean of SpO2 and reference (%)", ylabel="SpO2 less reference (points)")
    return figure
