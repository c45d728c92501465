import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oxbatch
from oxbatch.cohorts import intervals
from oxbatch.simulator import Scenario, add_simulated, matching_curve
from oxbatch.studies.groups import compare_groups

LEVELS = {
    "a1": 97,
    "a2": 95,
    "a3": 96,
    "a4": 94,
    "b1": 93,
    "b2": 89,
    "b3": 91,
    "b4": 87,
    "child": 99,
}
COHORT = pd.DataFrame({"subject": list(LEVELS), "arm": [*"aaaabbbb", "a"], "age": [50] * 8 + [9]})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    archive = oxbatch.Archive(folder / "archive", create=True)
    visits = [*LEVELS, "b4", "b4", "b4", "stranger"]
    for seed, subject in enumerate(visits):
        add_simulated(
            archive,
            f"{subject}-{seed}",
            Scenario(duration_s=80, spo2=LEVELS.get(subject, 90)),
            seed=seed,
            subject=subject,
        )
    add_simulated(
        archive, "a1-off", Scenario(duration_s=80, probe_off=((9, 80),)), seed=99, subject="a1"
    )
    oxbatch.run(archive, folder / "uncalibrated")
    oxbatch.run(archive, folder / "results", calibration=matching_curve(), methods="ratio")
    return folder / "results"


def included(results, **options):
    return oxbatch.study(
        results, cohort=COHORT, include=["age >= 18", "coverage>=0.7"], group_by="arm", **options
    )


def test_each_step_is_counted_and_a_subject_counts_once(results):
    found = included(results)
    assert found.inclusion[["recordings", "subjects", "excluded"]].to_numpy().tolist() == [
        [14, 10, 0],
        [13, 9, 1],
        [12, 8, 1],
        [11, 8, 1],
    ]
    difference = found.differences.set_index("figure")["difference"]["spo2_mean"]
    welch = stats.ttest_ind(
        [93, 89, 91, 87], [97, 95, 96, 94], equal_var=False
    ).confidence_interval()
    assert difference.value == pytest.approx(-5.5, abs=0.2)
    assert difference.high - difference.low == pytest.approx(welch.high - welch.low, rel=0.25)


def test_occult_hypoxaemia(results):
    gases = pd.DataFrame(
        {
            "recording": ["a2-1", "a4-3", "a4-3", "b1-4", "b2-5", "a1-0", "a2-1", "child-8"],
            "time_s": [40] * 6 + [900, 40],
            "sao2": [87, 88, 93, 85, 80, 80, 80, 80],
        }
    )
    occult = included(results, blood_gas=gases).occult.set_index("group")
    assert occult[["gases", "paired", "in_range", "occult"]].to_numpy().tolist() == [
        [7, 6, 4, 2],
        [5, 4, 3, 1],
        [2, 2, 1, 1],
    ]
    assert occult["percent"]["all"].value == 50


def test_two_calibrations_and_two_methods_are_compared(results):
    by_curve = included(results, compare=results.with_name("uncalibrated")).comparison.set_index(
        "figure"
    )["difference"]
    levels = np.array(list(LEVELS.values())[:-1])
    expected = np.minimum(110 - 25 * matching_curve().ratio_at(levels), 100) - levels
    assert by_curve["spo2_mean"].value == pytest.approx(expected.mean(), abs=0.15)
    by_method = included(results, compare_column="spo2_ratio").comparison.set_index("figure")[
        "difference"
    ]
    assert (
        0 < by_method["its root mean square"].value < 0.3
        and by_method["share of seconds with both"].value == 1
    )


def test_the_command_writes_its_page_and_tables(results, cli, tmp_path):
    COHORT.assign(arm=COHORT["arm"].replace("b", "=1+1")).to_csv(
        tmp_path / "cohort.csv", index=False
    )
    options = (
        "--cohort",
        tmp_path / "cohort.csv",
        "--group-by",
        "arm",
        "--include",
        "arm in a, =1+1",
        "--tables",
        tmp_path,
        "--out",
        tmp_path / "s.html",
    )
    status, printed, _ = cli("study", results, *options, "--no-prefect")
    assert status == 0 and "odi4" in printed and (tmp_path / "s.html").exists()
    means = pd.read_csv(tmp_path / "means.csv")
    assert set(means["group"]) == {"all", "a", "'=1+1"} and {
        "mean",
        "mean_low",
        "mean_high",
    } <= set(means)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"include": ["__import__('os').getcwd()"]}, "Cannot read the rule"),
        ({"include": ["coverge > 0.5"]}, "Did you mean 'coverage'"),
        ({"include": ["coverage > high"]}, "holds numbers"),
        ({"include": ["coverage > 2"]}, "No recording is left"),
        ({"group_by": "recording"}, "too many"),
        ({"cohort": pd.DataFrame({"subject": ["a1", "a1"], "age": [1, 2]})}, "rows that differ"),
        ({"cohort": pd.DataFrame({"subject": ["nobody"]})}, "none of its subjects"),
        ({"compare_column": "spo2_dst"}, "spo2_dst"),
    ],
)
def test_mistakes_are_named(options, message, results):
    with pytest.raises(oxbatch.InputError, match=message):
        oxbatch.study(results, **options)


def test_a_handful_of_subjects_gives_wide_intervals_but_not_absurd_ones():
    values = np.array([72.1, 72.2, 72.25, 118.0])
    found = intervals.mean(values, np.arange(4))
    students = 3.182 * values.std(ddof=1) / 2
    assert students < found.high - found.value < 2.01 * students
    means, _ = compare_groups(
        pd.DataFrame({"recording": list("abcd"), "subject": list("abcd"), "t90": [0, 0, 1, 100]}),
        None,
        ["t90"],
    )
    assert 0 <= means["mean"][0].low < 1 and 95 < means["mean"][0].high <= 100
    assert means["mean"][0].too_few
