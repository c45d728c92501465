"""Any page's Bokeh charts, in a real browser."""

import pandas as pd
import pytest
from bokeh.models import CustomJS, Label
from bokeh.plotting import figure

from oxbatch.reports import charts
from oxbatch.reports.page import Link, Page
from oxbatch.system.storage import Location

HOSTILE = "</script><!--<img src=x onerror=\"document.title='run'\"> Zoë's @x"
MATHS = "$$\\bad{$$"


@pytest.mark.parametrize("library", [None, "scripts"])
def test_users_text_stays_text_in_a_chart(browser, tmp_path, library):
    chart = figure(
        title=MATHS, x_axis_label=MATHS, tooltips=[("Subject", "@subject")],
        sizing_mode="stretch_width", height=300,
    )  # fmt: skip
    data = {"x": [1, 2, 3], "y": [1, 2, float("nan")], "subject": [HOSTILE, MATHS, ""]}
    chart.scatter("x", "y", size=12, legend_field="subject", source=data)
    chart.legend.location = "top_left"
    chart.add_layout(Label(x=1.5, y=1.5, text=MATHS))
    chart.xaxis.major_label_overrides = {1: MATHS}
    chart.js_on_event("tap", CustomJS(code="document.body.dataset.tapped = 1"))
    page = Page(HOSTILE, links=[Link(HOSTILE, "page.html#back")])
    page.chart(chart, HOSTILE)
    page.table(pd.DataFrame({"a": [[Link(HOSTILE, '"><b>'), HOSTILE]]}), {"a": "Links"})
    page.save(tmp_path / "page.html", library)
    if library:
        charts.share_library(Location.of(tmp_path / library))
    assert ((tmp_path / "page.html").stat().st_size < 50_000) == bool(library)

    browser.open(tmp_path / "page.html")
    assert HOSTILE in browser.hover(1, 1) and MATHS in browser.hover(2, 2)
    browser.drag(2, 2, 2)
    browser.wait("return document.body.dataset.tapped")
    assert browser.driver.title == browser.text("nav") == HOSTILE
    assert browser.text("td") == f"{HOSTILE}, {HOSTILE}"
    browser.pdf(tmp_path / "page.pdf")
    assert browser.js("return document.querySelector('.printed').width") > 500
    assert browser.problems() == []


def test_the_browser_tells_of_a_page_that_fails_or_overflows(browser, tmp_path):
    (tmp_path / "page.html").write_text('<img src="lost.png"><p style="width: 3000px">wide</p>')
    browser.open(tmp_path / "page.html")
    lost, wide = browser.problems()
    assert "lost.png" in lost and "px wide" in wide
