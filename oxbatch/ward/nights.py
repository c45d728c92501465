"""Cut recordings into the ward's nights, which run from noon to noon on its own clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from math import ceil
from zoneinfo import ZoneInfo

import pandas as pd

from oxbatch.channels import red_and_infrared
from oxbatch.results import Results
from oxbatch.results.plan import BLOCKS_A_PART

from . import ranking


@dataclass(frozen=True)
class Stay:
    """The seconds ``start_s:stop_s`` of a recording, which fall in one night."""

    recording: str
    subject: str | None
    calibration: str
    has_spo2: bool
    start_s: int
    stop_s: int
    parts: tuple[str, ...]
    """The stored parts that hold them. Their names change with their content."""


def by_night(
    results: Results, starts: Mapping[str, float], zone: ZoneInfo, block_s: int
) -> dict[date, list[Stay]]:
    """By the date on which each night ends. ``starts`` are seconds since 1970, by recording."""
    nights: dict[date, list[Stay]] = {}
    part_s = BLOCKS_A_PART * block_s
    summary = results.table(
        "summary", ["recording", "subject", "calibration", "wavelengths_nm", "duration_s"]
    )
    for recording, subject, calibration, wavelengths, duration_s in summary.itertuples(index=False):
        if recording not in starts:
            continue
        has_spo2 = isinstance(wavelengths, str) and bool(
            red_and_infrared(list(map(float, wavelengths.split())))
        )
        night = (datetime.fromtimestamp(starts[recording], zone) + timedelta(hours=12)).date()
        start_s = 0
        while start_s < duration_s:
            noon = datetime.combine(night, time(12), zone).timestamp()
            stop_s = int(min(ceil(noon - starts[recording]), duration_s))
            parts = tuple(
                results.parts("trend", recording)[start_s // part_s : -(-stop_s // part_s)]
            )
            stay = Stay(
                recording,
                subject if isinstance(subject, str) else None,
                calibration,
                has_spo2,
                start_s,
                stop_s,
                parts,
            )
            nights.setdefault(night, []).append(stay)
            night, start_s = night + timedelta(days=1), stop_s
    return nights


def assess_night(results: Results, stays: list[Stay]) -> pd.DataFrame:
    rows = []
    for stay in stays:
        pieces = [
            results.read_file("trend", f"{part}.parquet", ["time_s", *ranking.COLUMNS]).to_pandas()
            for part in stay.parts
        ]
        trend = pd.concat(pieces)
        events = results.table("events", recording=stay.recording)
        own = ranking.assess(
            trend[trend["time_s"].between(stay.start_s, stay.stop_s - 1)],
            events[events["start_s"].between(stay.start_s, stay.stop_s - 1)],
            stay.has_spo2,
        )
        rows.append(
            {
                "recording": stay.recording,
                "subject": stay.subject,
                "calibration": stay.calibration,
                **own,
            }
        )
    return ranking.rank(pd.DataFrame(rows)) if rows else pd.DataFrame()
