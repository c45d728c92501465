"""Compare two sets of SpO2 on the same recordings: two methods, or two calibrations."""

import numpy as np
import pandas as pd

from oxbatch.analysis.settings import EventSettings
from oxbatch.analysis.summaries.device import LIGHT
from oxbatch.analysis.summaries.summary import bounds, counted_spo2, oxygen_of
from oxbatch.cohorts import intervals
from oxbatch.errors import caution, require
from oxbatch.results import Results

from .bounds import mark_of_difference, mark_of_mean
from .groups import by_subject, numbered_subjects, range_of
from .trends import oxygen_trend

_FIGURES = ("coverage", "spo2_mean", "t90", "odi3", "odi4", "desaturation_area")


def compare_results(
    recordings: pd.DataFrame,
    first: tuple[Results, str],
    second: tuple[Results, str],
    settings: EventSettings,
) -> pd.DataFrame:
    """Each side is results and a column of their trend.

    Differences are the second less the first, in the recordings where both have the figure.
    """
    of_light = recordings["source"] == LIGHT
    if of_light.any() and not of_light.all():
        caution(
            f"The comparison leaves out {(~of_light).sum()} recording(s) of a device's own "
            "numerics, which no method or curve changes."
        )
        recordings = recordings[of_light]
    rows = []
    for recording, subject in zip(recordings["recording"], recordings["subject"], strict=True):
        a, b = (oxygen_trend(store, recording, column) for store, column in (first, second))
        if length := min(len(a), len(b)):
            about = {"recording": recording, "subject": subject, "cut": len(a) != len(b)}
            rows.append(about | _one_recording(a[:length], b[:length], settings))
    require(
        rows,
        f"{second[0].location} has none of the study's recordings. Run it on the same archive.",
    )
    table = pd.DataFrame(rows)
    _caution_of(table, len(recordings))
    sides = ["first", "second", "difference"]
    return pd.DataFrame(
        [_one_figure(table, name) for name in _FIGURES] + _by_second(table),
        columns=["figure", *sides, "subjects", *(f"{side}_bound" for side in sides)],
    )


def _could_be(trend: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each second's SpO2 could be."""
    counted = counted_spo2(trend)
    return (
        np.where(trend["spo2_below"].notna(), 0, counted),
        np.where(trend["spo2_above"].notna(), 100, counted),
    )


def _one_recording(a: pd.DataFrame, b: pd.DataFrame, settings: EventSettings) -> dict[str, object]:
    (a_least, a_most), (b_least, b_most) = _could_be(a), _could_be(b)
    apart = np.maximum(b_least - a_most, 0) + np.minimum(b_most - a_least, 0)
    apart = apart[np.isfinite(apart)]
    row = {"seconds": len(a), "both": len(apart), "sum": apart.sum(), "squares": apart @ apart}
    for side, trend in (("first", a), ("second", b)):
        figures = oxygen_of(trend, settings)[0]
        row |= {f"{side} {name}": figures[name] for name in _FIGURES}
        marks = bounds(figures)
        row |= {f"{side} {name} mark": marks.get(name, "") for name in _FIGURES}
        row[f"{side} beyond"] = figures["below_range_s"] + figures["above_range_s"]
    return row


def _caution_of(table: pd.DataFrame, recordings: int) -> None:
    if absent := recordings - len(table):
        caution(f"The comparison leaves out {absent} recording(s) that one side has no trend of.")
    if cut := table["cut"].sum():
        caution(
            f"{cut} recording(s) differ in length, and are compared as far as the shorter goes."
        )
    first, second = table["first beyond"].sum(), table["second beyond"].sum()
    if first or second:
        caution(
            f"In the comparison, {first:.0f} s of the first and {second:.0f} s of the second are "
            "known only to be beyond the curve. In the figures they count at the curve's end, and "
            "second by second as the least difference that they allow. A single method's column "
            "has no value there."
        )


def _one_figure(table: pd.DataFrame, name: str) -> tuple[object, ...]:
    sides = table[[f"first {name}", f"second {name}"]].dropna()
    units = numbered_subjects(table)[sides.index]
    first, second = (by_subject(sides[side].to_numpy(float), units)[0] for side in sides)
    count, both = len(first), np.concatenate([first, second])
    is_second = np.arange(2 * count) >= count
    apart = intervals.contrast(
        both, np.tile(np.arange(count), 2), ~is_second, is_second, range_of(name, both)
    )
    means = (side.mean() if count else np.nan for side in (first, second))
    marks = [table[f"{side} mark"][sides.index] for side in sides]
    marked = *map(mark_of_mean, marks), mark_of_difference(*marks)
    return name, *means, apart.estimate(), count, *marked


def _by_second(table: pd.DataFrame) -> list[tuple[object, ...]]:
    columns = (table[name].to_numpy() for name in ("sum", "squares", "both", "seconds"))
    sums = intervals.by_unit(numbered_subjects(table), *columns)
    totals, squares, both = sums[sums[:, 2] > 0, :3].T
    found = (
        ("SpO2, second by second", intervals.ratio(totals, both).estimate(), len(both)),
        ("its root mean square", intervals.root_from_sums(totals, squares, both), len(both)),
        (
            "share of seconds with both",
            intervals.ratio(sums[:, 2], sums[:, 3], (0, 1)).estimate(),
            len(sums),
        ),
    )
    return [(name, np.nan, np.nan, estimate, n, None, None, None) for name, estimate, n in found]
