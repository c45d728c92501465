"""Stores that a release wrote must open, whole, in every later one. Never rewrite them.

Each folder of ``released`` holds an archive of simulated recordings, the curve and the results,
and beside them what they held in plain form: ``signals.npz``, ``trend.csv`` and ``rows.json``.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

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


def test_the_curve_opens(released):
    curve = oxbatch.Curve.load(released / "curve.json")
    assert curve(np.array([0.5, 1.0])) == pytest.approx([90.93, 73.91], abs=0.01)
