"""Studies of monitors' numerics and of light beyond the curve, against sums done by hand."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oxbatch
from oxbatch.simulator import Scenario, matching_curve, simulate

pytestmark = pytest.mark.filterwarnings("ignore::oxbatch.OxbatchWarning")

LOW_S = np.array([0, 3, 6, 9, 12, 15, 60, 66, 72, 78, 84, 90, 30])
"""Of each bed's 300 s, those at 85 %. The rest are at 94 %."""
BEDS = [f"bed{number:02}" for number in range(len(LOW_S))]
COHORT = pd.DataFrame(
    {
        "recording": BEDS,
        "subject": [f"p{number}" for number in range(len(BEDS))],
        "arm": ["NA"] * 6 + ["all"] * 6 + [None],
        "age": [50, 61, 42, 70, 55, 48, 52, 66, 45, 73, 58, np.nan, 60],
    }
)
LEVELS = {"deep": 70, "light1": 95, "light2": 93, "light3": 91}
OFFSETS = {"light1": 1, "light2": 2, "light3": 3}
"""How much lower the device reads than the truth."""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Thirteen beds of numerics, and four recordings of light under a curve that ends at 80 %."""
    folder, time_s = tmp_path_factory.mktemp("sources"), np.arange(300)
    stamps = pd.Timestamp("2026-03-01 22:00") + pd.to_timedelta(time_s, "s")
    for bed, low_s in zip(BEDS, LOW_S, strict=True):
        columns = {"time": stamps, "SpO2": np.where(time_s >= 300 - low_s, 85, 94)}
        pulse = {} if bed == "bed00" else {"Pulse": 70 + low_s % 7}
        pd.DataFrame(columns | pulse).to_csv(folder / f"{bed}.csv", index=False)
    oxbatch.ingest([folder / f"{bed}.csv" for bed in BEDS], into=folder / "archive")
    archive = oxbatch.Archive(folder / "archive")
    for seed, (name, level) in enumerate(LEVELS.items()):
        signal = simulate(Scenario(duration_s=80, rate_hz=50, spo2=level), seed=seed).signal
        shown = (np.arange(80.0), np.full(80, level - OFFSETS.get(name, 0.0)))
        archive.add(
            name, signal, rate_hz=50, wavelengths_nm=(660, 940),
            references={"spo2": shown} if name in OFFSETS else None,
        )  # fmt: skip
    curve = matching_curve()
    short = replace(curve, ratio_range=tuple(map(float, curve.ratio_at([100, 80]))))
    oxbatch.run(archive, folder / "results", calibration=short)
    oxbatch.run(archive, folder / "whole", calibration=curve)
    return folder / "results"


def said(found):
    return " ".join(found.notices["notice"])


def rows_of(page):
    rows = re.findall(r"<tr.*?</tr>", page.read_text("utf-8"))
    return [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in rows]


def test_groups_named_na_and_all_keep_their_rows_and_their_own_n(results, cli, tmp_path):
    COHORT.to_csv(tmp_path / "cohort.csv", index=False)
    status, _, messages = cli(
        "study", results, "--cohort", tmp_path / "cohort.csv", "--group-by", "arm", "--adjust-for",
        "age", "--tables", tmp_path, "--out", tmp_path / "s.html", "--no-prefect",
    )  # fmt: skip
    assert status == 0 and "1 recording(s) have no arm" in messages and "age in 1" in messages
    means, sizes, adjusted = (
        pd.read_csv(tmp_path / f"{name}.csv", keep_default_na=False, na_values="")
        for name in ("means", "group_sizes", "adjusted")
    )
    t90 = means[means["figure"] == "t90"]
    assert list(t90["group"]) == ["(all groups)", "NA", "all"] and set(t90["source"]) == {"device"}
    np.testing.assert_allclose(t90["mean"], [LOW_S.mean() / 3, 2.5, 25])
    assert list(t90["mean_too_few"]) == [True, True, False]
    assert sizes[["group", "subjects"]].to_numpy().tolist()[-1] == ["no group", 1]
    design = np.column_stack([np.ones(11), np.arange(11) >= 6, COHORT["age"][:11]])
    expected = np.linalg.lstsq(design, LOW_S[:11] / 3)[0][1]
    assert adjusted.set_index("figure")["difference"]["t90"] == pytest.approx(expected)
    rows = rows_of(tmp_path / "s.html")
    assert ["Figure", "(all groups)", "n", "NA", "n", "all", "n"] in rows
    n = {row[0].split()[0]: row[2::2] for row in reversed(rows)}
    assert (n["t90"], n["pulse_mean"]) == (["13", "6", "6"], ["12", "5", "6"])
    page = (tmp_path / "s.html").read_text("utf-8")
    assert "have no arm" in page and "own numerics" in page and "Too few subjects" in page


def test_light_and_devices_are_never_pooled_unsaid(results):
    with pytest.warns(oxbatch.OxbatchWarning, match="4 recording.* light and 13 are a device's"):
        pooled = oxbatch.study(results, figures=["t90"])
    assert "The figures pool them" in said(pooled)
    assert list(pooled.means["source"]) == ["light and device"]
    apart = oxbatch.study(results, figures=["t90"], group_by="source").means[1:]
    assert list(apart["source"]) == list(apart["group"]) == ["device", "light"]
    assert "pool" not in said(oxbatch.study(results, include="source == light"))


def test_time_below_the_curve_counts_in_figures_and_gases_and_is_said(results):
    gases = pd.DataFrame({"recording": ["deep", "light1"], "time_s": 40, "sao2": [70, 80]})
    found = oxbatch.study(results, include="source == light", blood_gas=gases, spo2_range=(75, 96))
    means = found.means.set_index("figure")
    assert means["mean"]["t90"].value == 25 and means["bounded"]["spo2_mean"] == 1
    assert means["mean"]["spo2_mean"].value == pytest.approx((80 + 95 + 93 + 91) / 4, abs=0.2)
    assert "known only to be below 80 %" in said(found)
    # "Below 80" is a pair, but is not known to lie between 75 and 96.
    assert found.occult[["paired", "beyond_curve", "in_range"]].to_numpy().tolist() == [[2, 1, 1]]


def test_a_comparison_counts_time_below_the_curve_and_may_be_negative(results):
    found = oxbatch.study(results, compare=results.with_name("whole"))
    table = found.comparison.set_index("figure")
    assert table["first"]["t90"] == table["second"]["t90"] == 25
    lower = table["difference"]["spo2_mean"]
    assert lower.value == pytest.approx(-10 / 4, abs=0.2) and lower.low < lower.value < lower.high
    # 70 is consistent with "below 80".
    assert table["difference"]["its root mean square"].value < 0.1
    assert "leaves out 13" in said(found) and "beyond the curve" in said(found)


def test_a_fall_in_a_figure_that_cannot_be_negative_keeps_its_interval(results, tmp_path):
    time_s = np.arange(300)
    for bed in BEDS:
        pd.DataFrame({"time_s": time_s, "SpO2": 94}).to_csv(tmp_path / f"{bed}.csv", index=False)
    oxbatch.ingest([tmp_path / f"{bed}.csv" for bed in BEDS[6:12]], into=tmp_path / "archive")
    oxbatch.run(tmp_path / "archive", tmp_path / "well")
    found = oxbatch.study(results, include="source == device", compare=tmp_path / "well")
    row = found.comparison.set_index("figure").loc["t90"]
    students = stats.ttest_1samp(-LOW_S[6:12] / 3, 0).confidence_interval()
    np.testing.assert_allclose(row["difference"], (-25, *students))
    assert row["subjects"] == 6 and "leaves out 7" in said(found)


def test_light_is_set_against_the_device_where_a_recording_has_both(results):
    store, errors = oxbatch.Results(results), []
    for name, offset in OFFSETS.items():
        errors += list(
            store.table("trend", recording=name)["spo2"].dropna() - LEVELS[name] + offset
        )
    row = oxbatch.study(results).agreement.iloc[0]
    assert (row["subjects"], row["pairs"], row["kept"]) == (3, len(errors), len(errors) / 240)
    assert row["bias"].value == pytest.approx(np.mean(errors), abs=1e-4)
    assert row["arms"].value == pytest.approx(np.sqrt(np.mean(np.square(errors))), abs=1e-4)
    assert oxbatch.study(results, include="source == device").agreement is None


def test_gases_join_by_the_cohorts_subjects_and_each_is_accounted_for(results):
    at = "2026-03-01 22:01:00"
    rows = [(f"p{number}", at, 86 if number >= 7 else 93) for number in range(12)]
    rows += [
        ("p1", at, 93), ("p12", at, 80), ("p2", "2026-03-01 22:05:20", 80), ("nobody", at, 80),
        ("p3", None, 80), ("p3", at, None), ("p4", "2026-03-01 22:02:00", 0),
    ]  # fmt: skip
    gases = pd.DataFrame(rows, columns=["subject", "time", "sao2"])
    found = oxbatch.study(
        results, cohort=COHORT, include="arm is not missing", group_by="arm", blood_gas=gases
    )
    assert list(found.gas_counts["gases"]) == [3, 1, 1, 1, 1, 0, 0, 0, 12]
    assert list(found.occult["occult"]) == [5, 0, 5] and list(found.occult["gases"]) == [13, 7, 6]
    none, most = (100 * np.array(stats.binomtest(k, 6).proportion_ci()) for k in (0, 5))
    apart = 500 / 6
    expected = (apart, apart - np.hypot(apart - most[0], none[1]), most[1])
    np.testing.assert_allclose(found.occult_differences["difference"][0], expected)


def test_a_study_with_nothing_to_say_still_writes_its_page(results, tmp_path):
    gases = pd.DataFrame({"recording": ["deep"], "time_s": 40, "sao2": [70]})
    cohort = pd.DataFrame({"recording": ["deep", "light1"], "arm": ["a", "b"], "none": np.nan})
    for group_by in ("arm", "none"):
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            found = oxbatch.study(
                results, cohort=cohort, group_by=group_by, blood_gas=gases, compare=results,
                report=tmp_path / "s.html", tables=tmp_path,
            )  # fmt: skip
        assert not re.search(r"\bnan\b", f"{found} {rows_of(tmp_path / 's.html')}")
        assert np.isnan(found.occult["percent"][0].value)


def test_tables_never_overwrite_an_input(results, tmp_path):
    COHORT.to_csv(tmp_path / "recordings.csv", index=False)
    with pytest.raises(oxbatch.InputError, match="overwritten"):
        oxbatch.study(results, cohort=tmp_path / "recordings.csv", tables=tmp_path)


@pytest.mark.parametrize("sao2_below", [88, 92])
def test_a_perfect_oximeter_hides_nothing_in_dips(sao2_below, tmp_path):
    time_s = np.arange(600)
    depth = np.where(time_s < 300, 9, 3) * np.clip(1 - abs(time_s % 100 - 50) / 10, 0, 1)
    spo2 = np.round(94 - depth)
    pd.DataFrame({"time_s": time_s, "SpO2": spo2}).to_csv(tmp_path / "bed.csv", index=False)
    oxbatch.ingest([tmp_path / "bed.csv"], into=tmp_path / "archive")
    oxbatch.run(tmp_path / "archive", tmp_path / "results")
    gases = pd.DataFrame({"recording": "bed", "time_s": time_s, "sao2": spo2})
    found = oxbatch.study(tmp_path / "results", blood_gas=gases, sao2_below=sao2_below)
    row = found.occult.iloc[0]
    assert row["occult"] == 0 and 100 < row["in_range"] == 600 - row["unsteady"]
    assert f"{row['unsteady']} of 600 paired" in said(found)


def test_a_bound_is_marked_in_its_cell_and_named_in_a_warning(results, tmp_path):
    cohort = pd.DataFrame({"recording": list(LEVELS), "arm": [*"aabb"], "age": [1, 3, 2, 7]})
    found = oxbatch.study(
        results, cohort=cohort, group_by="arm", adjust_for="age",
        compare=results.with_name("whole"),
        figures=["spo2_min", "odi3", "t90"], report=tmp_path / "s.html",
    )  # fmt: skip
    assert list(found.means["mean_bound"].fillna("")[:3]) == ["at most", "at most", ""]
    assert list(found.differences["difference_bound"].fillna(""))[::2] == ["at least", ""]
    assert list(found.adjusted["difference_bound"].fillna(""))[::2] == ["uncertain", ""]
    assert found.comparison.set_index("figure")["difference_bound"]["spo2_mean"] == "at least"
    assert "In 1 recording(s), spo2_min is only an upper bound" in said(found)
    cells = [cell for row in rows_of(tmp_path / "s.html") for cell in row]
    for words in (
        f"at most {found.means['mean'][0].numbers()}",
        f"at least {found.differences['difference'][0].numbers()}",
    ):
        assert words in str(found) and any(cell.startswith(words) for cell in cells)


def test_an_earlier_studys_tables_go_and_other_files_stay(results, tmp_path):
    for name in ("adjusted", "mine"):
        (tmp_path / f"{name}.csv").write_text("old")
    oxbatch.study(results, figures=["t90"], tables=tmp_path)
    assert not (tmp_path / "adjusted.csv").exists() and (tmp_path / "mine.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compare_column": "pulse_rate"}, "column of SpO2"),
        ({"compare_column": "spo2_sd"}, "column of SpO2"),
        ({"group_by": "source", "figures": "t90", "adjust_for": "t90"}, "for itself"),
    ],
)
def test_what_would_mean_nothing_is_refused(options, message, results):
    with pytest.raises(oxbatch.InputError, match=message):
        oxbatch.study(results, **options)
