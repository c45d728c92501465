"""Keep the ward's pages, and the tables beside them, up to date with its results."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from datetime import date, datetime
from functools import cache, partial
from zoneinfo import ZoneInfo

import pyarrow as pa

from oxbatch.cluster.options import Execution
from oxbatch.reports.ward import Problems, render
from oxbatch.reports.ward_files import LATEST, Span, anchor_of, page_of, spans_of, table_of
from oxbatch.reports.ward_round import Surroundings
from oxbatch.results import Results
from oxbatch.results.export import write_csv
from oxbatch.system.hashing import fingerprint
from oxbatch.system.progress import Progress
from oxbatch.system.storage import Location
from oxbatch.version import __version__
from oxbatch.ward import WardConfig
from oxbatch.ward.arrivals import LeftOut
from oxbatch.ward.front import front_period
from oxbatch.ward.ledger import Ledger
from oxbatch.ward.memory import Memory
from oxbatch.ward.nights import Period, Timeline
from oxbatch.ward.occupancy import Occupancy, Patient
from oxbatch.ward.patients import Assessment, assess
from oxbatch.ward.remarks import remarks_on, staleness

from .patient_pages import PatientPages

_EARLIER_NIGHTS = 7


@dataclass(frozen=True)
class Written:
    """As in `NightlyReport`."""

    pages: list[str]
    patient_pages: list[str]
    undrawn: dict[str, str]
    remarks: list[str]
    stale: str | None
    """It is on no page, which would then change with the time."""


def write_pages(
    ward: WardConfig,
    occupancy: Occupancy,
    memory: Memory,
    failures: Mapping[str, str],
    left_out: LeftOut,
    execution: Execution,
    progress: Progress,
) -> Written:
    """A page for each night whose data changed. The latest also lists this run's problems.

    The patients' pages come last, so that the ward's own never waits for them. ``memory`` is
    brought up to date, and saved.
    """
    zone = ZoneInfo(ward.timezone)
    results, ledger = Results(ward.results).snapshot(), Ledger.load(Location.of(ward.archive))
    occupancy = ledger.standing(occupancy)
    timeline = Timeline(results, occupancy, ledger, memory.arrived, zone)
    today = datetime.now(zone).date()
    nights = dict(sorted(timeline.by_night().items())) or {today: Period()}
    # One device with its clock years ahead must not become the ward's front page.
    latest = max((night for night in nights if (night - today).days <= 1), default=max(nights))
    remarks = remarks_on(timeline, nights, latest, occupancy, left_out.erased, zone)
    problems = Problems(failures, left_out.waiting, remarks)
    folder = _Folder(ward, results, memory, nights, latest)
    for night, period in nights.items():
        folder.update(page_of(night), night, period, problems if night == latest else Problems())
    folder.update(LATEST, latest, front_period(ward, timeline, latest, memory), problems)
    folder.remove_the_rest()
    try:
        drawn, undrawn = folder.patients.draw(results, execution, progress)
    finally:  # A long history of pages can be interrupted, and then goes on from here.
        memory.save(Location.of(ward.reports))
    return Written(folder.written, drawn, undrawn, remarks, staleness(nights[latest], zone))


class _Folder:
    """Nights are updated in order, and the front page last, as each links to those before it."""

    def __init__(
        self,
        ward: WardConfig,
        results: Results,
        memory: Memory,
        nights: Mapping[date, Period],
        latest: date,
    ) -> None:
        self._ward, self._results, self._stamps = ward, results, memory.pages
        self._nights, self._latest = list(nights), latest
        self._location = Location.of(ward.reports)
        self._present = set(self._location.names())
        settings = (ward.name, ward.timezone, ward.least_coverage, ward.least_spo2_s)
        self._described = (__version__, settings, bool(ward.occupancy), asdict(ward.settings))
        self._spans: dict[Patient, list[tuple[date, Span]]] = {}
        self.patients = PatientPages(ward, memory)
        self.written: list[str] = []

    def update(self, name: str, night: date, period: Period, problems: Problems) -> None:
        found = cache(partial(assess, self._results, period, self._ward))
        if name != LATEST:
            self._plan_patients(night, period, found)
        around = self._surroundings(night, period)
        links = ([span.file for span in around.spans], around.earlier, around.night_before)
        stamp = fingerprint(self._described, night, period, problems, links)
        if self._stamps.get(name) == stamp and self._present >= {name, table_of(name)}:
            return
        table = pa.Table.from_pandas(found().patients.round(3), preserve_index=False)
        write_csv([table], self._location.path / table_of(name))
        front = name == LATEST
        html = render(self._ward, night, period.start, found(), problems, around, front=front)
        self._location.write(name, html.encode())
        self.written.append(str(self._location / name))
        self._stamps[name] = stamp

    def remove_the_rest(self) -> None:
        """A correction can leave a night with no recording, and its pages would be wrong."""
        self.patients.keep_only(filter(self._has_patient_pages, self._nights))
        for name in self._stamps.keys() - {LATEST, *map(page_of, self._nights)}:
            self._location.remove([name, table_of(name)])
            del self._stamps[name]

    def _has_patient_pages(self, night: date) -> bool:
        most = self._ward.patient_nights
        return most is None or max((self._latest - night).days, 0) < most

    def _plan_patients(self, night: date, period: Period, found: Callable[[], Assessment]) -> None:
        spans = spans_of(night, period)
        for span in spans:
            self._spans.setdefault(span.patient, []).append((night, span))
        if self._has_patient_pages(night):
            self.patients.plan(night, spans, fingerprint(self._described, period), found)

    def _surroundings(self, night: date, period: Period) -> Surroundings:
        spans = {
            span.file: span
            for piece in period.pieces
            for on, span in self._spans.get(piece.stay.patient, ())
            if span.overlap(piece.bed.id, piece.own)
            and self._has_patient_pages(on)
            and self.patients.has(on, span)
        }
        earlier = {}
        for stay in (*(piece.stay for piece in period.pieces), *period.expected):
            own = {on for on, _ in self._spans.get(stay.patient, ()) if on < night}
            earlier[anchor_of(stay.patient)] = sorted(own, reverse=True)[:_EARLIER_NIGHTS]
        before = max((on for on in self._nights if on < night), default=None)
        return Surroundings(list(spans.values()), earlier, before)
