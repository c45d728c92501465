"""One signal of a patient's night as a small picture, which needs no script and stretches."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .ward_clock import Axis

WIDTH, HEIGHT = 2000, 200
"""The picture's own units."""
_USUAL = {"spo2": (70, 100), "pulse_rate": (40, 140), "respiration_rate": (0, 30)}
"""Every patient's strip has this range, so that they compare, unless they went beyond it."""
_MARGIN = 0.05

Spans = list[tuple[float, float]]


@dataclass(frozen=True)
class Strip:
    """The outlines are SVG paths."""

    bottom: int
    top: int
    band: str
    """From each step's lowest value to its highest."""
    below: str
    """Where SpO2 lay somewhere under the curve's end."""
    known: str
    """All but the stretches with no value, which show the hatching behind."""
    blanks: str
    """Those stretches."""
    gaps: str
    """A mark under each step that lacks some of its values."""

    def depth(self, value: float) -> float:
        """From 0 at the picture's top to 1 at its bottom."""
        return float(_depth(value, self.bottom, self.top))


def strip_of(steps: pd.DataFrame, signal: str, axis: Axis, due: Spans) -> Strip:
    """``steps`` are those of an `Outline`. Time that was ``due`` and has none is blank too."""
    valued = steps[steps[f"{signal}_s"] > 0]
    low, high = (valued[f"{signal}_{side}"].to_numpy(float) for side in ("low", "high"))
    bottom, top = _USUAL[signal]
    bottom = int(min(bottom, np.floor(low.min(initial=bottom) / 10) * 10))
    top = int(max(top, np.ceil(high.max(initial=top) / 10) * 10))
    start, end = (valued[name].to_numpy(float) for name in ("start", "end"))
    lower, upper = (HEIGHT * _depth(values, bottom, top) for values in (low, high))

    def x(moments: np.ndarray) -> np.ndarray:
        return WIDTH * np.clip(axis.share(moments), 0, 1)

    def boxes(spans: Iterable[tuple[float, float]], y: float = 0) -> str:
        edges = x(np.array(list(spans)).reshape(-1, 2))
        return "".join(f"M{a:.1f} {y:.0f}H{b:.1f}V{HEIGHT}H{a:.1f}z" for a, b in edges)

    band = []
    for run in _runs(start, end):
        # Each run reaches to the edges of its first and last steps.
        across = x(np.r_[start[run][0], (start[run] + end[run]) / 2, end[run][-1]])
        there, back = (np.pad(edge[run], 1, "edge") for edge in (upper, lower))
        points = zip(np.r_[across, across[::-1]], np.r_[there, back[::-1]], strict=True)
        band.append("M" + " ".join(f"{a:.0f} {b:.0f}" for a, b in points) + "z")
    expected = [*due, *zip(steps["start"], steps["end"], strict=True)]
    first, last = min(a for a, _ in expected), max(b for _, b in expected)
    blanks = [(a, b) for a, b in zip([first, *end], [*start, last], strict=True) if b - a >= 1]
    partial = valued[f"{signal}_s"].to_numpy() < end - start
    under = valued["below"].to_numpy(bool) & (signal == "spo2")
    return Strip(
        bottom,
        top,
        "".join(band),
        boxes(_joined(start[under], end[under]), lower[under].min(initial=HEIGHT)),
        f"M0 0H{WIDTH}V{HEIGHT}H0z{boxes(blanks)}",
        boxes(blanks),
        boxes(_joined(start[partial], end[partial]), HEIGHT * (1 - _MARGIN)),
    )


def _depth(value: float | np.ndarray, bottom: int, top: int) -> np.ndarray:
    return _MARGIN + (1 - 3 * _MARGIN) * (top - np.asarray(value)) / (top - bottom)


def _runs(start: np.ndarray, end: np.ndarray) -> Iterator[np.ndarray]:
    """The positions of each group of steps that follow one another."""
    if len(start):
        yield from np.split(np.arange(len(start)), np.flatnonzero(start[1:] > end[:-1]) + 1)


def _joined(start: np.ndarray, end: np.ndarray) -> Spans:
    return [(start[run[0]], end[run[-1]]) for run in _runs(start, end)]
