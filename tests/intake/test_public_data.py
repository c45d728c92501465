"""Every public recording goes in and runs with the flags that its quirks need, or gets advice."""

import numpy as np
import pandas as pd
import pytest

import oxbatch

SOURCES = {
    # The path, its options, and how many recordings must then show a pulse and an SpO2.
    "bidmc/bidmc_csv/bidmc_01_Signals.csv.gz": ({}, 1, 0),
    "bidmc/bidmc_csv/bidmc_01_Numerics.csv": ({}, 0, 0),
    "edf": ({}, 0, 0),
    "emotibit-spo2": ({}, 1, 1),
    "esp32-ecg-red-ir": ({"rate_hz": 100, "channels": {"ecg": 1, 940: 2, 660: 3}}, 2, 2),
    "hb-ppg-4wl": ({"rate_hz": 200}, 2, 0),
    "icg": ({"rate_hz": 1000, "channels": {"ecg": 1, "impedance": 2}}, 0, 0),
    "oxiwear-hypoxia/proto2": (
        {"rate_hz": 24.995, "channels": {880: 1, "ambient": 2, 660: 3}},
        1,
        1,
    ),
    "serial-logs/be189": ({"time": "1", "channels": {"pleth": 2}}, 1, 0),
    "serial-logs/max30102-rpi": ({"rate_hz": 25}, 1, 1),
    "serial-logs/xmuse": ({"channels": {"pleth": "data_2"}}, 1, 0),
    "troika-spc2015/DATA_01_TYPE01.mat": (
        {"rate_hz": 125, "channels": {"ecg": 1, 515: [2, 3]}},
        1,
        0,
    ),
    "uw-phonecam-hypoxia/gt": ({}, 0, 0),
    "uw-phonecam-hypoxia/ppg-csv/Left/100001.csv": ({"rate_hz": 30}, 1, 0),
    "welltory/subject_02/PPG.csv": ({}, 1, 0),
    "wfdb-samples": ({}, 4, 0),
}
NUMERICS = {
    "bidmc/bidmc_csv/bidmc_01_Numerics.csv": 1,
    "edf": 2,
    "uw-phonecam-hypoxia/gt": 3,
    "wfdb-samples": 1,
}
"""How many recordings are a monitor's own readings."""


@pytest.mark.parametrize("source", SOURCES)
def test_it_ingests_and_runs(source, public, tmp_path):
    options, with_pulse, with_spo2 = SOURCES[source]
    if options:
        advice = oxbatch.ingest(public / source, tmp_path / "a", dry_run=True).failures.values()
        assert advice and all("--channel" in text or "--rate" in text for text in advice)
    assert not oxbatch.ingest(public / source, tmp_path / "a", **options).failures
    assert not oxbatch.run(tmp_path / "a", tmp_path / "r").failures
    summary = oxbatch.Results(tmp_path / "r").table("summary")
    device = summary[summary["source"] == "device"]
    assert np.sum(device["spo2_mean"].between(80, 100)) == len(device) == NUMERICS.get(source, 0)
    summary = summary[summary["source"] == "light"]
    assert np.sum(summary["pulse_median"].between(50, 170)) == with_pulse
    assert np.sum(summary["spo2_median"] > 90) == np.sum(summary["coverage"] > 0) == with_spo2


LIGHT = ["green", "red", "ir"]
NAMED = {
    # The files that name their channels and their times: the columns as stored, and the true rate.
    "bidmc/bidmc_csv/bidmc_0*_Signals.csv.gz": (["II", "PLETH"], 125),
    "emotibit-spo2/airway.csv": (LIGHT, 24.95),
    "formats/philips-vscapture/*.csv": ([1], 125),
    "lums-maxim/*.csv": (
        [f"{colour} Count" for colour in ("Green", "Green2", "Red", "IR")]
        + [f"{axis} Axis Acceleration (g)" for axis in "XYZ"],
        64,
    ),
    "movuino/*.csv": (LIGHT, 100),
    "smartcare-oucru/*/*.csv": (["RED_ADC", "IR_ADC"], 100),
    "turku/*.csv": ([f"ppg_1_{colour}" for colour in LIGHT], 100),
    "welltory/subject_0[2-5]/PPG.csv": (["B", "G", "R"], 30),
}


@pytest.mark.parametrize("pattern", NAMED)
def test_with_no_flags_every_sample_is_as_pandas_reads_it(pattern, public, take):
    columns, rate_hz = NAMED[pattern]
    paths = sorted(public.glob(pattern))
    assert paths
    for path in paths:
        table = pd.read_csv(path, skipinitialspace=True, header=None if columns == [1] else 0)
        expected = table[columns].apply(pd.to_numeric, errors="coerce").dropna().to_numpy().T
        _, recording, signal = take(path)
        assert recording.rate_hz == pytest.approx(rate_hz, rel=0.005), path.name
        stored = signal[: len(columns), np.isfinite(signal[0])]
        np.testing.assert_allclose(stored, expected, rtol=1e-14, err_msg=path.name)
