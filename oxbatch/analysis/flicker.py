"""A lamp's flicker, aliased into the band of the pulse.

Room light adds the same counts to red and infrared, which a pulse does only by chance. It also
keeps to the mains' frequency, and mostly rises as it falls, which a pulse does not.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

WINDOW_S = 16
_SLOWEST_HZ, _FASTEST_HZ = 0.3, 5.2
_EQUAL = 0.07
"""The LEDs' slots are lit equally long, so the same light gives the same counts within this."""
_LEAST_SHARE = 0.02
"""Of the strongest line's power. A weaker one is never taken for the pulse."""
_SKEWED = 0.25
"""Light falls fast in a pulse, so its slope is more skewed than this unless damped to a sine."""
_STEADY, _STEADY_ALONE, _METRONOMIC = 0.9, 0.997, 0.999
"""The share of the power near a line that lies on it."""


def flicker_hz(light: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each window of (2, sample) counts, in seconds, and its flicker or NaN."""
    step = max(int(rate_hz / (4 * _FASTEST_HZ)), 1)
    length = 2 * fft.next_fast_len(round(WINDOW_S * rate_hz / step / 2), real=True)
    if light.shape[1] < step * (length + 1):
        return np.empty(0), np.empty(0)
    usable = light[:, : light.shape[1] // step * step]
    change = np.nan_to_num(np.diff(sum(usable[:, at::step] for at in range(step))))
    change, taper = change.astype(np.float32), np.hanning(length).astype(np.float32)
    windows = sliding_window_view(change, length, axis=1)[:, :: length // 2]
    spectrum = fft.rfft(windows * taper)
    hertz = np.fft.rfftfreq(length, step / rate_hz)
    inner = np.flatnonzero((hertz >= _SLOWEST_HZ) & (hertz <= min(_FASTEST_HZ, hertz[-1] * 0.9)))

    power = spectrum.real**2 + spectrum.imag**2
    level = power[..., inner] / hertz[inner] ** 2
    # Noise makes a weak line's two sizes differ too.
    rough = np.median(level[0], axis=1, keepdims=True)
    slack = 2 * _EQUAL + np.minimum(4 * np.sqrt(rough / level[0]), 2 * _EQUAL)
    equal = np.abs(level[0] - level[1]) < slack * level[0]
    peaks = power[0][:, inner] > np.maximum(power[0][:, inner - 1], power[0][:, inner + 1])
    # In the slope, where the wave of breathing is small.
    strong = power[0][:, inner] > _LEAST_SHARE * power[0][:, inner].max(axis=1, keepdims=True)
    candidates = level[0] * (equal & peaks & strong)
    peak, window = inner[candidates.argmax(axis=1)], np.arange(len(candidates))

    around = np.clip(peak[:, None] + np.arange(-5, 6), 0, len(hertz) - 1)
    near = power[0][window[:, None], around]
    on_line = near[:, 3:8].sum(axis=1)
    # The pulse may lie on one side.
    flank = np.minimum(near[:, :3].sum(axis=1), near[:, 8:].sum(axis=1))
    wider = np.clip(peak[:, None] + np.arange(-16, 17), 0, len(hertz) - 1)
    noise = 4 * np.median(power[0][window[:, None], wider], axis=1)
    steadiness = on_line / (on_line + 2 * np.maximum(flank - noise, 0))
    # Less the noise, any peak of noise is steady, so a line must also stand well above it.
    steadiness *= on_line > 10 * noise
    found_hz = (near * hertz[around])[:, 3:8].sum(axis=1) / on_line
    found_hz = np.nan_to_num(found_hz)
    lone = candidates.any(axis=1)
    for harmonic in (2, 3, 4):
        slower = np.rint(found_hz / harmonic / hertz[1]).clip(1, len(hertz) - 1).astype(int)
        larger = power[0][window, slower] / hertz[slower] ** 2 > candidates.max(axis=1)
        lone &= ~(larger & (hertz[slower] > 1.5 * _SLOWEST_HZ))
    # The strongest line has little beside it, so it can be held to more.
    strongest = candidates.max(axis=1) == level[0].max(axis=1)
    lone &= steadiness > np.where(strongest, _STEADY_ALONE, _STEADY)
    skew = _skewness(windows[0][lone] * taper, found_hz[lone] * step / rate_hz)
    lone[lone] = (skew > -_SKEWED) & ((skew < _SKEWED) | (steadiness[lone] > _METRONOMIC))
    middle_s = (window + 1) * (length // 2) * step / rate_hz
    return middle_s, np.where(lone, found_hz, np.nan)


def _skewness(slopes: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Of whatever repeats in (window, sample) slopes, at so many cycles a sample."""
    harmonics = np.arange(1, 9)[:, None]
    turns = (harmonics * cycles)[..., None] * np.arange(slopes.shape[1])
    parts = (slopes * np.exp(-2j * np.pi * turns)).sum(axis=-1) * (harmonics * cycles < 0.5)
    wave = (
        parts[..., None] * np.exp(2j * np.pi * harmonics * np.arange(32) / 32)[:, None]
    ).real.sum(axis=0)
    return np.asarray((wave**3).mean(axis=1) / (wave**2).mean(axis=1) ** 1.5)
