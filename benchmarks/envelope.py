"""The envelope method's pulse rate on the public recordings. Usage: envelope.py"""

import sys

from common import run_sections, table  # isort: skip

import numpy as np
from support import data

import oxbatch
from oxbatch import methods


def pulse_rate(signal, rate_hz, wavelengths_nm=None):
    trend = oxbatch.analyze(signal, rate_hz, wavelengths_nm=wavelengths_nm, methods=["envelope"])
    return trend["pulse_rate_envelope"].to_numpy()


def bidmc():
    seconds = np.arange(4, 476)
    for pleth, ecg, _ in data.bidmc():
        by_ecg = data.rate_in_windows(methods.detect_qrs(ecg, 125), seconds, 8)
        yield pulse_rate(pleth, 125)[seconds] - by_ecg


def troika():
    for rows, rate in data.troika():
        yield pulse_rate(rows[1:3], 125, (515, 515))[4::2][: len(rate)] - rate


def smartcare():
    light, device = data.smartcare()
    yield pulse_rate(light, 100, (660, 940)) - device["PULSE_BPM"].to_numpy()


def real():
    def row(source):
        errors = list(source())
        means = [np.nanmean(np.abs(error)) for error in errors]
        kept = np.isfinite(np.concatenate(errors)).mean()
        return (
            source.__name__,
            f"{np.nanmean(means):.2f}",
            f"{np.nanmedian(means):.2f}",
            f"{kept:.0%}",
        )

    table(
        "pulse_rate_envelope: the records' mean absolute errors, bpm",
        ("Data", "Mean", "Median", "Kept"),
        map(row, (bidmc, troika, smartcare)),
    )


if __name__ == "__main__":
    if not data.DATA.is_dir():
        sys.exit(f"Skipped: {data.ABSENT}")
    run_sections([real])
