"""Copy a batch to the back end, take its level there, and bring back what each window holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.screening.duplicates import copies, repeats
from oxbatch.kernels.screening.flicker import flicker_hz, framing
from oxbatch.kernels.screening.level import levels
from oxbatch.kernels.screening.windows import extremes, swing_and_roughness

from ..sensor import Sensor
from . import converter
from .preparing import Mended

Kind = Literal["pair", "light", "pleth", "ecg"]
"""A pair is light whose first two channels are infrared and red."""

_SWING_S = 0.15
_COPY_S, _COPY_SAMPLES = 4, 64


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Survey:
    """Of one block. What its kind of channel has no need of is empty."""

    low: np.ndarray
    """(channel, half second), as are the next two."""
    high: np.ndarray
    jerk: np.ndarray
    periods: np.ndarray
    """(channel, probe, some): those of buffers that may repeat, or zero."""
    swing: np.ndarray = field(default_factory=_nothing)
    """(channel, half second), as is the next."""
    roughness: np.ndarray = field(default_factory=_nothing)
    flicker_hz: np.ndarray = field(default_factory=_nothing)
    """For each window of the flicker's `framing`."""
    same: np.ndarray = field(default_factory=_nothing)
    """With the next three, what `duplicates.copies` says of the `copy_windows`."""
    alike: np.ndarray = field(default_factory=_nothing)
    gain: np.ndarray = field(default_factory=_nothing)
    left: np.ndarray = field(default_factory=_nothing)


@dataclass(frozen=True)
class Surveyed:
    level: Array
    """(row, sample) float32, on the back end."""
    starts: list[int]
    """The sample at which each block begins there."""
    surveys: list[Survey]
    """None are made of an ECG."""


def optical_kind(sensor: Sensor) -> Kind:
    return "pair" if sensor.has_pair else "light" if sensor.is_light else "pleth"


def half_second(rate_hz: float) -> int:
    return max(round(rate_hz / 2), 2)


def samples_of(windows: np.ndarray, rate_hz: float) -> np.ndarray:
    """(half second, sample). Those of the last may lie past the end."""
    return np.asarray(windows[:, None] * half_second(rate_hz) + np.arange(half_second(rate_hz)))


def copy_spacing(count: int, rate_hz: float) -> int:
    return min(max(round(_COPY_S * rate_hz), 8), count)


def copy_windows(count: int, rate_hz: float) -> np.ndarray:
    """(2, window): the ranges of samples in which red is compared with infrared."""
    spacing = copy_spacing(count, rate_hz)
    starts = np.arange(0, count - spacing + 1, spacing)
    return np.array([starts, starts + min(spacing, _COPY_SAMPLES)])


def survey(backend: Backend, batch: Sequence[Mended], kind: Kind) -> Surveyed:
    rate_hz, channels = batch[0].block.rate_hz, len(batch[0].channels)
    # Blocks lie at multiples of this many samples, so that a sum of a few never spans two.
    tile = 256 * framing(rate_hz).step
    tiles = [-(-item.count // tile) for item in batch]
    *starts, length = accumulate((count * tile for count in tiles), initial=0)
    by_block = [_places(item, start, kind) for item, start in zip(batch, starts, strict=True)]
    tables = {
        name: np.concatenate([own[name] for own in by_block], axis=-1) for name in by_block[0]
    }
    tables["tiles"] = np.repeat(np.arange(len(batch)), tiles)
    tables["scaling"] = np.array(
        [
            [(t.zero, t.scale, t.logarithmic) for t in (*item.channels, *item.axes)]
            for item in batch
        ],
        dtype=np.float64,
    ).swapaxes(0, 1)
    rows = _end_to_end(batch, starts, length)
    samples, *uploaded = backend.upload_all([rows, *tables.values()])
    places = dict(zip(tables, uploaded, strict=True))
    level = levels(backend, samples, places["tiles"], places["scaling"])
    if kind == "ecg":
        return Surveyed(level, starts, [])

    longest = int(tables["probes"][1].max(initial=0))
    found = _summaries(backend, samples[:channels], level[:channels], places, rate_hz, longest)
    host = backend.download_all({name: values for name, (_, values) in found.items()})
    parts: list[dict[str, np.ndarray]] = [{} for _ in batch]
    for name, (table, _) in found.items():
        ends = accumulate((own[table].shape[-1] for own in by_block), initial=0)
        for part, (first, last) in zip(parts, pairwise(ends), strict=True):
            part[name] = (
                host[name][first:last] if host[name].ndim == 1 else host[name][:, first:last]
            )
    return Surveyed(level, starts, [Survey(**part) for part in parts])


def _end_to_end(batch: Sequence[Mended], starts: list[int], length: int) -> np.ndarray:
    """(row, sample): the channels and then the axes. Each block's last value lasts to the next."""
    rows = np.empty((len(batch[0].channels) + len(batch[0].axes), length))
    for item, (start, stop) in zip(batch, pairwise([*starts, length]), strict=True):
        for row, trace in zip(rows, (*item.channels, *item.axes), strict=True):
            row[start : start + item.count] = trace.samples
            row[start + item.count : stop] = trace.samples[-1]
    return rows


def _places(item: Mended, start: int, kind: Kind) -> dict[str, np.ndarray]:
    """Where a block's windows of each sort lie in the batch."""
    if kind == "ecg":
        return {}
    count, rate_hz = item.count, item.block.rate_hz
    edges = start + np.arange(0, count + half_second(rate_hz), half_second(rate_hz))
    windows = np.array([edges[:-1], edges[1:]])
    windows[0, 0], windows[1, -1] = start + 1, start + count - 1
    places = {"windows": windows, "probes": converter.repeat_probes(count, rate_hz)}
    places["probes"][0] += start
    if kind == "pair":
        places["flicker"] = start + framing(rate_hz).starts(count)
        places["copies"] = start + copy_windows(count, rate_hz)
    elif len(item.channels) > 1:
        places["ends"] = np.full(windows.shape[1], start + count)
    return places


def _summaries(
    backend: Backend,
    samples: Array,
    level: Array,
    places: dict[str, Array],
    rate_hz: float,
    longest_period: int,
) -> dict[str, tuple[str, Array]]:
    """Each field of a `Survey` for the whole batch, with the name of the places that it is for."""
    found = {}

    def keep(table: str, names: str, values: Sequence[Array]) -> None:
        found.update(
            {name: (table, each) for name, each in zip(names.split(), values, strict=True)}
        )

    keep("windows", "low high jerk", extremes(backend, level, places["windows"]))
    least = converter.shortest_repeat(rate_hz)
    periods = repeats(backend, samples, level, places["probes"], least, longest_period)
    keep("probes", "periods", [periods])
    if "ends" in places:
        lag = max(round(_SWING_S * rate_hz), 1)
        sums = swing_and_roughness(backend, level, places["windows"], places["ends"], lag)
        keep("windows", "swing roughness", sums)
    if "copies" in places:
        keep("copies", "same alike gain left", copies(backend, samples, places["copies"]))
    if "flicker" in places and len(places["flicker"]):
        hertz = flicker_hz(backend, samples[:2], places["flicker"], framing(rate_hz))
        keep("flicker", "flicker_hz", [hertz])
    return found
