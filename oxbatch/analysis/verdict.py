"""Decide, second by second, which values can be given, and flag the reason for the rest."""

import numpy as np

from .flags import Flag
from .sensor import Sensor

HALF_QUALITY_SD = 1.5
"""The `spo2_sd` at which `quality` is a half."""

_SUSPECT_RATIO = 1.4
_LOW_PERFUSION = 0.3
_LEAST_PERFUSION = 0.02
_GREATEST_PERFUSION = 25.0
_DIFFERENT_LIGHT = np.log(2)

Columns = dict[str, np.ndarray]


def judge(
    found: Columns, sensor: Sensor, methods: tuple[str, ...], channel_fault: np.ndarray
) -> tuple[Columns, np.ndarray]:
    """The trend's variables, and the (channel, second) ratios behind them."""
    present = found["present"]
    flags = _pulse_flags(found)
    perfusion = np.where(present, found["perfusion_index"], np.nan)

    unlit = np.zeros(len(flags), dtype=np.uint16)
    unlit |= channel_fault[0] if sensor.is_light else np.uint16(Flag.NOT_RAW_LIGHT)
    if sensor.is_light:
        _mark(unlit, found["inverted"] | (perfusion > _GREATEST_PERFUSION), Flag.NOT_RAW_LIGHT)
    _mark(unlit, found["clipped"], Flag.CLIPPING)
    _mark(unlit, present & ~(perfusion > _LEAST_PERFUSION), Flag.LOW_PERFUSION)
    flags |= unlit
    trend = {
        "pulse_rate": np.where(present, found["pulse_bpm"], np.nan),
        "respiration_rate": found["respiration_rate"],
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
        trend |= _by_method(found, sensor, methods, present & (flags == 0))
        saturation = _saturation(found, sensor, ratios, perfusion, flags)
        trend |= saturation
        ratios[channel_fault != 0] = np.nan
    else:
        flags |= np.uint16(Flag.NO_RED_INFRARED)
        ratios = np.empty((0, len(flags)))
        for name in ("spo2", "spo2_sd", "ratio", *(f"spo2_{method}" for method in methods)):
            trend[name] = np.full(len(flags), np.nan)
        trend["quality"] = np.where(present, found["confidence"], 0)
        trend["dip_visible"] = np.zeros(len(flags))

    _mark(flags, found["hidden"], Flag.MOTION)
    measured = flags == 0
    for method in methods:
        _mark(flags, measured & np.isnan(trend[f"spo2_{method}"]), Flag.METHOD_DECLINED)
    _mark(flags, present & np.isnan(trend["respiration_rate"]), Flag.NO_BREATHING_RATE)
    return {name: values.astype(np.float32) for name, values in trend.items()} | {
        "flags": flags
    }, ratios


def swap_warning(ratio: np.ndarray) -> str | None:
    """A message if the ratio is, most of the time, what a healthy patient gives on
    swapped channels.
    """
    known = ratio[np.isfinite(ratio)]
    if not len(known) or (usual := float(np.median(known))) < _SUSPECT_RATIO:
        return None
    return (
        f"Red and infrared may be swapped: the median ratio is {usual:.2f}, about "
        f"{max(110 - 25 * usual, 0):.0f} %, and would be {1 / usual:.2f} the other way round. If "
        "the patient was not that low, exchange the two wavelengths (with --channel and --replace "
        "when ingesting). Nothing has been changed."
    )


def _mark(flags: np.ndarray, where: np.ndarray, flag: Flag) -> None:
    flags[where] |= np.uint16(flag)


def _pulse_flags(found: Columns) -> np.ndarray:
    flags = np.where(found["inside"], 0, found["fault"]).astype(np.uint16)
    absent = found["inside"] & ~found["present"] & ~found["hidden"]
    _mark(flags, absent, Flag.NO_PULSE)
    _mark(flags, absent & found["disturbed"], Flag.MOTION)
    if found["present"].any():
        usual = np.median(found["log_light"][found["present"]])
        _mark(
            flags, absent & (np.abs(found["log_light"] - usual) > _DIFFERENT_LIGHT), Flag.PROBE_OFF
        )
    return flags


def _saturation(
    found: Columns, sensor: Sensor, ratios: np.ndarray, perfusion: np.ndarray, flags: np.ndarray
) -> Columns:
    """spo2 and what goes with it. Blanks ``ratios`` where it is withheld, and adds to ``flags``."""
    doubtful, weak = (flags == 0) & ~found["measured"], perfusion < _LOW_PERFUSION
    _mark(flags, doubtful & weak, Flag.LOW_PERFUSION)
    _mark(flags, doubtful & ~weak, Flag.MOTION)
    ratios[:, flags != 0] = np.nan
    spo2 = sensor.curve(sensor.curve_ratio(ratios))
    _mark(flags, (flags == 0) & np.isnan(spo2), Flag.RATIO_OUT_OF_RANGE)
    sd = np.where(np.isnan(spo2), np.nan, found["sd"] * sensor.points_per_ratio(ratios))
    quality = np.nan_to_num(1 / (1 + (sd / HALF_QUALITY_SD) ** 2))
    return {
        "spo2": spo2,
        "spo2_sd": sd,
        "ratio": ratios[1].copy(),
        "quality": quality,
        "dip_visible": found["sharp"] & np.isfinite(spo2),
    }


def _by_method(
    found: Columns, sensor: Sensor, methods: tuple[str, ...], usable: np.ndarray
) -> Columns:
    curve, columns = sensor.curve, {}
    for method in methods:
        values = found[method]
        ratio = curve.ratio_at(values) if method == "dst" else sensor.curve_ratio(values)
        columns[f"spo2_{method}"] = np.where(usable, curve(ratio), np.nan)
    return columns
