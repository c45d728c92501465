"""Whole `oxbatch ingest` commands on CSV files, start-up included. Needs 2 GB of scratch space.

Usage: ingest.py [SECTION...]
Set OXBATCH_BASELINE to another release's `oxbatch` command to time that too.
"""

# ruff: noqa: E402
import os

USERS_ENVIRONMENT = dict(os.environ)  # `common` holds libraries to one thread, and users do not.

from common import run_sections, table  # isort: skip

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as pacsv
from distributed import Client
from support import processes

from oxbatch.simulator import Scenario, simulate

SCALE = float(os.environ.get("OXBATCH_SCALE", 1))
"""Below 1, fewer and smaller files, to check that this runs."""
REPEATS = 2 if SCALE >= 1 else 1
COMMANDS = {"this release": [sys.executable, "-m", "oxbatch"]}
if baseline := os.environ.get("OXBATCH_BASELINE"):
    COMMANDS["baseline"] = [baseline]
HEADER = ("Seconds", "MB/s", "CPU seconds")


@contextmanager
def exports(count, minutes):
    """A folder of files of time, red and infrared at 100 Hz."""
    scenario = Scenario(duration_s=60 * min(minutes, 60), rate_hz=100)
    light = simulate(scenario, seed=1).signal.astype(int)
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "exports")).mkdir()
        for number in range(count):
            with open(folder / f"bed-{number}.csv", "wb") as file:
                for first in range(0, 6000 * minutes, light.shape[1]):
                    time_ms = 10 * (first + np.arange(light.shape[1]))
                    block = pa.table({"time_ms": time_ms, "red": light[0] + number, "ir": light[1]})
                    pacsv.write_csv(block, file, pacsv.WriteOptions(include_header=not first))
        yield folder


def timed(command, source, *options):
    """The least wall-clock seconds of a few tries, and that try's CPU seconds."""

    def cpu_s():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    def once():
        archive, began, used = source.parent / "archive", time.perf_counter(), cpu_s()
        done = subprocess.run(
            [*command, "ingest", source, "--into", archive, *map(str, options)],
            env=USERS_ENVIRONMENT, capture_output=True, text=True,
        )  # fmt: skip
        measured = time.perf_counter() - began, cpu_s() - used
        assert done.returncode == 0, done.stderr
        shutil.rmtree(archive)
        return measured

    return min(once() for _ in range(REPEATS))


def figures(folder, seconds, cpu_s):
    megabytes = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
    return f"{seconds:.1f}", f"{megabytes / seconds:.0f}", f"{cpu_s:.1f}"


def one_file():
    for minutes in (1, max(round(33 * SCALE), 1) * 60):
        with exports(1, minutes) as folder:
            table(
                f"One file of {minutes} minutes",
                ("Release", *HEADER),
                (
                    (name, *figures(folder, *timed(command, folder)))
                    for name, command in COMMANDS.items()
                ),
            )


def scaling(title, measure):
    """``measure`` yields a name, and the timings with one worker and with two."""
    for count, minutes in ((100, 60), (300, 5)):
        with exports(count := max(round(count * SCALE), 2), minutes) as folder:
            table(
                f"{count} files of {minutes} minutes, {title}",
                ("Release", "Workers", *HEADER, "Against one worker"),
                (
                    (name, workers, *figures(folder, *own), f"{timings[0][0] / own[0]:.2f}")
                    for name, timings in measure(folder)
                    for workers, own in enumerate(timings, 1)
                ),
            )


def local():
    def measure(folder):
        for name, command in COMMANDS.items():
            yield name, [timed(command, folder, "--workers", workers) for workers in (1, 2)]

    scaling("on this machine", measure)


def dask():
    def measure(folder):
        timings = []
        with processes.scheduler() as (address, _), ExitStack() as stack:
            client = stack.enter_context(Client(address))
            for workers in (1, 2):
                stack.enter_context(processes.worker(address))
                client.wait_for_workers(workers)
                options = ("--scheduler", address, "--no-prefect")
                timings.append(timed(COMMANDS["this release"], folder, *options))
        yield "this release", timings

    scaling("on a running Dask cluster (CPU seconds are the client's)", measure)


if __name__ == "__main__":
    run_sections([one_file, local, dask])
