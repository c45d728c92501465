"""The parts that the pages of a calibration and of a validation share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from oxbatch.calibration.differential import LEAST_FLAGGED
from oxbatch.cohorts.intervals import Estimate, p_text

from .page import Page
from .points import ORANGE, Points

BLAND_ALTMAN = "The solid level line is the bias, and the dashed ones are the limits of agreement."
_FIGURES = {
    "arms": "Arms",
    "bias": "Bias",
    "lower_limit": "Lower limit of agreement",
    "upper_limit": "Upper limit of agreement",
}


def overall_table(page: Page, columns: Mapping[str, Mapping[str, Estimate]]) -> None:
    table = {"Figure": list(_FIGURES.values())}
    table |= {name: [figures[key] for key in _FIGURES] for name, figures in columns.items()}  # type: ignore[misc]
    page.table(pd.DataFrame(table), {name: name for name in table})


def contrasts_section(page: Page, contrasts: pd.DataFrame, limit: float | None = None) -> None:
    if contrasts.empty:
        return
    page.section(
        "Differential bias in each band",
        "How much higher one group reads than another at like saturations: the errors' slope on "
        "the reference within the band is allowed for. A difference is flagged "
        f"if it is {LEAST_FLAGGED:g} point or more, and its p-value is under 0.05 once corrected "
        "for the number of comparisons of its covariate. The intervals are not corrected. "
        "A difference that is not flagged may still be as large as its interval allows.",
    )
    headings = {
        "covariate": "Covariate",
        "band": "Reference (%)",
        "group": "Group",
        "against": "Against",
        "subjects": "Fewest subjects",
        "bias": "Difference",
        "p": "Corrected p",
        "flagged": "Flagged",
    }
    contrasts = contrasts.assign(p=contrasts["p_corrected"].map(p_text))
    if limit is not None:
        contrasts = contrasts.assign(over=[abs(bias.value) > limit for bias in contrasts["bias"]])
        headings["over"] = f"Over {limit:g} points"
    page.table(contrasts, headings, marked=contrasts["flagged"])


def bland_altman(points: Points, figures: Mapping[str, Estimate]) -> None:
    """Of the columns ``mean`` and ``error``."""
    plot = points.plot(
        "mean", "error", marker="circle", x_axis_label="Mean of SpO2 and reference (%)",
        y_axis_label="SpO2 less reference (points)",
    )  # fmt: skip
    for name, dash in (("bias", "solid"), ("lower_limit", [9, 6]), ("upper_limit", [9, 6])):
        if np.isfinite(level := figures[name].value):
            plot.hspan(y=[level], color=ORANGE, line_width=2, line_dash=dash)
