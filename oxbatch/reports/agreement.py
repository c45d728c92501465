"""The parts that the pages of a calibration and of a validation share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from oxbatch.calibration.differential import LEAST_FLAGGED
from oxbatch.intervals import Estimate, p_text
from oxbatch.plots import BLUE, ORANGE

from .page import Page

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


def dots(count: int, colour: str = BLUE) -> dict[str, Any]:
    few = count < 600
    return {"s": 18 if few else 5, "color": colour, "alpha": 0.7 if few else 0.3, "linewidths": 0}


def bland_altman(
    axis: Axes, spo2: np.ndarray, reference: np.ndarray, figures: Mapping[str, Estimate]
) -> None:
    axis.scatter((spo2 + reference) / 2, spo2 - reference, **dots(len(spo2)))
    axis.axhline(figures["bias"].value, color=ORANGE)
    for name in ("lower_limit", "upper_limit"):
        axis.axhline(figures[name].value, color=ORANGE, linestyle="--")
    axis.set(xlabel="Mean of SpO2 and reference (%)", ylabel="SpO2 less reference (points)")
