"""A page of headings, text, tables and figures. The template escapes every string put into it."""

import base64
import hashlib
import io
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from oxbatch.cohorts.intervals import Estimate
from oxbatch.system.files import write_atomically
from oxbatch.system.storage import PathLike
from oxbatch.version import __version__

from . import charts, provenance

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM
    from matplotlib.figure import Figure

_MOST_ROWS = 500
_TOO_FEW = (
    "† Too few subjects, or too few that differ from the rest. Where there is an interval, it may "
    "miss the truth far more often than one time in twenty."
)


@cache
def asset(name: str) -> str:
    """A template, style sheet or script that lies beside this module."""
    return resources.files(__package__).joinpath(name).read_text("utf-8")


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    # Bokeh defines an object where it first comes, so the order of keys matters.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(asset(name))


@dataclass(frozen=True)
class Link:
    text: str
    href: str
    """A relative URL, already quoted."""

    def __html__(self) -> Markup:
        return Markup('<a href="{}">{}</a>').format(self.href, self.text)


@dataclass
class Page:
    title: str
    notices: list[str] = field(default_factory=list)
    items: list[tuple[str, Any]] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    styles: list[str] = field(default_factory=list)
    scripts: list[str] = field(default_factory=list)
    """The page's own code, which runs after Bokeh's API has loaded. Never users' text."""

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
        worded: Collection[str] = (),
    ) -> None:
        """The columns named in ``headings``, under those headings.

        A cell may be a `Link`, a list of them, or trusted `Markup`.

        If ``bounded``, the words in a column ``x_bound`` go before the numbers of ``x``.
        The columns in ``worded`` hold numbers that are text already, and are aligned as numbers.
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
                    row[place] = (f"{words} " if isinstance(words, str) else "") + row[place]
        marks = [False] * len(rows) if marked is None else list(marked)
        self.items.append(
            (
                "table",
                {
                    "names": list(headings.values()),
                    "rows": rows,
                    "numeric": [
                        n or name in worded for n, name in zip(numeric, shown, strict=True)
                    ],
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

    def markup(self, html: Markup) -> None:
        self.items.append(("markup", html))

    def chart(self, chart: "LayoutDOM", description: str) -> None:
        """A Bokeh figure or layout. Users' text belongs in its data, never in a tooltip's HTML."""
        self.items.append(("chart", {"item": charts.serialised(chart), "description": description}))

    def provenance(
        self,
        run: Mapping[str, Any],
        calibrations: Iterable[object] | None = None,
        more: Mapping[str, str] | None = None,
    ) -> None:
        """The curves named in ``calibrations``, and the settings, versions and date of ``run``."""
        self.section("How this was made")
        self.items.append(("facts", provenance.described(run, calibrations) | dict(more or {})))

    def html(self, library: str | None = None) -> str:
        """``library`` is the relative URL of a folder that `charts.share_library` has filled.

        Without it, a page that needs BokehJS holds it.
        """
        has_charts = any(kind == "chart" for kind, _ in self.items)
        bundles = [charts.CORE, charts.API] if self.scripts else [charts.CORE] * has_charts
        files = [f"{library}/{charts.file_of(name)}" for name in bundles if library]
        inline = [charts.bundle(name) for name in bundles if not library]
        inline += [asset("charts.js"), *self.scripts] if bundles else []
        # Only these very scripts may run, and nothing may be fetched. CustomJS needs the last two.
        allowed = [*map(_digest, inline), *(["'self'", "file:"] if files else [])]
        allowed += ["'unsafe-eval'", "blob:"] * has_charts
        return template("page.html").render(
            page=self, version=__version__, files=files, inline=inline, allowed=allowed
        )

    def save(self, path: PathLike, library: str | None = None) -> None:
        write_atomically(path, self.html(library).encode())


@cache
def _digest(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _cell(value: object, digits: int) -> str:
    if isinstance(value, Link | Markup):
        return Markup(value)
    if isinstance(value, list):
        return Markup(", ").join(_cell(item, digits) for item in value)
    if isinstance(value, Estimate):
        return value.numbers() + (" †" if value.too_few else "")
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.{digits}f}" if np.isfinite(value) else "–"
    return "–" if value is None else str(value)
