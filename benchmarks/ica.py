"""Source separation's three algorithms, and its pulse rate. Usage: ica.py [SECTION...]"""

from common import run_sections, scored, table  # isort: skip

import numpy as np
from accuracy import CASES, CURVE, PAIR, SEEDS, from_simulator
from real import over_records
from support import data

import oxbatch
from oxbatch import methods
from oxbatch.kernels.published.ica.steps import ALGORITHMS


def analyze(signal, rate_hz, **options):
    return oxbatch.analyze(signal, rate_hz, methods=("ica",), **options)


def algorithms():
    def row(label, case):
        patients = [from_simulator(seed, case, duration_s=90) for seed in SEEDS]
        lights, _, spo2, pulse, _ = zip(*patients, strict=True)
        trends = {
            name: [analyze(x, 62.5, calibration=CURVE, settings=settings, **PAIR) for x in lights]
            for name in ALGORITHMS
            for settings in [oxbatch.Settings(ica={"algorithm": name})]
        }
        rates = [trend["pulse_rate_ica"] for trend in trends["cumulants"]]
        return (
            label,
            *(scored(np.subtract([t["spo2_ica"] for t in own], spo2)) for own in trends.values()),
            scored(np.subtract(rates, pulse)),
        )

    moving = ("Tapping, 3×", "Random motion, 3×", "Random 3× and coupling 1.5×")
    table(
        "The simulator: Arms of spo2_ica by algorithm, and of pulse_rate_ica (share kept)",
        ("Case", *ALGORITHMS, "pulse, bpm"),
        (row(label, CASES[label]) for label in ("Rest", "Dips of 8 points", *moving)),
    )


def real_saturation():
    if not data.DATA.is_dir():
        print(f"Skipped: {data.ABSENT}")
        return
    light, _ = data.smartcare()
    trends = [
        analyze(light, 100, settings=oxbatch.Settings(ica={"algorithm": name}), **PAIR)
        for name in ALGORITHMS
    ]
    differences = [(trend["spo2_ica"] - trend["spo2"]).to_numpy() for trend in trends]
    table(
        "SmartCare: spo2_ica against spo2",
        ("", *ALGORITHMS),
        [
            ("Arms (share kept)", *map(scored, differences)),
            ("Largest difference", *(f"{np.nanmax(np.abs(each)):.0f}" for each in differences)),
        ],
    )


def real_pulse():
    if not data.DATA.is_dir():
        print(f"Skipped: {data.ABSENT}")
        return

    def rate_of(signal, rate_hz, **options):
        return analyze(signal, rate_hz, **options)["pulse_rate_ica"].to_numpy()

    seconds, (light, device) = np.arange(4, 476), data.smartcare()
    bidmc = [
        rate_of(pleth, 125)[seconds]
        - data.rate_in_windows(methods.detect_qrs(ecg, 125), seconds, 8)
        for pleth, ecg, _ in data.bidmc()
    ]
    troika = [
        rate_of(rows[1:3], 125, wavelengths_nm=(515, 515))[4::2][: len(rate)] - rate
        for rows, rate in data.troika()
    ]
    table(
        "pulse_rate_ica: the records' mean absolute errors, bpm (share kept)",
        ("BIDMC, against the ECG", "TROIKA, running", "SmartCare, against the device"),
        [map(over_records, (bidmc, troika, [rate_of(light, 100, **PAIR) - device["PULSE_BPM"]]))],
    )


if __name__ == "__main__":
    run_sections([algorithms, real_saturation, real_pulse])
