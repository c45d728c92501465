"""Intervals, p-values and adjustment, against independent calculations and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from support import populations

from oxbatch import InputError, OxbatchWarning
from oxbatch.cohorts import intervals
from oxbatch.cohorts.cohort import as_groups
from oxbatch.reports.page import Page
from oxbatch.studies.adjustment import adjust
from oxbatch.studies.groups import compare_groups

HARDEST = [
    ("Mean", "log-normal, σ 1.5 (area)"),
    ("Mean", "40 % zeros (T90)"),
    ("Difference of groups", "log-normal, σ 1 (ODI)"),
    ("Paired difference", "80 % zeros (T88)"),
    ("Adjusted difference", "normal (pulse rate)"),
    ("Arms", "skewed, SD 1.4"),
    ("Upper limit of agreement", "normal, SD 2.5"),
    ("Percentage", "10 %, clustered"),
]


@pytest.mark.parametrize("subjects", [10, 40])
@pytest.mark.parametrize("case", HARDEST, ids=lambda case: case[0])
def test_an_interval_covers_or_says_that_the_subjects_are_too_few(case, subjects):
    covered, marked, misleads, width = populations.measure(populations.CASES[case], subjects, 400)
    assert misleads <= 8 and width < 2.5
    if "80 %" not in case[1]:
        assert covered >= 92
    if subjects == 40 and "ifference" not in case[0]:
        assert marked == 0


def test_a_symmetric_sample_gets_students_and_welchs_intervals():
    a, b = np.arange(7.0), 3 * np.arange(12.0) - 40
    found = intervals.mean(b, np.arange(12))
    np.testing.assert_allclose(found[1:], stats.ttest_1samp(b, 0).confidence_interval())
    second = np.arange(19) >= 7
    apart = intervals.contrast(np.append(a, b + 22), np.arange(19), ~second, second)
    welch = stats.ttest_ind(b + 22, a, equal_var=False)
    np.testing.assert_allclose(apart.estimate()[1:], welch.confidence_interval())
    assert apart.p_value() == pytest.approx(welch.pvalue)


def test_subjects_in_both_groups_get_the_paired_interval():
    a = np.arange(8.0) ** 2
    b, second = a + np.arange(8) - 2, np.arange(16) >= 8
    found = intervals.difference(np.append(a, b), np.tile(np.arange(8), 2), ~second, second)
    np.testing.assert_allclose(found[1:], stats.ttest_rel(b, a).confidence_interval(), atol=0.01)


@pytest.mark.parametrize("events", [0, 1, 7, 30])
def test_one_reading_a_subject_gets_the_exact_binomial_interval(events):
    exact = stats.binomtest(events, 30).proportion_ci()
    found = intervals.percentage(np.arange(30) < events, np.arange(30))
    np.testing.assert_allclose(found[1:], np.multiply(exact, 100))


def test_repeating_a_subjects_reading_adds_no_certainty():
    values, units = np.random.default_rng(0).normal(1, 2, 12), np.arange(12)
    for interval in (intervals.mean, intervals.root_mean_square):
        np.testing.assert_allclose(
            interval(values.repeat(50), units.repeat(50)), interval(values, units), rtol=1e-6
        )


def test_too_few_subjects_are_marked_in_text_and_on_the_page():
    skewed = np.exp(np.linspace(-2, 2, 20))
    sparse = np.append(np.zeros(36), [1, 2, 3, 4])
    samples = (skewed[::2], 70 + skewed[:4], sparse, np.zeros(40), skewed, 70 + skewed[::2])
    found = [intervals.mean(v, np.arange(len(v)), intervals.POSITIVE) for v in samples]
    assert [estimate.too_few for estimate in found] == [True] * 4 + [False] * 2
    assert "too few subjects" in str(found[0]) and np.isnan(found[3].high)
    for estimate in found:
        page = Page("")
        page.table(pd.DataFrame({"mean": [estimate]}), {"mean": "Mean"})
        assert ("Too few subjects" in page.html()) == estimate.too_few


@pytest.fixture(scope="module")
def confounded():
    """Only age lowers SpO2, and arm b is older. Only the arm raises the pulse, by 6."""
    draw = np.random.default_rng(3)
    unit = np.repeat(np.arange(60), draw.integers(1, 5, 60))
    second = unit % 2
    age = draw.normal(55, 10, 60)[unit] + 15 * second
    noise = draw.normal(0, 0.5, (2, 60))[:, unit] + draw.normal(0, 0.3, (2, len(unit)))
    return pd.DataFrame(
        {
            "recording": map(str, range(len(unit))),
            "subject": map(str, unit),
            "arm": np.array(["a", "b"])[second],
            "age": age,
            "site": draw.choice(["x", "y", "z"], len(unit)),
            "spo2_mean": 102 - 0.15 * age + noise[0],
            "pulse_mean": 70 + 6 * second + 4 * noise[1],
        }
    )


def test_a_confounded_effect_vanishes_when_adjusted_and_a_real_one_stays(confounded):
    figures = ["spo2_mean", "pulse_mean"]
    crude = compare_groups(confounded, confounded["arm"], figures)[1]
    adjusted = adjust(confounded, confounded["arm"], figures, ["age", "site"])
    assert crude["difference"][0].high < -1 and crude["p_holm"][0] < 0.001
    spo2, pulse = adjusted["difference"]
    assert -0.7 < spo2.low < 0 < spo2.high < 0.7 and adjusted["p"][0] > 0.05
    assert pulse.value == pytest.approx(6, abs=2) and adjusted["p_holm"][1] < 0.001


def test_the_adjusted_interval_is_that_of_refitting_without_each_subject(confounded):
    table = confounded.assign(w=1 / confounded.groupby("subject")["age"].transform("size"))

    def effect(rows):
        return (
            smf.wls("pulse_mean ~ arm + age + site", rows, weights=rows["w"])
            .fit()
            .params["arm[T.b]"]
        )

    whole = effect(table)
    without = np.array([effect(table[table["subject"] != s]) for s in table["subject"].unique()])
    error = np.sqrt(59 / 60 * np.sum((without - whole) ** 2))
    found = adjust(table, table["arm"], ["pulse_mean"], ["age", "site"])["difference"][0]
    assert found.value == pytest.approx(whole)
    shorter = min(found.high - whole, whole - found.low)
    assert stats.t.isf(0.025, 55) <= shorter / error < stats.t.isf(0.025, 15)


def test_missing_covariates_and_figures_are_counted(confounded):
    table = confounded.assign(
        age=confounded["age"].mask(confounded["subject"] == "0"),
        site=confounded["site"].mask(confounded["subject"] == "1", "alone"),
        spo2_mean=confounded["spo2_mean"].mask(confounded["subject"].isin(["1", "3"])),
        t90=confounded["age"].mask(confounded["arm"] == "b"),
        t88=np.nan,
    )
    figures, lacking = ["pulse_mean", "spo2_mean", "t90", "t88"], table["age"].isna().sum()
    with pytest.warns(OxbatchWarning, match=f"leave out {lacking} recording.*age in {lacking}"):
        found = adjust(table, table["arm"], figures, ["age", "site"])
    assert list(found["subjects"]) == [30, 28, 0, 0] and found["against_subjects"][0] == 29
    assert [list(np.isfinite(d)) for d in found["difference"]] == [[True] * 3] * 2 + [
        [False] * 3
    ] * 2


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("months", "collinear"), ("arm", "collinear"), ("same", "the same in every"),
        ("subject", "too many"), ("empty", "nothing to adjust"), ("agee", "Did you mean 'age'"),
    ],
)  # fmt: skip
def test_a_covariate_that_cannot_be_adjusted_for_is_refused(confounded, name, message):
    table = confounded.assign(months=12 * confounded["age"], same=1, empty=np.nan)
    with pytest.raises(InputError, match=message):
        adjust(table, table["arm"], ["spo2_mean"], ["age", name])


def test_holms_correction_covers_every_figure_and_pair(confounded):
    found = compare_groups(confounded, confounded["site"], ["spo2_mean", "pulse_mean"])[1]
    found = found.sort_values("p")
    expected = np.minimum(np.maximum.accumulate(found["p"] * np.arange(6, 0, -1)), 1)
    np.testing.assert_allclose(found["p_holm"], expected)
    assert list(found["p"] < 0.05) == [d.low > 0 or d.high < 0 for d in found["difference"]]


def test_distinct_values_stay_distinct_groups():
    assert as_groups(pd.Series([1_000_001, 1_000_002])).nunique() == 2
    mostly_top = as_groups(pd.Series([*range(7), *[10] * 20]))
    assert mostly_top.value_counts().to_dict() == {"above 6": 20, "6 or less": 7}
    assert list(as_groups(pd.Series([1, None], dtype="Int64")).isna()) == [False, True]
