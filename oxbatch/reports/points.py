"""Scatter plots in which a point says whose it is, on hover and on a tap."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from bokeh import models
from bokeh.models.annotations.geometry import Slope
from bokeh.plotting import figure
from markupsafe import Markup

from .page import Page, asset

BLUE, ORANGE, GREY = "#0b62a4", "#d55e00", "#59616b"
MOST_POINTS = 20_000
_GRID = 80
"""Cells along each axis of a plot, of which each keeps a point when there are too many."""


class Points:
    """Plots of the same rows. Each row has ``subject`` and ``recording``, and may have ``marker``.

    ``views`` are the x and y columns of each plot. ``told`` has the other columns that a point
    tells of, with their labels, which must not be users' text.
    """

    def __init__(
        self, rows: pd.DataFrame, views: Sequence[tuple[str, str]], told: Mapping[str, str]
    ) -> None:
        self._count = len(rows)
        self._plots: list[tuple[figure, str, str]] = []
        self._told = {"subject": "Subject", "recording": "Recording", **told}
        rows = rows.iloc[thinned([rows[list(view)].to_numpy(float) for view in views])]
        rows = rows.assign(subject=rows["subject"].astype(object).fillna("not named"))
        names = {*self._told, *(name for view in views for name in view)}
        names |= {name for name in rows if name.endswith("marker")}
        self._source = models.ColumnDataSource({name: _column(rows[name]) for name in names})
        self._picked = models.ColumnDataSource({name: [] for view in views for name in view})
        self._shown = len(rows)

    def plot(self, x: str, y: str, marker: str = "marker", **options: Any) -> figure:
        """One of the views. Lines may be added to it. ``options`` are those of a Bokeh figure."""
        options = {"height": 360, "min_width": 290, **options}
        plot = figure(
            **options, sizing_mode="stretch_width", tools="box_zoom,reset",
            toolbar_location="above",
        )  # fmt: skip
        plot.toolbar.logo = None
        plot.axis.axis_label_text_font_style = "normal"
        plot.axis.minor_tick_line_color = None
        few = self._shown < 600
        dots = plot.scatter(
            x, y, source=self._source, marker=marker if marker in self._source.data else "circle",
            size=8 if few else 4, color=BLUE, alpha=0.7 if few else 0.35,
            line_width=2 if few else 0.5,
        )  # fmt: skip
        plot.scatter(
            x, y, source=self._picked, size=13 if few else 7, fill_color=None, line_color="black"
        )
        tooltips = [
            (
                label,
                f"@{name}" if isinstance(self._source.data[name], list) else f"@{name}{{0.[00]}}",
            )
            for name, label in self._told.items()
        ]
        plot.add_tools(
            models.HoverTool(renderers=[dots], tooltips=tooltips, limit=1, visible=False)
        )
        self._plots.append((plot, x, y))
        return plot

    def add_to(self, page: Page, description: str) -> None:
        """Side by side where there is room."""
        readout = f"picked-{len(page.items)}"
        for plot, x, y in self._plots:
            arguments = {
                "plot": plot, "x": x, "y": y, "source": self._source, "picked": self._picked,
                "told": list(self._told.items()), "readout": readout,
            }  # fmt: skip
            plot.js_on_event("tap", models.CustomJS(args=arguments, code=asset("points.js")))
        plots: list[Any] = [plot for plot, _, _ in self._plots]
        page.chart(
            models.Row(children=plots, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"}),
            description,
        )
        page.markup(
            Markup(
                '<p class="picked" id="{}" aria-live="polite">Hover over a point, or tap it, to '
                "see whose it is. A tap also rings that subject's other points. Drag to zoom.</p>"
            ).format(readout)
        )
        if self._shown < self._count:
            page.text(
                f"{self._shown:,} of the {self._count:,} points are drawn. Only crowded places are "
                "thinned, so every outlier is there and the spread looks wider than it is. The "
                "figures rest on all of them."
            )


def add_equality(plot: figure) -> None:
    """The dotted line on which x equals y."""
    plot.add_layout(Slope(gradient=1, y_intercept=0, line_color=GREY, line_dash="dotted"))


def thinned(views: Sequence[np.ndarray], most: int = MOST_POINTS) -> np.ndarray:
    """The rows to draw, given each plot's (row, 2) positions. The least crowded go first."""
    count = len(views[0])
    if count <= most:
        return np.arange(count)
    order = np.random.default_rng(0).permutation(count)
    place = np.full(count, np.inf)
    for view in views:
        both = pd.DataFrame(view[order]).dropna()
        cells = (_GRID * (both - both.min()) / (both.max() - both.min())).fillna(0).astype(int)
        rows = order[both.index]
        place[rows] = np.minimum(place[rows], cells.groupby([0, 1]).cumcount())
    return np.sort(order[np.argsort(place[order], kind="stable")[:most]])


def _column(cells: "pd.Series") -> np.ndarray | list[str]:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(np.float32)
    return ["–" if pd.isna(cell) else str(cell) for cell in cells]
