"""The published pulse stack, beside the default estimator. Usage: stack.py [SECTION...]"""

from common import cpu_seconds, run_sections, table, ward_hour  # isort: skip

import math

import numpy as np
from support import data
from support.breathing import breather

import oxbatch
from oxbatch import methods


def bidmc():
    if not data.DATA.is_dir():
        print(f"Skipped: {data.ABSENT}")
        return
    errors, beats, spreads = {}, {}, {}
    for pleth, ecg, breaths in data.bidmc():
        centres, rate = data.agreed_breathing(breaths)
        qrs = methods.detect_qrs(ecg, 125)
        stacked, trend = methods.pulse_stack(pleth, 125), oxbatch.analyze(pleth, 125)
        rates = {
            "pulse_stack": stacked["respiration_rate"],
            "irregularity=inf": methods.pulse_stack(pleth, 125, irregularity=math.inf)[
                "respiration_rate"
            ],
            "analyze": trend["respiration_rate"],
            "analyze, where pulse_stack has a rate": trend["respiration_rate"].where(
                stacked["respiration_rate"].notnull()
            ),
        }
        for name, found in rates.items():
            errors.setdefault(name, []).append(np.abs(found.to_numpy()[centres] - rate))
        for name, found, indices in (
            ("pulse_stack", stacked, stacked),
            ("analyze", trend, methods.stack_indices(trend)),
        ):
            beats.setdefault(name, []).append(data.f1(found["beat_time"].to_numpy(), qrs))
            for index in ("compliance_index", "severity_index"):
                spreads.setdefault((name, index), []).append(np.asarray(indices[index])[:8])

    def breathing_row(name, records):
        means, every = [np.nanmean(each) for each in records], np.concatenate(records)
        known = every[np.isfinite(every)]
        return (
            name,
            f"{np.nanmean(means):.2f}, {np.nanmedian(means):.2f} ({np.isfinite(means).sum()})",
            f"{known.mean():.2f}",
            f"{np.mean(known > 2):.0%}",
            f"{len(known) / len(every):.0%}",
        )

    def spread_row(key, records):
        spread = [np.nanstd(each, ddof=1) for each in records if np.isfinite(each).sum() >= 3]
        return *key, f"{np.median(spread):.2f}", f"{np.isfinite(records).mean():.0%}"

    table(
        "BIDMC: absolute error of the breathing rate, a minute",
        ("From", "Records' mean, median (records)", "All windows", "Over 2 off", "Kept"),
        (breathing_row(*item) for item in errors.items()),
    )
    table(
        "BIDMC: the beats' F1 against the ECG",
        ("From", "Mean", "Median"),
        ((name, f"{np.mean(f1):.3f}", f"{np.median(f1):.3f}") for name, f1 in beats.items()),
    )
    table(
        "BIDMC: an index's SD from minute to minute, in the median record",
        ("From", "Index", "SD", "Minutes kept"),
        (spread_row(*item) for item in spreads.items()),
    )


def no_breathing():
    draw = np.random.default_rng(9100).uniform
    rates = [
        methods.pulse_stack(
            breather(9100 + n, 300, bpm=draw(50, 130), jitter=draw(0.01, 0.04), depths=(0, 0, 0))[
                0
            ],
            100,
        )["respiration_rate"]
        for n in range(60)
    ]
    print(f"\nSimulated beats that vary at random: {np.isfinite(rates).mean():.1%} have a rate")


def speed():
    light = ward_hour()
    took = cpu_seconds(lambda: methods.pulse_stack(light, 100, wavelengths_nm=(660, 940)), 3)
    print(f"\nA simulated hour: {took:.2f} CPU-s")


if __name__ == "__main__":
    run_sections([bidmc, no_breathing, speed])
