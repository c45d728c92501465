"""Keep the ward's pages, and the tables beside them, up to date with its results."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa

from oxbatch.hashing import fingerprint
from oxbatch.reports.ward import Problems, render
from oxbatch.results import Results
from oxbatch.results.export import write_csv
from oxbatch.storage import Location
from oxbatch.version import __version__
from oxbatch.ward.arrivals import LeftOut
from oxbatch.ward.config import WardConfig
from oxbatch.ward.front import front_period
from oxbatch.ward.ledger import Ledger
from oxbatch.ward.memory import Memory
from oxbatch.ward.nights import Period, Timeline
from oxbatch.ward.occupancy import Occupancy
from oxbatch.ward.patients import assess
from oxbatch.ward.remarks import remarks_on, staleness

LATEST = "ward.html"


def write_pages(
    ward: WardConfig,
    occupancy: Occupancy,
    memory: Memory,
    failures: Mapping[str, str],
    left_out: LeftOut,
) -> tuple[list[str], list[str], str | None]:
    """A page for each night whose data changed. The latest also lists this run's problems.

    Returns the pages that were written, the remarks on the ward's tables, loggers and clocks, and
    a warning if its data is old. That is on no page, which would then change with the time.
    """
    zone, reports = ZoneInfo(ward.timezone), Location.of(ward.reports)
    results, ledger = Results(ward.results).snapshot(), Ledger.load(Location.of(ward.archive))
    occupancy = ledger.standing(occupancy)
    timeline = Timeline(results, occupancy, ledger, memory.arrived, zone)
    today = datetime.now(zone).date()
    nights = timeline.by_night() or {today: Period()}
    # One device with its clock years ahead must not become the ward's front page.
    latest = max((night for night in nights if (night - today).days <= 1), default=max(nights))
    remarks = remarks_on(timeline, nights, latest, occupancy, left_out.erased, zone)
    problems = Problems(failures, left_out.waiting, remarks)
    pages = {f"ward-{night}.html": (night, nights[night]) for night in sorted(nights)}
    pages[LATEST] = latest, front_period(ward, timeline, latest, memory)
    present, written = set(reports.names()), []
    settings = (ward.name, ward.timezone, ward.least_coverage, ward.least_spo2_s)
    described = (settings, bool(ward.occupancy), asdict(ward.settings))
    for name, (night, period) in pages.items():
        own = problems if night == latest else Problems()
        stamp = fingerprint(__version__, described, night, period, own)
        if memory.pages.get(name) != stamp or not present >= {name, _table_of(name)}:
            found = assess(results, period, ward)
            _write_table(found.patients, reports / _table_of(name))
            reports.write(name, render(ward, night, found, own, front=name == LATEST).encode())
            written.append(str(reports / name))
            memory.pages[name] = stamp
    # A correction can leave a night with no recording, and its page would be wrong.
    for name in memory.pages.keys() - pages.keys():
        reports.remove([name, _table_of(name)])
        del memory.pages[name]
    return written, remarks, staleness(nights[latest], zone)


def _table_of(page: str) -> str:
    return f"{page.removesuffix('.html')}.csv"


def _write_table(patients: pd.DataFrame, to: Location) -> None:
    write_csv([pa.Table.from_pandas(patients.round(3), preserve_index=False)], to.path)
