"""Accuracy on the public recordings, beside NeuroKit2. Usage: real.py [SECTION...]"""

import sys
import tempfile

from common import judged, run_sections, table  # isort: skip

import neurokit2 as nk
import numpy as np
import wfdb
from support import data

import oxbatch
from oxbatch import methods
from oxbatch.analysis.settings import METHODS

PAIR = {"wavelengths_nm": (660, 940)}


def over_records(errors):
    """The mean and median of the records' mean absolute errors, and the share of windows kept."""
    means = [np.nanmean(np.abs(error)) for error in errors]
    return (
        f"mean {np.nanmean(means):.2f}, median {np.nanmedian(means):.2f} "
        f"({np.isfinite(np.concatenate(errors)).mean():.0%})"
    )


def neurokit_beats(pleth):
    return nk.ppg_findpeaks(nk.ppg_clean(pleth, 125), 125)["PPG_Peaks"] / 125


def smartcare():
    light, device = data.smartcare()
    trend = oxbatch.analyze(light, 100, methods="all", **PAIR)
    apart = [
        trend[name].to_numpy() - device["SPO2_PCT"]
        for name in ("spo2", *(f"spo2_{m}" for m in METHODS))
    ]
    table(
        "smartcare: SD against the device (share kept)",
        ("spo2", *METHODS),
        [[f"{e.std():.2f} ({e.notna().mean():.0%})" for e in apart]],
    )
    print(
        f"\nMedians: spo2 {trend['spo2'].median():.1f} against {device['SPO2_PCT'].median():.1f}; "
        f"pulse {trend['pulse_rate'].median():.1f} against {device['PULSE_BPM'].median():.1f}"
    )


def wrist():
    table(
        "A dip of 8 points under a runner's wrist at twice the pulse",
        ("Rest before it", "Result"),
        (
            (f"{s} s", judged(*np.hstack(list(data.errors_under_wrist_motion(still_s=s)))))
            for s in (15, 0)
        ),
    )


def bidmc():
    found = {name: ([], []) for name in ("breathing", "pulse", "own", "theirs")}
    seconds = np.arange(4, 476)
    for pleth, ecg, breaths in data.bidmc():
        trend, theirs = oxbatch.analyze(pleth, 125), neurokit_beats(pleth)
        centres, rate = data.agreed_breathing(breaths)
        heart_rate = nk.signal_rate(
            np.round(theirs * 125).astype(int), 125, desired_length=len(pleth)
        )
        their_breaths = (
            nk.rsp_peaks(nk.rsp_clean(nk.ecg_rsp(heart_rate, 125), 125), 125)[1]["RSP_Peaks"] / 125
        )
        references = {
            "own": methods.detect_qrs(ecg, 125),
            "theirs": nk.ecg_peaks(nk.ecg_clean(ecg, 125), 125)[1]["ECG_R_Peaks"] / 125,
        }
        ecg_rate = data.rate_in_windows(references["own"], seconds, 8)
        pairs = {
            "breathing": (
                trend["respiration_rate"].to_numpy()[centres] - rate,
                data.rate_in_windows(their_breaths, centres, 32) - rate,
            ),
            "pulse": (
                trend["pulse_rate"].to_numpy()[seconds] - ecg_rate,
                data.rate_in_windows(theirs, seconds, 8) - ecg_rate,
            ),
            **{
                name: (data.f1(trend["beat_time"].to_numpy(), qrs), data.f1(theirs, qrs))
                for name, qrs in references.items()
            },
        }
        for name, pair in pairs.items():
            for own, value in zip(found[name], pair, strict=True):
                own.append(value)

    def scores(values):
        return f"mean {np.mean(values):.4f}, median {np.median(values):.4f}"

    table(
        "bidmc",
        ("What", "oxbatch", "NeuroKit2"),
        [
            ("Breathing, absolute error a minute", *map(over_records, found["breathing"])),
            ("Pulse over 8 s against the ECG, bpm", *map(over_records, found["pulse"])),
            ("Beats' F1 against our QRS detector", *map(scores, found["own"])),
            ("Beats' F1 against NeuroKit2's", *map(scores, found["theirs"])),
        ],
    )


def troika():
    theirs = [
        data.rate_in_windows(neurokit_beats(rows[1]), 4 + 2 * np.arange(len(rate)), 8) - rate
        for rows, rate in data.troika()
    ]
    ours = (list(data.troika_errors(accelerometer)) for accelerometer in (True, False))
    table(
        "troika-spc2015: pulse while running, bpm",
        ("With acceleration", "Light alone", "NeuroKit2"),
        [map(over_records, (*ours, theirs))],
    )


def physionet():
    record = str(data.DATA / "wfdb-samples/100")
    marks = wfdb.rdann(record, "atr")
    found = methods.detect_qrs(wfdb.rdrecord(record).p_signal[:, 0], 360)
    print(
        "\nMIT-BIH 100, F1: "
        f"{data.f1(found, marks.sample[np.array(marks.symbol) != '+'] / 360, 0):.4f}"
    )
    rate = oxbatch.analyze(
        wfdb.rdrecord(str(data.DATA / "wfdb-samples/a103l")).p_signal[:, 2], 250
    )["pulse_rate"][270:]
    print(
        "a103l, the minute around the alarm: "
        f"{rate.min():.0f} to {rate.max():.0f} bpm ({rate.notnull().mean():.0%})"
    )


def calibration():
    with tempfile.TemporaryDirectory() as folder:
        for name, source, channels in (
            (
                "oxiwear-hypoxia",
                "oxiwear-hypoxia/proto1",
                {660: "LEDC2", 880: "LEDC1", "ambient": "LEDC3"},
            ),
            ("emotibit-spo2", "emotibit-spo2", None),
        ):
            oxbatch.ingest(data.DATA / source, f"{folder}/{name}.zarr", channels=channels)
            oxbatch.run(f"{folder}/{name}.zarr", f"{folder}/{name}")
            found = oxbatch.calibrate(f"{folder}/{name}", data.DATA / name / "reference.csv")
            default = np.minimum(110 - 25 * found.pairs["ratio"], 100) - found.pairs["value"]
            print(f"\n{name}: {found}\nWith the default curve: Arms {data.arms(default)[0]:.2f}")


if __name__ == "__main__":
    if not data.DATA.is_dir():
        sys.exit(f"Skipped: {data.ABSENT}")
    run_sections([smartcare, wrist, bidmc, troika, physionet, calibration])
