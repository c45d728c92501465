"""A run equals `analyze`, does only what is missing, and never mixes old rows with new."""

import io
import itertools
import json
from contextlib import nullcontext
from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import pytest
from support.data import arms
from support.patients import patient
from support.processes import warm_workers

import oxbatch
from oxbatch.analysis.settings import DstSettings, EventSettings
from oxbatch.archive.arrays import CHUNK
from oxbatch.cluster.options import Execution
from oxbatch.cluster.runner import Run
from oxbatch.simulator import Scenario, add_simulated, matching_curve, simulate
from oxbatch.system.progress import Progress

PAIR = {"wavelengths_nm": (660, 940)}


@pytest.mark.exact
def test_run_equals_analyze_for_recordings_that_share_a_batch(tmp_path):
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    for seed, seconds in enumerate((3, 47.3, 301, 12, 90)):
        light = patient(seed, seconds, rate_hz=99.7, venous=seed % 3, dip=5)[0]
        light[:, 900:1000] = np.nan
        archive.add(f"bed {seed}", light, rate_hz=99.7, **PAIR)
    oxbatch.run(archive, tmp_path / "r", methods="all", shard_s=1e6)
    results = oxbatch.Results(tmp_path / "r")
    for id in archive.ids():
        expected = oxbatch.analyze(archive.read(id), 99.7, methods="all", **PAIR)
        for table, prefix in (("trend", ""), ("beats", "beat_"), ("breaths", "breath_")):
            rows = results.table(table, recording=id).rename(columns={"time_s": "time"})
            for name in rows.columns.drop(["recording", "calibration", "source"], errors="ignore"):
                np.testing.assert_array_equal(
                    rows[name], expected[prefix + name], err_msg=f"{id} {name}"
                )


@pytest.mark.exact
@pytest.mark.parametrize(("workers", "shard_s"), [(0, 1), (0, 1e6), (2, 900)])
def test_workers_and_shard_size_change_no_value(ward, workers, shard_s):
    with warm_workers() if workers else nullcontext():
        report = ward.run(workers=workers, shard_s=shard_s)
    assert report.computed_parts == 24 and report.backends == ["numba"]
    ward.assert_undisturbed()


@pytest.mark.parametrize("turns", [0, 2, 99])
def test_a_small_run_begins_early_with_no_cluster_and_shares_its_packs(ward, monkeypatch, turns):
    monkeypatch.setattr("oxbatch.cluster.analysis_pool.AnalysisPool", None)
    monkeypatch.setattr("oxbatch.results.packing._SHARED_ROWS", 0)
    run = Run(ward.archive, ward.out, (), None, oxbatch.Settings(block_s=30), Execution())
    asked = itertools.count()
    with run.begin(Progress()) as underway:
        underway.work_until(lambda: next(asked) >= turns)
        assert len(ward.staged()) == turns or 2 < len(ward.staged()) < turns
        assert not (ward.out / "run.json").exists()
        assert underway.finish(Progress()).computed_parts == 24
    assert not oxbatch.Results(ward.out).verify()
    ward.assert_undisturbed()


@pytest.mark.parametrize(
    ("hours", "workers", "useful"), [(40, None, None), (50, None, 4), (1, 2, 1), (500, 0, None)]
)
def test_a_cluster_starts_if_it_is_asked_for_or_would_win_back_its_start(
    ward, monkeypatch, hours, workers, useful
):
    monkeypatch.setattr("oxbatch.cluster.runner.InProcess", lambda _: None)
    monkeypatch.setattr("oxbatch.cluster.analysis_pool.AnalysisPool", lambda *given: given[2])
    run = Run(ward.archive, ward.out, (), None, None, Execution(workers=workers))
    assert run.pool(None, [SimpleNamespace(cost_s=3600 * hours)], Progress()) == useful


def test_a_second_run_does_nothing_and_starts_neither_prefect_nor_dask(ward, cli, monkeypatch):
    ward.run()
    before = {path: path.stat().st_mtime_ns for path in ward.out.rglob("*.*") if path.is_file()}
    monkeypatch.setattr("oxbatch.cli.running.prefect_flows", None)
    monkeypatch.setattr("oxbatch.cli.orchestration.TemporaryServer", None)
    monkeypatch.setattr("oxbatch.cluster.analysis_pool.AnalysisPool", None)
    status, _, message = cli(*[word for word in ward.command if word != "--no-prefect"])
    assert status == 0 and "nothing to compute" in message and "uncalibrated" in message
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_the_tables_open_in_pandas_and_duckdb_and_the_run_is_described(original):
    results = original / "results"
    summary = pd.read_parquet(results / "summary")
    assert {"recording", "subject", "coverage", "spo2_mean", "t90", "odi3", "odi4"} <= set(summary)
    means = duckdb.execute(
        "select avg(spo2) from read_parquet(?) group by recording order by recording",
        [f"{results}/trend/*.parquet"],
    ).fetchall()
    np.testing.assert_allclose(np.ravel(means), summary["spo2_mean"], rtol=1e-6)
    assert list(pd.read_parquet(results / "qrs")) == ["recording", "time_s", "interval_s"]
    run = json.loads((results / "run.json").read_text())
    assert (run["state"], run["backends"], run["settings"]["block_s"], run["failures"]) == (
        "finished",
        ["numba"],
        30,
        {},
    )


def test_a_change_recomputes_what_it_affects_and_leaves_no_old_row(ward):
    ward.run()
    oxbatch.Archive(ward.archive).add("pleth only", -patient(seconds=40)[0][1], rate_hz=62.5)
    assert ward.run().computed_parts == 1
    assert ward.run(calibration=matching_curve()).computed_parts == 24
    trend = pd.read_parquet(ward.out / "trend").dropna(subset="spo2")
    assert (
        set(trend["calibration"]) == {"simulated sensor"}
        and not trend.duplicated(["recording", "time_s"]).any()
    )
    # The dips are 30 s long, so every one of them crosses a block's edge.
    events = pd.read_parquet(ward.out / "events").query(
        "recording == 'sim-0003' and kind == 'desaturation'"
    )
    assert len(events) == 12 and (events["start_s"] // 30 < events["end_s"] // 30).all()

    unread = oxbatch.Settings(
        block_s=30, dst=DstSettings(bins=5), events=EventSettings(shortest_desaturation_s=100)
    )
    assert ward.run(calibration=matching_curve(), settings=unread).computed_parts == 0
    assert pd.read_parquet(ward.out / "summary").set_index("recording")["odi3"]["sim-0003"] == 0
    assert ward.run(methods="ratio").computed_parts == 25 and "spo2_ratio" in pd.read_parquet(
        ward.out / "trend"
    )
    ward.run()
    ward.assert_undisturbed(without="pleth only")


def test_appending_recomputes_only_the_last_parts(tmp_path):
    light = simulate(Scenario(duration_s=2.2 * CHUNK / 250, rate_hz=250), seed=1).signal
    settings = oxbatch.Settings(block_s=60)
    grown, whole = (oxbatch.Archive(tmp_path / name, create=True) for name in ("grown", "whole"))
    whole.add("bed", light, rate_hz=250, **PAIR)
    grown.add("bed", light[:, :-9000], rate_hz=250, **PAIR)
    oxbatch.run(grown, tmp_path / "a", settings=settings)
    grown.append("bed", light[:, -9000:])
    assert oxbatch.run(grown, tmp_path / "a", settings=settings).computed_parts == 1
    assert oxbatch.run(whole, tmp_path / "b", settings=settings).computed_parts == 5
    for table in ("trend", "beats", "summary"):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(tmp_path / name / table) for name in "ab"), check_exact=True
        )


@pytest.mark.parametrize(
    ("wavelengths", "shared_dark"),
    [((660, 940), False), ((610, 630, 660, 700, 730, 800, 850, 940), True)],
)
def test_a_multiplexed_stream_with_room_light_runs_from_the_archive(
    wavelengths, shared_dark, tmp_path
):
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    add_simulated(
        archive,
        "raw",
        Scenario(duration_s=40, spo2=84),
        seed=1,
        multiplexing=oxbatch.Multiplexing(wavelengths, shared_dark=shared_dark),
    )
    oxbatch.run(archive, tmp_path / "r", methods="all", calibration=matching_curve())
    trend = pd.read_parquet(tmp_path / "r/trend")
    for name in trend.drop(columns=["spo2_sd", "spo2_below", "spo2_above"]).filter(like="spo2"):
        assert arms(trend[name] - 84)[0] <= 1 and trend[name].notna().mean() >= 0.95, name


def test_an_ecg_fills_the_qrs_table(tmp_path):
    time = np.arange(250 * 30) / 250
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    archive.add(
        "lead",
        np.exp(-0.5 * ((time % 0.8 - 0.4) / 0.012) ** 2),
        rate_hz=250,
        wavelengths_nm=["ecg"],
    )
    oxbatch.run(archive, tmp_path / "r", settings=oxbatch.Settings(block_s=20))
    np.testing.assert_allclose(
        pd.read_parquet(tmp_path / "r/qrs")["time_s"][:37], 0.4 + 0.8 * np.arange(37), atol=0.005
    )


def test_exports_equal_the_table_and_formulas_stay_text(cli, tmp_path):
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    for id, subject in (("=1+1", "@SUM(A1)"), ('a,"b"', "-2+3"), ("plain", "<script>")):
        archive.add(id, patient(seconds=9)[0], rate_hz=62.5, subject=subject, **PAIR)
    oxbatch.run(archive, tmp_path / "r")
    shown = pd.read_csv(
        io.StringIO(cli("export", tmp_path / "r", "--table", "summary", "--to", "-")[1])
    )
    assert set(zip(shown["recording"], shown["subject"], strict=True)) == {
        ("'=1+1", "'@SUM(A1)"),
        ('a,"b"', "'-2+3"),
        ("plain", "<script>"),
    }
    assert set(shown["calibration"]) == {"uncalibrated"}
    cli("export", tmp_path / "r", "--table", "trend", "--to", tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "t.parquet"), pd.read_parquet(tmp_path / "r/trend")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "{a}", "--out", "{new}", "--methods", "dts"), "Did you mean 'dst'"),
        (("run", "{new}", "--out", "{new}2"), "not an archive"),
        (("run", "{a}", "--out", "{a}/inside"), "inside the archive"),
        (("run", "{a}", "--out", "{a}/.."), "not an oxbatch results folder"),
        (("run", "{a}", "--out", "{r}"), "another archive"),
        (("run", "{a}", "--out", "{new}", "--workers", "-1"), "workers"),
        (("run", "{a}", "--out", "{new}", "--calibration", "{a}/zarr.json"), "oxbatch-calibration"),
        (("run", "s3://key:hunter2@bucket/a", "--out", "{new}"), "must not hold credentials"),
        (("export", "{r}", "--table", "trends", "--to", "-"), "Did you mean 'trend'"),
        (("export", "{r}", "--to", "{new}.xlsx"), ".csv, .parquet or .edf"),
        (("export", "{r}", "--to", "{r}/trend/all.parquet"), "double"),
        (("ingest", "{new}", "--into", "{new}2"), "no such file"),
        (("simulate", "{new}", "--duration", "long"), "not a duration"),
        (("simulate", "{new}", "--wavelengths", "660,2000"), "500 to 1000"),
        (("info", "{new}"), "neither"),
        (("report", "{r}"), "Name one"),
    ],
)
def test_mistakes_are_refused_with_nothing_changed(arguments, message, original, cli, tmp_path):
    oxbatch.Archive(tmp_path / "a", create=True)
    status, printed, said = cli(
        *(
            word.format(a=tmp_path / "a", new=tmp_path / "new", r=original / "results")
            for word in arguments
        )
    )
    assert (status, printed) == (2, "") and message in said and "hunter2" not in said
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_info_describes_both_stores(original, cli):
    assert "4 recording(s), 0.78 h" in cli("info", original / "archive")[1]
    assert "sim-0004" in (text := cli("info", original / "results")[1]) and "uncalibrated" in text
