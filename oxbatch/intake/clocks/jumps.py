"""What a jump in the time stamps means: midnight, daylight saving, a reset or a true gap."""

from zoneinfo import ZoneInfo

import numpy as np

from oxbatch.errors import require

from .dates import DAY_S
from .zones import offsets_in_sequence

LONGEST_GAP_S = 31 * DAY_S
_MOST_RESETS = 1000
_HOUR_S = 3600


def unwound(
    stamps: np.ndarray,
    expected: np.ndarray,
    slack_s: float,
    kind: str | None,
    zone: ZoneInfo | None,
    notes: list[str],
) -> np.ndarray:
    """Stamps without the jumps that clocks make by design; in UTC, if a zone applies.

    ``expected`` is each step's length if no time was lost.
    """
    excess = np.diff(stamps) - expected
    turned = np.zeros(len(excess))
    if kind in ("clock", "wall"):
        # A date may be written once and never advanced, and a twelve-hour clock may lack its PM.
        midnight = excess < -DAY_S / 2 if kind == "clock" else np.abs(excess + DAY_S) < slack_s
        turned[midnight] = DAY_S
        noon, night = (np.abs(excess - leap) < slack_s for leap in (-DAY_S / 2, DAY_S))
        turned[noon] = DAY_S / 2
        if noon.any() and (stamps % DAY_S < 13 * _HOUR_S).all():
            # Its dates turn at 12:00, which is then midnight and tells the half of the day.
            turned[night] = -DAY_S
            evening = night.any() and night.argmax() < noon.argmax()
            stamps = stamps + evening * DAY_S / 2
            if kind == "wall" and not night.any():
                notes.append("Its twelve-hour clock has no AM or PM; the start is taken as AM.")
        stamps, excess = stamps + np.append(0, np.cumsum(turned)), excess + turned
    if kind == "wall" and zone:
        back = (excess + expected < -slack_s) | (excess < -_HOUR_S / 2)
        return stamps - offsets_in_sequence(stamps, back, np.abs(excess) < slack_s, zone, notes)
    if kind not in ("clock", "wall"):
        return stamps
    hour = (np.abs(np.abs(excess) - _HOUR_S) < slack_s) & (expected < _HOUR_S / 2)
    if (hour & (excess < 0)).any():
        why = "the end of daylight saving" if stamps.max() > _HOUR_S else "minutes with no hours"
        notes.append(f"The clock turns back an hour, which is taken as {why}.")
    if (hour & (excess > 0)).any():
        notes.append(
            "The clock jumps by an hour, which is kept as a gap; "
            "if daylight saving began, give --timezone."
        )
    return stamps + _HOUR_S * np.append(0, np.cumsum(hour & (excess < 0)))


def without_resets(gaps_s: np.ndarray, slack_s: float, notes: list[str]) -> np.ndarray:
    """The seconds lost at each break, where a step back is a reset of the clock."""
    resets = gaps_s < -slack_s
    require(
        resets.sum() <= _MOST_RESETS,
        f"its time goes backwards {resets.sum()} times. "
        "Sort the rows by time, or choose another --time column.",
    )
    if resets.any():
        notes.append(
            f"The clock resets {resets.sum()} time(s). "
            "How long is unknown, so each is marked by a gap of 1 s."
        )
    return np.where(resets, 1.0, gaps_s)


def of_readings(
    stamps: np.ndarray, kind: str | None, zone: ZoneInfo | None, notes: list[str]
) -> np.ndarray:
    """The times of readings that each stand at their own stamp. They need not be in order."""
    steps = np.diff(stamps)
    if np.count_nonzero(steps < 0) > 0.8 * np.count_nonzero(steps) > 0:
        return of_readings(stamps[::-1], kind, zone, notes)[::-1]
    usual_s = float(np.median(np.abs(steps[steps != 0]))) if steps.any() else 1.0
    slack_s = min(2 * usual_s, _HOUR_S / 4) + 0.5
    # Steps in shuffled rows say nothing of the clock.
    shuffled = np.count_nonzero(steps < -slack_s) > max(0.1 * len(steps), 1)
    expected = steps if shuffled and kind != "clock" else np.full(len(steps), usual_s)
    if shuffled and kind == "wall" and zone:
        nothing = np.zeros(len(steps), dtype=bool)
        return stamps - offsets_in_sequence(stamps, nothing, nothing, zone, notes)
    require(
        not (shuffled and kind == "clock" and np.ptp(stamps) > DAY_S / 2),
        "its times of day are out of order and have no dates. Sort the rows, or add the dates.",
    )
    times = unwound(stamps, expected, slack_s, kind, zone, notes)
    if kind is None and not shuffled:
        steps = np.diff(times)
        times = times + np.append(0, np.cumsum(without_resets(steps, slack_s, notes) - steps))
    return times
