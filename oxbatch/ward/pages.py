"""Keep the ward's pages up to date with its results."""

import time
from collections.abc import Mapping
from dataclasses import asdict
from datetime import date, datetime
from zoneinfo import ZoneInfo

from oxbatch.hashing import fingerprint
from oxbatch.results import Results
from oxbatch.storage import Location
from oxbatch.version import __version__

from .config import WardConfig
from .memory import Memory
from .nights import assess_night, by_night

LATEST = "ward.html"


def write_pages(
    ward: WardConfig, memory: Memory, failures: Mapping[str, str], waiting: list[str]
) -> list[str]:
    """A page for each night whose data changed. The latest also lists this run's problems."""
    from oxbatch.reports.ward import render

    zone, reports = ZoneInfo(ward.timezone), Location.of(ward.reports)
    results, starts = Results(ward.results).snapshot(), {}
    summary = results.table("summary", ["recording", "start", "duration_s"])
    for recording, stated, duration_s in summary.itertuples(index=False):
        if isinstance(stated, str):
            start = datetime.fromisoformat(stated)
            starts[recording] = (start if start.tzinfo else start.replace(tzinfo=zone)).timestamp()
        else:
            starts[recording] = memory.arrived.setdefault(recording, time.time() - duration_s)
    nights = by_night(results, starts, zone, results.run["settings"]["block_s"])
    nights = nights or {datetime.now(zone).date(): []}
    present, written = set(reports.names()), []
    # One device with its clock years ahead must not become the ward's front page.
    latest = max(
        (night for night in nights if (night - date.today()).days <= 1), default=max(nights)
    )
    for night, stays in sorted(nights.items()):
        names = [f"ward-{night}.html", *[LATEST] * (night == latest)]
        problems = (failures, waiting) if night == latest else ({}, [])
        described = (ward.name, ward.least_coverage, asdict(ward.settings))
        stamp = fingerprint(__version__, described, stays, problems, names)
        if memory.pages.get(names[0]) != stamp or not present.issuperset(names):
            page = render(ward, night, assess_night(results, stays), *problems).encode()
            for name in names:
                reports.write(name, page)
                written.append(str(reports / name))
            memory.pages[names[0]] = stamp
    # A correction can leave a night with no recording, and its page would be wrong.
    for name in memory.pages.keys() - {f"ward-{night}.html" for night in nights}:
        reports.remove([name])
        del memory.pages[name]
    return written
