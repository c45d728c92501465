"""Mutate small valid binary files, and read every column of each.

    python benchmarks/fuzz_formats.py --seconds 300 [--seed N] [--only edf,hea]

A fault is a crash, a hang, a want of memory, or an exception that oxbatch's own code did not mean.
A library's own exception is none, since ingest reports it as a damaged file. HDF5 files
are changed through h5py and not byte by byte, because its C library can loop on damaged bytes.
"""

import argparse
import faulthandler
import gzip
import io
import random
import resource
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import zarr
from scipy.io import savemat

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import binary_files

from oxbatch.errors import OxbatchError
from oxbatch.intake import formats
from oxbatch.intake.options import ReadOptions

HANG_S = 60
MEMORY_BYTES = 6 * 2**30
TOKENS = [
    b"0", b"-1", b"99999999", b"1e308", b"1e-308", b"nan", b",", b" ", b"\n", b"/", b"~", b"x0",
    b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\0\0\0\0\xf8\x7f", b"\1", b"\x0e",
]  # fmt: skip


NAMES = [
    "fs", "fs_ecg", "rate", "red", "ppg", "time", "t", "x", "y", "labels", "units", "start",
    "scale_factor", "add_offset", "_FillValue", "gain", "MATLAB_class", "MATLAB_empty", "1",
]  # fmt: skip
VALUES = [
    0, -1, np.nan, np.inf, 1e308, 1e-308, True, 1j, "", "char", "cell", "struct", "a,b", "12:00",
    "days since 0", "s since 2026-01-01", np.empty(0), np.empty((0, 3)), h5py.Empty("f4"), [1, 2],
    np.arange(120), np.ones((2, 120)), np.ones((2, 2, 9)), np.full(120, np.nan), [b"red", b"\xff"],
    np.array([b"10:00:00"] * 120), np.zeros(120, "i2,S3"), np.zeros((), "f4,f4"), np.void(b"ab"),
]  # fmt: skip


def write_seeds(folder):
    """Each file to open, and the files of it that are mutated."""
    counts = np.arange(120).reshape(6, 20) % 17
    wave, times = counts.ravel(), np.arange(120) / 20
    tree = {"ppg": {"red": wave, "t": times, "fs": 20}, "ecg": wave[::2], "fs_ecg": 10}
    matrix = {"data": np.array([wave, wave]), "labels": ["green", "ambient"]}
    savemat(folder / "a.mat", tree | matrix | {"labels": np.array(["green", "ambient"], object)})
    savemat(folder / "packed.mat", tree, do_compression=True)
    binary_files.matlab_73(folder / "v73.mat", tree | matrix)
    with h5py.File(folder / "a.h5", "w") as file:
        red = file.create_dataset("red", (200,), "i2", chunks=(20,))
        red[:120] = wave
        red.attrs.update(fs=20, scale_factor=0.5, units="mV", _FillValue=3)
    zarr.open_group(folder / "a.zarr", mode="w").create_array(
        "red", data=wave, chunks=(50,), attributes={"fs": 20, "scale_factor": 2, "units": "V"}
    )
    np.save(folder / "a.npy", np.array([wave, wave], "i1"))
    np.savez_compressed(folder / "a.npz", **matrix, fs=20)
    columns = {"time": times, "red": wave.astype(str), "spo2": [{"v": 97}] * 120}
    pq.write_table(pa.table(columns, metadata={"fs": "20"}), folder / "a.parquet")
    signals = {"Pleth": counts, "SpO2": counts[:, :1]}
    pleth = (20, "<i2", list(enumerate(counts)))
    lines = "a.dat 212 4(3)/NU 12 0 0 5 0 PLETH\na.dat 212x2:1 4/mV 12 0 0 0 0 II\n"
    contents = {
        "a.edf": binary_files.edf(signals, kind="EDF+D", onsets=[0, 1, 2, 7, 8, 9]),
        "a.bdf": binary_files.edf(signals, bdf=True),
        "a.dat": binary_files.wfdb_samples(wave, "212"),
        "a.hea": f"a 2 20 40 10:00:00 04/03/2026\n{lines}".encode(),
        "parts.hea": b"parts/3 2 20 90\na 40\n~ 10\na 40\n",
        "a.vital": binary_files.vital_packets({"PLETH": pleth, "HR": (0, "<f4", [(1, 70)])}),
        "a.xdf": binary_files.xdf({"a": (20, ["PPG"], times[:30], wave[:30, None], 0)}),
        "a.acq": binary_files.acq({"PPG": (2, wave[:60]), "ECG": (1, wave)}, 40, (0, 50)),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    seeds = {path: [path] for path in sorted(folder.iterdir()) if path.suffix != ".dat"}
    return seeds | {folder / "a.zarr": sorted((folder / "a.zarr").rglob("zarr.json"))}


def mutated(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 4])):
        # Most of a header is padding, so choose mostly among the bytes that are not.
        tried = [chance.randrange(len(content) or 1) for _ in range(6)]
        at = next((at for at in tried if content[at : at + 1].strip(b"\0 ")), tried[0])
        token, way = chance.choice(TOKENS), chance.random()
        if way < 0.4:
            content[at : at + len(token)] = token
        elif way < 0.75:
            content[at : at + 1] = chance.randbytes(1)
        elif way < 0.95:
            content[at : at + chance.randrange(9)] = token * chance.randrange(2)
        else:
            del content[at:]
    return bytes(content)


def rearranged(content, chance):
    buffer = io.BytesIO(content)
    with h5py.File(buffer, "r+") as file:
        for _ in range(chance.choice([1, 2, 4])):
            places = ["/"]
            file.visit(places.append)
            node, name, way = file[chance.choice(places)], chance.choice(NAMES), chance.random()
            if way < 0.5:
                node.attrs[name] = chance.choice(VALUES)
            else:
                group = node if isinstance(node, h5py.Group) else node.parent
                value = file[chance.choice(places)] if way < 0.6 else chance.choice(VALUES)
                if name not in group:
                    group[name] = value
    return buffer.getvalue()


def outcome(path, allow_truncated):
    try:
        table = formats.open_table(path, ReadOptions(allow_truncated=allow_truncated))
        for column in range(len(table.names)):
            table.date_kind(column)
            for _ in table.read([column]):
                pass
    except OxbatchError:
        return "refused"
    except Exception as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        ours = Path(formats.__file__).parents[2] in Path(last.filename).parents
        if isinstance(error, MemoryError) or ours:
            return f"fault: {error!r:.150} at {Path(last.filename).name}:{last.lineno}"
        return "refused by its library"
    return "read"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--cases", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="endings, with commas between them")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    faulthandler.enable()
    tally, faults = Counter(), {}
    with tempfile.TemporaryDirectory() as folder:
        seeds = write_seeds(Path(folder))
        paths = [path for path in seeds if path.name.endswith(tuple(options.only.split(",")))]
        if sys.platform == "linux":
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + MEMORY_BYTES,) * 2)
        end = time.monotonic() + options.seconds
        for case in count():
            if case == options.cases or (not options.cases and time.monotonic() > end):
                break
            chance, path = random.Random(f"{options.seed} {case}"), paths[case % len(paths)]
            victim = chance.choice(seeds[path])
            whole, sound = victim.read_bytes(), case < len(paths)
            content = (
                whole if sound else (rearranged if h5py.is_hdf5(victim) else mutated)(whole, chance)
            )
            victim.write_bytes(gzip.compress(content) if path.suffix == ".vital" else content)
            faulthandler.dump_traceback_later(HANG_S, exit=True)
            result = outcome(path, chance.random() < 0.3)
            faulthandler.cancel_dump_traceback_later()
            victim.write_bytes(whole)
            if result.startswith("fault") or (sound and result != "read"):
                faults.setdefault(
                    result.rpartition(" at ")[2], f"case {case}, {path.name}: {result}"
                )
            tally[result.partition(":")[0]] += 1
    print(f"{tally.total()} cases: {dict(tally)}", *faults.values(), sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
