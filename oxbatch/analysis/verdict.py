"""Decide, second by second, which values can be given, and flag the reason for the rest."""

from dataclasses import dataclass

import numpy as np

from oxbatch.kernels.estimator import Smoothed

from .beyond import beyond_curve
from .flags import Flag
from .published.withholding import method_columns
from .screening.converter import median
from .screening.faults import Screened
from .screening.light_checks import GREATEST_PERFUSION, LEAST_PERFUSION, LightChecks, turned_over
from .sensor import Sensor
from .stages import Optical
from .variables import Columns, Trend

HALF_QUALITY_SD = 1.5
"""The `spo2_sd` at which `quality` is a half."""

_LOW_PERFUSION = 0.3
_DIFFERENT_LIGHT = np.log(2)


@dataclass(frozen=True)
class Verdict:
    trend: Trend
    by_method: Columns
    ratios: np.ndarray
    """(channel, second) against the infrared, and empty with no pair."""
    flicker: np.ndarray
    """Whether what was taken for the pulse is a lamp's flicker."""


@dataclass(frozen=True)
class _Saturation:
    spo2: np.ndarray
    sd: np.ndarray
    ratio: np.ndarray
    quality: np.ndarray
    dip_visible: np.ndarray
    below: np.ndarray
    above: np.ndarray


def judge(
    found: Optical, screened: Screened, light: LightChecks, sensor: Sensor, methods: tuple[str, ...]
) -> Verdict:
    block, channel_fault, contour = screened.block, screened.channel_fault, found.contour
    flicker = light.is_flicker(found.rate_bpm, found.present) & found.inside
    present, hidden = found.present & ~flicker, found.hidden & ~flicker
    flags = np.where(found.inside, 0, screened.faults_outside_runs()).astype(np.uint16)
    _mark(flags, flicker, Flag.NOT_A_PULSE)
    absent = found.inside & ~present & ~hidden
    _mark_absence(flags, absent, found.disturbed & ~flicker, present, light.log_light)

    perfusion = np.where(present, contour.perfusion_index, np.nan)
    unlit = _amplitude_faults(found, present, perfusion, light, sensor, channel_fault[0])
    flags |= unlit
    if found.ratio:
        flags |= sensor.ratio_fault(channel_fault)
        ratios = np.tan(found.ratio.angle.astype(float))
        ratios = np.concatenate([np.ones_like(ratios[:1]), ratios])
        unlike_light = (ratios[1] < 0) | (perfusion * ratios[1] > 2 * GREATEST_PERFUSION)
        _mark(flags, present & found.ratio.measured & unlike_light, Flag.NOT_RAW_LIGHT)
        saturation = _saturation(found.ratio, sensor, ratios, perfusion, flags)
        ratios[channel_fault != 0] = np.nan
    else:
        flags |= np.uint16(Flag.NO_RED_INFRARED)
        ratios, blank = np.empty((0, len(flags))), np.full(len(flags), np.nan)
        quality = np.where(present, found.confidence, 0)
        saturation = _Saturation(blank, blank, blank, quality, np.zeros(len(flags)), blank, blank)
    _mark(flags, hidden, Flag.MOTION)

    by_method = method_columns(
        found.published, methods, found.inside, found.clipped, channel_fault, light, sensor
    )
    unexplained = flags == 0
    for values in by_method.values():
        _mark(flags, unexplained & np.isnan(values), Flag.METHOD_DECLINED)
    breathing = np.where(present & np.isnan(light.flicker_bpm), contour.respiration_rate, np.nan)
    _mark(flags, present & np.isnan(breathing), Flag.NO_BREATHING_RATE)
    _mark(flags, contour.breathing_stopped & ~flicker, Flag.BREATHING_STOPPED)
    trend = Trend(
        time_s=np.arange(block.start_s, block.stop_s),
        spo2=saturation.spo2,
        spo2_sd=saturation.sd,
        ratio=saturation.ratio,
        pulse_rate=np.where(present, found.rate_bpm, np.nan),
        respiration_rate=breathing,
        perfusion_index=np.where(unlit == 0, perfusion, np.nan),
        quality=saturation.quality,
        dip_visible=saturation.dip_visible,
        flags=flags,
        spo2_below=saturation.below,
        spo2_above=saturation.above,
    )
    return Verdict(trend, by_method, ratios, flicker)


def _mark(flags: np.ndarray, where: np.ndarray, flag: Flag) -> None:
    if np.count_nonzero(where):
        flags |= where * np.uint16(flag)


def _mark_absence(
    flags: np.ndarray,
    absent: np.ndarray,
    disturbed: np.ndarray,
    present: np.ndarray,
    log_light: np.ndarray,
) -> None:
    if not absent.any():
        return
    _mark(flags, absent, Flag.NO_PULSE)
    _mark(flags, absent & disturbed, Flag.MOTION)
    if present.any():
        usual = median(log_light[present])
        _mark(flags, absent & (np.abs(log_light - usual) > _DIFFERENT_LIGHT), Flag.PROBE_OFF)


def _amplitude_faults(
    found: Optical,
    present: np.ndarray,
    perfusion: np.ndarray,
    light: LightChecks,
    sensor: Sensor,
    first_channels_fault: np.uint16,
) -> np.ndarray:
    """The flags of the seconds in which the size of the pulse does not stand for the blood."""
    flags = np.zeros(len(present), dtype=np.uint16)
    if sensor.is_light:
        flags |= first_channels_fault
        _mark(flags, found.inverted | (perfusion > GREATEST_PERFUSION), Flag.NOT_RAW_LIGHT)
    else:
        flags |= np.uint16(Flag.NOT_RAW_LIGHT)
    _mark(flags, found.clipped, Flag.CLIPPING)
    _mark(flags, present & ~(perfusion > LEAST_PERFUSION), Flag.LOW_PERFUSION)
    if found.ratio:
        _mark(flags, light.copied & present, Flag.NO_RED_INFRARED)
        # Spectra can set a flicker aside, and single beats cannot.
        _mark(flags, found.direct & (light.flicker_bpm > 0), Flag.NOT_A_PULSE)
        ratio = np.where(found.ratio.measured & present, np.tan(found.ratio.angle[0]), np.nan)
        faults = light.ratio_faults(ratio, found.ratio.sd, perfusion)
        # A step in the light ends the run, so nothing is smeared and its verdict is exact.
        if not (faults & Flag.SWAPPED.value).any():
            _mark(faults, turned_over(np.tan(found.ratio.unsmoothed)), Flag.SWAPPED)
        flags |= faults
    return flags


def _saturation(
    found: Smoothed, sensor: Sensor, ratios: np.ndarray, perfusion: np.ndarray, flags: np.ndarray
) -> _Saturation:
    """spo2 and what goes with it. Blanks ``ratios`` where it is withheld, and adds to ``flags``."""
    doubtful, weak = (flags == 0) & ~found.measured, perfusion < _LOW_PERFUSION
    _mark(flags, doubtful & weak, Flag.LOW_PERFUSION)
    _mark(flags, doubtful & ~weak, Flag.MOTION)
    np.copyto(ratios, np.nan, where=flags != 0)
    curve_ratio = sensor.curve_ratio(ratios)
    spo2 = sensor.curve(curve_ratio)
    below, above = beyond_curve(sensor.curve, curve_ratio, ratios[1])
    _mark(flags, (flags == 0) & np.isnan(spo2), Flag.RATIO_OUT_OF_RANGE)
    sd = np.where(np.isnan(spo2), np.nan, found.sd * sensor.points_per_ratio(ratios))
    quality = np.fmax(1 / (1 + (sd / HALF_QUALITY_SD) ** 2), 0)
    visible = found.sharp & (np.isfinite(spo2) | np.isfinite(below) | np.isfinite(above))
    return _Saturation(spo2, sd, ratios[1].copy(), quality, visible, below, above)
