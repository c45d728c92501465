"""WO 2010/001245: the pulse stack, its ridges, and waveform indices."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis import contour
from oxbatch.analysis.summaries.events import INDICES, by_minute, index_baseline
from oxbatch.errors import require, unknown
from oxbatch.kernels.beats.stack import ridge_skew, ridges, whole_beats
from oxbatch.kernels.signal.interpolate import through
from oxbatch.kernels.timeline import PERIOD, RATE_HZ, second_of

from ._whole import Wavelengths, whole

_SURFACE_STRIDE = 25


def pulse_stack(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths = None,
    baseline: str = "linear",
    points: int = 64,
    backend: str = "auto",
) -> xr.Dataset:
    """The whole beats above a ``"linear"`` or ``"spline"`` baseline, stretched to one length.

    ``stack`` has a row for each beat, and ``surface`` one every 0.4 s. ``ridge_time`` is when each
    breath crests at each phase of the beat, and ``ridge_skew`` is that ridge's slope.
    """
    if baseline not in ("linear", "spline"):
        raise unknown("baseline", baseline, ("linear", "spline"))
    require(8 <= points <= 1024, f"points must be from 8 to 1024; got {points}.")
    with whole(signal, rate_hz, wavelengths_nm, backend, pair=False) as w:
        found, xp, download = w.light.found, w.backend.xp, w.backend.download
        beats, timeline = found.beats, found.timeline
        stack = 100 * contour.pulse_stack(found, points=points, spline=baseline == "spline")
        sound = found.sound
        kept = xp.flatnonzero(whole_beats(w.backend, beats) & sound)
        at = xp.arange(
            round(-w.block.origin_s * RATE_HZ), round(w.block.core.stop * RATE_HZ), _SURFACE_STRIDE
        )
        surface = through(
            w.backend,
            beats.upstroke[kept],
            stack[kept].T,
            beats.run[kept],
            at,
            timeline.run_at(at),
            spline=True,
        )
        surface = xp.where(timeline.mean(found.counted, 1)[(at * 2) // PERIOD] > 0, surface, np.nan)

        described = contour.describe(found, rate_hz)
        rate, position = described.respiration_rate, described.breaths.time_s
        position = position[xp.flatnonzero(xp.isfinite(rate[second_of(w.backend, position)]))]
        phase = np.linspace(0, 1, points, dtype=np.float32)
        # The ends of a beat are zero by construction, and have no crest.
        inner = np.flatnonzero((phase >= 0.15) & (phase <= 0.75))
        columns = range(int(inner[0]), int(inner[-1]) + 1)
        period = contour.breath_periods(found, rate, position)
        crests = ridges(timeline, stack, columns, beats, position, period)
        ridge_time = np.full((len(position), points), np.nan)
        ridge_time[:, columns] = w.time_of(position)[:, None] + download(crests)
        return w.dataset(
            {
                "stack": (("beat_time", "phase"), download(stack[kept]), "%"),
                "surface": (("surface_time", "phase"), download(surface.T), "%"),
                "ridge_time": (("breath_time", "phase"), ridge_time, "s"),
                "ridge_skew": (
                    "breath_time",
                    download(ridge_skew(w.backend, crests, columns, points)),
                    "s",
                ),
            },
            beat_time=w.time_of(beats.upstroke[kept]),
            surface_time=w.time_of(at),
            breath_time=w.time_of(position),
            phase=phase,
        )


def index_changes(trend: xr.Dataset, *, baseline_s: int = 600) -> pd.DataFrame:
    """From `analyze`'s output: each waveform index by minute, and as ``<index>_change`` its
    relative change from its median over the first ``baseline_s`` in which it was measured.
    """
    require(baseline_s >= 60, f"baseline_s must be at least 60; got {baseline_s}.")
    minutes = -(-trend.sizes["time"] // 60)
    table = pd.DataFrame(index=pd.RangeIndex(minutes, name="minute"))
    for name in INDICES:
        kind = "breath" if f"breath_{name}" in trend else "beat"
        values = by_minute(
            trend[f"{kind}_time"].to_numpy(), trend[f"{kind}_{name}"].to_numpy(), minutes
        )
        table[name], table[f"{name}_change"] = (
            values,
            values / index_baseline(values, baseline_s) - 1,
        )
    return table
