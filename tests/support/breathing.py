"""A patient for tests of breathing, who shares nothing with the simulator."""

from functools import cache

import numpy as np
from scipy import signal

from . import replay
from .patients import band_noise

RATE_HZ = 100


def effort(time_s, per_minute, *, inspiration=None, pauses=(), uneven=0.0, seed=0):
    """From zero to one, breath by breath. ``inspiration`` is its share of a breath; expiration is
    then passive. A pause begins and ends between breaths; the true ones are returned too.
    """
    draw, wave, now, true = np.random.default_rng(seed), 0 * time_s, -1.0, []
    pauses = list(pauses)
    while now < time_s[-1]:
        if pauses and now >= pauses[0][0]:
            start, stop = pauses.pop(0)
            true.append((now, now := now + stop - start))
        rate = per_minute(now) if callable(per_minute) else per_minute
        length, size = 60 / rate * draw.lognormal(0, uneven), draw.lognormal(0, 2 * uneven)
        near = slice(*np.searchsorted(time_s, (now, now + length)))
        age = (time_s[near] - now) / length
        if inspiration is None:
            wave[near] = size * np.sin(np.pi * age) ** 2
        else:
            rise = np.sin(np.pi / 2 * np.minimum(age / inspiration, 1))
            wave[near] = size * rise * np.exp(-np.maximum(age - inspiration, 0) * length / 0.35)
        now += length
    return wave, true


def _made_up_beat(age):
    beat = (1 - np.exp(-((age / 0.09) ** 2))) * np.exp(-((age / 0.42) ** 2)) * 1.2
    return beat + 0.25 * np.exp(-(((age - 0.4) / 0.07) ** 2))


@cache
def _typical_beats(source):
    beats = [beat[1] for beat in replay.real_beats(source)]
    usual = np.median([len(beat) for beat in beats])
    return [beat / beat.max() for beat in beats if abs(len(beat) / usual - 1) < 0.1]


def breather(
    seed=0, seconds=240, per_minute=15, *, bpm=72, depths=(0.25, 0.15, 0.05), vascular=0.0,
    source="made up", high_pass=False, jitter=0.01, fibrillation=False, wandering=0.0, **breaths,
):  # fmt: skip
    """A pleth, and its true pauses. ``depths`` are the swings of its baseline, its beats' heights
    and their intervals. ``vascular`` is a wave of about 6 a minute in all three, on that scale,
    and ``wandering`` is one that is a band of noise from 0.08 to 0.12 Hz. In ``fibrillation`` the
    intervals vary by a fifth, and a beat is as tall as the heart had time to fill.
    """
    draw = np.random.default_rng(seed + 1000)
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    wave, pauses = effort(time_s, per_minute, seed=seed, **breaths)
    slow = band_noise(draw, len(time_s) // 40 + 1, 62.5, 2)
    slow = np.sin(2 * np.pi * draw.uniform(0.08, 0.11) * time_s + np.interp(
        time_s / 8, np.arange(len(slow)), slow
    ))  # fmt: skip
    drive = wave + vascular * slow / 2
    if wandering:
        band = signal.butter(6, (0.08, 0.12), "band", fs=1, output="sos")
        slow = signal.sosfilt(band, draw.standard_normal(seconds + 200))[200:]
        drive += wandering * signal.resample_poly(slow / slow.std(), RATE_HZ, 1) / 8**0.5
    real = None if source == "made up" else _typical_beats(source)
    pleth, onset, filled = depths[0] * drive, 0.2, 1.0
    while onset < seconds - 0.1:
        first = int(np.ceil(onset * RATE_HZ))
        age = (time_s[first : first + 250] - onset) * max(bpm / 70, 1) ** 0.6
        if real:
            # In another order and at one height, so that their own breathing is gone.
            beat = real[draw.integers(len(real))]
            beat = np.interp(age * RATE_HZ, np.arange(len(beat)), beat)
        else:
            beat = _made_up_beat(age)
        size = 1 - depths[1] * drive[first] + jitter * draw.standard_normal()
        pleth[first : first + 250] += size * min(filled, 1.4) * beat
        filled = draw.lognormal(0, 0.2) if fibrillation else 1.0
        onset += (
            filled * 60 / bpm * (1 - depths[2] * drive[first] + jitter * draw.standard_normal())
        )
    pleth += 0.005 * draw.standard_normal(len(pleth))
    if high_pass:
        pleth = signal.sosfilt(signal.butter(2, 0.5, "high", fs=RATE_HZ, output="sos"), pleth)
    return pleth, pauses


def sine(per_minute, depth=1.0):
    return lambda time_s: depth * np.sin(2 * np.pi * per_minute / 60 * time_s)


def ventilator(per_minute, inspiration):
    """A pressure that is held for that share of each breath, as the lungs smooth it."""

    def breath(time_s):
        held = (time_s * per_minute / 60 % 1 < inspiration) - inspiration
        left = np.exp(-time_s[1] / 0.4)
        return 2 * signal.lfilter([1 - left], [1, -left], held)

    return breath


def paced(
    shape, bpm, rate_hz, *, seconds=120, noise=0.0, swings=(0, 0), stop_s=np.inf, breath=None,
    sinus=0.0, sway=np.zeros_like,
):  # fmt: skip
    """Red and infrared counts of equal beats at equal intervals, sampled with no filter before.

    Until ``stop_s``, breathing gives its baseline and its heights those ``swings``, and its rate
    the swing ``sinus``. The ``breath``, by default 15 a minute, and a further ``sway`` of the
    baseline are functions of time.
    """
    time_s = np.arange(int(seconds * rate_hz)) / rate_hz
    breath = (breath or sine(15))(time_s) * (time_s < stop_s)
    cycles = (time_s + sinus * np.cumsum(breath) / rate_hz) * bpm / 60
    age = (cycles % 1 + np.arange(3)[:, None]) * 60 / bpm * max(bpm / 70, 1) ** 0.6
    if shape == "sine":
        pulse = np.sin(2 * np.pi * cycles) / 2
    elif shape == "two sines":
        pulse = (np.sin(2 * np.pi * cycles) + 0.35 * np.sin(4 * np.pi * cycles + 1)) / 2
    elif shape == "made up":
        pulse = _made_up_beat(age).sum(axis=0)
    else:
        beat = _typical_beats(shape)[5]
        pulse = np.interp(age * RATE_HZ, np.arange(len(beat)), beat).sum(axis=0)
    pleth = (pulse - pulse.mean()) * (1 + swings[1] * breath) + swings[0] * breath + sway(time_s)
    light = np.array([1e5 * (1 - 0.012 * pleth), 1.2e5 * (1 - 0.02 * pleth)])
    return light + noise * np.random.default_rng(int(bpm)).standard_normal(light.shape)
