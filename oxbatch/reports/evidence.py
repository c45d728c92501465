"""All that a recording's page shows, cut to its span of time, whether stored or in memory."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from oxbatch.analysis.flags import Flag
from oxbatch.analysis.sensor import Sensor
from oxbatch.analysis.settings import Settings
from oxbatch.analysis.spans import stretches
from oxbatch.analysis.summaries.device import DEVICE, SERIES, Series, candidates, choose
from oxbatch.analysis.summaries.events import INDICES, Event, by_minute, pulse_pauses
from oxbatch.analysis.summaries.summary import TREND_COLUMNS, counted_spo2, main_fault, summarise

from . import wording
from .clock import Clock

Columns = Mapping[str, np.ndarray]
_SPOT_CHECKS_S = 60
"""Readings that are further apart are drawn as points."""


@dataclass(frozen=True)
class Light:
    """A recording's samples, of which only those in ``seconds`` may be shown."""

    read: Callable[[int, int], np.ndarray]
    sensor: Sensor
    count: int
    seconds: range

    def samples(self, start_s: float, stop_s: float) -> range:
        first, stop = max(start_s, self.seconds.start), min(stop_s, self.seconds.stop)
        rate_hz = self.sensor.rate_hz
        return range(ceil(first * rate_hz - 1e-6), min(ceil(stop * rate_hz - 1e-6), self.count))

    def excerpt(self, start_s: int, stop_s: int) -> dict[str, Any]:
        """The arguments that `oxbatch.methods` take."""
        samples = self.samples(start_s, stop_s)
        return {
            "signal": self.read(min(samples.start, samples.stop), samples.stop),
            "rate_hz": self.sensor.rate_hz,
            "wavelengths_nm": list(map(str, self.sensor.channels)),
        }


@dataclass(frozen=True)
class Reference:
    """Another device's readings of a measure: one a second, or else at ``time_s``."""

    measure: str
    label: str
    values: np.ndarray
    time_s: np.ndarray | None = None


@dataclass
class Evidence:
    seconds: range
    """From the recording's first sample, as is every time here."""
    trend: Columns
    beats: Columns
    breaths: Columns
    figures: Mapping[str, Any]
    events: Sequence[Event]
    calibration: str
    settings: Settings
    clock: Clock
    references: list[Reference] = field(default_factory=list)
    light: Light | None = None
    why_no_light: str = ""

    def column(self, name: str) -> np.ndarray:
        """Older results lack some."""
        return self.trend.get(name, np.full(len(self.seconds), np.nan))

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self.spo2 if name == "spo2" else self.column(name)).any())

    @cached_property
    def spo2(self) -> np.ndarray:
        return counted_spo2(self.trend)

    @cached_property
    def measure(self) -> str:
        """The first thing that the sensor is for."""
        if self.has("spo2") or not (self.trend["flags"] & Flag.NO_RED_INFRARED.value).any():
            return "spo2"
        return next(filter(self.has, SERIES), "pulse_rate")

    @cached_property
    def by_kind(self) -> Flag:
        """The flags that tell what kind of recording this is, and not what went wrong in it."""
        flags, kind = self.trend["flags"], Flag(0)
        if self.light and not self._is_device:
            kind |= Flag.NO_RED_INFRARED * (not self.light.sensor.has_pair)
            kind |= Flag.NOT_RAW_LIGHT * (not self.light.sensor.is_light)
        elif (flags & Flag.NO_RED_INFRARED.value).all():
            kind |= Flag.NO_RED_INFRARED
            if (flags & (Flag.NOT_RAW_LIGHT | Flag.GAP).value).all() and self.has("pulse_rate"):
                kind |= Flag.NOT_RAW_LIGHT
        if self._is_numerics and not self.has("respiration_rate"):
            kind |= Flag.NO_BREATHING_RATE
        return kind

    def reason(self, flag: Flag) -> str:
        if flag == Flag.NO_BREATHING_RATE and self._is_numerics:
            return "the monitor gave no breathing rate"
        return wording.reason(flag)

    @property
    def _is_device(self) -> bool:
        return self.calibration == DEVICE

    @cached_property
    def _is_numerics(self) -> bool:
        """Whether there are a monitor's readings alone, and no wave to find a rhythm in."""
        return self._is_device and not self.has("quality")

    def bearing_on(self, measure: str) -> int:
        """The flags that can be why it is withheld."""
        return wording.BEARING_ON[measure].value & ~self.by_kind.value

    @cached_property
    def told(self) -> list[wording.Told]:
        below = self.column("spo2_below")
        return wording.worst_first(self.events, self.spo2, below, self.seconds.start)

    @cached_property
    def withheld(self) -> list[tuple[int, int, str]]:
        """The start, stop and main reason of each stretch that lacks the `measure`."""
        values = self.spo2 if self.measure == "spo2" else self.trend[self.measure]
        flags = self.trend["flags"] & self.bearing_on(self.measure)
        found = []
        for start, stop in stretches(np.isnan(values)).T.tolist():
            fault = main_fault(flags[start:stop])
            reason = self.reason(Flag[fault.upper()]) if fault else "no value"
            found.append((self.seconds.start + start, self.seconds.start + stop, reason))
        return found

    @cached_property
    def telling_s(self) -> int:
        """The second of the lowest SpO2, or else the middle one of the best quality."""
        if self.has("spo2"):
            return self.seconds[int(np.nanargmin(self.spo2))]
        quality = np.nan_to_num(self.column("quality"))
        best = np.flatnonzero(quality >= 0.95 * quality.max())
        return self.seconds[best[len(best) // 2]]


def recount(
    seconds: range, trend: Columns, beats: Columns, breaths: Columns, settings: Settings
) -> tuple[dict[str, float], list[Event]]:
    """The figures and events of these seconds, as if nothing else had been recorded."""
    first, minutes = seconds.start, ceil(len(seconds) / 60)
    indices = {
        name: by_minute(table["time_s"] - first, table[name], minutes)
        for name in INDICES
        for table in (breaths, beats)
        if name in table
    }
    pauses = pulse_pauses(beats["time_s"] - first, beats["interval_s"])
    figures, events = summarise(
        {name: trend[name] for name in TREND_COLUMNS if name in trend},
        indices,
        [pause for pause in pauses if pause.start_s >= 0],
        settings.events,
        has_wave=bool(np.isfinite(trend["quality"]).any()),
    )
    last = len(seconds)
    return figures, [
        event._replace(start_s=first + event.start_s, end_s=first + min(event.end_s, last))
        for event in events
    ]


def references_in(series: Series, seconds: range, lags_s: Mapping[str, int]) -> Iterator[Reference]:
    """``lags_s`` says how far to move a series back."""
    for measure in SERIES:
        for name in candidates(measure, series):
            time_s, values = series[name]
            own = (time_s >= seconds.start) & (time_s < seconds.stop) & (values > 0)
            time_s, values = time_s[own], values[own]
            if not len(time_s):
                continue
            label = f"Reference {name}"
            dense = len(time_s) > 1 and np.median(np.diff(time_s)) <= _SPOT_CHECKS_S
            if dense and (held := choose(measure, {name: (time_s, values)})):
                lag_s = lags_s.get(name, 0)
                if lag_s:
                    label += f", moved {abs(lag_s)} s {'earlier' if lag_s > 0 else 'later'}"
                every = np.arange(seconds.start, seconds.stop)
                yield Reference(measure, label, held.at(every + lag_s)[0])
            else:
                yield Reference(measure, label, values, time_s)
