"""A ward of monitors that log their own numerics, so that every figure is known exactly."""

import os
import time

import numpy as np
import pandas as pd

import oxbatch


def steady(seconds, level=97, *lows):
    """SpO2 at one level, but for each (first second, length, value)."""
    spo2 = np.full(seconds, float(level))
    for first, length, value in lows:
        spo2[first : first + length] = value
    return spo2


def log(folder, bed, start, spo2, pulse=70, step_s=1):
    """Add readings to a monitor's file. ``start`` is in Berlin unless it has an offset."""
    start = pd.Timestamp(start)
    start = start if start.tzinfo else start.tz_localize("Europe/Berlin")
    stamps = pd.date_range(start.tz_convert("UTC"), periods=len(spo2), freq=f"{step_s}s")
    path = folder / "drop" / f"{bed}.csv"
    rows = pd.DataFrame({"time": stamps.strftime("%Y-%m-%dT%H:%M:%SZ"), "spo2": spo2})
    rows.assign(pulse=pulse).to_csv(path, mode="a", header=not path.exists(), index=False)
    os.utime(path, (time.time() - 3600,) * 2)


def occupy(folder, *rows, more=""):
    (folder / "stays.csv").write_text("\n".join([f"recording,subject,start,end{more}", *rows, ""]))


def run(folder):
    report = oxbatch.nightly(folder / "ward.toml")
    assert not report.failures
    return report


def table(folder, night=None):
    """The page's table by patient, or by recording for time that is nobody's."""
    name = f"ward-{night}.csv" if night else "ward.csv"
    rows = pd.read_csv(folder / "reports" / name, dtype={"subject": str})
    return rows.set_index(rows["subject"].fillna(rows["recording"]).rename(None))


def lowest(folder, night=None):
    return table(folder, night)["spo2_min"].dropna().to_dict()


def page(folder, night=None):
    return (folder / "reports" / (f"ward-{night}.html" if night else "ward.html")).read_text()
