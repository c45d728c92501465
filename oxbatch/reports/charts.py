"""Bokeh in a page: its JavaScript, taken from its wheel, and its figures as inert data."""

from collections.abc import Iterable
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oxbatch.system.storage import Location

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

CORE, API = "bokeh", "bokeh-api"
"""The bundles in use. The second lets a page's own script build figures."""


@cache
def bundle(name: str) -> str:
    """Read without importing Bokeh, which takes longer than making a page."""
    found = util.find_spec("bokeh")
    if found is None or found.origin is None:
        raise ModuleNotFoundError("Pages need Bokeh. Install oxbatch again.", name="bokeh")
    return (Path(found.origin).parent / f"server/static/js/{name}.min.js").read_text("utf-8")


@cache
def file_of(name: str) -> str:
    """Named by version, so that an upgrade leaves earlier pages working."""
    return f"{name}-{metadata.version('bokeh')}.min.js"


def share_library(folder: Location) -> None:
    """Put BokehJS in a folder, for the pages that are given it as their ``library``."""
    present = set(folder.names())
    for name in (CORE, API):
        if file_of(name) not in present:
            folder.write(file_of(name), bundle(name).encode())


def serialised(chart: "LayoutDOM") -> dict[str, Any]:
    from bokeh.embed import json_item

    _without_maths(chart.references())
    return dict(json_item(chart))


def _without_maths(parts: Iterable[object]) -> None:
    """Bokeh takes text between $$ or \\( \\) for TeX, and would fetch MathJax to set it."""
    from bokeh.models import Axis, PlainText
    from bokeh.models.annotations.labels import TextAnnotation
    from bokeh.models.annotations.legends import ColorBar

    def plain(text: Any) -> Any:
        return PlainText(text=text) if isinstance(text, str) and text else text

    for part in parts:
        if isinstance(part, TextAnnotation):
            part.text = plain(part.text)
        if isinstance(part, Axis):
            part.axis_label = plain(part.axis_label)
        if isinstance(part, ColorBar):
            part.title = plain(part.title)
        if isinstance(part, Axis | ColorBar):
            labels = part.major_label_overrides.items()
            part.major_label_overrides = {tick: plain(text) for tick, text in labels}
