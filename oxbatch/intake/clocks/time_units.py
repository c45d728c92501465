"""What the numbers in a time column count."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oxbatch.errors import InputError, require
from oxbatch.intake.options import TIME_UNITS

from .clock import rough_period
from .dates import DAY_S

_PLAUSIBLE_HZ = (5.0, 4000.0)
_READINGS_APART_S = (0.05, 3600.0)
_USUAL = ("s", "ms", "us", "ns")
_DAY_NUMBERS = {"spreadsheet": 25569.0, "MATLAB": 719529.0, "Julian": 2440587.5}
"""What each calendar calls 1 January 1970."""
_DAYS_FROM_1970 = (-5000, 55000)


@dataclass(frozen=True)
class Unit:
    """How a column's numbers become seconds."""

    seconds: float = 1.0
    kind: str | None = None
    """One of `dates.KINDS`, if they tell the date or the time of day."""
    zero: float = 0.0
    """What is taken off first."""
    packed: bool = False
    """Whether the digits are fields, as in 223059 or 20260314223059."""
    name: str = ""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values = values - self.zero if self.zero else values
        values = values if self.seconds == 1 else values * self.seconds
        return _unpacked(values) if self.packed else values

    def __str__(self) -> str:
        return self.name or f"units of {self.seconds:g} s"


def is_epoch(seconds: float) -> bool:
    """Whether this is a time from 2000 to 2100, counted from 1970."""
    return 9.4e8 < seconds < 4.1e9


def counting(seconds: float, typical: float) -> Unit:
    """The unit of so many ``seconds``, with the calendar that a ``typical`` value belongs to."""
    if seconds == DAY_S:
        for name, zero in _DAY_NUMBERS.items():
            if _DAYS_FROM_1970[0] < typical - zero < _DAYS_FROM_1970[1]:
                return Unit(seconds, "wall", zero, name=f"{name} day numbers")
        return Unit(seconds, "clock" if 0 <= typical < 1 else None)
    return Unit(seconds, "instant" if is_epoch(typical * seconds) else None)


def calendars(values: np.ndarray) -> list[Unit]:
    """The ways in which numbers of this size could be dates."""
    typical = float(np.nanmedian(values))
    units = [counting(TIME_UNITS[name], typical) for name in (*_USUAL, "d")]
    for seconds in (1, 1e-3, 100):
        if 1.97e13 < typical * seconds < 2.1e13 and _could_be_packed(values * seconds):
            units.insert(0, Unit(seconds, "wall", packed=True, name="YYYYMMDDhhmmss"))
    return [unit for unit in units if unit.kind in ("wall", "instant")]


def of_waveform(
    head: np.ndarray, rate_hz: float | None, pulse_size: Callable[[float], float]
) -> Unit:
    """The only unit that gives these stamps the stated rate, or else a plausible one.

    ``pulse_size`` is that of the pulse that the signal shows if it is taken to have a rate.
    """
    typical = float(np.median(head[:9]))
    if len(head) > 1 and (np.diff(head[:100]) == 1).all() and not calendars(head[:9]):
        require(
            rate_hz,
            "its time column counts 1, 2, 3, so it may be the sample's number. "
            "Give --rate HZ, or --time-unit ms.",
        )
        return Unit(1 / (rate_hz or 1))
    units = [*calendars(head), *times_of_day(head)]
    units += [counting(TIME_UNITS[name], typical) for name in (*_USUAL, "d")]
    if rate_hz:
        units += [Unit(10.0**power) for power in (-1, -2, -4, -5, -7)]
    low, high = (rate_hz / 3, rate_hz * 3) if rate_hz else _PLAUSIBLE_HZ
    for unit in units:
        found_hz = 1 / rough_period(unit(head), rate_hz)
        if low <= found_hz < high:
            round_rates = [*range(500, 4001, 50), 512, 1024, 2048]
            require(
                rate_hz
                or unit.kind
                or found_hz < 500
                or min(abs(found_hz / hz - 1) for hz in round_rates) < 1e-3,
                f"its time column gives {found_hz:g} Hz in {unit}, and may count a clock's ticks. "
                "Give --time-unit, or --time none with --rate HZ.",
            )
            # So slow a rate is rare, and some devices count in tenths of a millisecond. Breathing
            # would also pass for a pulse at ten times the rate, but is not so much the larger.
            doubtful = not rate_hz and not unit.kind and found_hz < 20
            tenths = doubtful and pulse_size(10 * found_hz) > 10 * pulse_size(found_hz)
            name = f"units of {unit.seconds / 10:g} s, as the pulse shows (else give --time-unit)"
            return Unit(unit.seconds / 10, name=name) if tenths else unit
    raise InputError(
        f"its time column advances by {rough_period(head, None):g} a row, which in no unit is "
        f"{f'near {rate_hz:g} Hz' if rate_hz else 'a plausible sample rate'}. "
        "Give --time-unit, or --time none with --rate HZ."
    )


def of_readings(head: np.ndarray, rate_hz: float | None) -> Unit:
    """The unit that puts a monitor's readings a usual time apart."""
    distinct = np.unique(head)
    if len(distinct) < 2:
        return next(iter(calendars(head)), Unit())
    low, high = (0.5 / rate_hz, 2 / rate_hz) if rate_hz else _READINGS_APART_S

    def step_s(unit: Unit) -> float:
        return float(np.median(np.diff(unit(distinct))))

    for unit in (*calendars(head), *times_of_day(head)):
        if unit.seconds != DAY_S or (step_s(unit) <= high and (distinct % 1).any()):
            return unit
    units = [counting(TIME_UNITS[name], head[0]) for name in ("s", "ms", "us")]
    fitting = [unit for unit in units if low <= step_s(unit) <= high]
    if not fitting and step_s(Unit()) < low:
        days = counting(DAY_S, head[0])
        whole = days.kind and abs(step_s(days) - round(step_s(days))) < 0.02 < step_s(days) < 61
        return days if whole else Unit()
    if len(fitting) > 1:
        # Monitors report every few seconds, or on the minute.
        for usual_s, most in ((1, 15), (60, 60)):
            counts = [step_s(unit) / usual_s for unit in fitting]
            for unit, count in zip(fitting, counts, strict=True):
                if 1 <= round(count) <= most and abs(count - round(count)) < 0.05:
                    return unit
    require(
        len(fitting) == 1,
        f"its time column advances by {step_s(Unit()):g} a row, and does not say in what unit. "
        "Give --time-unit.",
    )
    return fitting[0]


def times_of_day(head: np.ndarray) -> list[Unit]:
    """Numbers like 223059, 2259 and 22.59 are told from a count by their leap to the next hour."""
    if len(head) < 3 or head.min() < 0 or head.max() >= 240000:
        return []
    digits, name = (
        (1e4, "hh.mm") if head.max() < 24 else (100, "hhmm") if head.max() < 2400 else (1, "hhmmss")
    )
    unit = Unit(digits, "clock", packed=True, name=name)
    fields = np.round(head * digits, 3)
    leaps = np.diff(fields // (100 if digits == 1 else 10_000)) != 0
    steps, true = np.diff(fields), np.diff(unit(head)) % DAY_S
    plain = ~leaps & (steps > 0)
    if not _could_be_packed(fields) or not leaps.any() or not plain.any():
        return []
    # Read so, each leap is a step like any other.
    leap, true_leap = (np.median(np.abs(s[leaps])) / np.median(s[plain]) for s in (steps, true))
    return [unit] if true_leap < 1.2 and leap > 1.5 else []


def _could_be_packed(values: np.ndarray) -> bool:
    return not ((values % 100 >= 60) | (values % 1e4 >= 6000) | (values % 1e6 >= 240000)).any()


def _unpacked(values: np.ndarray) -> np.ndarray:
    date, time = np.divmod(values, 1e6)
    time = np.round(time, 6)
    seconds = time // 1e4 * 3600 + time % 1e4 // 100 * 60 + time % 100
    return seconds + np.where(date > 0, day_start(date // 1e4, date % 1e4 // 100, date % 100), 0)


def day_start(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Seconds from 1970 to midnight."""
    months = np.clip(np.nan_to_num((year - 1970) * 12 + month - 1), -1e5, 1e5).astype(np.int64)
    return (months.astype("M8[M]").astype("M8[D]").astype(np.int64) + day - 1 + 0 * year) * DAY_S
