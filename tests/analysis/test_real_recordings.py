"""Floors on the public recordings. `benchmarks/real.py` gives the figures, beside NeuroKit2's."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import wfdb
from support import data

import oxbatch
from oxbatch import methods

pytestmark = pytest.mark.usefixtures("public")


def test_smartcare_from_csv_to_csv(cli, tmp_path):
    archive, results, table = (tmp_path / name for name in ("ward.zarr", "results", "trend.csv"))
    assert (
        cli(
            "ingest",
            data.SMARTCARE,
            "--into",
            archive,
            "--channel",
            "660=RED_ADC",
            "--channel",
            "940=IR_ADC",
        )[0]
        == 0
    )
    assert (
        cli("run", archive, "--out", results, "--methods", "all", "--no-prefect", "--workers", 0)[0]
        == 0
    )
    assert cli("export", results, "--table", "trend", "--to", table)[0] == 0
    trend, device = pd.read_csv(table), data.smartcare()[1]
    assert abs(trend["spo2"].median() - device["SPO2_PCT"].median()) <= 3
    assert abs(trend["pulse_rate"].median() - device["PULSE_BPM"].median()) <= 2
    assert (trend["spo2"] - device["SPO2_PCT"]).std() <= 1 and trend["spo2"].notna().mean() >= 0.9
    assert (trend["flags"][device["SPO2_PCT"].isna()] & oxbatch.Flag.GAP.value).all() and device[
        "SPO2_PCT"
    ].isna().any()


@cache
def bidmc():
    return [(oxbatch.analyze(pleth, 125), ecg, breaths) for pleth, ecg, breaths in data.bidmc()]


def test_bidmc_breathing():
    errors, kept = [], []
    for trend, _, breaths in bidmc():
        centres, rate = data.agreed_breathing(breaths)
        error = np.abs(trend["respiration_rate"].to_numpy()[centres] - rate)
        errors.append(np.nanmean(error))
        kept += list(np.isfinite(error))
    assert np.mean(errors) <= 1.8 and np.median(errors) <= 0.6 and np.mean(kept) >= 0.9


def test_bidmc_beats():
    scores = [
        data.f1(trend["beat_time"].to_numpy(), methods.detect_qrs(ecg, 125))
        for trend, ecg, _ in bidmc()
    ]
    assert np.median(scores) >= 0.99


def test_qrs_on_mit_bih_100(public):
    record = str(public / "wfdb-samples/100")
    marks = wfdb.rdann(record, "atr")
    beats = marks.sample[np.array(marks.symbol) != "+"] / 360
    assert data.f1(methods.detect_qrs(wfdb.rdrecord(record).p_signal[:, 0], 360), beats, 0) >= 0.995


@pytest.mark.parametrize(("accelerometer", "limit", "kept"), [(False, 7.3, 0.84), (True, 1.7, 0.9)])
def test_pulse_while_running(accelerometer, limit, kept):
    errors = list(data.troika_errors(accelerometer))
    assert np.mean([np.nanmean(np.abs(error)) for error in errors]) <= limit
    assert np.isfinite(np.concatenate(errors)).mean() >= kept


def test_the_pulse_goes_on_through_a_false_asystole_alarm(public):
    pleth = wfdb.rdrecord(str(public / "wfdb-samples/a103l")).p_signal[:, 2]
    np.testing.assert_allclose(oxbatch.analyze(pleth, 250)["pulse_rate"][270:325], 127, atol=5)


def test_a_probe_off_the_ear_gives_nothing(public):
    light = np.loadtxt(
        public / "oxiwear-hypoxia/proto2/20201012-165156-unattached.csv", delimiter=",", skiprows=1
    ).T
    for rows, wavelengths in ((light, (880, "ambient", 660)), (light[::2], (880, 660))):
        assert oxbatch.analyze(rows, 24.995, wavelengths_nm=wavelengths)["spo2"].isnull().all()


def test_calibrating_on_the_hypoxia_clips_and_finding_emotibits_lag(public, tmp_path):
    oxbatch.ingest(
        public / "oxiwear-hypoxia/proto1",
        tmp_path / "clips",
        channels={660: "LEDC2", 880: "LEDC1", "ambient": "LEDC3"},
    )
    oxbatch.run(tmp_path / "clips", tmp_path / "clip results")
    found = oxbatch.calibrate(tmp_path / "clip results", public / "oxiwear-hypoxia/reference.csv")
    assert (
        found.accuracy["arms"].value <= 3.2
        and found.kept >= 0.9
        and found.units == len(found.pairs)
    )

    oxbatch.ingest(public / "emotibit-spo2", tmp_path / "airway")
    oxbatch.run(tmp_path / "airway", tmp_path / "airway results")
    assert (
        4
        <= oxbatch.calibrate(tmp_path / "airway results", public / "emotibit-spo2/reference.csv")
        .lags["lag_s"]
        .item()
        <= 9
    )


@cache
def under_a_stride(still_s):
    return np.hstack(list(data.errors_under_wrist_motion(still_s=still_s)))


@pytest.mark.parametrize("still_s", [15, 0], ids=["after rest", "throughout"])
def test_a_stride_near_the_pulse_rate_is_no_desaturation(still_s):
    error, sd = under_a_stride(still_s)
    _, wrong, covered = data.verdict(error, sd)
    assert wrong <= 0.05 and covered >= 0.9
    assert abs(np.nanmean(error)) < 2 and np.mean(error < -8) < 0.03


@pytest.mark.parametrize("still_s", [15, 0], ids=["after rest", "throughout"])
def test_a_stride_near_the_pulse_rate_hides_little(still_s):
    assert np.isfinite(under_a_stride(still_s)[0]).mean() > 0.9
