"""Analyse blocks together: screen on the host, one copy to the back end, one copy back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.estimator import estimate
from oxbatch.kernels.qrs import OVERSAMPLING, find_qrs
from oxbatch.kernels.timeline import RATE_HZ

from . import variables
from .blocks import Block, Joined, faults_outside_runs, join, usable_runs
from .contour import describe, intervals
from .converter import undo_overflow
from .flags import Flag
from .light_checks import LightChecks
from .published import Published, envelope_modulation
from .screening import Screened, screen, screen_acceleration, screen_ecg
from .sensor import LOWEST_RATE_HZ, Sensor
from .settings import Settings
from .verdict import Columns, judge

Tables = dict[str, Columns]


@dataclass(frozen=True)
class Prepared:
    """A block after the work that the host does. A kind of channel that it lacks is None."""

    block: Block
    optical: Screened | None
    light: LightChecks
    ecg: Screened | None
    impedance: Screened | None


def prepare(block: Block, signal: np.ndarray, sensor: Sensor) -> Prepared:
    """``signal`` is (channel, sample): the block's samples of every channel of the sensor."""
    optical = ecg = impedance = None
    checks = LightChecks.none(block)
    if sensor.rate_hz < LOWEST_RATE_HZ:
        return Prepared(block, optical, checks, ecg, impedance)
    with np.errstate(all="ignore"):
        if sensor.optical:
            light = np.asarray(signal[sensor.optical], dtype=np.float64)
            for samples in light:
                samples[:] = undo_overflow(samples, counts=sensor.is_light)
            if sensor.is_light:
                for row in sensor.rows("ambient")[:1]:
                    # A zero is a dropout, and must stay one.
                    light -= np.where(light != 0, np.nan_to_num(signal[row].astype(np.float64)), 0)
            optical = _living_channel_first(
                screen(light, sensor.rate_hz, light=sensor.is_light), sensor
            )
            if sensor.is_light:
                checks = LightChecks.of(block, light, optical, pair=sensor.has_pair)
            if axes := sensor.rows("acceleration"):
                acceleration = screen_acceleration(signal[axes].astype(np.float64))
                optical = replace(optical, acceleration=acceleration)
        for row in sensor.rows("ecg")[:1]:
            ecg = screen_ecg(signal[row].astype(np.float64), sensor.rate_hz)
        for row in sensor.rows("impedance")[:1]:
            # Like light, impedance has a large DC and falls as blood arrives.
            impedance = screen(signal[[row]].astype(np.float64), sensor.rate_hz, light=True)
    return Prepared(block, optical, checks, ecg, impedance)


def _living_channel_first(screened: Screened, sensor: Sensor) -> Screened:
    """The first row carries the pulse. Without a pair, it is the one least buried in noise."""
    level, living = screened.level, np.flatnonzero(screened.alive)
    best = living[0]
    if not sensor.has_pair and len(living) > 1 and level.shape[1] > 2 * sensor.rate_hz:
        lag = max(round(0.15 * sensor.rate_hz), 1)
        swing = np.abs(level[living, lag:] - level[living, :-lag]).mean(axis=1)
        roughness = np.abs(np.diff(level[living], 2, axis=1)).mean(axis=1)
        best = living[np.argmax(swing / (roughness + 1e-12))]
    if best == 0:
        return screened
    if sensor.has_pair:
        level[0] = level[best]
        return screened
    order = np.roll(np.arange(len(level)), -best)
    return replace(screened, level=level[order], channel_fault=screened.channel_fault[order])


@cache
def _thread_pools() -> ThreadpoolController:
    # Freeing one large block also teaches glibc to keep such memory, and not to fault in every
    # batch's arrays anew.
    np.empty(30 << 20, dtype=np.uint8)
    return ThreadpoolController()


@contextmanager
def kernel_conditions() -> Iterator[None]:
    """One BLAS thread, so core count changes no rounding; and NaN in idle seconds is no news."""
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        yield


def analyse(
    backend: Backend, prepared: Sequence[Prepared], sensor: Sensor, settings: Settings
) -> list[Tables]:
    """Each block's tables. They do not depend on the other blocks."""
    blocks = [item.block for item in prepared]

    def optical_stage(joined: Joined) -> dict[str, Array]:
        return _optical_stage(joined, sensor, settings)

    def impedance_stage(joined: Joined) -> dict[str, Array]:
        found = estimate(joined.light())
        depth = envelope_modulation(found, settings)[0]
        return {"depth": backend.xp.where(found.present & ~found.inverted, depth, np.nan)}

    with kernel_conditions():
        optical = _run(backend, blocks, [item.optical for item in prepared], optical_stage)
        ecg = _run(backend, blocks, [item.ecg for item in prepared], _ecg_stage, OVERSAMPLING)
        impedance = _run(backend, blocks, [item.impedance for item in prepared], impedance_stage)
        return [
            _tables(*parts, sensor, settings)
            for parts in zip(prepared, optical, ecg, impedance, strict=True)
        ]


def _optical_stage(joined: Joined, sensor: Sensor, settings: Settings) -> dict[str, Array]:
    found = estimate(joined.light(sensor))
    contour = describe(found, sensor.rate_hz)
    outputs = {
        "inside": found.timeline.run >= 0,
        "clipped": joined.clipped,
        "pulse_bpm": found.rate_bpm,
        "present": found.present,
        "confidence": found.confidence,
        "inverted": found.inverted,
        "hidden": found.hidden,
        "direct": found.direct,
        "disturbed": found.disturbed,
        **contour.seconds,
        **{f"beats.{name}": values for name, values in contour.beats.items()},
        **{f"breaths.{name}": values for name, values in contour.breaths.items()},
    }
    if found.ratio is not None:
        outputs |= vars(found.ratio)
        outputs |= Published(found, sensor, settings).outputs()
    return outputs


_POSITIONS = {"position": "time_s", "foot": "foot_s", "peak": "peak_s"}


def _ecg_stage(joined: Joined) -> dict[str, Array]:
    position, run = find_qrs(joined.timeline, joined.level[0])
    return {
        "qrs.position": position,
        "qrs.interval_s": intervals(joined.timeline.backend, position, run),
    }


def _run(
    backend: Backend,
    blocks: Sequence[Block],
    signals: Sequence[Screened | None],
    stage: Callable[[Joined], dict[str, Array]],
    oversampling: int = 1,
) -> list[Tables | None]:
    """Run a stage on the blocks that have usable signal, and give each its own part back.

    A stage's output named ``table.column`` has a row for each event; any other, for each second.
    """
    live = {
        number: signal
        for number, signal in enumerate(signals)
        if signal is not None and usable_runs(blocks[number], signal).size
    }
    results: list[Tables | None] = [None] * len(blocks)
    if not live:
        return results
    joined = join(backend, [blocks[number] for number in live], list(live.values()), oversampling)
    outputs: Tables = {}
    for name, values in backend.download_all(stage(joined)).items():
        table, _, column = name.rpartition(".")
        outputs.setdefault(table or "seconds", {})[column] = values
    for number, offset_s in zip(live, joined.offsets_s, strict=False):
        results[number] = {
            table: _own_part(columns, blocks[number], offset_s)
            for table, columns in outputs.items()
        }
    return results


def _own_part(columns: Columns, block: Block, offset_s: int) -> Columns:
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


def _tables(
    item: Prepared,
    optical: Tables | None,
    ecg: Tables | None,
    impedance: Tables | None,
    sensor: Sensor,
    settings: Settings,
) -> Tables:
    block = item.block
    time_s = np.arange(block.start_s, block.stop_s)
    tables = empty_tables(settings.methods)
    tables["qrs"] = ecg["qrs"] if ecg else tables["qrs"]
    if impedance and item.impedance and not item.impedance.channel_fault[0]:
        tables["impedance"] = {
            "time_s": time_s,
            "normalised_impedance": impedance["seconds"]["depth"],
        }
    fault = np.full(len(time_s), Flag.NO_PULSE, dtype=np.uint16)
    if item.optical is not None:
        fault = faults_outside_runs(block, item.optical)[block.core]
    if optical is None or item.optical is None:
        blank = np.full(len(time_s), np.nan, dtype=np.float32)
        tables["trend"] = dict.fromkeys(tables["trend"], blank) | {
            "time_s": time_s,
            **dict.fromkeys(("quality", "dip_visible"), np.zeros(len(time_s), dtype=np.float32)),
            "flags": fault | np.uint16(0 if sensor.has_pair else Flag.NO_RED_INFRARED),
        }
        return tables

    found = optical["seconds"] | {"fault": fault}
    trend, ratios = judge(found, item.light, sensor, settings.methods, item.optical.channel_fault)
    tables["trend"] = {"time_s": time_s, **trend}
    beats = {name: values[optical["beats"]["sound"]] for name, values in optical["beats"].items()}
    tables["beats"] = _kept(
        beats, ~item.light.is_flicker(found["pulse_bpm"], found["present"]), block
    )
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
    second = events["time_s"] - block.start_s
    before, after = (np.clip(s, 0, len(sound) - 1).astype(int) for s in (second, second + 1))
    keep = sound[before] | sound[after]
    return {name: values[keep] for name, values in events.items()}


def empty_tables(methods: tuple[str, ...]) -> Tables:
    """Every table with its columns, in order and with their types, and no rows."""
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
