"""The saturation transform's power curve at each event, which results do not keep."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from oxbatch.analysis.settings import Settings
from oxbatch.errors import InputError

from .evidence import Evidence, Light
from .packing import pack

if TYPE_CHECKING:
    import xarray as xr

_REACH_S = 20
"""Half of the longest window, and time for the filters to settle."""
_SLOT_S = 2 * _REACH_S + 8
_AT_ONCE = 40


def power_curves(evidence: Evidence, seconds: Iterable[int]) -> dict[str, Any] | None:
    """By second, the curve and its peaks. None unless the run used that method."""
    light = evidence.light
    if not (light and light.sensor.has_pair and "spo2_dst" in evidence.trend):
        return None
    wanted, axis, curves = sorted(set(seconds)), [], {}
    for batch in (wanted[n : n + _AT_ONCE] for n in range(0, len(wanted), _AT_ONCE)):
        with suppress(InputError):  # None of them has usable light.
            found = _transform(light, batch, evidence.settings)
            axis = found["saturation"].to_numpy().tolist()
            columns = (found[name].to_numpy() for name in ("power", "arterial", "venous"))
            for second, power, arterial, venous in zip(batch, *columns, strict=True):
                if power.max() > 0:
                    peaks = {"arterial": float(arterial), "venous": float(venous)}
                    curves[second] = {
                        "power": pack(power / power.max(), 0.002),
                        "peaks": {name: round(at, 1) for name, at in peaks.items() if at > 0},
                    }
    return {"saturation": axis, "curves": curves}


def _transform(light: Light, seconds: Sequence[int], settings: Settings) -> "xr.Dataset":
    """A call costs far more than an excerpt does, so they go in together, with gaps between."""
    from oxbatch.methods import saturation_transform

    sensor = light.sensor
    joined = np.full((len(sensor.channels), ceil(len(seconds) * _SLOT_S * sensor.rate_hz)), np.nan)
    middles = _REACH_S + _SLOT_S * np.arange(len(seconds))
    for second, middle in zip(seconds, middles.tolist(), strict=True):
        if own := light.samples(second - _REACH_S, second + _REACH_S):
            first = max(own.start + round((middle - second) * sensor.rate_hz), 0)
            joined[:, first : first + len(own)] = light.read(own.start, own.stop)
    return saturation_transform(
        joined, sensor.rate_hz, wavelengths_nm=list(map(str, sensor.channels)),
        calibration=sensor.curve, settings=settings,
    ).sel(time=middles)  # fmt: skip
