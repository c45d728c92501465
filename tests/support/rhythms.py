"""Light from beats at given times: made-up beats of a third shape, or real ones re-timed."""

import numpy as np

from . import replay

RATE_HZ = 100
SECONDS = 150
TIME = np.arange(SECONDS * RATE_HZ) / RATE_HZ


def onsets(interval_s):
    """Beat times, where ``interval_s(time, number)`` gives the time to the next."""
    times = [0.3]
    while times[-1] < SECONDS - 1:
        times.append(times[-1] + interval_s(times[-1], len(times) - 1))
    return np.array(times[:-1])


def counted(times):
    """Beats a minute over the 8 s around each second."""
    after, before = (
        np.interp(np.arange(SECONDS) + side, times, np.arange(len(times))) for side in (4, -4)
    )
    return (after - before) * 60 / 8


def light(
    times, *, source="made up", width=1.0, sizes=1.0, spo2=96.0, breath=(15, 0.1), noise=1e-4
):
    """``width`` scales a beat in time. ``breath`` is its rate, and its venous swing in beats."""
    real = None if source == "made up" else replay.real_beats(source)
    level = np.zeros((2, len(TIME)))
    for number, (start, size) in enumerate(
        zip(times, np.broadcast_to(sizes, times.shape), strict=True)
    ):
        near = slice(int(start * RATE_HZ), int(start * RATE_HZ) + 250)
        age = np.maximum(TIME[near] - start, 0) / width
        if real:
            beat = real[number % len(real)]
            wave = np.array([np.interp(age * RATE_HZ, np.arange(len(row)), row) for row in beat])
        else:
            wave = 0.02 * (1 - np.exp(-((age / 0.09) ** 2))) * np.exp(-((age / 0.42) ** 2))
            wave = wave + 0.004 * np.exp(-(((age - 0.4) / 0.07) ** 2))
            wave = wave * [(110 - np.broadcast_to(spo2, TIME.shape)[near]) / 25, np.ones(len(age))]
        level[:, near] += size * wave
    height = np.ptp(real[0][1]) if real else 0.016
    level += np.outer([1.4, 1], breath[1] * height * np.sin(2 * np.pi * breath[0] / 60 * TIME))
    return 1e5 * np.exp(-level + noise * np.random.default_rng(0).standard_normal(level.shape))
