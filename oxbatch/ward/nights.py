"""Cut recordings into the ward's nights, which run from noon to noon on its own clock."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from math import ceil, inf
from zoneinfo import ZoneInfo

from oxbatch.results import Results
from oxbatch.results.plan import BLOCKS_A_PART
from oxbatch.sensors.channels import red_and_infrared

from .ledger import Ledger
from .occupancy import Occupancy, Stay
from .ranking import SPELL_S
from .stays import start_of, stays_in

COUNTED = {
    "pulse_pauses": "pulse_pause",
    "breathing_pauses": "breathing_pause",
    "breathing_alerts": "_breathing",
}
"""By their count in the summary, how the events' kinds end."""
MARGIN_S = SPELL_S // 2
"""A spell that is centred in a period is the period's, so that no boundary can halve one."""


@dataclass(frozen=True)
class Bed:
    """A recording, as its results describe it."""

    id: str
    start: float
    """In seconds since 1970."""
    dated: bool
    source: str
    has_spo2: bool
    calibration: str | None
    """None unless its SpO2 rests on a curve."""
    sensor: str | None
    blind_to: tuple[str, ...]
    """The events of `COUNTED` that it could not have shown, as numerics show no pause."""


@dataclass(frozen=True)
class Piece:
    """The seconds of one stay that a period reads, of which ``own`` lie in the period itself."""

    bed: Bed
    stay: Stay
    seconds: range
    own: range
    ends_recording: bool
    parts: tuple[str, ...]
    """The stored parts that hold them. Their names change with their content."""


@dataclass
class Period:
    """All that a page's table rests on."""

    pieces: list[Piece] = field(default_factory=list)
    expected: list[Stay] = field(default_factory=list)
    """Who was there by the occupancy table, whether or not they were recorded."""
    start: float = -inf
    """Any piece from before this came in late."""


def night_of(moment: float, zone: ZoneInfo) -> date:
    """The date on which its night ends."""
    return (datetime.fromtimestamp(moment, zone) + timedelta(hours=12)).date()


def span_of(night: date, zone: ZoneInfo) -> tuple[float, float]:
    start, end = (datetime.combine(night - timedelta(days), time(12), zone) for days in (1, 0))
    return start.timestamp(), end.timestamp()


class Timeline:
    """A ward's recordings on its clock, and who was in each."""

    def __init__(
        self,
        results: Results,
        occupancy: Occupancy,
        ledger: Ledger,
        arrived: dict[str, float],
        zone: ZoneInfo,
    ) -> None:
        """``arrived`` has, or is given, a start for each recording with no date."""
        self._results, self._occupancy, self._zone = results, occupancy, zone
        self._part_s = BLOCKS_A_PART * results.run["settings"]["block_s"]
        self.beds: dict[str, Bed] = {}
        self.seconds: dict[str, int] = {}
        self._stays: dict[str, list[Stay]] = {}
        summary = results.table("summary")
        for row in summary.astype(object).where(summary.notna(), None).to_dict("records"):
            id, seconds, source = row["recording"], int(row["duration_s"]), row.get("source")
            start = (
                start_of(row["start"], zone)
                if row["start"]
                else arrived.setdefault(id, datetime.now().timestamp() - seconds)
            )
            pair = red_and_infrared(list(map(float, (row["wavelengths_nm"] or "").split())))
            device = source == "device"
            self.seconds[id] = seconds
            self.beds[id] = Bed(
                id, start, bool(row["start"]), source or "light", bool(pair or row["valid_s"]),
                row["calibration"] if pair and not device else None, row["sensor"],
                tuple(name for name in COUNTED if row[name] is None),
            )  # fmt: skip
            rows, shared = occupancy.beds.get(id), ledger.beds.get(id)
            if erased := [stay for stay in occupancy.erased if stay.recording == id]:
                rows = sorted([*(rows or ()), *erased], key=lambda stay: stay.start)
            self._stays[id] = stays_in(id, start, row["subject"], rows, shared)

    def end(self, id: str) -> float:
        return self.beds[id].start + self.seconds[id]

    def by_night(self) -> dict[date, Period]:
        """Every night that a recording reaches into."""
        nights: dict[date, Period] = {}
        for id, bed in self.beds.items():
            for night in self._nights(bed.start - MARGIN_S, self.end(id) + MARGIN_S):
                pieces = self._pieces(id, *span_of(night, self._zone))
                nights.setdefault(night, Period()).pieces.extend(pieces)
        nights = {night: own for night, own in nights.items() if any(p.own for p in own.pieces)}
        for night, period in nights.items():
            period.expected = self._expected(*span_of(night, self._zone))
        return nights

    def period(self, start: float, end: float, earlier: Mapping[str, float]) -> Period:
        """``earlier`` gives the recordings that are taken from another moment."""
        pieces = (self._pieces(id, min(earlier.get(id, start), start), end) for id in self.beds)
        return Period([p for own in pieces for p in own], self._expected(start, end), start)

    def _nights(self, start: float, end: float) -> Iterable[date]:
        first, last = (night_of(moment, self._zone) for moment in (start, end))
        return (first + timedelta(days) for days in range((last - first).days + 1))

    def _expected(self, start: float, end: float) -> list[Stay]:
        return [s.within(start, end) for s in self._occupancy if s.start < end and start < s.end]

    def _pieces(self, id: str, start: float, end: float) -> Iterator[Piece]:
        for whole in self._stays[id]:
            if whole.end <= start - MARGIN_S or end + MARGIN_S <= whole.start:
                continue
            stay = whole.within(start - MARGIN_S, end + MARGIN_S)
            if seconds := self._seconds(stay):
                own, part_s = self._seconds(stay.within(start, end)), self._part_s
                parts = self._results.parts("trend", id)
                parts = parts[seconds.start // part_s : -(-seconds.stop // part_s)]
                last = own.stop == self.seconds[id]
                yield Piece(self.beds[id], stay, seconds, own, last, tuple(parts))

    def _seconds(self, stay: Stay) -> range:
        id = stay.recording
        first, stop = (
            min(max(ceil(round(moment - self.beds[id].start, 3)), 0), self.seconds[id])
            for moment in (stay.start, stay.end)
        )
        return range(first, stop)
