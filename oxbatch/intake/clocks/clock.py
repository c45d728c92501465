"""From time stamps as loggers write them to a sample rate and the gaps.

A sensor samples on its own steady clock, and the stamps are a noisy record of it: rounded, bunched
by packet, jittered. So rows are taken to be evenly spaced, and only a lasting step in the stamps
against the row count is a gap.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from oxbatch.errors import InputError, require

from .dates import DAY_S
from .jumps import LONGEST_GAP_S, unwound, without_resets

_HEAD = 200_000
_LANDMARKS = 100_000
_ROWS_AT_ONCE = 2**20
_SHORTEST_BURST_S = 1.0
"""Rows that keep a steady step for this long were sampled at it. Packets come and go faster."""
_LONGEST_PACKET_S = 2.0
_COARSE_TICKS_S = (1e-3, 1e-2, 1 / 64, 1e-1)
"""What stamps are commonly rounded to. 1/64 s is the Windows clock's."""

Read = Callable[[int, int], np.ndarray]
"""Gives the stamps of a range of rows."""


def rough_period(head: np.ndarray, stated_hz: float | None) -> float:
    """Over many rows, so that bunching averages out; leaving out the gaps between bursts."""
    steps = np.diff(head)
    forward = steps[steps > 0]
    if np.count_nonzero(steps < 0) > 9 * len(forward):
        raise InputError("its time column runs backwards. Sort the rows by time.")
    require(
        len(forward),
        "its time column does not advance. "
        "Choose another with --time, or give --time none with --rate HZ.",
    )
    tick = float(np.median(forward))
    periods = []
    # Stamps that are steady need only a short leap to part two bursts.
    steady = _share_near(steps, tick) > 0.7
    leaps = np.abs(steps) > (1.5 * tick if steady else max(2.5 * tick, _LONGEST_PACKET_S))
    if 0 < leaps.sum() < len(steps) / 10:
        within = np.append(0, np.cumsum(steps[~leaps]))
        lasts_s = within[-1] / (leaps.sum() + 1)
        if stated_hz or lasts_s >= 0.9 * _SHORTEST_BURST_S:
            periods.append(_mean_step(within))
    periods = [period for period in (*periods, _mean_step(head)) if period > 0] or [tick]
    if stated_hz:
        return min(periods, key=lambda period: abs(np.log(period * stated_hz)))
    return periods[0]


def _mean_step(stamps: np.ndarray) -> float:
    for lag in (300, 3000, 30000):
        lag = min(lag, max(len(stamps) // 4, 1))
        if len(stamps) > 1 and (period := float(np.median(stamps[lag:] - stamps[:-lag])) / lag) > 0:
            return period
    return 0.0


def _share_near(steps: np.ndarray, tick: float) -> float:
    return float(np.mean(np.abs(steps - tick) < 0.3 * tick))


@dataclass
class Clock:
    """Rows ``first_rows[k]`` onward lie on consecutive samples from ``first_samples[k]``."""

    rate_hz: float
    first_rows: np.ndarray
    first_samples: np.ndarray
    origin_s: float
    """The stamp that the first sample would have had; in UTC, if a time zone applies."""
    wander: tuple[np.ndarray, np.ndarray] | None = None
    """If the rate drifts: some rows, and how many samples each lies from its even place."""
    notes: list[str] = field(default_factory=list)

    def samples(self, rows: np.ndarray) -> np.ndarray:
        """Where each of some ascending rows lies among the samples, leaving wander out."""
        ends = np.searchsorted(self.first_rows, rows[[0, -1]], side="right") - 1
        run = ends[0] if ends[0] == ends[1] else np.searchsorted(self.first_rows, rows, "right") - 1
        return np.asarray(rows + (self.first_samples - self.first_rows)[run])


def fit(
    read: Read,
    rows: int,
    stated_hz: float | None,
    kind: str | None,
    zone: ZoneInfo | None,
    signal: np.ndarray | None = None,
) -> Clock:
    """``read`` gives seconds of a ``kind`` of `dates.KINDS`. ``signal`` is its first rows."""
    require(rows >= 3, "it has fewer than three rows of data. Is it a recording?")
    head = read(0, min(rows, _HEAD))
    steps = np.diff(head)
    period, tick, exact = _spacing(head, stated_hz, signal)
    first_rows = np.append(0, _breaks(read, rows, tick if exact else period, tick, exact))

    picked, stamps = _landmarks(read, rows, first_rows, coarse=np.mean(steps == 0) > 0.9)
    run = np.searchsorted(first_rows, picked, side="right") - 1
    within = picked - first_rows[run]
    period, starts, residual = _line(within, stamps - head[0], run, period, np.median(steps))
    lengths = np.diff(first_rows, append=rows)
    noise = float(np.percentile(np.abs(residual), 90))
    clock = Clock(
        _tidy_rate(1 / period, stated_hz, lengths.max() * period, noise), first_rows, first_rows, 0
    )
    if stated_hz and abs(clock.rate_hz / stated_hz - 1) > 2e-3:
        require(
            abs(clock.rate_hz / stated_hz - 1) < 0.2,
            f"its time stamps give {clock.rate_hz:g} Hz, and its stated rate is {stated_hz:g} Hz. "
            f"Give --rate {clock.rate_hz:g} to trust the stamps, or --time none to trust the rate.",
        )
        clock.notes.append(
            f"The stamps give {clock.rate_hz:g} Hz, not the stated {stated_hz:g} Hz; "
            "they were trusted."
        )
    clock.origin_s, gaps = _true_gaps(
        head[0] + starts, lengths * period, max(tick, noise), kind, zone, clock.notes
    )
    # Rounded as a running total, so that many small gaps do not add up their rounding.
    missing = np.maximum.accumulate(np.round(np.cumsum(gaps) * clock.rate_hz)).astype(np.int64)
    clock.first_samples = first_rows + np.append(0, missing)
    if (worst := np.abs(residual).max()) > 0.5 * period or (not exact and worst > 0.25 * period):
        clock.notes.append(
            f"The stamps are uneven, by up to {worst:.2g} s, so the rows are taken as evenly "
            f"spaced at the {clock.rate_hz:g} Hz that fits them best. If the rate is known, give "
            "--rate, and --time none if no row is missing."
        )
    residual += within * (period - 1 / clock.rate_hz)
    _allow_for_wander(clock, picked, residual, max(0.25, tick, 1e-4 * lengths.max() * period))
    return clock


def _spacing(
    head: np.ndarray, stated_hz: float | None, signal: np.ndarray | None
) -> tuple[float, float, bool]:
    """The rough period, the stamps' usual step, and whether every longer step is a gap."""
    period, steps = rough_period(head, stated_hz), np.diff(head)
    tick = float(np.median(steps[steps > 0]))
    leaps = np.flatnonzero(steps > 1.5 * tick)
    # A short step that makes up for a late stamp is no sign of rounding or of packets.
    unexplained = (steps[1:] < 0.5 * tick) & (steps[:-1] < 1.3 * tick)
    if _share_near(steps, tick) > 0.55 and unexplained.mean() < 0.02:
        apart = np.diff(leaps)
        regular = len(apart) > 2 and np.ptp(np.percentile(apart, (5, 95))) <= 1 + apart.min() / 50
        if stated_hz and abs(period / tick - 1) > 0.01 and regular:
            gaps = abs(tick * stated_hz - 1) < abs(period * stated_hz - 1)
        else:
            gaps = not (regular and _leaps_lose_nothing(steps, leaps, tick, signal))
        if gaps and tick > period / 20 and _keeps_its_step(steps[np.abs(steps / tick - 1) <= 0.5]):
            return tick, tick, True
    # The step in which most of the time passes: from one packet to the next, if there are packets.
    usual = np.sort(steps[(steps > period / 4) & (steps <= max(2.5 * tick, _LONGEST_PACKET_S))])
    usual = usual if len(usual) else np.sort(steps[steps > 0])
    return period, float(usual[np.searchsorted(np.cumsum(usual), usual.sum() / 2)]), False


def _leaps_lose_nothing(
    steps: np.ndarray, leaps: np.ndarray, tick: float, signal: np.ndarray | None
) -> bool:
    """Whether leaps that come like clockwork are from rounding or packets, and not gaps."""
    rounded = any(abs(tick / coarse - 1) < 0.03 for coarse in _COARSE_TICKS_S)
    if rounded and np.median(steps[leaps]) < 2.5 * tick:
        return True
    if np.median(np.diff(leaps)) * tick >= _SHORTEST_BURST_S:
        return False
    if signal is None or np.median(steps[leaps]) > 5 * tick + _SHORTEST_BURST_S:
        return tick < 1 / 4000
    # A waveform moves further across a true gap than from one sample to the next.
    moves = np.nan_to_num(np.abs(np.diff(signal)))
    across = leaps[leaps < len(moves)]
    return bool(len(across) and moves[across].mean() < 1.4 * np.delete(moves, across).mean())


def _keeps_its_step(steps: np.ndarray) -> bool:
    """Stamps that a host spreads over each packet are steady within it, at another step each."""
    means = steps[: len(steps) // 16 * 16].reshape(-1, 16).mean(axis=1)
    if len(means) < 2:
        return True
    # The first packet is the likeliest to be odd, and too short to show in a percentile.
    return bool(np.ptp([means[0], *np.percentile(means, (5, 95))]) < 0.2 * np.median(means))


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
        chosen = np.zeros(len(own), dtype=bool)
        chosen[useful[:: len(useful) * rows // len(own) // _LANDMARKS * 2 + 1]] = True
        chosen[starts] = True
        picked.append(np.flatnonzero(chosen) + first)
        stamps.append(own[chosen])
    return np.concatenate(picked), np.concatenate(stamps)


def _line(
    row: np.ndarray, stamp: np.ndarray, run: np.ndarray, period: float, usual_step: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """One slope and an intercept for each run, with outliers weighed down; and the residuals."""
    weight = np.ones(len(row))
    lateness = stamp - usual_step * row
    on_line = np.abs(lateness - np.median(lateness)) < 0.1 * usual_step
    if not run[-1] and on_line.mean() > 0.5:  # Then the rest, such as a first packet, are outliers.
        weight = on_line.astype(float)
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
        if np.abs(residual).max() < 1e-3 * period:
            break
        scale = 3 * np.percentile(np.abs(residual[weight > 1e-3]), 75) + 1e-3 * abs(period)
        weight = 1 / (1 + (residual / scale) ** 4)
    require(period > 0, "its time column runs backwards. Sort the rows by time.")
    return period, starts, residual


def _tidy_rate(rate_hz: float, stated_hz: float | None, span_s: float, noise_s: float) -> float:
    """The roundest rate that the stamps cannot tell from the measured one."""
    allowed = min(max(noise_s, 0.05 / rate_hz) / span_s, 2e-3) * rate_hz
    candidates = [*[stated_hz or 0.0], *(round(rate_hz, digits) for digits in range(8))]
    return next((rate for rate in candidates if rate and abs(rate - rate_hz) <= allowed), rate_hz)


def _true_gaps(
    starts: np.ndarray,
    lengths_s: np.ndarray,
    noise_s: float,
    kind: str | None,
    zone: ZoneInfo | None,
    notes: list[str],
) -> tuple[float, np.ndarray]:
    """When the first run starts, and the seconds lost between each run and the next."""
    slack_s = 2 * noise_s + 0.5
    # A little inside each run, so that noise cannot put its ends across a change of the clocks.
    inset = np.minimum(slack_s, lengths_s / 2)
    ends = np.column_stack([starts + inset, starts + lengths_s - inset]).ravel()
    expected = np.column_stack([lengths_s - 2 * inset, inset + np.roll(inset, -1)]).ravel()[:-1]
    true = unwound(ends, expected, slack_s, kind, zone, notes)
    gaps = (np.diff(true) - expected)[1::2]
    mended = np.diff(true - ends)[1::2] != 0
    gaps = without_resets(np.where(mended & (np.abs(gaps) < slack_s), 0, gaps), slack_s, notes)
    require(
        gaps.max(initial=0) <= LONGEST_GAP_S,
        f"its clock jumps ahead by {gaps.max(initial=0) / DAY_S:.0f} days, and the limit is "
        f"{LONGEST_GAP_S // DAY_S}. Split the file there.",
    )
    return float(starts[0] + (true[0] - ends[0])), np.maximum(gaps, 0)


def _allow_for_wander(
    clock: Clock, rows: np.ndarray, residual: np.ndarray, tolerance_s: float
) -> None:
    count = int(min((rows[-1] + 1) / clock.rate_hz / 5, 5000, len(rows) // 10))
    count = max(count, 16) if np.abs(residual).max() > 1 and len(rows) > 160 else count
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
