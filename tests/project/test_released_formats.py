"""Stores that a release wrote must open, whole, in every later one. Never rewrite them.

Each folder of ``released`` holds an archive of simulated recordings, the curve and the results,
and beside them what they held in plain form: ``signals.npz``, ``trend.csv`` and ``rows.json``.
"""

import json
import pickle
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import analysis_cache
from support.stores import dying, traces

import oxbatch


@pytest.fixture(params=["format-1"])
def released(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / "released" / request.param, tmp_path / "copy")


def test_the_archive_opens(released):
    archive, signals = oxbatch.Archive(released / "archive"), np.load(released / "signals.npz")
    assert archive.verify() == []
    assert archive.ids() == sorted(signals)
    for name, signal in signals.items():
        np.testing.assert_array_equal(archive.read(name), signal)
        opened = xr.open_zarr(str(archive.group(name)), consolidated=False)
        np.testing.assert_array_equal(opened["signal"], signal)
    bed = archive["bed 7"]
    assert (bed.subject, bed.start, bed.gaps) == ("p7", "2026-03-01T23:00:00+01:00", ((500, 550),))
    assert bed.calibration == oxbatch.Curve.load(released / "curve.json")
    assert archive.references("bed 7")["value"].tolist() == [97, 96]


def test_the_results_open_and_can_be_brought_up_to_date(released):
    results, then = oxbatch.Results(released / "results"), pd.read_csv(released / "trend.csv")
    assert results.verify() == []
    for table, rows in json.loads((released / "rows.json").read_text()).items():
        assert len(results.table(table)) == rows
    np.testing.assert_allclose(results.table("trend")["spo2"], then["spo2"], atol=1e-4)
    assert not oxbatch.run(released / "archive", released / "results").failures
    assert results.table("trend")["time_s"].tolist() == then["time_s"].tolist()


def test_a_kill_during_the_migration_leaves_the_old_results_or_the_new(released, monkeypatch):
    analysis_cache.install(monkeypatch)
    then = oxbatch.Results(released / "results").table("trend")
    for moment in range(0, 99, 4):
        with dying(moment) as death:
            oxbatch.run(released / "archive", released / "results")
        now = oxbatch.Results(released / "results").table("trend")
        assert now[["recording", "time_s"]].equals(then[["recording", "time_s"]])
        assert (
            not pd.read_parquet(released / "results/trend")
            .duplicated(["recording", "time_s"])
            .any()
        )
        if not death.came:
            break
    assert oxbatch.Results(released / "results").verify() == []
    assert "spo2_sd" in now and not (released / "results/_done").exists()


def test_old_results_that_were_copied_over_older_are_refused_and_named(released):
    for folder in ("trend", "_done"):
        (file,) = (released / "results" / folder).glob("three*.00000.*")
        shutil.copy(file, file.with_name(file.name.replace("2d2b", "ffff")))
    results = oxbatch.Results(released / "results")
    assert any("another part's seconds" in problem for problem in results.verify())
    with pytest.raises(oxbatch.OxbatchError, match="both old and new rows"):
        results.table("trend")
    oxbatch.run(released / "archive", released / "results")
    assert results.verify() == []


def test_a_subject_can_be_erased_from_them(released):
    oxbatch.forget(released / "archive", subject="p7", results=released / "results")
    results = oxbatch.Results(released / "results")
    assert results.verify() == [] and set(results.table("trend")["recording"]) == {"three"}
    assert not traces(released / "results", "bed 7", "bed-7")


def test_the_curve_opens(released):
    curve = oxbatch.Curve.load(released / "curve.json")
    assert curve(np.array([0.5, 1.0])) == pytest.approx([90.93, 73.91], abs=0.01)


def test_modules_that_have_moved_import_and_unpickle_by_their_released_names():
    from oxbatch.curve import Curve
    from oxbatch.multiplexing import Multiplexing

    assert Curve is oxbatch.Curve and Multiplexing is oxbatch.Multiplexing
    curve = Curve("linear", (105, -25), (0.2, 2))
    released = pickle.dumps(curve, 0).replace(b"oxbatch.sensors.curve", b"oxbatch.curve")
    assert b"oxbatch.curve" in released and pickle.loads(released) == curve
    with pytest.raises(ModuleNotFoundError):
        import_module("oxbatch.curves")
