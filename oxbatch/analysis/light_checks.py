"""What the raw light says against the numbers that are measured from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from . import converter, flicker
from .blocks import Block
from .flags import Flag
from .screening import MOVED, Screened
from .spans import stretches

_MAINS_HZ = 0.005
"""How far flicker drifts in half a minute. Breathing and movement wander by more."""
_COPY_S = 4
_ROUNDING = 0.6
"""Counts by which rounding makes the changes of a copy differ."""
_SIDE_S = 5
"""The ratio's own drift is judged over this long on each side of a step in the light."""
_LEAST_JUMP = 0.08
"""In the log of the ratio: about a point and a half."""
_HIGH_COUNTS, _LEAST_NOISE, _HIDDEN_PERFUSION = 2**20, 1e-5, 0.2
"""More counts and less noise than a converter gives, with so little pulse in %, are not light."""


@dataclass(frozen=True)
class LightChecks:
    """One value for each of a block's own seconds, unless said otherwise."""

    log_light: np.ndarray
    """Of the first channel."""
    flicker_bpm: np.ndarray
    """NaN where there is none."""
    copied: np.ndarray
    """Whether red and infrared are one signal."""
    steps: np.ndarray
    """(3, step): when the light jumps, in the block's own seconds, and the pair's jumps."""
    too_quiet: bool
    """Whether the values are high and their noise too small for them."""

    @classmethod
    def none(cls, block: Block) -> "LightChecks":
        zero = np.zeros(block.stop_s - block.start_s)
        return cls(zero, zero * np.nan, zero > 0, np.empty((3, 0)), False)

    @classmethod
    def of(
        cls, block: Block, light: np.ndarray, screened: Screened, *, pair: bool
    ) -> "LightChecks":
        """From (channel, sample) counts, infrared and then red."""
        sample = block.sample_at_seconds()[block.core]
        checks = replace(cls.none(block), log_light=np.nan_to_num(np.log(light[0, sample])))
        if not pair or light.shape[1] < 8:
            return checks
        light, steps = light[:2], screened.steps[:3].copy()
        steps[0] = (steps[0] + block.first) / block.rate_hz - block.start_s
        breaks = np.sort(np.append(screened.steps[0], stretches(screened.fault != 0)))
        level = np.median(np.nan_to_num(light[:, sample]), axis=1)
        rough = np.nan_to_num(converter.noise(np.nan_to_num(light)))
        return replace(
            checks,
            flicker_bpm=_flicker_bpm(light, block.rate_hz, sample, breaks),
            copied=_copied(light, block.rate_hz, sample),
            steps=steps,
            too_quiet=bool(
                ((level >= _HIGH_COUNTS) & (rough > 0.5) & (rough < _LEAST_NOISE * level)).any()
            ),
        )

    def is_flicker(self, pulse_bpm: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Whether there is flicker, and no pulse but it or a harmonic of it."""
        multiple = pulse_bpm / self.flicker_bpm
        on_it = np.abs(multiple / np.clip(np.rint(multiple), 1, 3) - 1) < 0.06
        alone = np.convolve(on_it | ~present, np.ones(2 * _SIDE_S + 1))[_SIDE_S:-_SIDE_S] > _SIDE_S
        return np.asarray((on_it | ~present | alone) & (self.flicker_bpm > 0))

    def ratio_faults(self, found: Mapping[str, np.ndarray], perfusion: np.ndarray) -> np.ndarray:
        """The flags of the seconds whose ratio does not stand for the blood."""
        flags = (self.copied & found["present"]) * np.uint16(Flag.NO_RED_INFRARED)
        # Spectra can set a flicker aside, and single beats cannot.
        flags |= (found["direct"] & (self.flicker_bpm > 0)) * np.uint16(Flag.NOT_A_PULSE)
        measured = perfusion[np.isfinite(perfusion)]
        if self.too_quiet and len(measured) and np.median(measured) < _HIDDEN_PERFUSION:
            flags |= np.uint16(Flag.OFFSET)
        ratio = np.where(found["measured"] & found["present"], np.tan(found["angle"][0]), np.nan)
        swapped = np.zeros(len(flags), dtype=bool)
        for time_s, infrared, red in self.steps.T:
            before, after = _jump(np.log(ratio), found["sd"] / ratio, time_s)
            jump, stepped = abs(after - before), abs(infrared) + abs(red)
            if abs(before + after) < jump / 4 and abs(infrared + red) < 0.05 + stepped / 4:
                # Of the two sides, the one that reads below 85 % is the wrong way round.
                second = int(time_s) + 1
                swapped[:second] |= (before > 0) & ~swapped.any()
                swapped[second:] = after > 0
            # An offset cannot change the ratio by more than the light changes. Where both channels
            # change fourfold, the probe has moved.
            elif jump < 1.5 * stepped and min(abs(infrared), abs(red)) < MOVED:
                flags |= np.uint16(Flag.OFFSET)
        return np.asarray(flags | swapped * np.uint16(Flag.SWAPPED))


def _jump(log_ratio: np.ndarray, sd: np.ndarray, time_s: float) -> tuple[float, float]:
    """The values on either side of a moment, if they differ beyond their noise and their drift."""
    at = round(time_s) + np.array([-_SIDE_S, -2, 2, _SIDE_S])
    if at[0] < 0 or at[-1] >= len(log_ratio):
        return np.nan, np.nan
    early, before, after, late = log_ratio[at]
    drift = np.abs([before - early, late - after]).max()
    sure = abs(after - before) > _LEAST_JUMP + 2 * drift + 3 * np.hypot(*sd[at[1:3]])
    return (before, after) if sure else (np.nan, np.nan)


def _flicker_bpm(
    light: np.ndarray, rate_hz: float, sample: np.ndarray, breaks: np.ndarray
) -> np.ndarray:
    """At each sample, the flicker of a window that holds it. Fewer than four may be chance."""
    middle_s, hertz = flicker.flicker_hz(light, rate_hz)
    time_s = sample / rate_hz
    alike = np.abs(hertz[:, None] - hertz) < _MAINS_HZ
    alike &= np.abs(middle_s[:, None] - middle_s) < 2.2 * flicker.WINDOW_S
    lasting = np.flatnonzero(alike.sum(axis=1) >= 4)
    if not len(lasting):
        return time_s * np.nan
    lasting = np.flatnonzero((np.abs(hertz[:, None] - hertz[lasting]) < 3 * _MAINS_HZ).any(axis=1))
    nearest = lasting[np.abs(time_s[:, None] - middle_s[lasting]).argmin(axis=1)]
    close = np.abs(time_s - middle_s[nearest]) <= flicker.WINDOW_S
    close &= np.searchsorted(breaks, sample) == np.searchsorted(breaks, middle_s[nearest] * rate_hz)
    return np.where(close, 60 * hertz[nearest], np.nan)


def _copied(light: np.ndarray, rate_hz: float, sample: np.ndarray) -> np.ndarray:
    """Whether the two channels change alike around each sample, their noise included."""
    length = min(max(round(_COPY_S * rate_hz), 8), light.shape[1])
    some = sliding_window_view(light, length, axis=1)[:, ::length, :64]
    first, second = np.diff(some)
    gain = (first * second).sum(axis=1) / (first * first).sum(axis=1)
    left = ((second - gain[:, None] * first) ** 2).mean(axis=1) ** 0.5
    copied = (np.abs(gain - 1) < 1e-6) & (left <= 1e-6 * np.abs(first).max(axis=1))
    # With another gain it could be a made-up pulse, unless its ratio is exactly one or it has
    # noise to share.
    whole = (second == np.rint(second)).all(axis=1)
    alike = np.flatnonzero(left < np.maximum(_ROUNDING * whole, 1e-4 * second.std(axis=1)))
    infrared, red = some[:, alike]
    copied[alike] |= np.abs(gain[alike] * infrared.mean(axis=1) / red.mean(axis=1) - 1) < 0.005
    calmest = np.percentile(np.abs(np.diff(red, 4)), 25, axis=1) if len(alike) else 0
    # At a low rate, a pulse is itself as rough as noise.
    copied[alike] |= converter.is_noisy(red) & (calmest > 12 * left[alike]) & (rate_hz > 40)
    near = np.convolve(copied, np.ones(3))[1:-1] > 0
    return np.asarray(near[np.minimum(sample // length, len(near) - 1)])
