"""A second patient model that shares no code with the simulator. Both were used in tuning.

Its beats are Gaussians stretched to each interval, its optics follow 110 - 25 R, and its motion
has other spectra.
"""

import numpy as np
from scipy import signal


def band_noise(rng, count, rate_hz, edge):
    if edge == "brick":
        spectrum = np.fft.rfft(rng.standard_normal(count))
        hz = np.fft.rfftfreq(count, 1 / rate_hz)
        noise = np.fft.irfft(spectrum * ((hz >= 0.5) & (hz <= 4)), count)
    else:
        sections = signal.butter(edge, (0.5, 4), "bandpass", fs=rate_hz, output="sos")
        noise = signal.sosfiltfilt(sections, rng.standard_normal(count + 2000))[1000:-1000]
    return noise / noise.std()


def patient(
    seed=0, seconds=240, rate_hz=62.5, spo2=95.0, bpm=72.0, perfusion=2.0, jitter=0.02,
    second_peak=0.4, dip=0.0, venous=0.0, tapping=0.0, coupling=0.0, edge=2, noise=1e-4, pulse=1.0,
    breaths=15.0,
):  # fmt: skip
    """Red and infrared light, with the true saturation and pulse rate at each second."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(seconds * rate_hz)) / rate_hz
    onsets = [-10.0]
    while onsets[-1] < seconds + 10:
        now = onsets[-1]
        wander = 0.06 * np.sin(now / 25 + seed) + 0.03 * np.sin(2 * np.pi * breaths / 60 * now)
        onsets.append(now + 60 / bpm * max(1 + wander + jitter * rng.standard_normal(), 0.4))

    def beats_by(at):
        return np.interp(at, onsets, np.arange(len(onsets)))

    phase = beats_by(time) % 1
    rise, fall = rng.uniform(0.05, 0.075), rng.uniform(0.09, 0.12)
    wave = sum(
        np.exp(-0.5 * ((p - 0.2) / np.where(p < 0.2, rise, fall)) ** 2)
        + second_peak * np.exp(-0.5 * ((p - 0.52) / 0.1) ** 2)
        for p in (phase - 1, phase, phase + 1)
    )
    breath = np.sin(2 * np.pi * breaths / 60 * time)
    wave = (wave - wave.mean()) / np.ptp(wave) * (1 + 0.08 * breath) * perfusion / 100

    def saturation(at):
        return spo2 - dip * np.sin(np.pi * np.clip((at % 60 - 15) / 30, 0, 1)) ** 2

    def optics(percent):
        return np.array([(110 - percent) / 25, np.ones(len(time))])

    tap = 2 * np.pi * rng.uniform(2, 4) * time + 0.5 * np.sin(time / 3)
    tap = np.sin(tap) + 0.5 * np.sin(2 * tap + rng.uniform(0, 6))
    moved = venous * band_noise(rng, len(time), rate_hz, edge) + tapping * tap / tap.std()
    absorbed = pulse * optics(saturation(time)) * wave
    absorbed += (
        optics(saturation(time) - rng.uniform(15, 28)) * (moved + pulse * 0.4 * breath) * wave.std()
    )
    absorbed += coupling * wave.std() * band_noise(rng, len(time), rate_hz, edge)
    light = np.array([[8e4], [1.3e5]]) * (
        np.exp(-absorbed) + noise * rng.standard_normal(absorbed.shape)
    )
    whole = np.arange(np.ceil(len(time) / rate_hz))
    return light, saturation(whole), (beats_by(whole + 4) - beats_by(whole - 4)) * 60 / 8
