"""The raw light that a page holds: tiles of a minute, the worst events' first."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil, floor, log2
from typing import Any

import numpy as np

from .evidence import Evidence, Light
from .packing import pack
from .wording import Told

TILE_S = 60
_MARGIN_S = 15
_LONGEST_EVENT_S = 360
"""No desaturation is longer. Of a longer event, the page holds this much around its focus."""
_MOST_WITHHELD = 30
_SLOWEST_HZ, _FASTEST_HZ = 30, 260
_USUAL_BYTES, _FEWEST_BYTES = 1.3, 0.6
"""For each sample, in the page."""
_TILE_BYTES = 80


@dataclass(frozen=True)
class Waveform:
    data: dict[str, Any]
    whole: bool
    """Whether it covers the page's every second."""
    lacking: list[bool]
    """For each event, worst first, whether the budget left some of its waveform out."""
    averaged: int
    """How many samples make each that is shown."""


def collect(evidence: Evidence, at_s: int, budget_mb: float, whole: bool) -> Waveform:
    """In turn, while they fit: ``at_s``, events, the edges of withheld stretches, and the rest."""
    light = evidence.light
    assert light is not None
    sensor, budget = light.sensor, budget_mb * 1e6
    rows = sensor.optical[1::-1] if sensor.has_pair else sensor.optical[:2]
    of_events = [_tiles(light, *_shown_of(event)) for event in evidence.told]
    longest = sorted(evidence.withheld, key=lambda s: s[0] - s[1])[:_MOST_WITHHELD]
    wanted = [_tiles(light, at_s - _MARGIN_S, at_s + _MARGIN_S), *of_events]
    wanted += [_tiles(light, edge, edge) for stretch in longest for edge in stretch[:2]]

    # Fewer samples a second are a smaller loss than fewer events.
    tile_samples = TILE_S * sensor.rate_hz * len(rows)
    needed = len(set().union(*wanted)) * tile_samples * _USUAL_BYTES
    stride = min(ceil(needed / budget), floor(sensor.rate_hz / _SLOWEST_HZ))
    stride = max(stride, ceil(sensor.rate_hz / _FASTEST_HZ))
    wanted += [_tiles(light, light.seconds.start, light.seconds.stop)] * whole

    # Tiles are read in order of time, so first pick all that could possibly fit.
    hopeful = _fitting(wanted, lambda _: tile_samples / stride * _FEWEST_BYTES, budget)
    tiles = {number: _tile(light, rows, stride, number) for number in sorted(hopeful)}
    sizes = {n: sum(len(row["data"]) + _TILE_BYTES for row in t["rows"]) for n, t in tiles.items()}
    kept = _fitting(wanted, lambda number: sizes.get(number, np.inf), budget)
    data = {
        "tile_s": TILE_S,
        "step_s": stride / sensor.rate_hz,
        "stop_s": light.samples(0, np.inf).stop / sensor.rate_hz,
        "is_light": sensor.is_light,
        "channels": list(_names(light, rows)),
        "tiles": {number: tiles[number] for number in sorted(kept)},
    }
    every = _tiles(light, light.seconds.start, light.seconds.stop)
    lacking = [not kept.issuperset(own) for own in of_events]
    return Waveform(data, len(kept) == len(every), lacking, stride)


def _shown_of(event: Told) -> tuple[float, float]:
    if event.end_s - event.start_s <= _LONGEST_EVENT_S:
        return event.start_s, event.end_s
    start_s = max(event.start_s, event.focus_s - _LONGEST_EVENT_S / 2)
    return start_s, min(start_s + _LONGEST_EVENT_S, event.end_s)


def _tiles(light: Light, start_s: float, end_s: float) -> range:
    first = max(start_s - _MARGIN_S, light.seconds.start)
    stop = min(end_s + _MARGIN_S, light.seconds.stop, light.count / light.sensor.rate_hz)
    return range(floor(first / TILE_S), ceil(stop / TILE_S)) if first < stop else range(0)


def _fitting(wanted: Iterable[range], size: Callable[[int], float], budget: float) -> set[int]:
    """Whole groups of tiles, in order, up to the first that would overrun the budget."""
    kept: set[int] = set()
    for group in wanted:
        budget -= sum(size(number) for number in group if number not in kept)
        if budget < 0:
            break
        kept.update(group)
    return kept


def _tile(light: Light, rows: Sequence[int], stride: int, number: int) -> dict[str, Any]:
    own = light.samples(number * TILE_S, (number + 1) * TILE_S)
    end = light.samples(0, np.inf).stop // stride
    first, stop = (min(ceil(sample / stride), end) for sample in (own.start, own.stop))
    values = light.read(first * stride, stop * stride)[rows].astype(float, copy=False)
    if stride > 1:
        values = values.reshape(len(rows), -1, stride).mean(axis=2)
    return {
        "start_s": (first * stride + (stride - 1) / 2) / light.sensor.rate_hz,
        "rows": [pack(row, _step(row)) for row in values],
    }


def _step(samples: np.ndarray) -> float:
    """Too fine to see: a 16th of the usual change between samples or less, or one whole count."""
    change = np.abs(samples[1::7] - samples[:-1:7])
    change = change[(change > 0) & np.isfinite(change)]
    usual = np.sort(change)[len(change) // 2] if len(change) else 1e-9
    step = 2.0 ** floor(log2(usual / 16))
    return 1.0 if step < 1 and not (np.abs(samples - np.rint(samples)) > 0).any() else step


def _names(light: Light, rows: Sequence[int]) -> Iterator[str]:
    for place, row in enumerate(rows):
        nm = light.sensor.channels[row].wavelength_nm
        colour = ("Red", "Infrared")[place] if light.sensor.has_pair else "Light"
        yield f"{colour}, {nm:g} nm" if nm else "Pleth" + (f" {place + 1}" if len(rows) > 1 else "")
