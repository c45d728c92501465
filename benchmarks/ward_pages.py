"""What a ward's pages cost beside its analysis, on simulated nights.

Usage: ward_pages.py [BEDS [HOURS [WORKERS]]]. The defaults are 40 beds, 8 hours and 2 workers.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from common import machine, table

import oxbatch
from oxbatch.simulator import simulate_ward
from oxbatch.system.progress import Progress

WARD = 'drop = "drop"\narchive = "ward.zarr"\nresults = "results"\nreports = "reports"\n'


class Timed(Progress):
    """Seconds on the wall and of this process's CPU, for the pages and for all else."""

    def __init__(self):
        self.seconds = {"pages": [0.0, 0.0], "analysis": [0.0, 0.0]}

    def step(self, name, work):
        began = time.perf_counter(), time.process_time()
        result = work()
        own = self.seconds["pages" if name == "pages" else "analysis"]
        own[0] += time.perf_counter() - began[0]
        own[1] += time.process_time() - began[1]
        return result


def nightly(folder, workers):
    (folder / "ward.toml").write_text(f"{WARD}workers = {workers}\n")
    report = oxbatch.nightly(folder / "ward.toml", progress=(timed := Timed()))
    assert not report.failures, report.failures
    return timed.seconds, len(report.patient_pages)


def rows(folder, workers):
    def row(what, seconds, pages):
        return what, f"{seconds[0]:.1f}", f"{seconds[1]:.1f}", pages

    seconds, pages = nightly(folder, 0)
    yield row("Analysis, in one process", seconds["analysis"], "")
    yield row("All pages, in one process", seconds["pages"], pages)
    shutil.rmtree(folder / "reports")
    seconds, pages = nightly(folder, workers)
    yield row(f"All pages, with {workers} workers", seconds["pages"], pages)
    seconds, pages = nightly(folder, workers)
    yield row("All pages, when nothing has changed", seconds["pages"], pages)


def main(beds=40, hours=8, workers=2):
    print(machine())
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "drop").mkdir()
        warm = oxbatch.Archive(folder / "warm.zarr", create=True)
        simulate_ward(warm, recordings=1, duration_s=120)
        oxbatch.run(warm, folder / "warm")
        simulate_ward(
            oxbatch.Archive(folder / "ward.zarr", create=True), recordings=beds,
            duration_s=3600 * hours, start="2026-03-01T22:00:00+00:00",
        )  # fmt: skip
        header = ("What", "Wall (s)", "CPU of this process (s)", "Patients' pages written")
        table(f"{beds} simulated beds of {hours} h", header, rows(folder, workers))
        sizes = [path.stat().st_size / 1e6 for path in folder.glob("reports/patients/*/*.html")]
        front = (folder / "reports/ward.html").stat().st_size / 1e6
        print(
            f"\nward.html is {front:.2f} MB. A patient's page is {sum(sizes) / len(sizes):.2f} MB "
            f"on average, and at most {max(sizes):.2f} MB."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
