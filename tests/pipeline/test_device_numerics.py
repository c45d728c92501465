"""A monitor's own readings give a trend, events and a summary, marked as the device's."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import oxbatch
from oxbatch.analysis.summaries.device import Held, choose
from oxbatch.results import plan
from oxbatch.simulator import Scenario, matching_curve, simulate

SHORT_PARTS = oxbatch.Settings(block_s=60)
"""Each part holds 240 s."""


def dips(time_s):
    """Of 8 points, one a minute."""
    return np.round(96 - 8 * np.clip(1 - np.abs(time_s % 60 - 30) / 15, 0, 1))


def ingested(folder, **tables):
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    oxbatch.ingest([folder / f"{name}.csv" for name in tables], into=folder / "archive")
    return oxbatch.Archive(folder / "archive")


def ran(archive, folder, **options):
    assert not oxbatch.run(archive, folder / "results", **options).failures
    results = oxbatch.Results(folder / "results")
    return results, results.table("summary").set_index("recording")


def page_of(results, recording, folder):
    oxbatch.report(results, recording, out=folder / "page.html")
    return (folder / "page.html").read_text("utf-8")


def test_numerics_alone(tmp_path):
    time_s = np.arange(1200)
    spo2 = np.where((time_s >= 600) & (time_s < 660), np.nan, dips(time_s))
    spo2[time_s % 60 == 22] = np.nan
    columns = {"time_s": time_s, "SpO2": spo2, "HR": 90, "Pulse": 70, "Resp": 15, "PI": 2.5}
    results, summary = ran(ingested(tmp_path, bed=columns), tmp_path, methods="ratio")
    row, trend = summary.loc["bed"], results.table("trend")
    np.testing.assert_array_equal(trend["spo2"], spo2)
    assert (trend["flags"] == np.isnan(spo2) * oxbatch.Flag.GAP).all()
    assert (row["spo2_mean"], row["t90_s"]) == (np.nanmean(spo2), (spo2 < 90).sum())
    assert (row["desaturations"], row["odi_s"], row["odi4"]) == (19, 1140, 60)
    assert (row["pulse_mean"], row["respiration_mean"], row["perfusion_median"]) == (70, 15, 2.5)
    assert np.isnan(row["pulse_pauses"]) and np.isnan(row["breathing_pauses"])
    for table in ("trend", "events", "summary"):
        stored = pd.read_parquet(tmp_path / "results" / table)
        assert set(stored["source"]) == set(stored["calibration"]) == {"device"}
    page = page_of(results, "bed", tmp_path)
    assert "own readings" in page and "uncalibrated" not in page and "Pulse stack" not in page


def test_slow_readings_are_held_for_their_interval_and_give_an_odi_only_if_they_could(tmp_path):
    times = {f"every{step}": np.delete(np.arange(0, 1200, step), [5, 6]) for step in (4, 12, 60)}
    tables = {name: {"time_s": time_s, "SpO2": dips(time_s)} for name, time_s in times.items()}
    _, summary = ran(ingested(tmp_path, **tables), tmp_path)
    for name, time_s in times.items():
        row, step = summary.loc[name], time_s[1]
        assert (row["duration_s"], row["valid_s"]) == (1200, 1200 - 2 * step)
        assert row["spo2_mean"] == pytest.approx(dips(time_s).mean())
        assert row["odi4"] == 60 if step == 4 else np.isnan(row["odi4"]) and row["odi_s"] == 0


@pytest.mark.parametrize("step_s", [1, 1.024, 2, 2.5, 30])
def test_jitter_leaves_no_holes_and_a_lost_reading_does(step_s):
    time_s = step_s * (np.arange(500) + np.random.default_rng(0).uniform(0.1, 0.3, 500))
    seconds = np.arange(int(time_s[0]), int(time_s[-1]))
    assert np.isfinite(Held.of("spo2", time_s, time_s).at(seconds)[0]).all()
    fewer = np.delete(time_s, range(200, 210))
    lost = np.isnan(Held.of("spo2", fewer, fewer).at(seconds)[0]).sum()
    assert lost == pytest.approx(10 * step_s, abs=1 + 0.2 * step_s)


def test_spot_checks_do_not_stand_for_hours():
    held = Held.of("spo2", np.arange(3) * 14400.0, np.full(3, 95.0))
    assert np.isfinite(held.at(np.arange(50000))[0]).sum() == 3 * 900


@pytest.mark.parametrize(
    ("counts", "chosen"),
    [
        ({"sao2": 100, "spo2_10": 100, "spo2_2": 60}, "spo2_2"),
        ({"spo2": 40, "spo2_1": 100}, "spo2_1"),
        ({"sao2": 100}, "sao2"),
        ({"sao2": 5}, None),
    ],
)
def test_which_series_is_taken(counts, chosen):
    held = choose("spo2", {name: (np.arange(n), np.full(n, 95)) for name, n in counts.items()})
    assert (held and held.name) == chosen


def test_a_growing_log_remakes_only_its_end_and_an_idle_run_reads_nothing(tmp_path, monkeypatch):
    time_s = np.arange(1300)
    whole = pd.DataFrame({"time_s": time_s, "SpO2": dips(time_s), "Pulse": 70})
    archive = ingested(tmp_path, bed=whole[:1000])
    results, _ = ran(archive, tmp_path, settings=SHORT_PARTS)
    before = results.parts("trend", "bed")
    whole.to_csv(tmp_path / "bed.csv", index=False)
    oxbatch.ingest(tmp_path / "bed.csv", into=tmp_path / "archive", replace=True)
    assert oxbatch.run(archive, tmp_path / "results", settings=SHORT_PARTS).computed_parts == 2
    assert results.parts("trend", "bed")[:4] == before[:4]
    np.testing.assert_array_equal(results.table("trend")["spo2"], whole["SpO2"])
    assert results.table("summary")["desaturations"].item() == 22

    with monkeypatch.context() as patch:
        patch.setattr(plan, "read_numerics", None)
        assert not oxbatch.run(archive, tmp_path / "results", settings=SHORT_PARTS).computed_parts
    finished = results.finished()
    for lost in finished:
        again = plan.plan(archive, SHORT_PARTS, [], finished - {lost})
        assert again.names == finished


def test_a_stray_time_fails_its_own_recording(tmp_path):
    archive = oxbatch.Archive(tmp_path / "archive", create=True)
    for name, last_s in (("sound", 2), ("stray", 1.7e9)):
        archive.add(name, np.zeros(50), rate_hz=50, references={"spo2": ([0, 1, last_s], [95] * 3)})
    failures = oxbatch.run(archive, tmp_path / "results").failures
    assert list(failures) == ["stray"] and "19676 days" in failures["stray"]


def test_a_pleth_takes_its_spo2_from_the_device_and_its_pulse_from_the_wave(tmp_path):
    pleth = -simulate(Scenario(duration_s=300, rate_hz=50), seed=1).signal[1]
    time_s, archive = np.arange(600), oxbatch.Archive(tmp_path / "archive", create=True)
    readings = {"spo2": (time_s, dips(time_s)), "pulse_rate": (time_s, np.full(600, 150))}
    archive.add("bed", pleth, rate_hz=50, references=readings)
    archive.add("gases", pleth, rate_hz=50, references={"sao2": ([10, 200], [85, 86])})
    results, summary = ran(archive, tmp_path, settings=SHORT_PARTS, shard_s=100)
    row = summary.loc["bed"]
    assert (row["source"], row["calibration"], row["device_series"]) == ("device", "device", "spo2")
    assert (row["spo2_mean"], row["odi4"], row["coverage"]) == (dips(time_s).mean(), 60, 1)
    assert row["pulse_median"] == pytest.approx(72, abs=4) and pd.isna(row["main_fault"])
    assert row["pulse_coverage"] == pytest.approx(0.5, abs=0.02)
    assert summary.loc["gases", "source"] == "light" and summary.loc["gases", "valid_s"] == 0
    assert "Pulse stack" in page_of(results, "bed", tmp_path)


def test_light_is_compared_with_its_device_and_the_page_says_what_is_a_bound(tmp_path, cli):
    changes = ((200, 210, 75), (260, 270, 96))
    made = simulate(Scenario(duration_s=420, rate_hz=50, dip=6, spo2_changes=changes), seed=2)
    wide = matching_curve()
    truth = oxbatch.analyze(made.signal, 50, wavelengths_nm=(660, 940), calibration=wide)["spo2"]
    archive, late = oxbatch.Archive(tmp_path / "archive", create=True), np.arange(420) + 12
    readings = {"spo2": (late, truth.to_numpy() - 2)}
    archive.add("bed", made.signal, rate_hz=50, wavelengths_nm=(660, 940), references=readings)
    curve = replace(wide, ratio_range=(wide.ratio_range[0], float(wide.ratio_at(85))))
    results, summary = ran(archive, tmp_path, calibration=curve)
    row = summary.loc["bed"]
    assert (row["source"], row["device_lag_s"], row["device_readings"]) == ("light", 12, 420)
    assert (row["device_bias"], row["device_arms"]) == pytest.approx((2, 2), abs=1e-3)
    assert (row["device_pairs"], row["below_range_s"]) == ((truth >= 85).sum(), (truth < 85).sum())
    assert row["bounds"].startswith("at most: spo2_mean, spo2_min; at least: desaturations")
    page = page_of(results, "bed", tmp_path)
    assert all(text in page for text in ("Against the device", "was below 85.0 %", "at most"))
    assert row["bounds"] in cli("info", tmp_path / "results")[1]


def test_version_1_results_are_from_light(tmp_path):
    released = Path(__file__).parents[1] / "project/released/format-1"
    results = oxbatch.Results(shutil.copytree(released, tmp_path / "copy") / "results")
    for table in ("trend", "summary"):
        whole = results.table(table)
        assert set(whole["source"]) == {"light"}
        for columns in (["source"], ["source", "recording"], ["spo2_mean"] * (table == "summary")):
            assert results.table(table, columns).equals(whole[columns or whole.columns])
    assert "Figures" in page_of(results, "three", tmp_path)


def test_settings_in_a_dict_are_refused_with_the_remedy(tmp_path):
    archive = oxbatch.Archive(tmp_path / "archive", create=True)
    with pytest.raises(oxbatch.OxbatchError, match=r"Settings\.from_dict"):
        oxbatch.run(archive, tmp_path / "results", settings={"block_s": 60})


def edf_saturation(path):
    """By the format's own layout, with no reader of the product's."""
    content = path.read_bytes()
    count, header = int(content[252:256]), int(content[184:192])

    def field(offset, width):
        first = 256 + offset * count
        return [content[first + n * width :][:width].decode().strip() for n in range(count)]

    own, sizes = field(0, 16).index("SaO2"), np.array(field(216, 8), int)
    low, high, least, most = (float(field(offset, 8)[own]) for offset in (104, 112, 120, 128))
    records = np.frombuffer(content[header:], "<i2").reshape(-1, sizes.sum())
    digital = records[:, sizes[:own].sum() :][:, : sizes[own]].ravel().astype(float)
    return pd.Series(low + (digital - least) * (high - low) / (most - least))


def test_public_numerics_equal_pandas_through_run_and_study(public, tmp_path):
    tables = sorted(public.glob("bidmc/bidmc_csv/*_Numerics.csv"))
    edfs = [
        public / "edf/stagpoint" / name for name in ("PulseOximetry1.EDF", "Discontinuous2.edf")
    ]
    read = {path.stem: pd.read_csv(path)[" SpO2"].astype(float) for path in tables}
    read |= {path.stem: edf_saturation(path) for path in edfs}
    read = {name: values[values > 1.5] for name, values in read.items()}
    expected = pd.DataFrame(
        {name: {"spo2_mean": v.mean(), "t90": 100 * (v < 90).mean()} for name, v in read.items()}
    ).T
    oxbatch.ingest([*tables, *edfs], into=tmp_path / "archive")
    results, summary = ran(tmp_path / "archive", tmp_path)
    assert set(summary["source"]) == {"device"} and (expected["t90"] > 0).any()
    studied = oxbatch.study(results).recordings.set_index("recording")
    for found in (summary, studied):
        np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected, atol=1e-4)
