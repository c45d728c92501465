"""A study's page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.device import DEVICE
from oxbatch.analysis.summaries.summary import AT_LEAST, AT_MOST, SUMMARY, UNCERTAIN
from oxbatch.cohorts.intervals import p_text
from oxbatch.studies import Study
from oxbatch.studies.bounds import marks_of
from oxbatch.studies.gases import PAIRING_S, STEADY_POINTS, UNSTEADY
from oxbatch.system.storage import PathLike

from .page import Page, asset
from .points import Points, add_equality

_HOLM = (
    "Each interval stands alone. Holm's p allows for every comparison in the table, and a "
    "difference stands out if that is under 0.05, its subjects are not too few, and it is not "
    "marked as inexact."
)
_INEXACT = (
    "A figure marked “at least”, “at most” or “uncertain” rests on time beyond the calibration "
    "curve. The truth may be far from it, and its interval and p do not allow for that."
)
_MARKERS = {"": "circle", AT_LEAST: "triangle", AT_MOST: "inverted_triangle", UNCERTAIN: "x"}
_PLOTTED = {"spo2_mean": "Mean SpO2 (%)", "t90": "Time below 90 (%)", "odi4": "ODI4 (an hour)"}
_INCLUSION = {
    "step": "Step", "recordings": "Recordings", "subjects": "Subjects",
    "excluded": "Recordings excluded", "missing": "Of those, for a missing value",
    "bounded": "Of those, for an inexact figure",
}  # fmt: skip
_SIZES = {
    "group": "Group", "subjects": "Subjects", "recordings": "Recordings", "light": "From light",
    "device": "From a device",
}  # fmt: skip
_DIFFERENCES = {
    "figure": "Figure", "group": "Group", "subjects": "n", "against": "Against",
    "against_subjects": "n", "difference": "Difference", "p": "p", "p_holm": "Holm's p",
    "stands_out": "Stands out",
}  # fmt: skip
_OCCULT = {
    "group": "Group", "gases": "Blood gases", "paired": "With an SpO2",
    "beyond_curve": "Of those, beyond the curve", "unsteady": "Left out as unsteady",
    "in_range": "SpO2 steady and in range", "occult": "Occult",
    "percent": "Rate (%)", "subjects": "n",
}  # fmt: skip
_AGREEMENT = {
    "group": "Group", "subjects": "n", "pairs": "Pairs", "kept": "Share of readings paired",
    "bias": "Bias", "arms": "Arms", "lower_limit": "Lower limit of agreement",
    "upper_limit": "Upper limit of agreement",
}  # fmt: skip
_COMPARISON = {
    "figure": "Figure", "first": "First", "second": "Second", "difference": "Second less first",
    "subjects": "n",
}  # fmt: skip


def _named(table: pd.DataFrame) -> pd.DataFrame:
    units = {
        name: "" if variable.units == "1" else f" ({variable.units})"
        for name, variable in SUMMARY.items()
    }
    return table.assign(figure=[name + units.get(name, "") for name in table["figure"]])


def write_report(
    found: Study, path: PathLike, run: Mapping[str, Any], asked: Mapping[str, str]
) -> None:
    """``run`` is that of the results, and ``asked`` says what the study was given."""
    page = Page("Population study", styles=[asset("statistics.css")])
    page.note_sources(found.recordings["calibration"], found.recordings["sensor"])
    if (found.recordings["source"] == DEVICE).all():
        page.notices.append("These figures are from devices' own numerics, and not from light.")
    page.notices += [] if found.notices is None else list(found.notices["notice"])
    _people(page, found)
    _means(page, found)
    if len(found.differences):
        page.section("Differences between groups", _HOLM)
        _differences(page, _named(found.differences))
    if found.adjusted is not None and len(found.adjusted):
        page.section(
            f"Differences adjusted for {', '.join(found.adjusted_for)}",
            "From a linear model with subjects as clusters. It allows only for these covariates, "
            f"and for numbers only as a straight line. {_HOLM}",
        )
        _differences(page, _named(found.adjusted))
    _gases(page, found)
    if found.agreement is not None:
        page.section(
            "Light against the device",
            "The SpO2 from light less the device's own, in points, over every pair of the "
            "recordings that have both. This is agreement, not accuracy: either may be wrong.",
            "A reading has no pair where the light gave no SpO2, or one beyond the curve.",
        )
        page.table(found.agreement, _AGREEMENT)
    if found.comparison is not None:
        page.section("Two sets of results", found.compared)
        page.table(_named(found.comparison), _COMPARISON, bounded=True)
    page.provenance(run, found.recordings["calibration"], asked)
    page.save(path)


def _people(page: Page, found: Study) -> None:
    page.section(
        "Inclusion",
        f"{len(found.recordings)} recording(s) of {found.inclusion['subjects'].iloc[-1]} "
        "subject(s) are included. Each n below is the subjects who have that figure.",
    )
    page.table(found.inclusion, _INCLUSION)
    if found.group_sizes is not None:
        page.table(found.group_sizes, _SIZES)


def _means(page: Page, found: Study) -> None:
    page.section(
        f"By {found.group_by}" if found.group_by else "Figures",
        "Means over subjects, with 95 % intervals. A subject's recordings are averaged first. "
        "T90 and T88 are over valid time. ODI and desaturation area are over the time in which a "
        "desaturation would have been seen (odi_s).",
    )
    wide: dict[str, list[object]] = {}
    headings = {"figure": "Figure"}
    for number, (group, rows) in enumerate(_named(found.means).groupby("group", sort=False)):
        wide |= {"figure": list(rows["figure"]), f"n {number}": list(rows["subjects"])}
        wide[f"mean {number}"] = list(rows["mean"])
        wide[f"mean {number}_bound"] = list(rows["mean_bound"])
        headings |= {f"mean {number}": str(group), f"n {number}": "n"}
        wide.setdefault("bounded", list(rows["bounded"]))
    if wide:
        if any(wide["bounded"]):
            headings["bounded"] = "Recordings in which it is inexact"
            page.text(f"{_INEXACT} In the plots, these are ▲, ▼ and ×.")
        page.table(pd.DataFrame(wide), headings, bounded=True)
    _distributions(page, found)


def _differences(page: Page, table: pd.DataFrame) -> None:
    bounds = table.get("difference_bound", [None] * len(table))
    marked = [
        p < 0.05 and not difference.too_few and pd.isna(bound)
        for p, difference, bound in zip(table["p_holm"], table["difference"], bounds, strict=True)
    ]
    table = table.assign(stands_out=marked)
    headings = {name: heading for name, heading in _DIFFERENCES.items() if name in table}
    shown = table.assign(p=table["p"].map(p_text), p_holm=table["p_holm"].map(p_text))
    page.table(shown, headings, marked=marked, bounded=True)


def _gases(page: Page, found: Study) -> None:
    if found.occult is None:
        return
    page.section(
        "Occult hypoxaemia",
        f"{found.occult_definition}.",
        f"Each gas is paired with the median SpO2 within {PAIRING_S} s. It is left out as unsteady "
        f"if SpO2 in that time strays more than {STEADY_POINTS} points from the median, or dips "
        "below the limit for SaO2 or below the curve, since a true dip would then pass for the "
        "oximeter's error.",
    )
    page.table(found.occult, _OCCULT)
    if found.gas_pairs is not None:
        _gas_plot(page, found.gas_pairs.dropna(subset="spo2"))
    if found.occult_differences is not None and len(found.occult_differences):
        page.text(f"Differences in that rate are in points, and are not adjusted. {_HOLM}")
        _differences(page, found.occult_differences)
    if found.gas_counts is not None:
        counts = found.gas_counts[found.gas_counts["gases"] > 0]
        page.text(f"The table of blood gases has {counts['gases'].sum()} row(s).")
        page.table(counts, {"outcome": "What became of them", "gases": "Blood gases"})


def _gas_plot(page: Page, pairs: pd.DataFrame) -> None:
    if pairs.empty:
        return
    kinds = [pairs["outcome"] == UNSTEADY, pairs["bound"] == "below", pairs["bound"] == "above"]
    pairs = pairs.assign(
        marker=np.select(kinds, ["x", "inverted_triangle", "triangle"], "circle"),
        group=pairs["group"].astype(object),
    )
    told = {"group": "Group"} if pairs["group"].notna().any() else {}
    told |= {"time_s": "Time (s)", "sao2": "SaO2 (%)", "spo2": "SpO2 (%)", "outcome": "Outcome"}
    points = Points(pairs, [("sao2", "spo2")], told)
    plot = points.plot(
        "sao2", "spo2", x_axis_label="SaO2 (%)", y_axis_label="SpO2 (%)", max_width=600
    )
    add_equality(plot)
    page.text(
        "Each paired gas. SpO2 reads too high above the dotted line. A cross was left out as "
        "unsteady, and a triangle is beyond the curve."
    )
    points.add_to(page, "SpO2 against SaO2, for each paired blood gas")


def _distributions(page: Page, found: Study) -> None:
    table, marks = found.recordings, marks_of(found.recordings)
    groups = pd.Series("all", table.index) if found.groups is None else found.groups.astype(object)
    labels = list(found.means["group"].unique()[1:]) or ["all"]
    lane = groups.map({label: number for number, label in enumerate(labels)}).to_numpy(float)
    rows = table[["subject", "recording", *_PLOTTED]].assign(
        group=groups,
        lane=lane + np.random.default_rng(0).uniform(-0.25, 0.25, len(table)),
        **{
            f"{name}_marker": pd.Series(marks[name], table.index).map(_MARKERS) for name in _PLOTTED
        },
    )
    told = ({} if found.groups is None else {"group": "Group"}) | _PLOTTED
    inexact = [
        "; ".join(
            f"{title} {mark}" for title, mark in zip(_PLOTTED.values(), own, strict=True) if mark
        )
        for own in zip(*(marks[name] for name in _PLOTTED), strict=True)
    ]
    if any(inexact):
        rows["inexact"], told["inexact"] = [text or "no" for text in inexact], "Inexact"
    points = Points(rows, [(name, "lane") for name in _PLOTTED], told)
    for name, title in _PLOTTED.items():
        plot = points.plot(
            name, "lane", f"{name}_marker", x_axis_label=title, height=110 + 50 * len(labels),
            y_range=(len(labels) - 0.5, -0.5),
        )  # fmt: skip
        plot.yaxis.ticker = list(range(len(labels)))
        plot.yaxis.major_label_overrides = {
            number: label if len(label) <= 16 else f"{label[:15]}…"
            for number, label in enumerate(labels)
        }
        plot.ygrid.visible = False
    points.add_to(page, "Each recording's mean SpO2, time below 90 and ODI4, by group")
