"""Binary files with several clocks, all the way into the archive."""

from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from support.binary_files import EPOCH_S, acq, edf, matlab_73, vital, xdf

import oxbatch

COUNTS = np.random.default_rng(6).integers(300, 2000, (20, 100))
WAVE = COUNTS.ravel() / 2 + 10
SECONDS = np.array([*range(12), *range(30, 38)])
WITH_GAP = np.insert(WAVE, 1200, np.full(1800, np.nan))
STAMPS = (SECONDS[:, None] + np.arange(100) / 100).ravel()
SPO2 = [(2.5, 97), (33.0, 91)]


@pytest.fixture
def readings(tmp_path):
    def read(recording):
        table = oxbatch.Archive(tmp_path / "archive").references(recording.id)
        return table[["time_s", "value"]].to_numpy()

    return read


def test_vital(take, readings):
    tracks = {
        "PLETH": (100, "<i2", list(zip(SECONDS, COUNTS, strict=True))),
        "PLETH_SPO2": (0, "<f4", SPO2),
    }
    _, recording, signal = take(vital(tracks), "bed.vital")
    assert (recording.rate_hz, recording.gaps) == (100, ((1200, 3000),))
    assert recording.start == "2026-03-15T07:30:00+09:00"
    assert_array_equal(signal[0], WITH_GAP)
    assert_array_equal(readings(recording), SPO2)


def test_vital_numerics_alone(take, readings):
    _, recording, _ = take(vital({"PLETH_SPO2": (0, "<f4", SPO2)}), "bed.vital")
    start_s = datetime.fromisoformat(recording.start).timestamp() - EPOCH_S
    assert_array_equal(readings(recording) + np.array([start_s, 0]), SPO2)


def test_xdf(take, readings):
    streams = {
        "Finger": (100, ["PPG"], 5000 + STAMPS, WAVE[:, None], 0),
        "Oximeter": (0, ["SpO2"], [102.5, 133.0], [[97], [91]], 4900),
    }
    _, recording, signal = take(xdf(streams), "bed.xdf")
    assert (recording.rate_hz, recording.start) == (100, "2026-03-14T22:30:00+01:00")
    assert_array_equal(signal[0], WITH_GAP)
    assert_allclose(readings(recording), SPO2, atol=1e-3)


def test_acqknowledge(take):
    _, recording, signal = take(acq({"PPG100C": (2, COUNTS.ravel())}, 200), "bed.acq")
    assert (recording.rate_hz, str(recording.channels[0])) == (100, "pleth")
    assert_array_equal(signal[0], WAVE)


def test_a_belt_in_millivolts_is_no_breathing_rate(take, readings):
    belt = np.tile(np.arange(-1950, -1900, 5), (20, 1))
    result, recording, _ = take(edf({"Pleth": COUNTS, "Resp": belt}), "bed.edf")
    assert not len(readings(recording)) and "Resp" in str(result)


def test_capnobase(take, readings, tmp_path):
    beats = np.arange(0.4, 19.9, 1.2)
    tree = {
        "signal": {"pleth": {"y": WAVE}, "ecg": {"y": -WAVE}, "co2": {"y": WAVE / 99}},
        "param": {"samplingrate": {"pleth": 100, "ecg": 100, "co2": 100}},
        "labels": {"pleth": {"peak": {"x": beats * 100}}},
        "reference": {"hr": {"pleth": {"x": beats, "y": 50 + beats}}},
        "SFresults": {"Fusion": {"x": beats, "y": 12 + beats}},
    }
    matlab_73(tmp_path / "0009_8min.mat", tree)
    _, recording, signal = take(tmp_path / "0009_8min.mat")
    assert (recording.rate_hz, list(map(str, recording.channels))) == (100, ["ecg", "pleth"])
    assert_array_equal(signal, [-WAVE, WAVE])
    assert_allclose(readings(recording), np.c_[beats, 50 + beats])


@pytest.mark.parametrize(
    "timing",
    [
        {"fs": 100, "fs_ecg": 200, "fs_spo2": 1},
        {"t": np.arange(2000) / 100, "t_ecg": np.arange(4000) / 200, "t_spo2": np.arange(20)},
        {"T": np.full(2000, 36.6), "time": np.arange(2000) / 100, "fs_ecg": 200, "fs_spo2": 1},
    ],
)
def test_arrays_with_clocks_of_their_own(timing, take, readings, tmp_path):
    ecg, spo2 = np.arange(4000.0), 80 + np.arange(20)
    savemat(tmp_path / "bed.mat", {"ppg": WAVE, "ecg": ecg, "spo2": spo2, **timing})
    _, recording, signal = take(tmp_path / "bed.mat")
    step = round(recording.rate_hz / 100)
    assert_allclose(signal[:, ::step], [ecg[::2], WAVE])
    assert_allclose(readings(recording), np.c_[np.arange(20), spo2])


def test_matlabs_day_numbers(take, tmp_path):
    savemat(tmp_path / "bed.mat", {"ppg": WAVE, "time": 740055.9375 + STAMPS / 86400})
    _, recording, signal = take(tmp_path / "bed.mat", time_unit="d")
    assert (recording.rate_hz, recording.start) == (100, "2026-03-14T22:30:00")
    assert_array_equal(signal[0], WITH_GAP)


def test_files_of_one_channel_each_keep_their_own_times(take, tmp_path):
    (tmp_path / "finger").mkdir()
    for name, scale in (("red", 1), ("ir", 2)):
        table = np.c_[STAMPS, WAVE * scale]
        np.savetxt(
            tmp_path / "finger" / f"{name}.csv", table, "%g", ",", header="time,value", comments=""
        )
    assert_array_equal(take(tmp_path / "finger")[2], [WITH_GAP, WITH_GAP * 2])


def test_files_of_one_channel_each_must_agree(take, tmp_path):
    (folder := tmp_path / "finger").mkdir()
    for name, onsets in (("red", SECONDS), ("ir", range(20))):
        (folder / f"{name}.edf").write_bytes(edf({name: COUNTS}, kind="EDF+D", onsets=onsets))
    with pytest.raises(oxbatch.InputError, match=r"red\.edf has a gap"):
        take(folder)
    for name, counts in (("red", COUNTS), ("ir", COUNTS[:15])):
        (folder / f"{name}.edf").write_bytes(edf({name: counts}, records=4))
    with pytest.raises(oxbatch.InputError, match="differ in length"):
        take(folder)
    (folder / "ir.edf").write_bytes(edf({"ir": COUNTS[:, ::2]}))
    result, recording, signal = take(folder)
    assert_allclose(signal[0, ::2], signal[1, ::2])
    assert recording.start == "2026-03-14T22:30:00" and "red.edf: The header counts 4" in str(
        result
    )


def test_stamps_beside_a_stated_rate_keep_their_gap_and_must_agree_with_it(take, tmp_path):
    savemat(tmp_path / "bed.mat", {"ppg": WAVE, "time": STAMPS, "fs": 100})
    assert_array_equal(take(tmp_path / "bed.mat")[2][0], WITH_GAP)
    savemat(tmp_path / "bed.mat", {"ppg": WAVE, "time": STAMPS, "fs": 250})
    with pytest.raises(oxbatch.InputError, match="250"):
        take(tmp_path / "bed.mat")
