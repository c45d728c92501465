"""A page of headings, text, tables and figures. The template escapes every string put into it."""

import base64
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd

from oxbatch.files import write_atomically
from oxbatch.intervals import Estimate
from oxbatch.storage import PathLike
from oxbatch.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 500
_TOO_FEW = (
    "† Too few subjects, or too few that differ from the rest. Where there is an interval, it may "
    "miss the truth far more often than one time in twenty."
)


@dataclass
class Page:
    title: str
    notices: list[str] = field(default_factory=list)
    items: list[tuple[str, Any]] = field(default_factory=list)

    def note_sources(self, calibrations: Iterable[str], sensors: Iterable[object] = ()) -> None:
        if "uncalibrated" in set(calibrations):
            self.notices.append(
                "SpO2 here is uncalibrated (110 − 25 R) and can be several points off."
            )
        if "simulated" in set(sensors):
            self.notices.append("These data are simulated.")

    def section(self, heading: str, *paragraphs: str) -> None:
        self.items.append(("heading", heading))
        self.text(*paragraphs)

    def text(self, *paragraphs: str) -> None:
        self.items += [("text", paragraph) for paragraph in paragraphs]

    def table(
        self,
        table: pd.DataFrame,
        headings: Mapping[str, str],
        *,
        digits: int = 2,
        marked: Iterable[bool] | None = None,
        bounded: bool = False,
    ) -> None:
        """The columns named in ``headings``, under those headings.

        If ``bounded``, the words in a column ``x_bound`` go before the numbers of ``x``.
        """
        shown = table[list(headings)].head(_MOST_ROWS)
        numeric = [
            all(
                isinstance(c, Estimate | float | int | np.number) and not isinstance(c, bool)
                for c in shown[n]
            )
            for n in shown
        ]
        whole = [
            n and all(not isinstance(c, Estimate) and not c % 1 > 0 for c in shown[name])
            for n, name in zip(numeric, shown, strict=True)
        ]
        rows = [
            [_cell(cell, 0 if w else digits) for cell, w in zip(row, whole, strict=True)]
            for row in shown.itertuples(index=False)
        ]
        for place, name in enumerate(shown):
            if bounded and f"{name}_bound" in table:
                for row, words in zip(rows, table[f"{name}_bound"], strict=False):
                    row[place] = f"{words} " * isinstance(words, str) + row[place]
        marks = [False] * len(rows) if marked is None else list(marked)
        self.items.append(
            (
                "table",
                {
                    "names": list(headings.values()),
                    "rows": rows,
                    "numeric": numeric,
                    "marked": marks,
                },
            )
        )
        if any(isinstance(c, Estimate) and c.too_few for name in shown for c in shown[name]):
            self.items.append(("note", _TOO_FEW))
        if len(table) > len(shown):
            self.text(f"The first {len(shown)} of {len(table)} rows are shown.")

    def figure(self, figure: "Figure", description: str) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
        self.items.append(
            (
                "figure",
                {"png": base64.b64encode(image.getvalue()).decode(), "description": description},
            )
        )

    def html(self) -> str:
        source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        return template.render(page=self, version=__version__)

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.html().encode())


def _cell(value: object, digits: int) -> str:
    if isinstance(value, Estimate):
        return value.numbers() + " †" * value.too_few
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.{digits}f}" if np.isfinite(value) else "–"
    return "–" if value is None else str(value)
