"""Inexact figures, whole days and unlike lengths, on series whose truth is known."""

import numpy as np
import pandas as pd
import pytest

from oxbatch import OxbatchWarning
from oxbatch.analysis.settings import EventSettings
from oxbatch.analysis.summaries.summary import bounds, oxygen_of
from oxbatch.cohorts import intervals
from oxbatch.errors import noticed
from oxbatch.studies.bounds import caution_of_bounds, could_be, marks_of
from oxbatch.studies.inclusion import include, verdict
from oxbatch.studies.provenance import caution_of_lengths

pytestmark = pytest.mark.filterwarnings("ignore::oxbatch.OxbatchWarning")

TIME_S = np.arange(3600)
TRUTH = np.where(TIME_S < 2400, 97 - 6 * np.clip(1 - abs(TIME_S % 120 - 60) / 15, 0, 1), 70)


def figures(spo2, end=0):
    below = spo2 < end
    trend = {"spo2": np.where(below, np.nan, spo2), "spo2_below": np.where(below, end, np.nan)}
    return oxygen_of(trend, EventSettings())[0]


@pytest.fixture(scope="module")
def table():
    rows = [figures(TRUTH), figures(TRUTH, 80), figures(TRUTH, 91), figures(TRUTH * np.nan)]
    return pd.DataFrame(rows).assign(recording=list("abcd"), subject=None)


def test_the_truth_lies_within_every_mark(table):
    assert table["odi3"][1] > 1.3 * table["odi3"][0]
    assert bounds(table.iloc[1])["odi3"] == "uncertain"
    for figure, marks in marks_of(table).items():
        least, most = could_be(table, figure, marks)
        assert all(least[:3] <= table[figure][0]) and all(table[figure][0] <= most[:3]), figure


@pytest.mark.parametrize(
    ("rule", "answers"),
    {
        "t90 < 1": "nn??", "t90 < 50": "yyy?", "not t90 > 1": "nn??", "t90 == 0": "nn??",
        "t90_s > 1500": "nnn?", "spo2_min >= 65": "y???", "spo2_min < 80": "yy??",
        "spo2_min != 95": "yyy?", "odi3 > 5": "y???", "t90 is missing": "nnny",
    }.items(),
)  # fmt: skip
def test_a_bound_decides_only_what_it_can(rule, answers, table):
    found = verdict(table, rule)
    assert "".join("?" if met is pd.NA else "ny"[int(met)] for met in found) == answers


def test_undecided_bounds_are_counted_and_t90_is_named(table):
    with pytest.warns(OxbatchWarning, match="excludes 2 recording"):
        step = include(table, 0, ["spo2_min >= 65"])[1].iloc[-1]
    assert list(step[["excluded", "missing", "bounded"]]) == [3, 1, 2]
    with pytest.warns(OxbatchWarning, match=r"t90 is only a lower bound.*between 0\.0 and 33\.3"):
        caution_of_bounds(table[2:3], ["t90"])


@pytest.mark.parametrize(
    ("rule", "rows"),
    {
        "<= 2026-03-01": [0, 1, 2], "> 2026-03-01": [3], "== 2026-03-01": [1, 2],
        "!= 2026-03-01": [0, 3], "< 2026-03-01": [0], ">= 2026-03-01": [1, 2, 3],
        "== 2026-03": [1, 2, 3], "<= 2026-03-01 00:00": [0, 1],
    }.items(),
)  # fmt: skip
def test_a_bare_date_is_the_whole_day(rule, rows):
    starts = ["02-28T23:59", "03-01T00:00", "03-01T23:59:59", "03-02T00:00"]
    table = pd.DataFrame({"start": [f"2026-{start}+01:00" for start in starts]})
    assert list(np.flatnonzero(verdict(table, f"start {rule}"))) == rows


@pytest.mark.parametrize(("subjects", "warned"), [("aab", 0), ("abb", 1), ([None] * 3, 0)])
def test_unlike_lengths_within_a_subject_are_said(subjects, warned):
    seconds = dict.fromkeys(("duration_s", "valid_s"), (900, 1200, 20))
    with noticed() as notices:
        caution_of_lengths(pd.DataFrame({"recording": [*"xyz"], "subject": [*subjects], **seconds}))
    assert len(notices) == warned


def test_subjects_who_are_alike_are_not_called_too_few():
    assert str(intervals.mean(np.zeros(40), np.arange(40))) == "0.00 [no spread]"
    assert str(intervals.mean(np.zeros(2), np.arange(2))) == "0.00 [too few subjects]"
