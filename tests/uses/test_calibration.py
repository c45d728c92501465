import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.cohorts import desaturation_study
from support.data import arms

import oxbatch
from oxbatch.analysis.summaries.lag import find_lag
from oxbatch.calibration import fitting
from oxbatch.cohorts import intervals
from oxbatch.simulator import Scenario, matching_curve, simulate

TRUE = matching_curve()


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return desaturation_study(tmp_path_factory.mktemp("cohort"), 6, lambda _: 0)


def readings(archive, lag_s=0, noise=0.0):
    rows = pd.concat(
        [
            archive.references(id).query("series == 'spo2'").assign(recording=id)[::3]
            for id in archive.ids()
        ],
        ignore_index=True,
    )
    spo2 = rows["value"] + np.random.default_rng(0).normal(0, noise, len(rows))
    return pd.DataFrame(
        {
            "recording": rows["recording"],
            "time_s": rows["time_s"] + lag_s,
            "spo2": spo2.clip(upper=100),
        }
    )


def test_a_known_curve_is_recovered_despite_lag_noise_and_typing_errors_and_run_uses_it(
    cohort, cli, tmp_path
):
    archive, results = cohort
    table = readings(archive, lag_s=9, noise=0.4)
    table.loc[::40, "spo2"] -= 10
    table.to_csv(tmp_path / "readings.csv", sep=";", decimal=",", index=False)
    status, printed, _ = cli(
        "calibrate",
        results,
        "--reference",
        tmp_path / "readings.csv",
        "--out",
        tmp_path / "clip.json",
        "--no-prefect",
    )
    assert status == 0 and "left-out subjects (6)" in printed and (tmp_path / "clip.html").exists()
    stored = json.loads((tmp_path / "clip.json").read_text())
    assert stored["format_version"] == 1 and stored["provenance"]["median_lag_s"] == pytest.approx(
        9, abs=1
    )
    ratios = TRUE.ratio_at(np.arange(70, 100))
    np.testing.assert_allclose(
        oxbatch.Curve.load(tmp_path / "clip.json")(ratios), TRUE(ratios), atol=0.5
    )

    oxbatch.run(archive, tmp_path / "again", calibration=tmp_path / "clip.json")
    trend, before = (
        oxbatch.Results(folder).table("trend", recording="r00")
        for folder in (tmp_path / "again", results)
    )
    assert (
        arms(
            trend["spo2"] - archive.references("r00").query("series == 'spo2'")["value"].to_numpy()
        )[0]
        < 0.5
    )
    np.testing.assert_array_equal(trend["ratio"], before["ratio"])


def test_a_planted_group_bias_is_found_and_an_absent_one_is_not(tmp_path):
    _, results = desaturation_study(tmp_path, 12, lambda n: 0.1 * (n % 2) + 0.002 * n, seconds=120)
    table = pd.DataFrame(
        {
            "subject": [f"s{n:02}" for n in range(12)],
            "tone": ["a", "b"] * 6,
            "site": [1, 1, 2, 2, 2, 2, 1, 1, 1, 1, 2, 2],
        }
    )
    groups = oxbatch.calibrate(results, cohort=table, lag_s=0).groups.set_index("covariate")

    def reading_at_85(nuisance):
        red, infrared = np.log(
            simulate(
                Scenario(duration_s=20, spo2=85, nuisance=nuisance, breathing_depth=0), seed=0
            ).signal
        ).std(axis=1)
        return TRUE(red / infrared)

    assert groups["bias"]["tone"].value == pytest.approx(
        reading_at_85(0.112) - reading_at_85(0.01), abs=0.3
    )
    assert groups["excludes_zero"].to_dict() == {"tone": True, "site": False}


def test_four_wavelengths_beat_two_under_a_nuisance_absorber(tmp_path):
    archive, results = desaturation_study(
        tmp_path, 8, lambda n: 0.04 * n, (660, 730, 850, 940), seconds=120
    )
    two, four = (oxbatch.calibrate(results, composite=choice, lag_s=0) for choice in (False, None))
    low = [
        arms((found.pairs["predicted"] - found.pairs["value"])[found.pairs["value"] < 80])[0]
        for found in (two, four)
    ]
    assert four.curve.numerator and low[1] < low[0] / 2
    trend = oxbatch.analyze(
        archive.read("r07"),
        62.5,
        wavelengths_nm=(660, 730, 850, 940),
        calibration=four.curve,
        methods=("dst", "sct"),
    )
    truth = archive.references("r07").query("series == 'spo2'")["value"].to_numpy()
    for name in ("spo2", "spo2_dst", "spo2_sct"):
        assert arms(trend[name] - truth)[0] < 1 and trend[name].notnull().mean() > 0.95, name


@pytest.mark.parametrize("kind", ["linear", "quadratic", "rational", "lookup"])
def test_each_kind_recovers_its_own_form_through_outliers_and_falls_steadily(kind):
    draw = np.random.default_rng(1)
    ratio = draw.uniform(0.4, 1.4, 400)
    form = {
        "linear": lambda r: 108 - 27 * r,
        "quadratic": lambda r: 104 - 12 * r - 9 * r**2,
        "rational": TRUE.unbounded,
        "lookup": lambda r: 101 - 14 * r**2,
    }[kind]
    curve = fitting.fit(
        kind, ratio, form(ratio) + draw.normal(0, 0.3, 400) - 15 * (draw.random(400) < 0.08)
    )
    np.testing.assert_allclose(curve(ratio), form(ratio), atol=0.35)
    assert (np.diff(curve.unbounded(np.linspace(*curve.ratio_range, 99))) < 0).all() and np.isnan(
        curve([0.2, 1.6])
    ).all()
    np.testing.assert_allclose(curve.ratio_at(curve.unbounded(ratio)), ratio, atol=1e-3)


def test_a_lag_that_the_data_cannot_fix_is_said_so():
    draw, time = np.random.default_rng(2), np.arange(600.0)
    ramp = 0.5 + time / 1000 + draw.normal(0, 0.01, 600)
    assert "hardly changes" in find_lag(ramp, time, np.full(600, 97.0)).reason
    assert "any lag" in find_lag(ramp, time, 98 - time / 40).reason
    assert "does not follow" in find_lag(ramp, time, draw.normal(95, 2, 600)).reason
    assert "too few" in find_lag(ramp, time[:5], time[:5]).reason


def test_dated_readings_are_placed_by_the_recordings_start(tmp_path):
    from oxbatch.cohorts.cohort import read_readings
    from oxbatch.intake import ReadOptions

    summary = pd.DataFrame(
        {"recording": ["a"], "start": ["2026-10-25T01:30:00+02:00"], "duration_s": [8 * 3600]}
    )
    table = pd.DataFrame({"recording": ["a"], "timestamp": ["25.10.2026 03:30:00"], "SaO2": [91]})
    assert (
        read_readings(table, summary, ReadOptions(timezone="Europe/Berlin"))[0]["time_s"].item()
        == 3 * 3600
    )
    with pytest.raises(oxbatch.InputError, match="--timezone"):
        read_readings(table, summary, ReadOptions())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(spo2=t["spo2"] / 100), "percent"),
        (lambda t: t.assign(recording="other"), "none of its recordings"),
        (lambda t: t.drop(columns="spo2"), "spo2 or sao2"),
        (lambda t: t[:3], "5 are needed"),
        (lambda t: t.assign(spo2=169 - t["spo2"]), "swapped"),
        (lambda t: t.assign(spo2=["high", *t["spo2"][1:]]), "'high'"),
    ],
)
def test_unusable_references_are_refused(change, message, cohort):
    with pytest.raises(oxbatch.InputError, match=message):
        oxbatch.calibrate(cohort[1], change(readings(cohort[0])))


def test_95_percent_intervals_cover_the_truth_about_that_often():
    units, second, spread = (
        np.repeat(np.arange(16), 20),
        np.repeat(np.arange(16) % 2 == 1, 20),
        np.hypot(1.0, 1.5),
    )
    covered = []
    for seed in range(300):
        draw = np.random.default_rng(seed)
        errors = 0.5 + draw.normal(0, 1.0, 16)[units] + draw.normal(0, 1.5, 320)
        estimates = (
            (intervals.mean(errors, units), 0.5),
            (intervals.root_mean_square(errors, units), np.hypot(0.5, spread)),
            (intervals.limits_of_agreement(errors, units)[1], 0.5 + 1.96 * spread),
            (intervals.difference(errors + 2 * second, units, ~second, second), 2),
            (intervals.percentage(errors > 2.5, units), 100 * stats.norm.sf(2.0 / spread)),
        )
        covered.append([estimate.low <= truth <= estimate.high for estimate, truth in estimates])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.04)
