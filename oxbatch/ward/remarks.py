"""What a ward is told of its tables, loggers and clocks."""

import time
from collections.abc import Mapping
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from .nights import Period, Timeline, span_of
from .occupancy import Occupancy, local

_STALE_S = 24 * 3600


def remarks_on(
    timeline: Timeline,
    nights: Mapping[date, Period],
    latest: date,
    occupancy: Occupancy,
    erased: list[str],
    zone: ZoneInfo,
) -> list[str]:
    """``erased`` has the id of each file that is passed over because of `forget`."""
    remarks, end = list(occupancy.notes), span_of(latest, zone)[1]
    unknown = [id for id, rows in occupancy.beds.items() if rows and id not in timeline.beds]
    if unexplained := [id for id in unknown if id not in erased]:
        remarks.append(
            "The occupancy table names beds of which there is no recording: "
            f"{_some(unexplained)}. Check their loggers, and their ids against `oxbatch info`."
        )
    if erased:
        # A file's name may be the erased patient's, so only beds that are still in use are named.
        in_use = [id for id in unknown if id in erased]
        remarks.append(
            f"{len(erased)} file(s) in the drop folder hold a patient who was erased with "
            "`oxbatch forget`, and are passed over with all that is added to them. "
            + (f"That is why there is no recording of {_some(in_use)}. " if in_use else "")
            + "Remove them. A logger that still writes to one needs a new file."
        )
    if silent := _silent(nights, latest, occupancy):
        remarks.append(
            "These were recorded on the night before, and nothing of this night has been taken in: "
            f"{', '.join(silent)}. Unless their patients have left, check their files and loggers."
        )
    if ahead := [id for id in timeline.beds if timeline.end(id) > end + 1]:
        remarks.append(
            f"These recordings reach into the future, and that time is on the pages of those "
            f"dates: {_some(ahead)}. Check their clocks."
        )
    return remarks


def staleness(latest: Period, zone: ZoneInfo) -> str | None:
    end = max((p.bed.start + p.own.stop for p in latest.pieces if p.own), default=None)
    if end is None or time.time() - end <= _STALE_S:
        return None
    return (
        f"Nothing has been recorded for over a day: ward.html ends at {local(end, zone)}. "
        "Check the loggers, their clocks and the drop folder."
    )


def _silent(nights: Mapping[date, Period], latest: date, occupancy: Occupancy) -> list[str]:
    """The beds that stopped on the night before, unless their patient went on in another.

    Of the beds that it lists, the occupancy table says whether anyone is missing.
    """
    before, now = nights.get(latest - timedelta(1), Period()), nights[latest]
    stays = [piece.stay for piece in now.pieces if piece.own] + now.expected
    present = {stay.subject for stay in stays} - {None}
    stopped = (piece.stay for piece in before.pieces if piece.own and piece.ends_recording)
    return sorted(
        stay.recording + (f" ({stay.subject})" if stay.subject else "")
        for stay in stopped
        if stay.recording not in occupancy.beds and stay.subject not in present
    )


def _some(ids: list[str], most: int = 10) -> str:
    return ", ".join(ids[:most]) + (f" and {len(ids) - most} more" if len(ids) > most else "")
