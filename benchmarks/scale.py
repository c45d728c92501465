"""Memory and scaling of whole commands. Needs Linux and about 5 GB of scratch space.

Usage: scale.py [SECTION...]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

from common import cpu_seconds, run_sections, table  # isort: skip

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv as pacsv
import pyarrow.parquet as pq
from moto.s3.models import s3_backends
from support.object_store import object_store

import oxbatch
from oxbatch.simulator import Scenario, add_simulated, simulate, ward_scenario


def command(*arguments):
    """Wall-clock seconds, and the highest resident MiB that any one of its processes reached."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "oxbatch", *map(str, arguments)], stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error, OSError, IndexError):
            for member in (process, *process.children(recursive=True)):
                peak = max(
                    peak,
                    int(
                        Path(f"/proc/{member.pid}/status").read_text().split("VmHWM:")[1].split()[0]
                    ),
                )
        with suppress(psutil.TimeoutExpired):
            process.wait(0.25)
    assert process.returncode == 0, arguments
    return time.perf_counter() - began, peak / 1024


@contextmanager
def archive_of(count, seconds, **fields):
    """A folder with an archive of copies of one simulated recording, truth and all."""
    with tempfile.TemporaryDirectory() as name:
        archive = oxbatch.Archive(f"{name}/a", create=True)
        add_simulated(
            archive,
            "0",
            ward_scenario("random", seed=1, duration_s=seconds, dip=5, **fields),
            seed=1,
        )
        for number in range(1, count):
            shutil.copytree(f"{name}/a/0", f"{name}/a/{number}")
        yield Path(name)


def run(folder, *options, out="r"):
    return command("run", folder / "a", "--out", folder / out, "--no-prefect", *options)


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def memory():
    with archive_of(1, 60) as folder:
        run(folder)  # So that compiling is not counted.

    def row(hours):
        with archive_of(1, 3600 * hours) as folder:
            return f"{hours} h", *(
                f"{value:.0f}" for value in run(folder, "--workers", 2, "--methods", "all")
            )

    table(
        "One recording, every method, two workers",
        ("Length", "Seconds", "Largest process, MiB"),
        map(row, (8, 80)),
    )


def share_in_analysis():
    with archive_of(50, 36_000) as folder:
        report = oxbatch.run(folder / "a", folder / "r", workers=2)
        print(
            f"\n500 hours on two workers: {report.elapsed_s:.0f} s; "
            f"{report.busy_s / 500:.3f} worker-seconds an hour; "
            f"{report.analysis_s / report.busy_s:.0%} of the workers' busy time in analysis, "
            f"{report.analysis_s / (2 * report.elapsed_s):.0%} of their whole time. "
            f"Stored for each hour: {size(folder / 'a/0/signal') / 10e6:.2f} MB of signal, "
            f"{size(folder / 'r') / 500e6:.2f} MB of results."
        )


def workers():
    with archive_of(1, 600) as folder:
        run(folder)  # So that compiling is not counted.
        start = [run(folder, "--workers", count, out=f"r{count}")[0] for count in (1, 2)]
    with archive_of(50, 36_000, rate_hz=100) as folder:
        whole = [run(folder, "--workers", count, out=f"r{count}")[0] for count in (1, 2)]
    with archive_of(10, 36_000, rate_hz=100) as folder, ThreadPoolExecutor() as threads:
        alone = run(folder, "--workers", 0)[0]
        beside = max(threads.map(lambda out: run(folder, "--workers", 0, out=out)[0], "xy"))
    rows = [
        (name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}×")
        for name, (one, two) in {
            "500 h at 100 Hz": whole,
            "Ten minutes, which is all start-up": start,
            "500 h, start-up aside": np.subtract(whole, start),
        }.items()
    ]
    table("Hours and workers", ("Run", "One worker, s", "Two workers, s", "Gain"), rows)
    print(
        f"\nThe machine's own limit, from two separate commands at once: {2 * alone / beside:.2f}×"
    )


def around_analysis():
    """A ward's hours, a tenth of them in motion, from Zarr to Parquet in this process."""
    import neurokit2 as nk

    hours, spans = 4, tuple((3600 * n + 600, 3600 * n + 960) for n in range(4))
    night = Scenario(
        duration_s=3600 * hours, rate_hz=100, dip=5, motion="random", motion_spans=spans
    )
    light = simulate(night, seed=1).signal
    with tempfile.TemporaryDirectory() as name:
        archive = oxbatch.Archive(f"{name}/a", create=True)
        for number in range(4):
            archive.add(str(number), light, rate_hz=100, wavelengths_nm=(660, 940))
        outs = (f"{name}/r{number}" for number in range(9))
        whole = cpu_seconds(lambda: oxbatch.run(archive, next(outs)), 3) / (4 * hours)
    alone = cpu_seconds(lambda: oxbatch.analyze(light, 100, wavelengths_nm=(660, 940)), 3) / hours
    peer = cpu_seconds(lambda: nk.ppg_findpeaks(nk.ppg_clean(-light[1, :360_000], 100), 100))
    timed = {
        "NeuroKit2 cleaning and peak finding alone": peer,
        "`analyze`": alone,
        "`run`, start-up aside": whole,
    }
    table(
        "One recorded hour at 100 Hz",
        ("What", "CPU s", "Times as fast as NeuroKit2"),
        ((label, f"{s:.3f}", f"{peer / s:.1f}") for label, s in timed.items()),
    )


def many_recordings():
    def row(count):
        with archive_of(count, 30) as folder:
            seconds, peak = run(folder, "--workers", 2)
            idle = command("run", folder / "a", "--out", folder / "r")[0]
        return count, f"{seconds:.1f}", f"{peak:.0f}", f"{idle:.1f}"

    table(
        "Recordings of 30 s, two workers",
        ("Recordings", "Seconds", "Largest process, MiB", "Rerun with nothing to do, s"),
        map(row, (1000, 10_000)),
    )


def _scattered(folder):
    summary = pq.read_table(folder / "r/summary")
    (folder / "rows").mkdir()
    for row in range(len(summary)):
        pq.write_table(summary.slice(row, 1), folder / f"rows/{row}.parquet", compression="zstd")
    return cpu_seconds(lambda: pd.read_parquet(folder / "rows"), 1, time.perf_counter)


def _rewritten(folder, id, seconds):
    """What the run after an append writes, in the tables and beside them."""

    def files():
        paths = (path for path in (folder / "r").rglob("*") if path.is_file())
        return {(stat.st_ino, stat.st_mtime_ns): stat.st_size for stat in map(Path.stat, paths)}

    before, tables = files(), sum(map(size, (folder / "r").glob("[!_.]*/")))
    more = simulate(Scenario(duration_s=seconds), seed=2).signal
    oxbatch.Archive(folder / "a").append(id, more)
    run(folder, "--workers", 0)
    new = [written for file, written in files().items() if file not in before]
    return f"{sum(new) / 1e6:.1f} MB in {len(new)} files, of {tables / 1e6:.0f} MB"


def few_large_files():
    """10,000 recordings, on a disk and on a mock S3."""
    os.environ.update(AWS_EC2_METADATA_DISABLED="true", NO_PROXY="127.0.0.1", no_proxy="127.0.0.1")
    with archive_of(10_000, 30) as folder:
        first = run(folder, "--workers", 2)[0]
        files = [path for path in (folder / "r").rglob("*") if path.is_file()]
        read = cpu_seconds(lambda: pd.read_parquet(folder / "r/summary"), 3, time.perf_counter)
        idle = command("run", folder / "a", "--out", folder / "r")[0]
        rows = [
            ("The first run, two workers", f"{first:.0f} s"),
            ("A run with nothing to do", f"{idle:.1f} s"),
            ("Files in the results", len(files)),
            ("pandas reads the summary", f"{read:.3f} s"),
            ("the same with a file for each row, as in version 1", f"{_scattered(folder):.1f} s"),
            ("Written after ten minutes are appended to one", _rewritten(folder, "5000", 600)),
        ]
        table("10,000 recordings of 30 s", ("What", "Measured"), rows)
        (folder / "drop").mkdir()
        rows = []
        with object_store(os.environ.__setitem__) as s3:
            bucket = s3_backends["123456789012"]["aws"]
            for path in (p for name in "ar" for p in (folder / name).rglob("*") if p.is_file()):
                if ".locks" not in path.parts:  # An idle run reads no chunk, so they may be empty.
                    content = b"" if path.name.startswith("c.0.") else path.read_bytes()
                    bucket.put_object(s3.url[5:], path.relative_to(folder).as_posix(), content)
            (folder / "ward.toml").write_text(
                f'drop = "drop"\nreports = "pages"\npatient_nights = 0\n'
                f'archive = "{s3.url}/a"\nresults = "{s3.url}/r"\n'
            )
            oxbatch.nightly(folder / "ward.toml")
            for name, idle in (
                ("run", lambda: oxbatch.run(f"{s3.url}/a", f"{s3.url}/r")),
                ("nightly", lambda: oxbatch.nightly(folder / "ward.toml")),
            ):
                s3.requests = 0
                idle()
                rows.append((f"An idle `{name}`", s3.requests))
    table("The same on S3", ("What", "Requests"), rows)


def appending():
    """No two recordings are alike here, since copies would compress too well."""
    with archive_of(1, 36_000) as folder:
        archive = oxbatch.Archive(folder / "a")
        light, readings = archive.read("0"), archive.references("0").groupby("series")
        references = {name: (own["time_s"], own["value"]) for name, own in readings}
        for number in range(1, 30):
            archive.add(
                str(number), light[:, 1009 * number :], rate_hz=62.5, wavelengths_nm=(660, 940),
                references=references,
            )  # fmt: skip
        run(folder, "--workers", 2)
        rows = [
            (f"{name} appended to recording {id}", _rewritten(folder, id, seconds))
            for name, id, seconds in (
                ("Ten minutes", "0", 600),
                ("Ten minutes", "15", 600),
                ("Eight hours", "20", 8 * 3600),
            )
        ]
    table("30 recordings of 10 h", ("What", "Written in the results"), rows)


def start_up():
    with archive_of(1, 600) as folder, mock.patch.dict(os.environ, PREFECT_HOME=f"{folder}/home"):
        run(folder)  # So that compiling is not counted.
        ways = {
            "The default, when Prefect has yet to make its database": (),
            "The default": (),
            "`--workers 1`, which starts a local cluster": ("--workers", 1),
            "`--no-prefect`": ("--no-prefect",),
        }
        rows = (
            (way, f"{command('run', folder / 'a', '--out', folder / f'r{n}', *flags)[0]:.1f}")
            for n, (way, flags) in enumerate(ways.items())
        )
        table("`run` on ten minutes", ("How", "Seconds"), rows)


def overheads():
    with archive_of(500, 10) as folder:
        began = time.process_time()
        oxbatch.run(folder / "a", folder / "r", workers=2, shard_s=1)
        print(
            "Planning, client and scheduler together: "
            f"{(time.process_time() - began) / 500 * 1e3:.0f} CPU-ms a shard."
        )


def ingest():
    red, infrared = simulate(Scenario(duration_s=5000, rate_hz=100), seed=1).signal.astype(int)

    def row(megabytes):
        with tempfile.TemporaryDirectory() as name:
            source, first = Path(name, "bed.csv"), 0
            with open(source, "wb") as file:
                while file.tell() < megabytes * 1e6:
                    block = pa.table(
                        {"time_ms": 10 * (first + np.arange(len(red))), "red": red, "ir": infrared}
                    )
                    pacsv.write_csv(block, file, pacsv.WriteOptions(include_header=not first))
                    first += len(red)
            seconds, peak = command("ingest", source, "--into", f"{name}/a")
            written = source.stat().st_size / 1e6
        return f"{written:.0f}", f"{seconds:.1f}", f"{written / seconds:.0f}", f"{peak:.0f}"

    table(
        "One CSV file of time, red and infrared",
        ("MB", "Seconds, start-up included", "MB/s", "MiB of memory"),
        map(row, (250, 1000)),
    )


if __name__ == "__main__":
    run_sections(
        [
            ingest,
            memory,
            start_up,
            around_analysis,
            workers,
            many_recordings,
            few_large_files,
            appending,
            overheads,
        ]
    )
