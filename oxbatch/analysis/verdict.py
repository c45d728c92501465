"""Decide, second by second, which values can be given, and flag the reason for the rest."""

import numpy as np

from .beyond import beyond_curve
from .flags import Flag
from .screening.converter import median
from .screening.light_checks import LightChecks
from .sensor import Sensor
from .settings import REGISTRY

HALF_QUALITY_SD = 1.5
"""The `spo2_sd` at which `quality` is a half."""

_LOW_PERFUSION = 0.3
_LEAST_PERFUSION = 0.02
_GREATEST_PERFUSION = 25.0
_DIFFERENT_LIGHT = np.log(2)

Columns = dict[str, np.ndarray]


def judge(
    found: Columns,
    light: LightChecks,
    sensor: Sensor,
    methods: tuple[str, ...],
    channel_fault: np.ndarray,
) -> tuple[Columns, np.ndarray]:
    """The trend's variables, and the (channel, second) ratios behind them."""
    flicker = light.is_flicker(found["pulse_bpm"], found["present"]) & found["inside"]
    found = found | {
        name: found[name] & ~flicker
        for name in ("present", "hidden", "disturbed", "breathing_stopped")
    }
    present = found["present"]
    flags = _pulse_flags(found, light.log_light)
    _mark(flags, flicker, Flag.NOT_A_PULSE)
    perfusion = np.where(present, found["perfusion_index"], np.nan)

    unlit = np.zeros(len(flags), dtype=np.uint16)
    unlit |= channel_fault[0] if sensor.is_light else np.uint16(Flag.NOT_RAW_LIGHT)
    if sensor.is_light:
        _mark(unlit, found["inverted"] | (perfusion > _GREATEST_PERFUSION), Flag.NOT_RAW_LIGHT)
    _mark(unlit, found["clipped"], Flag.CLIPPING)
    _mark(unlit, present & ~(perfusion > _LEAST_PERFUSION), Flag.LOW_PERFUSION)
    if sensor.has_pair:
        unlit |= light.ratio_faults(found, perfusion)
    flags |= unlit
    trend = {
        "pulse_rate": np.where(present, found["pulse_bpm"], np.nan),
        "respiration_rate": np.where(
            present & np.isnan(light.flicker_bpm), found["respiration_rate"], np.nan
        ),
        "perfusion_index": np.where(unlit == 0, perfusion, np.nan),
    }
    if sensor.has_pair:
        flags |= np.bitwise_or.reduce(channel_fault[:2]) | np.bitwise_or.reduce(
            channel_fault[sensor.weights.any(axis=0)]
        )
        ratios = np.tan(found["angle"].astype(float))
        ratios = np.concatenate([np.ones_like(ratios[:1]), ratios])
        opposed = found["measured"] & (ratios[1] < 0)
        too_deep = found["measured"] & (perfusion * ratios[1] > 2 * _GREATEST_PERFUSION)
        _mark(flags, present & (opposed | too_deep), Flag.NOT_RAW_LIGHT)
        usable = found["inside"] & ~found["clipped"] & ~channel_fault[:2].any()
        trend |= _by_method(found, sensor, methods, usable)
        saturation = _saturation(found, sensor, ratios, perfusion, flags)
        trend |= saturation
        ratios[channel_fault != 0] = np.nan
    else:
        flags |= np.uint16(Flag.NO_RED_INFRARED)
        ratios = np.empty((0, len(flags)))
        for name in ("spo2", "ratio", *(f"spo2_{s}" for s in ("sd", "below", "above", *methods))):
            trend[name] = np.full(len(flags), np.nan)
        trend["quality"] = np.where(present, found["confidence"], 0)
        trend["dip_visible"] = np.zeros(len(flags))

    _mark(flags, found["hidden"], Flag.MOTION)
    for method in (name for name in methods if REGISTRY[name].has_pulse_rate):
        rate = found.get(f"{method}_pulse_bpm", np.nan)
        trend[f"pulse_rate_{method}"] = np.where(found["inside"], rate, np.nan)
    measured = flags == 0
    for method in methods:
        _mark(flags, measured & np.isnan(trend[f"spo2_{method}"]), Flag.METHOD_DECLINED)
    _mark(flags, present & np.isnan(trend["respiration_rate"]), Flag.NO_BREATHING_RATE)
    _mark(flags, found["breathing_stopped"], Flag.BREATHING_STOPPED)
    return {name: values.astype(np.float32) for name, values in trend.items()} | {
        "flags": flags
    }, ratios


def _mark(flags: np.ndarray, where: np.ndarray, flag: Flag) -> None:
    if np.count_nonzero(where):
        flags |= where * np.uint16(flag)


def _pulse_flags(found: Columns, log_light: np.ndarray) -> np.ndarray:
    flags = np.where(found["inside"], 0, found["fault"]).astype(np.uint16)
    absent = found["inside"] & ~found["present"] & ~found["hidden"]
    if not absent.any():
        return flags
    _mark(flags, absent, Flag.NO_PULSE)
    _mark(flags, absent & found["disturbed"], Flag.MOTION)
    if found["present"].any():
        usual = median(log_light[found["present"]])
        _mark(flags, absent & (np.abs(log_light - usual) > _DIFFERENT_LIGHT), Flag.PROBE_OFF)
    return flags


def _saturation(
    found: Columns, sensor: Sensor, ratios: np.ndarray, perfusion: np.ndarray, flags: np.ndarray
) -> Columns:
    """spo2 and what goes with it. Blanks ``ratios`` where it is withheld, and adds to ``flags``."""
    doubtful, weak = (flags == 0) & ~found["measured"], perfusion < _LOW_PERFUSION
    _mark(flags, doubtful & weak, Flag.LOW_PERFUSION)
    _mark(flags, doubtful & ~weak, Flag.MOTION)
    np.copyto(ratios, np.nan, where=flags != 0)
    curve_ratio = sensor.curve_ratio(ratios)
    spo2 = sensor.curve(curve_ratio)
    below, above = beyond_curve(sensor.curve, curve_ratio, ratios[1])
    _mark(flags, (flags == 0) & np.isnan(spo2), Flag.RATIO_OUT_OF_RANGE)
    sd = np.where(np.isnan(spo2), np.nan, found["sd"] * sensor.points_per_ratio(ratios))
    quality = np.fmax(1 / (1 + (sd / HALF_QUALITY_SD) ** 2), 0)
    return {
        "spo2": spo2,
        "spo2_sd": sd,
        "ratio": ratios[1].copy(),
        "quality": quality,
        "dip_visible": found["sharp"]
        & (np.isfinite(spo2) | np.isfinite(below) | np.isfinite(above)),
        "spo2_below": below,
        "spo2_above": above,
    }


def _by_method(
    found: Columns, sensor: Sensor, methods: tuple[str, ...], usable: np.ndarray
) -> Columns:
    curve, columns = sensor.curve, {}
    for method in methods:
        if f"{method}_spo2" in found:
            ratio = curve.ratio_at(found[f"{method}_spo2"])
        else:
            ratio = sensor.curve_ratio(found[f"{method}_amplitudes"])
        columns[f"spo2_{method}"] = np.where(usable, curve(ratio), np.nan)
    return columns
