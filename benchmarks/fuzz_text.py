"""Mutate recordings and side tables in text, and read each as the commands do.

    python benchmarks/fuzz_text.py --seconds 600 [--seed N]

A fault is a hang, or any exception but oxbatch's own errors.
"""

import argparse
import faulthandler
import gzip
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.random_exports import export

from oxbatch.cohorts.cohort import join_cohort, read_readings
from oxbatch.errors import OxbatchError
from oxbatch.intake.formats import open_table
from oxbatch.intake.manifest import Manifest
from oxbatch.intake.options import ReadOptions, assignments
from oxbatch.intake.reading import read

HANG_S = 60
TOKENS = [
    *(bytes([byte]) for byte in b'\n\r\t\0\v\xff",;|:#.-/ 0eT%'), b"", b"\n\n", b'""', b"1e308",
    b"-1e308", b"9" * 25, b"nan", b"inf", b"time", b"date", b"red", b"spo2", b"hour,minute",
    b"2026-10-25 02:30", b"0001-01-01", b"31/02/26", b"23:59", b"Total", "²−٣".encode(),
]  # fmt: skip
SUMMARY = pd.DataFrame(
    {
        "recording": ["a", "b"],
        "subject": ["7", "8"],
        "start": ["2026-10-25T00:30:00", "2026-10-24T22:00:00+02:00"],
        "duration_s": [28800, 900],
    }
)
SIDE_TABLES = [
    b"recording,time_s,sao2,tone\na,30,97.5,dark\na,50,88,Dark\nb,,91,NA\n",
    b"Gases\nsubject;Date;Time;SpO2\n7;25.10.2026;02:30;97,5\n8;24.10.2026;22:05;88\nTotal;;;1\n",
    b"recording\ttime\tsao2\na\t01:30:00\t97%\nb\t22:01:00\t90\n",
    b'file,recording,start,rate_hz,timezone\n"a.csv",a,2026-10-25 02:30,50,UTC\nb,b,46095.9,,\n',
]
NUMERICS = [
    pd.DataFrame({"time": stamps, "spo2": 97, "pulse": 70}).to_csv(index=False).encode()
    for stamps in (
        pd.date_range("2026-10-25 02:59:50", periods=20, freq="s"),
        46095.9375 + np.arange(20) / 86400,
        [f"23:59:{second}" for second in range(40, 60)],
    )
]
TWO_CLOCKS = "time_red,red,time_ecg,ecg,spo2\n" + "".join(
    f"{n * 20},{900 + n % 9},{n * 8},{n % 5},97\n" for n in range(40)
)
LIGHT = np.round([[120000], [150000]] + 900 * np.sin(np.arange(320) / 7)).astype(int)


NUMBERS = [b"", b"0", b"-1", b"1", b"59", b"99", b"1e308", b"-1e308", b"1e-300", b"9" * 19, b"nan"]


def mutated(content, chance):
    if chance.random() < 0.5 and (numbers := list(re.finditer(rb"\d+", content))):
        # Still a table, so that the clock and the checks behind the parser are reached.
        some = numbers[: chance.choice([12, 60, 10**6])]
        picked = chance.sample(some, min(chance.choice([1, 2, 5, 40]), len(some)))
        for found in sorted(picked, key=lambda found: -found.start()):
            other = chance.choice([*NUMBERS, *[chance.choice(numbers)[0]] * 5])
            content = content[: found.start()] + other + content[found.end() :]
        return content
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 4, 8])):
        # The head of a file decides how the rest is read.
        at = chance.randrange(min(len(content), chance.choice([100, 300, 10**6])) + 1)
        way = chance.random()
        if way < 0.8:
            content[at : at + chance.randrange(6)] = chance.choice(TOKENS)
        elif way < 0.88:
            content = content.replace(
                content[at : at + chance.randrange(1, 3)], chance.choice(TOKENS)
            )
        elif way < 0.94:
            content[at:at] = content[at : at + 200]
        else:
            del content[at:]
    return bytes(content[: 2**20])


def as_recording(path, options):
    reading = read(open_table(path, options), options, path.parent, find_axes=True)
    for _ in reading.pieces:
        pass
    reading.notes()


def as_readings(path, options):
    read_readings(path, SUMMARY, options)


def as_cohort(path, options):
    join_cohort(SUMMARY, path, options)


def case(chance):
    """A file's content, how to read it, and the options."""
    options = {"timezone": chance.choice([None, "Europe/Berlin"])}
    if chance.random() < 0.35:
        table = chance.choice(SIDE_TABLES)
        reader = chance.choice([as_readings, as_readings, as_cohort])
        return table, Manifest if table.startswith(b"file") else reader, options
    if chance.random() < 0.4:
        return chance.choice([*NUMERICS, TWO_CLOCKS.encode()]), as_recording, options
    written = export(LIGHT, chance.randrange(2**32))
    options |= written.options | {"channels": assignments(written.options.get("channels"))}
    packed = written.name.endswith("gz")
    return gzip.decompress(written.content) if packed else written.content, as_recording, options


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="of CPU time")
    parser.add_argument("--cases", type=int)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    tally, faults = Counter(), {}
    for number in range(arguments.cases) if arguments.cases else count():
        if not arguments.cases and time.process_time() > arguments.seconds:
            break
        chance = random.Random(f"{arguments.seed} {number}")
        content, reader, options = case(chance)
        content = mutated(content, chance)
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "bed.csv").write_bytes(content)
            try:
                reader(path, ReadOptions(**options))
                tally["read"] += 1
            except OxbatchError:
                tally["refused"] += 1
            except Exception as error:
                tally["fault"] += 1
                ours = [
                    f for f in traceback.extract_tb(error.__traceback__) if "oxbatch" in f.filename
                ]
                where = f"{Path(ours[-1].filename).name}:{ours[-1].lineno}"
                faults.setdefault(
                    where, f"case {number}: {error!r:.100} at {where}: {content[:120]}"
                )
    faulthandler.cancel_dump_traceback_later()
    print(f"{tally.total()} cases: {dict(tally)}", *faults.values(), sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
