"""What the raw light says against the numbers that are measured from it."""

from dataclasses import dataclass, replace

import numpy as np

from ..blocks import Block
from ..flags import Flag
from ..spans import stretches
from . import converter, flicker
from .faults import MOVED, Screened
from .sensor_warnings import is_upside_down
from .survey import Survey, copy_spacing, copy_windows
from .traces import Trace

_SIDE_S = 5
"""The ratio's own drift is judged over this long on each side of a step in the light."""
_LEAST_JUMP = 0.08
"""In the log of the ratio: about a point and a half."""
_CLEARLY_ABOVE_ONE = 1.25
_TURN_S, _SMEARED_S = 3, 7
"""The seconds on each side that show a turn, and those over which smoothing spreads it."""
LEAST_PERFUSION, GREATEST_PERFUSION = 0.02, 25.0
"""In %. A pulse below the first is lost in any noise, and one above the second is not raw light."""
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
    def of(cls, screened: Screened, *, pair: bool) -> "LightChecks":
        """If there is a ``pair``, the first channels are infrared and red."""
        block, traces, found = screened.block, screened.mended.channels, screened.survey
        sample = block.sample_at_seconds()[block.core]
        first = traces[0].samples[sample]
        checks = replace(cls.none(block), log_light=np.log(np.where(first > 0, first, 1)))
        if not pair or found is None or screened.mended.count < 8:
            return checks
        breaks = np.append(screened.steps[0], screened.broken)
        steps = screened.steps[:3].copy()
        steps[0] = (steps[0] + block.first) / block.rate_hz - block.start_s
        return replace(
            checks,
            flicker_bpm=flicker.flicker_bpm(found.flicker_hz, block.rate_hz, sample, breaks),
            copied=_copied(screened, found, sample),
            steps=steps,
            too_quiet=any(_is_too_quiet(trace, sample) for trace in traces[:2]),
        )

    def is_flicker(self, pulse_bpm: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Whether there is flicker, and no pulse but it or a harmonic of it."""
        if not (lit := self.flicker_bpm > 0).any():
            return lit
        multiple = pulse_bpm / self.flicker_bpm
        on_it = np.abs(multiple / np.clip(np.rint(multiple), 1, 3) - 1) < 0.06
        alone = np.convolve(on_it | ~present, np.ones(2 * _SIDE_S + 1))[_SIDE_S:-_SIDE_S] > _SIDE_S
        return np.asarray((on_it | ~present | alone) & lit)

    def ratio_faults(self, ratio: np.ndarray, sd: np.ndarray, perfusion: np.ndarray) -> np.ndarray:
        """The flags of the seconds whose ratio does not stand for the blood.

        ``ratio`` is NaN where it is not measured, and ``perfusion`` where there is no pulse.
        """
        flags = np.zeros(len(ratio), dtype=np.uint16)
        measured = perfusion[np.isfinite(perfusion)] if self.too_quiet else ()
        if len(measured) and np.median(measured) < _HIDDEN_PERFUSION:
            flags |= np.uint16(Flag.OFFSET)
        if not self.steps.size:
            return flags
        log_ratio, sd = np.log(np.where(self.copied, np.nan, ratio)), sd / ratio
        swapped = np.zeros(len(flags), dtype=bool)
        for time_s, infrared, red in self.steps.T.tolist():
            before, after = _jump(log_ratio, sd, time_s)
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


def turned_over(ratio: np.ndarray) -> np.ndarray:
    """The seconds spoilt where a ratio becomes its inverse within a few beats, as no blood's can.

    ``ratio`` is each second's own, unsmoothed, or NaN. It finds the channels that change places
    with too little step in the light to be seen.
    """
    spoilt = np.zeros(len(ratio), dtype=bool)
    if not (ratio > _CLEARLY_ABOVE_ONE).any():
        return spoilt
    clear = np.flatnonzero(
        (ratio > _CLEARLY_ABOVE_ONE) | ((ratio > 0) & (ratio < 1 / _CLEARLY_ABOVE_ONE))
    )
    log_ratio = np.log(ratio[clear])

    def turns(at: int) -> bool:
        if not _TURN_S <= at <= len(clear) - _TURN_S or clear[at] - clear[at - 1] > _TURN_S + 1:
            return False
        sides = np.median(log_ratio[at - _TURN_S : at + _TURN_S].reshape(2, -1), axis=1)
        return bool(is_upside_down(*sides))

    for start, stop in stretches(log_ratio > 0).T.tolist():
        if stop - start >= _TURN_S and (turns(start) or turns(stop)):
            spoilt[max(clear[start] - _SMEARED_S, 0) : clear[stop - 1] + _SMEARED_S + 1] = True
    return spoilt


def _jump(log_ratio: np.ndarray, sd: np.ndarray, time_s: float) -> tuple[float, float]:
    """The values on either side of a moment, if they differ beyond their noise and their drift."""
    at = round(time_s)
    if not _SIDE_S <= at < len(log_ratio) - _SIDE_S:
        return np.nan, np.nan
    early, before, after, late = (log_ratio[at + away] for away in (-_SIDE_S, -2, 2, _SIDE_S))
    drift = np.maximum(abs(before - early), abs(late - after))
    sure = abs(after - before) > _LEAST_JUMP + 2 * drift + 3 * np.hypot(sd[at - 2], sd[at + 2])
    return (before, after) if sure else (np.nan, np.nan)


def _is_too_quiet(trace: Trace, sample: np.ndarray) -> bool:
    if trace.high < _HIGH_COUNTS:
        return False
    level = converter.median(trace.samples[sample])
    return bool(level >= _HIGH_COUNTS and 0.5 < trace.noise < _LEAST_NOISE * level)


def _copied(screened: Screened, found: Survey, sample: np.ndarray) -> np.ndarray:
    """Whether the two channels change alike around each sample, their noise included."""
    same, alike, gain, left = found.same, found.alike, found.gain, found.left
    if not (same.any() or alike.any()):
        return np.zeros(len(sample), dtype=bool)
    mended, rate_hz = screened.mended, screened.block.rate_hz
    starts, stops = copy_windows(mended.count, rate_hz)
    some = starts[:, None] + np.arange(stops[0] - starts[0])
    # The lines that bridge a gap are alike too.
    unbridged = ~(mended.channels[0].fault[some] | mended.channels[1].fault[some]).any(axis=1)
    copied, alike = same & unbridged, np.flatnonzero(alike & unbridged)
    # With another gain it could be a made-up pulse, unless its ratio is exactly one or it has
    # noise to share.
    infrared, red = (trace.samples[some[alike]] for trace in mended.channels[:2])
    copied[alike] |= np.abs(gain[alike] * infrared.mean(axis=1) / red.mean(axis=1) - 1) < 0.005
    # At a low rate, a pulse is itself as rough as noise.
    if len(alike) and rate_hz > 40:
        calmest = np.percentile(np.abs(np.diff(red, 4)), 25, axis=1)
        copied[alike] |= converter.is_noisy(red) & (calmest > 12 * left[alike])
    near = np.convolve(copied, np.ones(3))[1:-1] > 0
    window = sample // copy_spacing(mended.count, rate_hz)
    return np.asarray(near[np.minimum(window, len(near) - 1)])
