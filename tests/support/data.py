"""The public recordings, which are not part of the project.

See docs/accuracy.md for their sources.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("OXBATCH_DATA", Path(__file__).parents[3] / "shared" / "data"))
ABSENT = "the public recordings are not here; set OXBATCH_DATA"
SMARTCARE = DATA / "smartcare-oucru/vital-sqi/ppg_smartcare.csv"


def smartcare():
    """Red and infrared at 100 Hz with the gap as NaN, and the device's own table by second."""
    table = pd.read_csv(SMARTCARE)
    table = table.set_index(table["TIMESTAMP_MS"] // 10)
    table = table.reindex(range(table.index[-1] + 1))
    return table[["RED_ADC", "IR_ADC"]].to_numpy().T, table[::100].reset_index(drop=True)


def bidmc():
    """Each record's pleth and lead II at 125 Hz, and each annotator's breaths in seconds."""
    for path in sorted(DATA.glob("bidmc/bidmc_csv/*_Signals.csv.gz")):
        signals = pd.read_csv(path, skipinitialspace=True)
        marks = pd.read_csv(str(path).replace("Signals.csv.gz", "Breaths.csv"))
        breaths = [
            pd.to_numeric(marks[name], errors="coerce").dropna().to_numpy() / 125 for name in marks
        ]
        yield signals["PLETH"].to_numpy(), signals["II"].to_numpy(), breaths


def troika():
    """Each record's six rows at 125 Hz, and the rate in 8 s windows every 2 s."""
    from scipy.io import loadmat

    for path in sorted(DATA.glob("troika-spc2015/DATA_*.mat")):
        yield (
            loadmat(path)["sig"],
            loadmat(path.with_name(path.name.replace("DATA", "REF")))["BPM0"].ravel(),
        )


def errors_under_wrist_motion(axes=(3, 4, 5), still_s=0):
    """SpO2 less the undisturbed result, and `spo2_sd`, with acceleration added as venous noise 22
    points lower. The first ``still_s`` are left still, and are not returned.
    """
    from scipy import signal

    import oxbatch

    def measured(level):
        return oxbatch.analyze(np.exp(level), 100, wavelengths_nm=(660, 940))

    band = signal.butter(2, (0.5, 10), "bandpass", fs=100, output="sos")
    running = [signal.resample_poly(rows[axis], 4, 5) for rows, _ in troika() for axis in axes]
    for first, last in ((130, 232), (330, 430), (430, 532)):  # Between the recording's own steps.
        level = np.log(smartcare()[0][:, 100 * first : 100 * last])
        pulse, time_s = signal.sosfiltfilt(band, level[1]), np.arange(level.shape[1]) / 100
        level[0] += pulse * 8 / 25 * np.sin(np.pi * np.clip((time_s - 30) / 30, 0, 1)) ** 2
        still = measured(level)
        for wrist in running:
            noise = signal.sosfiltfilt(band, wrist)[6000:][: len(time_s)]
            noise *= np.clip(time_s - still_s + 1, 0, 1) / noise.std()
            colour = [float(still["ratio"].median()) + 22 / 25, 1]
            moved = measured(level + np.outer(colour, 2 * pulse.std() * noise))
            yield np.array([moved["spo2"] - still["spo2"], moved["spo2_sd"]])[:, still_s:]


def rate_in_windows(events_s, centres_s, length_s):
    """Events a minute from the mean interval within each window."""
    first, last = (np.searchsorted(events_s, centres_s + side * length_s / 2) for side in (-1, 1))
    enough = last - first > 1
    span = events_s[np.maximum(last - 1, 0)] - events_s[np.minimum(first, len(events_s) - 1)]
    return np.where(enough, 60 * (last - first - 1) / np.where(enough, span, 1), np.nan)


def agreed_breathing(breaths):
    """The centres of the 32 s windows where the annotators agree within 2, and their mean rate."""
    centres = np.arange(16, 465, 4)
    first, second = (rate_in_windows(marks, centres, 32) for marks in breaths)
    agree = np.abs(first - second) <= 2
    return centres[agree], ((first + second) / 2)[agree]


def f1(found_s, true_s, longest_lag_s=1.0):
    """With a 150 ms tolerance, one match for each event, at the best constant lag."""
    best = 0.0
    for lag in np.arange(0, longest_lag_s + 0.01, 0.02):
        after = np.clip(np.searchsorted(found_s - lag, true_s), 1, len(found_s) - 1)
        nearest = after - (
            np.abs(found_s[after - 1] - lag - true_s) < np.abs(found_s[after] - lag - true_s)
        )
        matched = np.unique(nearest[np.abs(found_s[nearest] - lag - true_s) < 0.15])
        best = max(best, 2 * len(matched) / (len(found_s) + len(true_s)))
    return best


def verdict(errors, sd):
    """The shares of all seconds that are shown and over 4 points off, and of the shown ones that
    are within two SD.
    """
    shown = np.isfinite(errors)
    covered = np.abs(errors[shown]) <= 2 * sd[shown]
    return shown.mean(), np.mean(np.abs(errors) > 4), covered.mean() if shown.any() else 1.0


def troika_errors(accelerometer):
    """Each record's errors in pulse rate, from the two green channels."""
    import oxbatch

    roles = (515, 515, *["acceleration"] * 3 * accelerometer)
    for rows, rate in troika():
        trend = oxbatch.analyze(rows[1 : 1 + len(roles)], 125, wavelengths_nm=roles)
        yield trend["pulse_rate"].to_numpy()[4::2][: len(rate)] - rate


def arms(errors):
    """The root mean square of the errors that are known, and their share."""
    errors = np.asarray(errors, dtype=float)
    known = np.isfinite(errors)
    return (float(np.sqrt(np.mean(errors[known] ** 2))) if known.any() else np.nan), float(
        known.mean()
    )
