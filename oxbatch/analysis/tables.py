"""A block's tables, from what the stages found in it; and the tables of several blocks as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic

import numpy as np

from . import variables
from .blocks import Block
from .flags import Flag
from .records import Record, with_arrays
from .screening.faults import Screened
from .screening.light_checks import LightChecks
from .sensor import Sensor
from .settings import Settings
from .stages import Optical
from .variables import Channels, Columns, Impedance, Qrs
from .variables import Tables as Tables
from .verdict import judge


@dataclass(frozen=True)
class Outcome(Generic[Record]):
    """Of one block's channels of one kind."""

    screened: Screened
    found: Record | None
    """A stage's output for the block, or None if it has no usable signal."""


def block_tables(
    block: Block,
    optical: Outcome[Optical] | None,
    ecg: Outcome[Qrs] | None,
    impedance: Outcome[np.ndarray] | None,
    sensor: Sensor,
    settings: Settings,
) -> Tables:
    time_s = np.arange(block.start_s, block.stop_s)
    tables = empty_tables(settings.methods)
    if ecg and ecg.found:
        tables["qrs"] = vars(ecg.found)
    if impedance and impedance.found is not None and not impedance.screened.channel_fault[0]:
        tables["impedance"] = vars(Impedance(time_s=time_s, normalised_impedance=impedance.found))
    if optical and optical.found:
        return tables | _optical_tables(optical.screened, optical.found, sensor, settings)
    fault = np.full(len(time_s), Flag.NO_PULSE, dtype=np.uint16)
    if optical:
        fault = optical.screened.faults_outside_runs()
    blank = np.full(len(time_s), np.nan, dtype=np.float32)
    tables["trend"] = dict.fromkeys(tables["trend"], blank) | {
        "time_s": time_s,
        **dict.fromkeys(("quality", "dip_visible"), np.zeros(len(time_s), dtype=np.float32)),
        "flags": fault | np.uint16(0 if sensor.has_pair else Flag.NO_RED_INFRARED),
    }
    return tables


def _optical_tables(
    screened: Screened, found: Optical, sensor: Sensor, settings: Settings
) -> Tables:
    block, contour = screened.block, found.contour
    if sensor.is_light:
        light = LightChecks.of(screened, pair=sensor.has_pair)
    else:
        light = LightChecks.none(block)
    verdict = judge(found, screened, light, sensor, settings.methods)
    trend, ratios = verdict.trend, verdict.ratios
    sound = contour.beats.sound & _beside(contour.beats.time_s, ~verdict.flicker, block)
    breathing = _beside(contour.breaths.time_s, np.isfinite(trend.respiration_rate), block)
    tables = {
        "trend": _columns(trend) | verdict.by_method,
        "beats": _columns(with_arrays(contour.beats, lambda values: values[sound])),
        "breaths": _columns(with_arrays(contour.breaths, lambda values: values[breathing])),
    }
    if len(ratios) > 2:
        channels = Channels(
            time_s=np.repeat(trend.time_s, len(ratios)),
            wavelength_nm=np.tile(sensor.wavelengths_nm, len(trend.time_s)),
            ratio=ratios.T.ravel(),
        )
        tables["channels"] = _columns(channels)
    return tables


def _columns(table: Any) -> Columns:
    """Those that its class declares, each with its declared type."""
    return {
        name: getattr(table, name).astype(variable.dtype, copy=False)
        for name, variable in variables.declared(table.__class__).items()
    }


def _beside(time_s: np.ndarray, seconds: np.ndarray, block: Block) -> np.ndarray:
    """Whether each event lies next to one of the ``seconds`` that is true."""
    if seconds.all():
        return np.ones(len(time_s), dtype=bool)
    second = np.floor(time_s - block.start_s).astype(int)
    return np.asarray(seconds.take(second, mode="clip") | seconds.take(second + 1, mode="clip"))


def empty_tables(methods: tuple[str, ...]) -> Tables:
    """Every table with its columns, in order and with their types, and no rows."""
    return {table: dict(columns) for table, columns in _empty_tables(tuple(methods)).items()}


@cache
def _empty_tables(methods: tuple[str, ...]) -> Tables:
    return {
        table: {name: np.empty(0, dtype=variable.dtype) for name, variable in declared.items()}
        for table, declared in variables.tables(methods).items()
    }


def concatenate(parts: Sequence[Tables], methods: tuple[str, ...]) -> Tables:
    return {
        table: {
            name: np.concatenate([empty, *(part[table][name] for part in parts)], dtype=empty.dtype)
            for name, empty in columns.items()
        }
        for table, columns in empty_tables(methods).items()
    }
