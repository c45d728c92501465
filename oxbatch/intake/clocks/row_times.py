"""When each row of a side table happened."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from oxbatch.errors import InputError, require
from oxbatch.intake.columns import find
from oxbatch.intake.names import meaning
from oxbatch.intake.options import TIME_UNITS, ReadOptions, time_zone
from oxbatch.intake.tables import SideTable

from .dates import DAY_S, KINDS
from .time_units import Unit, calendars, counting
from .timing import Stamps, candidates, is_date_alone, stamps_of
from .zones import both_offsets, moment

_MOST_TIMES = 30
_ELAPSED = "the time from the start"


@dataclass(frozen=True)
class Dated:
    """Seconds from 1970: in UTC where a row gave its offset, and else as its wall clock read."""

    seconds: np.ndarray
    has_offset: np.ndarray

    def moments(self, zone: ZoneInfo | None) -> list[datetime | None]:
        return [
            None if np.isnan(seconds) else moment(seconds, "instant" if known else "wall", zone)
            for seconds, known in zip(self.seconds, self.has_offset, strict=True)
        ]


def dated(table: SideTable, stamps: Stamps) -> Dated | None:
    """None if the stamps do not tell the date."""
    values = stamps.combine(next(table.read(stamps.columns)).columns)
    if len(stamps.parts) == 1 and stamps.kind:
        kinds = table.dates(stamps.columns[0])[1]
        bare = np.isfinite(values) & (kinds == KINDS.index("clock"))
        require(
            not bare.any() or bare.sum() == np.isfinite(values).sum(),
            f"{bare.sum()} of the times in {stamps.label(table)} have no date. Add it.",
        )
        return None if bare.any() else Dated(values, (kinds == KINDS.index("instant")) | stamps.utc)
    unit: Unit | None = Unit(kind=stamps.kind)
    if not stamps.kind and np.isfinite(values).any():
        stated = stamps.unit and counting(TIME_UNITS[stamps.unit], float(np.nanmedian(values)))
        unit = stated or next(iter(calendars(values)), None)
    if not unit or unit.kind not in ("wall", "instant"):
        return None
    seconds = np.round(unit(values), 2 if unit.seconds == DAY_S else 6)
    return Dated(seconds, np.full(len(values), unit.kind == "instant" or stamps.utc))


def time_of_readings(table: SideTable, options: ReadOptions, by: str) -> Stamps | None:
    """The stamps of a table with rows for each ``by``. An error if a column only may be them."""
    if options.time:
        given = options.time.lower() != "none"
        return stamps_of(table, find(table, options.time), options.time_unit) if given else None
    known = [
        c
        for c, name in enumerate(table.frame)
        if name in ("recording", "subject") or meaning(name).series
    ]
    named = candidates(table, known)
    require(len(named) <= _MOST_TIMES, f"it has {len(named)} columns of times. Give --time COLUMN.")
    each = (stamps_of(table, column, options.time_unit) for column in named)
    found = list({frozenset(stamps.columns): stamps for stamps in each}.values())
    found = [s for s in found if not any(set(s.columns) < set(other.columns) for other in found)]

    def is_named(stamps: Stamps) -> bool:
        return len(stamps.parts) > 1 or meaning(table.names[stamps.columns[0]]).time

    def lacks_the_hour(stamps: Stamps) -> bool:
        first = stamps.columns[0]
        return len(stamps.parts) == 1 and table.holds_dates(first) and is_date_alone(table, first)

    # A date of birth is no time of a reading, but a column named "date" may be meant as one.
    found = [stamps for stamps in found if is_named(stamps) or not lacks_the_hour(stamps)]
    sure = [stamps for stamps in found if is_named(stamps) and not lacks_the_hour(stamps)]
    sure = [stamps for stamps in sure if stamps.unit] or sure
    if len(sure) == 1:
        return sure[0]
    suspects = [table.names[s.columns[0]] for s in sure or found] or _rising(table, by, known)
    require(
        not suspects,
        f"{' or '.join(suspects)} may be the time of each reading, and was not used as the time. "
        f"Give --time COLUMN (with --time-unit, if it is not seconds), or --time none if each "
        "reading stands for its whole recording.",
    )
    return None


def _rising(table: SideTable, by: str, known: list[int]) -> list[str]:
    """The columns of numbers that differ between all the rows of one recording."""
    frame = table.frame
    repeated = frame[frame[by].duplicated(keep=False)]
    return [
        table.names[column]
        for column, name in enumerate(frame)
        if column not in known
        and len(repeated)
        and pd.api.types.is_numeric_dtype(frame[name])
        and np.mean(np.abs(np.sign(repeated.groupby(by)[name].diff().dropna()).mean())) > 0.8
    ]


def place(
    table: SideTable, stamps: Stamps, summary: pd.DataFrame, options: ReadOptions
) -> np.ndarray:
    """Each row's seconds from the start of its recording; NaN for a row with no time.

    A table with no ``recording`` gains it, from the subject and the date. A row whose local time
    happened twice within its recording is given infinity.
    """
    zone, when = time_zone(options.timezone), dated(table, stamps)
    recordings = summary.set_index("recording")
    if "recording" not in table.frame:
        if when is None:
            raise InputError("it needs a column named recording, since its times have no dates.")
        table.frame["recording"] = _recordings_of(table.frame["subject"], when, summary, zone)
    own = recordings.reindex(table.frame["recording"])
    length_s = own["duration_s"].to_numpy(dtype=float, na_value=np.nan)
    values = stamps.combine(next(table.read(stamps.columns)).columns)
    if stamps.kind in ("wall", "instant") and when:
        return _since_start(when, own, zone)
    ways = {_ELAPSED: values * TIME_UNITS[stamps.unit or "s"]}
    starts_known = own["start"].notna().to_numpy() | np.isnan(length_s)
    if when and (not _inside(ways[_ELAPSED], length_s) or starts_known.all()):
        with_dates = _since_start(when, own, zone)
        ways = (
            {"dates": with_dates}
            if when.has_offset.any() or stamps.unit
            else ways | {"dates": with_dates}
        )
    elif stamps.kind == "clock" and starts_known.all() and not options.time_unit:
        ways["times of day"] = _time_of_day(values, own, zone)
    shares = {way: _inside(seconds, length_s) for way, seconds in ways.items()}
    best = max(shares, key=shares.__getitem__)
    require(
        len(ways) == 1
        or min(shares.values()) <= 0.5 * shares[best]
        or not np.nanmax(np.ptp(list(ways.values()), axis=0)),
        f"{stamps.label(table)} could be {' or '.join(ways)}. Give --time-unit s for the first, or "
        "write each time with its date.",
    )
    if not stamps.unit and best != "dates" and not options.time:
        how = best if stamps.kind else f"{best}, in seconds"
        table.note(f"{stamps.label(table)} is read as {how}. If it is not, give --time-unit.")
    return ways[best]


def _inside(seconds: np.ndarray, length_s: np.ndarray) -> int:
    return int(np.count_nonzero((seconds >= 0) & (seconds <= length_s)))


def _starts(own: pd.DataFrame) -> dict[str, datetime]:
    listed = own["duration_s"].notna()
    unknown = own.index[listed & own["start"].isna()]
    require(
        unknown.empty,
        f"it gives dates, and the start of {next(iter(unknown), '')!r} is unknown. Use a time_s "
        "column, or ingest with a manifest that gives the start.",
    )
    return {
        name: datetime.fromisoformat(text) for name, text in own["start"][listed].to_dict().items()
    }


def _since_start(when: Dated, own: pd.DataFrame, zone: ZoneInfo | None) -> np.ndarray:
    """``own`` has each row's recording's summary."""
    timed = np.isfinite(when.seconds)
    starts = _starts(own[timed])
    zoned = own.index.map(lambda name: name in starts and bool(starts[name].tzinfo)).to_numpy(bool)
    unlike = timed & own.index.isin(list(starts)) & (zoned != when.has_offset)
    require(
        zone or not unlike.any(),
        f"its dates and the start of {next(iter(own.index[unlike]), '')!r} do not both have a time "
        "zone. Give --timezone.",
    )
    origins = {
        name: start.replace(tzinfo=start.tzinfo or zone or ZoneInfo("UTC")).timestamp()
        for name, start in starts.items()
    }
    passes = np.array([when.seconds - own.index.map(origins).to_numpy(float)] * 2)
    if zone and (local := timed & ~when.has_offset).any():
        passes[:, local] -= both_offsets(when.seconds[local], zone)
    inside = (passes >= 0) & (passes <= own["duration_s"].to_numpy(dtype=float, na_value=np.nan))
    seconds = np.where(inside[1] & ~inside[0], passes[1], passes[0])
    return np.where(inside.all(axis=0) & (passes[0] != passes[1]), np.inf, seconds)


def _time_of_day(seconds: np.ndarray, own: pd.DataFrame, zone: ZoneInfo | None) -> np.ndarray:
    """At the first such time from the start, or infinity if the recording has a second."""
    walls = {
        name: (start.astimezone(zone) if zone and start.tzinfo else start)
        .replace(tzinfo=ZoneInfo("UTC"))
        .timestamp()
        for name, start in _starts(own).items()
    }
    began = own.index.map(walls).to_numpy(float)
    after = (seconds - began) % DAY_S
    if zone:
        after = _since_start(Dated(began + after, np.zeros(len(after), dtype=bool)), own, zone)
    return np.where(
        after + DAY_S <= own["duration_s"].to_numpy(dtype=float, na_value=np.nan), np.inf, after
    )


def _recordings_of(
    subjects: "pd.Series", when: Dated, summary: pd.DataFrame, zone: ZoneInfo | None
) -> np.ndarray:
    """Each row's subject's recording that holds its time, or else the nearest one.

    Of several that overlap, one that ``summary`` marks as ``wanted`` comes first.
    """
    rows = pd.DataFrame({"subject": subjects, "row": np.arange(len(subjects))})
    pairs = (
        rows[np.isfinite(when.seconds)]
        .dropna()
        .merge(summary.dropna(subset="subject"), on="subject")
    )
    picked = pairs["row"].to_numpy()
    seconds = _since_start(
        Dated(when.seconds[picked], when.has_offset[picked]), pairs.set_index("recording"), zone
    )
    beyond = np.maximum(np.maximum(-seconds, seconds - pairs["duration_s"].to_numpy(float)), 0)
    nearest = pairs.assign(
        beyond=np.where(np.isinf(seconds), 0, beyond), wanted=pairs.get("wanted", True)
    ).sort_values(["beyond", "wanted", "recording"], ascending=[True, False, True])
    return (
        nearest.drop_duplicates("row").set_index("row")["recording"].reindex(rows["row"]).to_numpy()
    )
