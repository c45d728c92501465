"""A stored start on another zone's clock, alike for pages and for exports."""

from datetime import datetime

from oxbatch.errors import require
from oxbatch.intake.options import time_zone


def start_in(stored: str | None, timezone: str | None) -> datetime | None:
    """A start that names no zone is refused one: its clock may have been any zone's."""
    zone = time_zone(timezone)
    start = datetime.fromisoformat(stored) if stored else None
    if not (start and zone):
        return start
    require(
        start.tzinfo,
        f"The recording's start, {stored}, has no time zone to convert from. Leave out "
        "--timezone, or give it to ingest.",
    )
    return start.astimezone(zone)
