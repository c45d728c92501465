"""The saturation transform's pulse rate and cleaned waveform. Usage: dst.py [SECTION...]"""

from common import run_sections, scored, table  # isort: skip

import numpy as np
from accuracy import CASES, HARD_PULSES, PAIR, SEEDS, from_simulator
from support import data

import oxbatch
from oxbatch import methods


def rate_of(signal, rate_hz, **options):
    return oxbatch.analyze(signal, rate_hz, methods=("dst",), **options)["pulse_rate_dst"].values


def simulated_pulse():
    def errors(case):
        for seed in SEEDS:
            light, rate_hz, _, pulse, _ = from_simulator(seed, case, duration_s=90)
            yield rate_of(light, rate_hz, **PAIR) - pulse

    table(
        "pulse_rate_dst on the simulator, bpm",
        ("Case", "Arms (share kept)"),
        ((label, scored(list(errors(case)))) for label, case in (CASES | HARD_PULSES).items()),
    )


def real_pulse():
    if not data.DATA.is_dir():
        print(f"Skipped: {data.ABSENT}")
        return
    seconds, (light, device) = np.arange(4, 476), data.smartcare()
    errors = {
        "BIDMC, against the ECG": [
            rate_of(pleth, 125)[seconds]
            - data.rate_in_windows(methods.detect_qrs(ecg, 125), seconds, 8)
            for pleth, ecg, _ in data.bidmc()
        ],
        "TROIKA, running": [
            rate_of(rows[1:3], 125, wavelengths_nm=(515, 515))[4::2][: len(rate)] - rate
            for rows, rate in data.troika()
        ],
        "SmartCare, against the device": [rate_of(light, 100, **PAIR) - device["PULSE_BPM"]],
    }
    table(
        "pulse_rate_dst on real recordings: the records' mean absolute errors, bpm",
        ("Data", "Mean", "Median", "Kept"),
        (
            (label, f"{np.mean(means):.2f}", f"{np.median(means):.2f}", f"{kept:.0%}")
            for label, records in errors.items()
            for means in [[np.nanmean(np.abs(e)) for e in records if np.isfinite(e).any()]]
            for kept in [np.isfinite(np.concatenate(records)).mean()]
        ),
    )


def likeness(wave, truth):
    kept = np.isfinite(wave)
    return f"{np.corrcoef(wave[kept], truth[kept])[0, 1]:.2f} ({kept.mean():.0%})"


def cleaned_waveform():
    def waves(case, name):
        lights = (from_simulator(seed, case, duration_s=60)[0] for seed in SEEDS)
        return np.concatenate([methods.clean_pleth(light, 62.5, **PAIR)[name] for light in lights])

    still = waves({}, "pleth")
    cases = {"Random motion, 0.5×": {"venous": 0.5}} | CASES
    table(
        "clean_pleth: correlation with the same patient's pleth at rest (share kept)",
        ("Case", "pleth", "cleaned"),
        (
            (label, *(likeness(waves(cases[label], name), still) for name in ("pleth", "cleaned")))
            for label in ("Rest", "Tapping, 3×", "Random motion, 0.5×", "Random motion, 3×")
        ),
    )
    if data.DATA.is_dir():
        found = methods.clean_pleth(data.smartcare()[0], 100, **PAIR).dropna("sample_time")
        size = np.median(np.abs(found["cleaned"])) / np.median(np.abs(found["pleth"]))
        print(f"\nSmartCare: the cleaned waveform's median size is {size:.2f} of the pleth's")


if __name__ == "__main__":
    run_sections([simulated_pulse, real_pulse, cleaned_waveform])
