"""A block's tables, from what the stages found in it; and the tables of several blocks as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from oxbatch.kernels.timeline import RATE_HZ

from . import variables
from .blocks import Block
from .flags import Flag
from .screening.faults import Screened
from .screening.light_checks import LightChecks
from .sensor import Sensor
from .settings import Settings
from .verdict import Columns, judge

Tables = dict[str, Columns]

_POSITIONS = {"position": "time_s", "foot": "foot_s", "peak": "peak_s"}


@dataclass(frozen=True)
class Outcome:
    """Of one block's channels of one kind."""

    screened: Screened
    tables: Tables | None
    """A stage's output for the block, or None if it has no usable signal."""


def own_part(columns: Columns, block: Block, offset_s: int) -> Columns:
    """Of a batch's columns, in which the block's stretch begins at that second."""
    start, stop = offset_s + block.core.start, offset_s + block.core.stop
    if "position" not in columns:
        return {name: values[..., start:stop] for name, values in columns.items()}
    rows = slice(*np.searchsorted(columns["position"], (start * RATE_HZ, stop * RATE_HZ)))
    shift = (block.origin_s - offset_s) * RATE_HZ
    return {
        _POSITIONS.get(name, name): (values[rows] + shift) / RATE_HZ
        if name in _POSITIONS
        else values[rows]
        for name, values in columns.items()
    }


def block_tables(
    block: Block,
    optical: Outcome | None,
    ecg: Outcome | None,
    impedance: Outcome | None,
    sensor: Sensor,
    settings: Settings,
) -> Tables:
    time_s = np.arange(block.start_s, block.stop_s)
    tables = empty_tables(settings.methods)
    if ecg and ecg.tables:
        tables["qrs"] = ecg.tables["qrs"]
    if impedance and impedance.tables and not impedance.screened.channel_fault[0]:
        tables["impedance"] = {
            "time_s": time_s,
            "normalised_impedance": impedance.tables["seconds"]["depth"],
        }
    if optical and optical.tables:
        return tables | _optical_tables(optical.screened, optical.tables, sensor, settings)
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
    screened: Screened, optical: Tables, sensor: Sensor, settings: Settings
) -> Tables:
    block = screened.block
    time_s = np.arange(block.start_s, block.stop_s)
    light = (
        LightChecks.of(screened, pair=sensor.has_pair)
        if sensor.is_light
        else LightChecks.none(block)
    )
    found = optical["seconds"] | {"fault": screened.faults_outside_runs()}
    trend, ratios = judge(found, light, sensor, settings.methods, screened.channel_fault)
    tables = {"trend": {"time_s": time_s, **trend}}
    beats = {name: values[optical["beats"]["sound"]] for name, values in optical["beats"].items()}
    tables["beats"] = _kept(beats, ~light.is_flicker(found["pulse_bpm"], found["present"]), block)
    tables["breaths"] = _kept(optical["breaths"], np.isfinite(trend["respiration_rate"]), block)
    if len(ratios) > 2:
        tables["channels"] = {
            "time_s": np.repeat(time_s, len(ratios)),
            "wavelength_nm": np.tile(np.array(sensor.wavelengths_nm, np.float32), len(time_s)),
            "ratio": ratios.T.astype(np.float32).ravel(),
        }
    return tables


def _kept(events: Columns, sound: np.ndarray, block: Block) -> Columns:
    """The events beside a second that is ``sound``."""
    if sound.all():
        return events
    second = np.floor(events["time_s"] - block.start_s).astype(int)
    keep = sound.take(second, mode="clip") | sound.take(second + 1, mode="clip")
    return {name: values[keep] for name, values in events.items()}


def empty_tables(methods: tuple[str, ...]) -> Tables:
    """Every table with its columns, in order and with their types, and no rows."""
    return {table: dict(columns) for table, columns in _empty_tables(tuple(methods)).items()}


@cache
def _empty_tables(methods: tuple[str, ...]) -> Tables:
    tables: Tables = {}
    for table, declared in variables.tables(methods).items():
        timed = table in ("beats", "breaths", "qrs")
        types: dict[str, type] = {"time_s": np.float64 if timed else np.int64}
        types |= dict.fromkeys(declared, np.float32)
        types |= {name: kind for name, kind in _WIDER.items() if name in declared}
        tables[table] = {name: np.empty(0, dtype=kind) for name, kind in types.items()}
    return tables


_WIDER = {"flags": np.uint16, "foot_s": np.float64, "peak_s": np.float64}


def concatenate(parts: Sequence[Tables], methods: tuple[str, ...]) -> Tables:
    return {
        table: {
            name: np.concatenate([empty, *(part[table][name] for part in parts)], dtype=empty.dtype)
            for name, empty in columns.items()
        }
        for table, columns in empty_tables(methods).items()
    }
