"""`validate`, and the honesty of `calibrate`'s own errors."""

import html
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.paired import TONES, contrasts_of, line_covers, paired_study

import oxbatch
from oxbatch.calibration import accuracy, differential
from oxbatch.calibration.skin import groupings
from oxbatch.cohorts.intervals import Estimate
from oxbatch.simulator import Scenario, add_simulated, matching_curve

pytestmark = pytest.mark.filterwarnings("ignore::oxbatch.OxbatchWarning")
TRUE = matching_curve()
SUBJECTS = [f"s{n:02}" for n in range(24)]
COHORT = pd.DataFrame({"subject": SUBJECTS, "Monk tone": np.resize(TONES, 24)})


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def truth(archive, step=4):
    rows = pd.concat(
        archive.references(id).query("series == 'spo2'").assign(recording=id)[8:-8:step]
        for id in archive.ids()
    )
    return rows.reset_index(drop=True)[["recording", "time_s"]].assign(sao2=rows["value"].values)


def gases(archive, planted=0.0, seed=0):
    """Against these, each subject has a bias of their own, and Monk 8-10 more below 85 %."""
    rows, draw = truth(archive), np.random.default_rng(seed)
    who = rows["recording"].str[1:].astype(int).to_numpy()
    sao2 = rows["sao2"] + draw.normal(0, 0.7, 24)[who] + draw.normal(0, 0.7, len(rows))
    dark = COHORT["Monk tone"].to_numpy()[who] >= 8
    return rows.assign(sao2=(sao2 - planted * dark * (sao2 < 85)).clip(upper=100))


def verdicts(found):
    return found.standing["verdict"].tolist()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """24 subjects who fall from 99 to 73 % and recover, run with the sensor's own curve."""
    folder = tmp_path_factory.mktemp("validation")
    archive = oxbatch.Archive(folder / "archive", create=True)
    for n, subject in enumerate(SUBJECTS):
        scenario = Scenario(
            duration_s=120, spo2=99, swing=26, swing_period_s=120, pulse_rate=60 + n
        )
        add_simulated(archive, f"r{n:02}", scenario, seed=n, subject=subject)
    oxbatch.run(archive, folder / "results", calibration=TRUE)
    return archive, folder / "results"


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """Files of light with a monitor's SpO2 beside it, one on a named sensor, and numerics."""
    folder = tmp_path_factory.mktemp("logs")
    (folder / "in").mkdir()
    scenario = Scenario(duration_s=100, rate_hz=50, spo2=98, swing=20, swing_period_s=100)
    for seed, name in enumerate("abc"):
        red, infrared = oxbatch.simulator.simulate(scenario, seed=seed).signal
        time_s = np.arange(len(red)) / 50
        shown = np.round(98 - 10 * (1 - np.cos(2 * np.pi * time_s / 100)))
        shown = np.where((time_s % 1 == 0) & ((time_s < 60) | (time_s > 80)), shown, np.nan)
        table = pd.DataFrame({"time_s": time_s, "red": red, "ir": infrared, "spo2": shown})
        table.to_csv(folder / f"in/{name}.csv", index=False)
    numerics = pd.DataFrame({"time_s": np.arange(100), "spo2": 80 + np.arange(100) // 6})
    numerics.to_csv(folder / "in/monitor.csv", index=False)
    manifest = pd.DataFrame({"file": ["c.csv"], "sensor": ["clip"]})
    oxbatch.ingest(folder / "in", folder / "archive", manifest=manifest)
    oxbatch.run(folder / "archive", folder / "results")
    return folder / "results"


def test_a_bias_planted_in_dark_skin_below_85_is_flagged_and_its_absence_is_not(study):
    archive, results = study
    options = {"cohort": COHORT, "yardsticks": "fda-2025-draft"}
    biased, sound = (oxbatch.validate(results, gases(archive, size), **options) for size in (4, 0))
    flagged = biased.contrasts.query("flagged")
    assert set(zip(flagged["band"], flagged["group"], strict=True)) == {("70 to 85", "Monk 8-10")}
    low = biased.pairs.query("70 <= reference <= 85 and not 4 < `Monk tone` < 8").dropna(
        subset="spo2"
    )
    design = np.column_stack([low["Monk tone"] >= 8, low["reference"], np.ones(len(low))])
    assert flagged["bias"].iloc[0].value == pytest.approx(
        np.linalg.lstsq(design, low["spo2"] - low["reference"])[0][0]
    )
    assert "flagged" in str(biased) and "flagged" not in str(sound) and not sound.flagged
    assert verdicts(biased)[1] == "not met" and verdicts(sound)[:2] == ["met", "met"]
    assert verdicts(sound)[3:] == ["not met", "not met"] and "second-hand" in str(sound)


def test_the_rates_of_false_alarms_and_of_detection():
    false, found = (
        np.mean([contrasts_of(paired_study(n, 24, size))["flagged"].any() for n in range(count)])
        for size, count in ((0, 60), (3, 20))
    )
    assert false <= 0.075 and found >= 0.85


@pytest.mark.parametrize("subjects", [10, 40])
@pytest.mark.parametrize("skewed", [False, True])
def test_the_line_across_ita_covers(subjects, skewed):
    assert 0.92 <= np.mean([line_covers(n, subjects, skewed) for n in range(500)]) <= 0.985


def test_the_line_across_ita_is_least_squares_on_the_subjects_means():
    pairs = paired_study(1, planted=3, scale="ita")
    low = pairs.query("reference <= 85")
    slope = np.linalg.lstsq(low[["reference", "ita"]].assign(one=1), low["error"])[0][0]
    means = low.assign(error=low["error"] - slope * low["reference"]).groupby("subject").mean()
    line = contrasts_of(pairs).query("band == '70 to 85'")["bias"].iloc[-1]
    assert line.value == pytest.approx(-100 * stats.linregress(means["ita"], means["error"]).slope)


def test_every_reading_is_a_row_and_the_figures_are_those_of_the_rows(study, cli, tmp_path):
    archive, results = study
    odd = [("r00", 500, 90), ("gone", 5, 91), ("r01", 20, 0), ("r02", None, 88)]
    table = gases(archive).assign(time_s=lambda rows: rows["time_s"] + 3)
    table = pd.concat([table, pd.DataFrame(odd, columns=table.columns)])
    table.to_csv(tmp_path / "gases.csv", index=False)
    COHORT.assign(error=["=1+1", "<b>x"] * 12).to_csv(tmp_path / "cohort.csv", index=False)
    status, printed, said = cli(
        "validate", results, "--reference", tmp_path / "gases.csv", "--lag", 3, "--no-prefect",
        "--cohort", tmp_path / "cohort.csv", "--out", tmp_path / "v.html", "--tables", tmp_path,
    )  # fmt: skip
    pairs = pd.read_csv(tmp_path / "pairs.csv")
    assert status == 0 and sorted(pairs["reference"]) == pytest.approx(sorted(table["sao2"]))
    assert pairs["reason"][-4:].fillna("").tolist() == [
        "outside the recording", "no usable reference value", "", "not in the results",
    ]  # fmt: skip
    assert (pairs["spo2"].isna() == pairs["reason"].notna()).all()
    trend = pd.read_parquet(results / "trend")
    expected = pairs[:-4].merge(
        trend.assign(time_s=trend["time_s"] + 3), on=["recording", "time_s"]
    )
    np.testing.assert_allclose(pairs["spo2"][:-4], expected["spo2_y"])
    whole = trend.query("recording == 'r02'")["spo2"].median()
    assert pairs["spo2"].iloc[-2] == pytest.approx(whole)

    errors = (pairs["spo2"] - pairs["reference"]).dropna()
    figures = pd.read_csv(tmp_path / "accuracy.csv").set_index("figure")["points"]
    assert figures[:2].tolist() == pytest.approx([rms(errors), errors.mean()])
    assert figures["upper_limit"] == pytest.approx(errors.mean() + 1.96 * errors.std(), abs=0.05)
    bands = pd.read_csv(tmp_path / "bands.csv").set_index("band")
    assert bands["arms"]["80 to 90"] == pytest.approx(
        rms(errors[pairs["reference"].between(80, 90, "left")])
    )
    subjects = pd.read_csv(tmp_path / "subjects.csv").set_index("subject")
    assert subjects["bias"]["s05"] == pytest.approx(errors[pairs["subject"] == "s05"].mean())
    page = (tmp_path / "v.html").read_text("utf-8")
    assert f"Arms {rms(errors):.2f}" in printed and "'gone'" in said
    assert "'gone'" in html.unescape(page) and "<b>x" not in page and "&lt;b&gt;x" in page
    assert pairs["cohort_error"][0] == "'=1+1"


def test_readings_below_the_curve_are_counted_and_cannot_flatter(study, tmp_path):
    archive, _ = study
    short = replace(TRUE, ratio_range=(TRUE.ratio_range[0], float(TRUE.ratio_at(80))))
    oxbatch.run(archive, tmp_path, calibration=short)
    table = truth(archive)
    table.loc[table["sao2"] < 78, "sao2"] = 92  # So the device wrongly says "below 80".
    found = oxbatch.validate(tmp_path, table, cohort=COHORT, report=tmp_path / "page.html")
    pairs = found.pairs
    wrong = pairs["spo2"].isna() & (pairs["reference"] > 80)
    assert (pairs["reason"][pairs["reference"] == 92] == "below 80.0, the end of the curve").all()
    least = [*(pairs["spo2"] - pairs["reference"]).dropna(), *(80 - pairs["reference"][wrong])]
    assert found.accuracy["arms"].high < 1 and verdicts(found) == ["not met"]
    assert found.accuracy_with_bounds["arms"].value == pytest.approx(rms(least), abs=1e-3)
    for counts in (found.bands, found.groups):
        assert counts["beyond_range"].sum() == pairs["spo2"].isna().sum() > wrong.sum()

    rightly = oxbatch.validate(tmp_path, truth(archive))
    assert verdicts(rightly) == ["not shown"] and "no value at 70 to 80" in str(rightly)
    deep = truth(archive).query("sao2 < 76")
    assert oxbatch.validate(tmp_path, deep, cohort=COHORT, report=tmp_path / "none.html").kept == 0


def test_the_lag_is_tuned_only_when_asked_and_then_said_to_be(study):
    archive, results = study
    late = truth(archive, 2).assign(time_s=lambda rows: rows["time_s"] + 7)
    plain, tuned = (oxbatch.validate(results, late, lag_s=lag) for lag in (0, "find"))
    assert plain.lag_s == 0 and plain.accuracy["arms"].value > 3
    assert tuned.lag_s == 7 and tuned.accuracy["arms"].value < 0.5
    assert "tuned" in " ".join(tuned.notices) and verdicts(tuned) == ["not shown"]


def test_a_curve_knows_its_own_subjects_without_naming_them(study, tmp_path):
    archive, results = study
    table = truth(archive)
    early = table["recording"] < "r10"
    oxbatch.calibrate(results, table[early], lag_s=0, kind="rational", out=tmp_path / "c.json")
    assert "s00" not in (tmp_path / "c.json").read_text()
    oxbatch.run(archive, tmp_path / "frozen", calibration=tmp_path / "c.json")
    renamed = table.assign(subject="new " + table["recording"])
    again = table[~early].assign(subject=table["recording"].replace("r10", "s03"))
    for readings, evidence in ((renamed, "10 of these recordings"), (again, "such as 's03'")):
        with pytest.warns(oxbatch.OxbatchWarning, match=f"same subjects.*{evidence}"):
            assert verdicts(oxbatch.validate(tmp_path / "frozen", readings)) == ["not shown"]
    new = oxbatch.validate(tmp_path / "frozen", table[~early])
    assert new.notices == [] and verdicts(new) == ["met"]


def test_too_few_subjects_and_a_narrow_range_are_said_and_meet_nothing(study):
    archive, results = study
    table = gases(archive)
    for rows, words in (
        (table.query("recording < 'r06'"), "6 subjects are too few"),
        (table[truth(archive)["sao2"] > 92], "range of saturations is narrow"),
    ):
        found = oxbatch.validate(results, rows)
        assert words in " ".join(found.notices) and verdicts(found) == ["not shown"]
        fitted = oxbatch.calibrate(results, rows, lag_s=0, kind="linear")
        assert words in " ".join(fitted.notices)


def test_a_limit_is_judged_on_the_upper_confidence_limit(study, tmp_path):
    assert accuracy.against_limit(Estimate(2.76, 2.07, 3.68), 3).startswith("NOT SHOWN")
    assert accuracy.against_limit(Estimate(2.0), 3).startswith("NOT SHOWN")
    archive, results = study
    table = gases(archive)
    arms = oxbatch.validate(results, table).accuracy["arms"]
    limits = {
        arms.low: "not met",
        (arms.value + arms.high) / 2: "not shown",
        arms.high + 0.01: "met",
    }
    for limit, verdict in limits.items():
        (tmp_path / "own.toml").write_text(f"arms = {limit}\nsubjects = 24\nkept = 0.9")
        found = oxbatch.validate(results, table, yardsticks=tmp_path / "own.toml")
        assert verdicts(found) == [verdict, "met", "met"]
    light = COHORT.assign(**{"Monk tone": [2, 6] * 12})
    found = oxbatch.validate(results, table, cohort=light, yardsticks={"skin_bias_above_85": 9})
    assert verdicts(found) == ["not shown"] and "too few subjects in Monk 8-10" in str(found)


def test_skin_tones_are_read_as_people_write_them_and_no_covariate_is_passed_over():
    table = pd.DataFrame(
        {
            "MST": ["a", "D", "E", "g", "H", "J", "8-10", "4.4", "10", "K", None] * 2,
            "ITA (°)": [55, 31, 30, 0, -30, -31, -60, 10, 10, 10, 10] * 2,
            "hospital": list("abcdefghijklmnopqrstuv"),
            "vital": ["yes"] * 22,
        }
    )
    with pytest.warns(oxbatch.OxbatchWarning) as caught:
        monk, ita, vital = groupings(table, list(table))
    assert monk.groups.codes[:11].tolist() == [0, 0, 1, 1, 2, 2, 2, 0, 2, -1, -1]
    assert ita.groups.codes[:7].tolist() == [0, 0, 1, 1, 1, 2, 2] and not vital.is_skin
    said = " ".join(str(item.message) for item in caught)
    for words in ("'K'", "4 reading(s) have no MST", "hospital is not", "vital is not"):
        assert words in said


def test_a_cohort_joins_by_subjects_that_only_the_reference_names(logs):
    table = pd.DataFrame({"recording": ["a", "b"], "subject": ["P1", "P2"], "spo2": 88})
    cohort = pd.DataFrame({"subject": ["P2", "P1"], "tone": ["J", "B"]})
    found = oxbatch.validate(logs, table, cohort=cohort, monk="tone")
    assert found.subjects["skin"].tolist() == ["Monk 1-4", "Monk 8-10"]


def test_dated_gases_find_a_monitors_recording_through_the_cohort(tmp_path):
    stamps = pd.date_range("2026-01-01 22:00", periods=300, freq="2s")
    log = pd.DataFrame({"timestamp": stamps, "spo2": 80 + np.arange(300) // 20})
    log.to_csv(tmp_path / "bed.csv", index=False)
    oxbatch.ingest(tmp_path / "bed.csv", tmp_path / "archive")
    oxbatch.run(tmp_path / "archive", tmp_path / "results")
    table = pd.DataFrame({"subject": ["P1", "P9"], "timestamp": "2026-01-01 22:05", "sao2": 85})
    cohort = pd.DataFrame({"recording": ["bed"], "subject": ["P1"], "monk": ["J"]})
    found = oxbatch.validate(tmp_path / "results", table, cohort=cohort)
    np.testing.assert_array_equal(found.pairs["spo2"], [87, np.nan])
    assert found.pairs["monk"][0] == "J" and "nan" not in " ".join(found.notices)


def test_a_monitors_stored_series_is_judged_and_its_gaps_are_counted(logs):
    table = pd.DataFrame({"recording": "a", "time_s": [0, 25, 50.2, 70], "sao2": [97, 89, 80, 85]})
    found = oxbatch.validate(logs, table, series="spo2")
    np.testing.assert_array_equal(found.pairs["spo2"], [98, 88, 78, np.nan])
    assert found.accuracy["arms"].value == pytest.approx(np.sqrt(2))
    assert "monitor's own" in str(found) and "No value: 1 (no stored value)" in str(found)


def test_a_monitors_numerics_are_judged_and_never_pooled_with_light_unsaid(logs):
    table = pd.DataFrame({"recording": ["monitor"] * 2 + ["a"], "time_s": [8, 62, 50], "sao2": 80})
    both, alone = (oxbatch.validate(logs, table, source=source) for source in (None, "device"))
    assert "pooled" in " ".join(both.notices) and both.instruments["pairs"].tolist() == [2, 1]
    assert alone.pairs["spo2"].tolist() == [81, 90] and "pooled" not in " ".join(alone.notices)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag_s": float("nan")}, "number of seconds"),
        ({"yardsticks": "fda"}, "fda-2025-draft"),
        ({"yardsticks": {"armz": 3}}, "Did you mean 'arms'"),
        ({"arms_limit": -1}, "arms must be"),
        ({"series": "spo3"}, "Did you mean 'spo2'"),
        ({"source": "monitor"}, "light, device"),
        ({"monk": "tone"}, "--cohort"),
    ],
)
def test_unusable_options_are_refused(options, message, logs):
    with pytest.raises(oxbatch.InputError, match=message):
        oxbatch.validate(logs, pd.DataFrame({"recording": ["a"], "spo2": [90]}), **options)


def test_calibrate_takes_the_unnamed_sensor_as_it_advises(logs):
    with pytest.raises(oxbatch.InputError, match="--sensor") as refusal:
        oxbatch.calibrate(logs)
    for name in ("unnamed", str(refusal.value).split('"')[1]):
        found = oxbatch.calibrate(logs, sensor=name, lag_s=0, kind="lookup")
        assert set(found.pairs["recording"]) == {"a", "b"} and found.curve.sensor is None
    assert all(f"({knot:.7g}, " in str(found) for knot in found.curve.knots) and found.curve.knots


def test_calibrate_scores_the_devices_own_excursions(tmp_path):
    """The light dips by 10 points while the reference stays on its plateau."""
    archive, levels = oxbatch.Archive(tmp_path / "archive", create=True), (98, 90, 82) * 2
    for n, level in enumerate(levels):
        scenario = Scenario(
            duration_s=150 if n else 450, spo2=level, dip=10, dip_s=24, dip_period_s=150
        )
        add_simulated(archive, f"r{n}", scenario, seed=n, subject=f"s{n}")
    oxbatch.run(archive, tmp_path / "results", calibration=TRUE)
    trend = pd.read_parquet(tmp_path / "results/trend").dropna(subset="ratio")
    table = trend[["recording", "time_s"]].assign(
        sao2=np.take(levels, trend["recording"].str[1].astype(int))
    )
    found = oxbatch.calibrate(tmp_path / "results", table, lag_s=0, kind="rational")
    expected = rms(trend["spo2"] - table["sao2"])
    assert expected > 2 and len(found.pairs) == len(table)
    assert found.pairs.query("recording == 'r0'")["fitted"].sum() == 400
    assert found.accuracy["arms"].value == pytest.approx(expected, rel=0.1)


def test_calibrate_shows_in_its_band_a_bias_that_pooling_hides(study, tmp_path):
    archive, results = study
    table = gases(archive, planted=3)
    table = table[(table["sao2"] > 85) | (table.index % 5 == 0)]
    found = oxbatch.calibrate(
        results, table, cohort=COHORT, lag_s=0, kind="linear", report=tmp_path / "page.html"
    )
    assert not found.groups["over_limit"].any()
    flagged = found.contrasts.query("flagged").set_index(["band", "group", "against"])["bias"]
    assert flagged[differential.LOW, "Monk 8-10", "Monk 1-4"].value == pytest.approx(3, abs=0.8)
    assert "flagged at 70 to 85" in str(found)
