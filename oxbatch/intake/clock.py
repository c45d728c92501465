"""From time stamps as loggers write them to a sample rate and the gaps.

A sensor samples on its own steady clock, and the stamps are a noisy record of it: rounded, bunched
by packet, jittered. So rows are taken to be evenly spaced, and only a lasting step in the stamps
against the row count is a gap.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from oxbatch.errors import InputError, require

from .options import TIME_UNITS

LONGEST_GAP_S = 31 * 86400
_PLAUSIBLE_HZ = (5.0, 4000.0)
_HEAD = 200_000
_ROWS_AT_ONCE = 2**20
_MOST_RESETS = 1000

Read = Callable[[int, int], np.ndarray]
"""Gives the stamps of a range of rows."""


def seconds_a_unit(
    head: np.ndarray, unit: str | None, rate_hz: float | None, *, waveform: bool
) -> float:
    """The time column's unit: the stated one, or the only one that makes sense."""
    if unit:
        return TIME_UNITS[unit]
    for name in ("s", "ms", "us", "ns"):
        if is_epoch(abs(head[0]) * TIME_UNITS[name]) and (
            not waveform or len(head) < 3 or _fits(head, name, rate_hz)
        ):
            return TIME_UNITS[name]
    if not waveform:
        return 1.0
    period = _rough_period(head)
    if abs(period - 1) < 1e-9 and (np.diff(head[:100]) == 1).all():
        require(
            rate_hz,
            "its time column counts 1, 2, 3, so it may be the sample's number. "
            "Give --rate HZ, or --time-unit ms.",
        )
        return 1 / (rate_hz or 1)
    spreadsheet_days = ["d"] if 2e4 < head[0] < 8e4 else []
    for name in ("s", "ms", "us", "ns", *spreadsheet_days):
        if _fits(head, name, rate_hz):
            return TIME_UNITS[name]
    raise InputError(
        f"its time column advances by {period:g} a row, which in no unit is "
        f"{f'near {rate_hz:g} Hz' if rate_hz else 'a plausible sample rate'}. "
        "Give --time-unit, or --time none with --rate HZ."
    )


def is_epoch(seconds: float) -> bool:
    """Whether this is a time from 2000 to 2100, counted from 1970."""
    return 9.4e8 < seconds < 4.1e9


def _fits(head: np.ndarray, unit: str, rate_hz: float | None) -> bool:
    low, high = (rate_hz / 3, rate_hz * 3) if rate_hz else _PLAUSIBLE_HZ
    return low <= 1 / (_rough_period(head) * TIME_UNITS[unit]) < high


def _rough_period(head: np.ndarray) -> float:
    """Over many rows, so that bunching averages out; a median, so that gaps do not count."""
    for lag in (300, 3000):
        lag = min(lag, max(len(head) // 4, 1))
        if len(head) > 1 and (period := float(np.median(head[lag:] - head[:-lag])) / lag) > 0:
            return period
    raise InputError(
        "its time column does not advance. "
        "Choose another with --time, or give --time none with --rate HZ."
    )


@dataclass
class Clock:
    """Rows ``first_rows[k]`` onward lie on consecutive samples from ``first_samples[k]``."""

    rate_hz: float
    first_rows: np.ndarray
    first_samples: np.ndarray
    origin_s: float
    """The stamp that the first sample would have had."""
    wander: tuple[np.ndarray, np.ndarray] | None = None
    """If the rate drifts: some rows, and how many samples each lies from its even place."""
    notes: list[str] = field(default_factory=list)

    def samples(self, rows: np.ndarray) -> np.ndarray:
        """Where each of some ascending rows lies among the samples, leaving wander out."""
        ends = np.searchsorted(self.first_rows, rows[[0, -1]], side="right") - 1
        run = ends[0] if ends[0] == ends[1] else np.searchsorted(self.first_rows, rows, "right") - 1
        return np.asarray(rows + (self.first_samples - self.first_rows)[run])


def fit(
    read: Read, rows: int, stated_hz: float | None, kind: str | None, zone: ZoneInfo | None
) -> Clock:
    """``read`` gives seconds. ``kind`` is the column's `Table.date_kind`."""
    require(rows >= 3, "it has fewer than three rows of data. Is it a recording?")
    head = read(0, min(rows, _HEAD))
    period = _rough_period(head)
    steps = np.diff(head)
    tick = float(np.median(steps[steps > period / 4]))
    exact = np.mean(np.abs(steps - tick) < 0.3 * tick) > 0.7 and np.mean(steps < 0.5 * tick) < 0.01
    breaks = _breaks(read, rows, tick if exact else period, tick, bool(exact))
    first_rows = np.append(0, breaks)

    picked, stamps = _landmarks(read, rows, first_rows, coarse=np.mean(steps == 0) > 0.9)
    run = np.searchsorted(first_rows, picked, side="right") - 1
    within = picked - first_rows[run]
    period, starts, residual = _line(within, stamps - head[0], run, period)
    lengths = np.diff(first_rows, append=rows)
    noise = float(np.percentile(np.abs(residual), 90))
    clock = Clock(
        _tidy_rate(1 / period, stated_hz, lengths.max() * period, noise),
        first_rows,
        first_rows,
        head[0] + starts[0],
    )
    if stated_hz and abs(clock.rate_hz / stated_hz - 1) > 2e-3:
        require(
            abs(clock.rate_hz / stated_hz - 1) < 0.2,
            f"its time stamps give {clock.rate_hz:g} Hz, and its stated rate is {stated_hz:g} Hz. "
            "Leave --rate out to trust the stamps, or give --time none to trust the rate.",
        )
        clock.notes.append(
            f"The stamps give {clock.rate_hz:g} Hz, not the stated {stated_hz:g} Hz; "
            "they were trusted."
        )
    ends = starts + lengths * period
    gaps = _true_gaps(
        head[0] + ends[:-1], head[0] + starts[1:], max(tick, noise), kind, zone, clock.notes
    )
    # Rounded as a running total, so that many small gaps do not add up their rounding.
    missing = np.maximum.accumulate(np.round(np.cumsum(gaps) * clock.rate_hz)).astype(np.int64)
    clock.first_samples = first_rows + np.append(0, missing)
    residual += within * (period - 1 / clock.rate_hz)
    _allow_for_wander(clock, picked, residual, max(0.25, tick, 1e-4 * lengths.max() * period))
    return clock


def _breaks(read: Read, rows: int, period: float, tick: float, exact: bool) -> np.ndarray:
    """The rows before which the stamps step and stay stepped."""
    least = 0.5 * tick if exact else max(1.5 * tick, 0.15)
    reach = 2 if exact else int(max(8 * tick, 1.0) / period) + 2
    found: list[int] = []
    for first in range(1, rows, _ROWS_AT_ONCE):
        low = max(first - reach, 0)
        stamps = read(low, min(first + _ROWS_AT_ONCE + reach, rows))
        steps = np.diff(stamps)
        suspects = np.flatnonzero((steps > tick + least) | (steps < -max(least, 0.5))) + 1
        suspects = suspects[(suspects + low >= first) & (suspects + low < first + _ROWS_AT_ONCE)]
        if exact:
            # A single late or wild stamp is undone by the step beside it.
            excess = np.pad(steps - period, 1)
            own = excess[suspects]
            lasting = (
                np.minimum(*(np.abs(own + excess[suspects + side]) for side in (-1, 1)))
                > np.abs(own) / 2
            )
            found += (suspects[lasting] + low).tolist()
            continue
        lateness = stamps - np.arange(len(stamps)) * period
        for row in suspects.tolist():
            shift = np.median(lateness[row : row + reach]) - np.median(
                lateness[max(row - reach, 0) : row]
            )
            if abs(shift) > 0.6 * least and shift / (steps[row - 1] - period) > 0.4:
                found.append(row + low)
    return np.array(found, dtype=np.int64)


def _landmarks(
    read: Read, rows: int, first_rows: np.ndarray, *, coarse: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A bounded sample of rows and their stamps, with one or more from every run.

    Where many rows share a ``coarse`` stamp, only the row at which it changes has a known time.
    """
    picked, stamps = [], []
    for first in range(0, rows, _ROWS_AT_ONCE):
        own = read(first, min(first + _ROWS_AT_ONCE, rows))
        useful = np.flatnonzero(np.diff(own)) + 1 if coarse else np.arange(len(own))
        starts = first_rows[(first_rows >= first) & (first_rows < first + len(own))] - first
        chosen = np.union1d(useful[:: len(useful) * rows // len(own) // _HEAD * 2 + 1], starts)
        picked.append(chosen + first)
        stamps.append(own[chosen])
    return np.concatenate(picked), np.concatenate(stamps)


def _line(
    row: np.ndarray, stamp: np.ndarray, run: np.ndarray, period: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """One slope and an intercept for each run, with outliers weighed down; and the residuals."""
    weight = np.ones(len(row))
    for _ in range(6):
        total = np.bincount(run, weight)
        mean_row, mean_stamp = (
            np.bincount(run, weight * values) / total for values in (row, stamp)
        )
        centred = row - mean_row[run]
        if (spread := np.sum(weight * centred**2)) > 0:
            period = float(np.sum(weight * centred * (stamp - mean_stamp[run])) / spread)
        starts = mean_stamp - period * mean_row
        residual = stamp - starts[run] - period * row
        scale = 3 * np.percentile(np.abs(residual), 75) + 1e-3 * abs(period)
        weight = 1 / (1 + (residual / scale) ** 4)
    require(period > 0, "its time column runs backwards. Sort the rows by time.")
    return period, starts, residual


def _tidy_rate(rate_hz: float, stated_hz: float | None, span_s: float, noise_s: float) -> float:
    """The roundest rate that the stamps cannot tell from the measured one."""
    allowed = min(max(noise_s, 0.05 / rate_hz) / span_s, 2e-3) * rate_hz
    candidates = [*[stated_hz or 0.0], *(round(rate_hz, digits) for digits in range(8))]
    return next((rate for rate in candidates if rate and abs(rate - rate_hz) <= allowed), rate_hz)


def _true_gaps(
    before: np.ndarray,
    after: np.ndarray,
    noise_s: float,
    kind: str | None,
    zone: ZoneInfo | None,
    notes: list[str],
) -> np.ndarray:
    """The seconds lost at each break, allowing for midnight, daylight saving and resets."""
    gaps = after - before
    slack = 2 * noise_s + 0.5
    resets = 0
    for number in np.flatnonzero((gaps < -slack) | (gaps > 1500)):
        gap = gaps[number]
        if kind == "clock" and gap < -43200:
            gap += 86400
        elif kind == "wall" and zone:
            gap = _elapsed(before[number] - slack, after[number] + slack, zone, slack) - 2 * slack
        if (
            kind in ("wall", "clock")
            and abs(abs(gap) - 3600) < slack
            and not (zone and kind == "wall")
        ):
            done = (
                "taken as the end of daylight saving"
                if gap < 0
                else "kept as a gap; if daylight saving began, give --timezone"
            )
            notes.append(f"The clock jumps by an hour, which is {done}.")
            gap = max(gap, 0)
        if gap < -slack:
            resets, gap = resets + 1, 1.0
        require(
            gap <= LONGEST_GAP_S,
            f"its clock jumps ahead by {gap / 86400:.0f} days, and the limit is "
            f"{LONGEST_GAP_S // 86400}. Split the file there.",
        )
        gaps[number] = gap if abs(gap) > slack or gap == gaps[number] else 0
    require(
        resets <= _MOST_RESETS,
        f"its time goes backwards {resets} times. "
        "Sort the rows by time, or choose another --time column.",
    )
    if resets:
        notes.append(
            f"The clock resets {resets} time(s). "
            "How long is unknown, so each is marked by a gap of 1 s."
        )
    return np.maximum(gaps, 0)


def _elapsed(before: float, after: float, zone: ZoneInfo, slack: float) -> float:
    """The shortest time that can lie between two wall-clock readings."""
    early, late = (
        [
            datetime.fromtimestamp(wall, UTC).replace(tzinfo=zone, fold=fold).timestamp()
            for fold in (0, 1)
        ]
        for wall in (before, after)
    )
    return min((b - a for a in early for b in late if b - a > -slack), default=after - before)


def _allow_for_wander(
    clock: Clock, rows: np.ndarray, residual: np.ndarray, tolerance_s: float
) -> None:
    count = int(min((rows[-1] + 1) / clock.rate_hz / 5, 5000, len(rows) // 10))
    if count < 4:
        return
    width = len(rows) // count
    parts = np.linspace(0, len(rows) - width, count).astype(int)[:, None] + np.arange(width)
    knots, offsets = (np.median(values[parts], axis=1) for values in (rows, residual))
    if np.abs(offsets).max() > tolerance_s:
        # One more knot at each end, in line with its neighbours.
        knots, offsets = (np.pad(v, 1, "reflect", reflect_type="odd") for v in (knots, offsets))
        at_start = np.interp(0, knots, offsets)
        clock.wander = (knots, (offsets - at_start) * clock.rate_hz)
        clock.origin_s += at_start
        clock.notes.append(
            f"The rate wanders by up to {np.abs(offsets).max():.2g} s against a steady "
            "clock, so the "
            "samples were interpolated on to one."
        )
