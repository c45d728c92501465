"""A study's page."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from oxbatch.analysis.summary import SUMMARY
from oxbatch.plots import BLUE, panels
from oxbatch.storage import PathLike

from .page import Page

if TYPE_CHECKING:
    from oxbatch.studies import Study


def _named(table: pd.DataFrame) -> pd.DataFrame:
    units = {
        name: "" if variable.units == "1" else f" ({variable.units})"
        for name, variable in SUMMARY.items()
    }
    return table.assign(figure=[name + units.get(name, "") for name in table["figure"]])


def write_report(found: "Study", path: PathLike) -> None:
    page = Page("Population study")
    page.note_sources(found.recordings["calibration"], found.recordings["sensor"])
    page.section("Inclusion")
    page.table(
        found.inclusion,
        {
            "step": "Step",
            "recordings": "Recordings",
            "subjects": "Subjects",
            "excluded": "Recordings excluded",
        },
    )
    page.section(
        f"By {found.group_by}" if found.group_by else "Figures",
        "Means over subjects, with 95 % intervals. A subject's recordings are averaged first. "
        "Shares and indices are over valid time.",
    )
    means = _named(found.means)
    groups = list(dict.fromkeys(means["group"]))
    wide = pd.DataFrame(
        {
            f"group {g}": means[means["group"] == g]
            .drop_duplicates("figure")
            .set_index("figure")["mean"]
            for g in groups
        }
    )
    sizes = means.groupby("group")["subjects"].max()
    wide = wide.reindex(means["figure"].unique()).reset_index()
    page.table(wide, {"figure": "Figure"} | {f"group {g}": f"{g} (n = {sizes[g]})" for g in groups})
    page.figure(
        _distributions(found), "Each recording's mean SpO2, time below 90 and ODI4, by group"
    )
    if len(found.differences):
        page.section(
            "Differences between groups",
            "Marked rows have an interval that excludes zero, with no allowance for their number.",
        )
        marked = [cell.low > 0 or cell.high < 0 for cell in found.differences["difference"]]
        page.table(
            _named(found.differences),
            {
                "figure": "Figure",
                "group": "Group",
                "against": "Against",
                "difference": "Difference",
            },
            marked=marked,
        )
    if found.occult is not None:
        page.section("Occult hypoxaemia", f"{found.occult_definition}.")
        headings = {
            "group": "Group",
            "gases": "Blood gases",
            "paired": "With an SpO2",
            "in_range": "SpO2 in range",
        }
        page.table(found.occult, headings | {"occult": "Occult", "percent": "Rate (%)"})
    if found.comparison is not None:
        page.section("Two sets of results", found.compared)
        page.table(
            _named(found.comparison),
            {
                "figure": "Figure",
                "first": "First",
                "second": "Second",
                "difference": "Second less first",
            },
        )
    page.save(path)


def _distributions(found: "Study") -> Figure:
    groups = pd.Series("all", found.recordings.index) if found.groups is None else found.groups
    labels = sorted(groups.dropna().unique())
    figure, axes = panels(1, 3, height=1.5 + 0.45 * len(labels), sharey=True)
    scatter = np.random.default_rng(0).uniform(-0.2, 0.2, len(groups))
    row = (
        groups.map({label: number for number, label in enumerate(labels)}).to_numpy(float) + scatter
    )
    titles = {"spo2_mean": "Mean SpO2 (%)", "t90": "Time below 90 (%)", "odi4": "ODI4 (an hour)"}
    for axis, (name, title) in zip(axes, titles.items(), strict=True):
        axis.scatter(found.recordings[name], row, s=14, color=BLUE, alpha=0.6, linewidths=0)
        axis.set(xlabel=title, ylim=(len(labels) - 0.5, -0.5))
    # A group's name is the user's text, and must not be read as mathematics.
    axes[0].set_yticks(range(len(labels)), [label[:30] for label in labels], parse_math=False)
    return figure
