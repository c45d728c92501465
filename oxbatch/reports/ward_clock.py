"""Moments on a ward's clock, in words and along an axis."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

_DAY_MIN = 24 * 60
_TICK_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720)
_MOST_TICKS = 7


def day_text(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b}"


def night_text(night: date) -> str:
    """Both of its days, since one alone could be its evening or its morning."""
    eve = night - timedelta(1)
    return f"{eve.day}{f' {eve:%b}' if eve.month != night.month else ''}–{night.day} {night:%b}"


def time_text(moment: float, zone: ZoneInfo, *, with_day: bool = False) -> str:
    """An hour that comes twice as the clocks go back is told apart by its zone's name."""
    local = datetime.fromtimestamp(moment, zone)
    twice = local.replace(fold=1 - local.fold).utcoffset() != local.utcoffset()
    text = f"{local:%H:%M %Z}" if twice else f"{local:%H:%M}"
    return f"{text} on {day_text(local)}" if with_day else text


@dataclass(frozen=True)
class Axis:
    start: float
    end: float
    zone: ZoneInfo

    def share(self, moment: Any) -> Any:
        """From 0 at its start to 1 at its end."""
        return (moment - self.start) / (self.end - self.start)

    def ticks(self) -> list[tuple[float, str]]:
        """Round times on the wall clock, each with its `share`. Midnight is named by its day."""
        least_min = (self.end - self.start) / 60 / _MOST_TICKS
        days = -(-least_min // _DAY_MIN)
        step = timedelta(minutes=next((m for m in _TICK_MIN if m >= least_min), days * _DAY_MIN))
        local = datetime.fromtimestamp(self.start, self.zone)
        local, ticks = local.replace(hour=0, minute=0, second=0, microsecond=0), {}
        while local.timestamp() <= self.end + 3600:
            for moment in (local.replace(fold=fold).timestamp() for fold in (0, 1)):
                exists = datetime.fromtimestamp(moment, self.zone).time() == local.time()
                if exists and self.start <= moment <= self.end:
                    ticks[moment] = self._label(local, step)
                    if step > timedelta(hours=1):
                        break
            local += step
        return [(self.share(moment), label) for moment, label in sorted(ticks.items())]

    @staticmethod
    def _label(local: datetime, step: timedelta) -> str:
        if local.hour or local.minute or step < timedelta(hours=4):
            return f"{local:%H:%M}"
        return f"{local.day} {local:%b}"
