"""A monitor's own readings as a trend, and beside the SpO2 that its light gives."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..flags import Flag
from ..variables import Columns, Variable
from .lag import find_lag

LIGHT, DEVICE = "light", "device"
"""The values of ``source``. The second is also the ``calibration`` of a device's SpO2."""

SERIES = {
    "spo2": ("spo2", "sao2"),
    "pulse_rate": ("pulse_rate", "heart_rate"),
    "respiration_rate": ("respiration_rate",),
    "perfusion_index": ("perfusion_index",),
}
"""For each variable of the trend, the series that can give it, best first."""

Series = Mapping[str, tuple[np.ndarray, np.ndarray]]
"""By name, the times in order and the values."""

AGREEMENT = {
    "device_readings": Variable("1", "the device's SpO2 readings beside the light"),
    "device_pairs": Variable("1", "those of them for which the light gave an SpO2"),
    "device_bias": Variable("points", "mean of the light's SpO2 less the device's"),
    "device_arms": Variable("points", "root mean square of that difference"),
    "device_lag_s": Variable("s", "how late the device reads, if the data show it"),
}

_SLOWEST_FOR_DIPS_S = 5
"""The shortest desaturation, of 10 s, then holds two readings."""
_LONGEST_HOLD_S = 900
"""Readings that are further apart are spot checks, and do not speak for the time between."""
_JITTER = 1.5
"""A reading that comes within this many usual intervals is late, and none has been lost."""
_NEIGHBOURS = 31
_LEAST_OXIMETER_READINGS, _SLOWEST_OXIMETER_S = 10, 60
"""EDF calls an oximeter's saturation SaO2. Fewer or slower readings of that name are blood's."""
_READINGS_FOR_A_LAG = 2000
_NO_LIGHT = np.uint16(Flag.NO_RED_INFRARED | Flag.NOT_RAW_LIGHT)


@dataclass(frozen=True)
class Held:
    """One series, in which each reading stands for the seconds ``start_s:stop_s``."""

    name: str
    start_s: np.ndarray
    stop_s: np.ndarray
    interval_s: np.ndarray
    """The usual time between readings, around each."""
    values: np.ndarray

    @classmethod
    def of(cls, name: str, time_s: np.ndarray, values: np.ndarray) -> "Held":
        """From one or more readings in any order. Of several in a second, the last stands."""
        time_s, first = np.unique(time_s, return_index=True)
        start_s, apart = np.floor(time_s + 1e-6).astype(np.int64), np.diff(time_s)
        usual = np.ones(1)
        if len(apart):
            # A little under the median, so that of one gap and one interval the interval is usual.
            usual = ndimage.percentile_filter(apart, 40, _NEIGHBOURS)
            usual = np.append(usual, usual[-1])
        stop_s = start_s + np.clip(np.rint(usual), 1, _LONGEST_HOLD_S).astype(np.int64)
        on_time = apart <= _JITTER * np.clip(usual[:-1], 1, _LONGEST_HOLD_S)
        stop_s[:-1] = np.where(on_time, start_s[1:], np.minimum(stop_s[:-1], start_s[1:]))
        return cls(name, start_s, stop_s, usual, values[first])

    def at(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and the usual interval at each second; NaN where no reading stands."""
        reading = np.searchsorted(self.start_s, seconds, "right") - 1
        stands = (reading >= 0) & (seconds < self.stop_s[reading])
        return (
            np.where(stands, self.values[reading], np.nan),
            np.where(stands, self.interval_s[reading], np.nan),
        )


def candidates(variable: str, series: Iterable[str]) -> list[str]:
    """The series that can give a variable, best first: ``spo2``, ``spo2_1``, ``spo2_2``, ..."""
    return [
        name
        for stem in SERIES[variable]
        for name in sorted(series, key=lambda name: (len(name), name))
        if re.fullmatch(rf"{stem}(_.+)?", name)
    ]


def choose(variable: str, readings: Series) -> Held | None:
    """The best series with at least half as many readings as the fullest. None are ever mixed."""
    usable = []
    for name in candidates(variable, readings):
        time_s, values = readings[name]
        sound = (time_s > -1e-6) & (time_s < 2**53) & np.isfinite(values) & (values > 0)
        if variable == "spo2":
            sound, values = sound & (values <= 100.5), np.minimum(values, 100)
        time_s, values = time_s[sound], values[sound]
        if len(time_s) and (not name.startswith("sao2") or _is_oximeter(time_s)):
            usable.append((name, time_s, values))
    most = max((len(time_s) for _, time_s, _ in usable), default=0)
    return next((Held.of(*series) for series in usable if 2 * len(series[1]) >= most), None)


def _is_oximeter(time_s: np.ndarray) -> bool:
    enough = len(time_s) >= _LEAST_OXIMETER_READINGS
    return bool(enough and np.median(np.diff(time_s)) <= _SLOWEST_OXIMETER_S)


@dataclass(frozen=True)
class Numerics:
    """The variables that a recording takes from its device: SpO2 alone if it has a pulse wave."""

    held: Mapping[str, Held]
    beside_wave: bool

    @property
    def seconds(self) -> int:
        return max((int(series.stop_s[-1]) for series in self.held.values()), default=0)

    def columns(self, start_s: int, stop_s: int) -> Columns:
        """Those of the trend that the readings decide."""
        seconds, columns = np.arange(start_s, stop_s), {}
        for variable, series in self.held.items():
            columns[variable], interval_s = series.at(seconds)
            if variable == "spo2":
                columns["dip_visible"] = np.rint(interval_s) <= _SLOWEST_FOR_DIPS_S
        return {name: values.astype(np.float32) for name, values in columns.items()}

    def laid_over(self, wave: Columns, start_s: int, stop_s: int) -> Columns:
        """The trend of these seconds. ``wave`` is the waveform's, which may end sooner."""
        seconds = stop_s - start_s
        trend = {
            name: np.full(seconds, np.nan, dtype=np.float32)
            for name in wave.keys() - {"time_s", "flags"}
        }
        trend["dip_visible"][:] = 0
        flags = np.zeros(seconds, dtype=np.uint16)
        if self.beside_wave:
            waved = len(wave["time_s"])
            for name, values in trend.items():
                values[:waved] = wave[name]
            flags[:waved], flags[waved:] = wave["flags"] & ~_NO_LIGHT, Flag.GAP
        trend |= self.columns(start_s, stop_s)
        flags[np.isnan(trend[next(iter(self.held))])] |= np.uint16(Flag.GAP)
        flags[np.isnan(trend["respiration_rate"])] |= np.uint16(Flag.NO_BREATHING_RATE)
        if "spo2" not in self.held:
            flags |= np.uint16(Flag.NO_RED_INFRARED)
        return trend | {"time_s": np.arange(start_s, stop_s), "flags": flags}


def agreement(spo2: np.ndarray, device: Held) -> dict[str, float]:
    """The figures of `AGREEMENT`: each reading against the light's SpO2 a lag before it."""
    some = slice(None, None, len(device.values) // _READINGS_FOR_A_LAG + 1)
    # Saturation falls as a ratio rises.
    lag_s = find_lag(-spo2.astype(float), device.start_s[some], device.values[some]).seconds
    second = device.start_s - round(np.nan_to_num(lag_s))
    beside = (second >= 0) & (second < len(spo2))
    apart = spo2[second[beside]].astype(float) - device.values[beside]
    apart = apart[np.isfinite(apart)]
    return {
        "device_readings": int(beside.sum()),
        "device_pairs": len(apart),
        "device_bias": apart.mean() if len(apart) else np.nan,
        "device_arms": np.sqrt(np.mean(apart**2)) if len(apart) else np.nan,
        "device_lag_s": lag_s,
    }
