"""Real motion replayed on real pulses. Both are added in the logarithm of the light.

Part of every source is set aside. The estimator is developed on the ``"development"`` part, and
the ``"set aside"`` part is only for reporting.
"""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import signal

import oxbatch

from .data import DATA, SMARTCARE

RATE_HZ = 100
PARTS = ("development", "set aside")
_BAND = signal.butter(2, (0.5, 10), "bandpass", fs=RATE_HZ, output="sos")


def _columns(path, *names):
    table = pd.read_csv(DATA / path, skipinitialspace=True, usecols=names, low_memory=False)
    return table[list(names)].apply(pd.to_numeric, errors="coerce").dropna().to_numpy().T


def _at_rate(rows, rate_hz):
    mean = rows.mean(axis=1, keepdims=True)
    return signal.resample_poly(rows - mean, RATE_HZ, rate_hz, axis=1, padtype="line") + mean


def band_passed(rows):
    return signal.sosfiltfilt(_BAND, rows)


@cache
def pulses(part):
    """100 s stretches of the log of red and infrared at rest, by name."""
    first = _columns(SMARTCARE, "RED_ADC", "IR_ADC")
    second = _columns("smartcare-oucru/second/ppg_smartcare.csv", "RED_ADC", "IR_ADC")
    airway = _at_rate(_columns("emotibit-spo2/airway.csv", "red", "ir"), 25)
    sensor = 1 + PARTS.index(part)
    turku = _columns("turku/ecg_ppg_clean.csv", f"ppg_{sensor}_red", f"ppg_{sensor}_ir") % 2**18
    # SmartCare's first recording is cut between its own steps in gain.
    starts_s = {"development": (130, 10, 10, 40), "set aside": (430, 130, 10, 500)}[part]
    sources = {"smartcare": first, "smartcare 2": second, "turku": turku, "emotibit": airway}
    return {
        name: np.log(light[:, start_s * RATE_HZ :][:, : 100 * RATE_HZ])
        for (name, light), start_s in zip(sources.items(), starts_s, strict=True)
    }


@cache
def motions(part):
    """The log of red and infrared in motion, with an infrared RMS of one from 0.5 to 10 Hz."""
    aside = PARTS.index(part)
    found = {}
    for name in (f"{side}{n + aside}" for side in ("", "bottom_") for n in (1, 3)):
        level = np.log(_columns(f"movuino/movuino_motion_{name}.csv", "red", "ir"))
        size = np.convolve(band_passed(level[1]) ** 2, np.ones(RATE_HZ), "same") ** 0.5
        moving = np.flatnonzero(size > 0.3 * size.max())
        moving = max(np.split(moving, np.flatnonzero(np.diff(moving) > 200) + 1), key=len)
        found[f"movuino {name}"] = level[:, moving[0] : moving[-1]]
    wrist = _at_rate(np.log(_columns("lums-maxim/Maxem.csv", "Red Count", "IR Count")), 64)
    found["lums"] = np.array_split(wrist, 2, axis=1)[aside]
    return {
        name: (level - level.mean(axis=1, keepdims=True)) / band_passed(level[1]).std()
        for name, level in found.items()
    }


def _lasting(part, name, count, draw):
    """``count`` samples of one motion. A short one is played back and forth at changing speed, so
    that it does not repeat exactly."""
    level = signal.sosfiltfilt(
        signal.butter(2, 0.2, "highpass", fs=RATE_HZ, output="sos"), motions(part)[name]
    )
    last = level.shape[1] - 1
    speed = 1 + 0.1 * np.sin(np.arange(count) / draw.uniform(200, 400) + draw.uniform(0, 7))
    position = np.abs((draw.uniform(0, 2 * last) + np.cumsum(speed)) % (2 * last) - last)
    return np.array([np.interp(position, np.arange(last + 1), row) for row in level])


def replayed(part, pulse, motion, strength, spans_s, dip=0.0, nadir_s=50.0, seed=0):
    """The light when still and when moved. A dip lasts 30 s, in points of 110 - 25 R."""
    level = pulses(part)[pulse].copy()
    time_s = np.arange(level.shape[1]) / RATE_HZ
    beats = band_passed(level[1])
    level[0] += beats * dip / 25 * np.cos(np.pi * np.clip((time_s - nadir_s) / 30, -0.5, 0.5)) ** 2
    gate = sum(np.clip(2 * np.minimum(time_s - a, b - time_s), 0, 1) for a, b in spans_s)
    moved = gate * _lasting(part, motion, len(time_s), np.random.default_rng(seed))
    moved *= strength * beats.std() / band_passed(moved[1])[gate > 0].std()
    return np.exp(level), np.exp(level + moved)


def trials(part):
    """Every pulse under every motion, each with its own seed."""
    pairs = [(pulse, motion) for pulse in pulses(part) for motion in motions(part)]
    return [(pulse, motion, seed) for seed, (pulse, motion) in enumerate(pairs)]


def _measured(light):
    return oxbatch.analyze(light, RATE_HZ, wavelengths_nm=(660, 940))


@cache
def _still(part, pulse, dip):
    return _measured(replayed(part, pulse, "lums", 0, [(0, 1)], dip)[0])


def moved(part, strength, span_s, dip):
    """For every trial, the results when still and when moved."""
    for pulse, motion, seed in trials(part):
        light = replayed(part, pulse, motion, strength, [span_s], dip, seed=seed)[1]
        yield _still(part, pulse, dip), _measured(light)


def errors(part, strength, dip, span_s=(20, 80)):
    """In the moving seconds: SpO2 less its still value, `spo2_sd`, and the same for the rate."""
    return np.hstack([
        np.array([b["spo2"] - a["spo2"], b["spo2_sd"], b["pulse_rate"] - a["pulse_rate"]])[
            :, max(span_s[0], 0) : span_s[1]
        ]
        for a, b in moved(part, strength, span_s, dip)
    ])  # fmt: skip


def nadir_errors(part, strength):
    """With a burst of 6 s just before, on and just after the nadir of a dip of 8 points."""
    return np.array([
        float(b["spo2"][35:65].min() - a["spo2"][35:65].min())
        for start_s in (42, 47, 51)
        for a, b in moved(part, strength, (start_s, start_s + 6), 8)
    ])  # fmt: skip


@cache
def real_beats(pulse):
    """(beat, channel, sample): each beat of a real pulse above the line between its feet."""
    level = -pulses("development")[pulse]
    feet = np.round(_still("development", pulse, 0)["beat_foot_s"].to_numpy() * RATE_HZ).astype(int)
    beats = [level[:, start : stop + 1] for start, stop in pairwise(feet[1:])]
    return [beat - np.linspace(beat[:, 0], beat[:, -1], beat.shape[1]).T for beat in beats]
