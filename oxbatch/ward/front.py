"""What `ward.html` covers: the latest night, and all that no earlier `ward.html` has shown."""

import re
from datetime import date, datetime, time, timedelta
from math import ceil
from zoneinfo import ZoneInfo

from oxbatch.system.hashing import fingerprint

from .config import WardConfig
from .memory import Memory
from .nights import Period, Timeline, span_of

_DAILY = re.compile(r"([0-5]?\d)\s+([01]?\d|2[0-3])(\s+\*){3}")
_MORNING = time(6)
_CARRIED_S = 22 * 3600
"""Late data stays for nearly a day of further recording, so that more runs cannot hurry it off the
page before the morning, and daily ones show it once.
"""


def front_period(ward: WardConfig, timeline: Timeline, night: date, memory: Memory) -> Period:
    """Also notes in ``memory`` that it has been shown."""
    start, end = _last_run_before(night, ward), span_of(night, ZoneInfo(ward.timezone))[1]
    now = min(max(map(timeline.end, timeline.beds), default=end), end)
    carried = [item for item in memory.carried if abs(now - item[2]) < _CARRIED_S]
    # What a ward holds at its first run is its history, and has the nights' own pages.
    first_run, shown = memory.shown is None, memory.shown or {}
    ids = {fingerprint(id): id for id in timeline.beds}
    for key, id in ids.items():
        since, began = shown.get(key, 0), timeline.beds[id].start
        shown[key] = max(min(timeline.seconds[id], ceil(end - began)), 0)
        if not first_run and since < shown[key] and began + since < start:
            carried.append((key, since, now))
    memory.shown, memory.carried = shown, carried
    earlier = {
        ids[key]: timeline.beds[ids[key]].start + since
        for key, since, _ in sorted(carried, key=lambda item: -item[1])
        if key in ids
    }
    return timeline.period(start, end, earlier)


def _last_run_before(night: date, ward: WardConfig) -> float:
    """When a daily schedule last ran before this night began. Any other counts as at 06:00."""
    daily = _DAILY.fullmatch(ward.schedule.strip())
    clock = time(int(daily[2]), int(daily[1])) if daily else _MORNING
    day = night - timedelta(1 if clock <= time(12) else 2)
    return datetime.combine(day, clock, ZoneInfo(ward.timezone)).timestamp()
