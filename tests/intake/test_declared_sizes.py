"""A small file that declares something huge is refused before anything huge is made."""

import gzip
import struct
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from support.binary_files import MATLAB_HEADER, acq, matlab_matrix, vital_packets, xdf
from support.tables import opened, values

from oxbatch import InputError
from oxbatch.intake.formats import limits

HUGE = 10**10
BOMB_BYTES = 2**25


def hdf5(first=None, **layout):
    def write(path):
        with h5py.File(path, "w") as file:
            red = file.create_dataset("red", dtype="f4", **layout)
            if first:
                red.id.write_direct_chunk((0,), first)

    return write


def deep_groups(path):
    with h5py.File(path, "w") as file:
        file["g/" * 1500 + "red"] = np.ones(9)


def cell_of_itself(path):
    with h5py.File(path, "w") as file:
        cell = file.create_dataset("c", (2, 1), h5py.ref_dtype)
        cell[:, 0], cell.attrs["MATLAB_class"] = [cell.ref] * 2, "cell"


def zarr_array(**layout):
    return lambda path: zarr.open_group(path, mode="w").create_array("red", dtype="f4", **layout)


def npy_header(file, count):
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": (count,)}
    )


def npy_promise(path):
    with open(path, "wb") as file:
        npy_header(file, HUGE)


def npz_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as bundle,
        bundle.open("red.npy", "w") as file,
    ):
        npy_header(file, BOMB_BYTES // 8)
        file.write(bytes(BOMB_BYTES))


def deep_cells():
    element = matlab_matrix(6, (1, 1), struct.pack("<IId", 9, 8, 1), name=b"")
    for _ in range(3000):
        element = matlab_matrix(1, (1, 1), element, name=b"c")
    return MATLAB_HEADER + element


def matlab_bomb():
    content = struct.pack("<II", 9, BOMB_BYTES) + bytes(BOMB_BYTES)
    return MATLAB_HEADER + matlab_matrix(6, (1, BOMB_BYTES // 8), content, compress=True)


def vital_bomb():
    return gzip.compress(vital_packets({}) + struct.pack("<BI", 1, BOMB_BYTES) + bytes(BOMB_BYTES))


def xdf_promise():
    content = xdf({"a": (1, ["PPG"], [0, 1, 2], [[1], [2], [3]], 0)})
    return content.replace(struct.pack("<BIB", 4, 3, 8), struct.pack("<BIB", 4, 2**32 - 1, 8))


def acq_promise():
    content = acq({"PPG": (1, [7] * 321)}, 100)
    return content.replace(struct.pack("<i", 321), struct.pack("<i", 2**31 - 1))


def content(make):
    return lambda path: path.write_bytes(make())


FILES = {
    "declared.h5": (hdf5(shape=(HUGE,), chunks=(2**16,)), "declares 40,000,000,000 bytes"),
    "one_chunk.h5": (hdf5(bytes(64), shape=(HUGE,), chunks=(16,)), "declares"),
    "unwritten.h5": (hdf5(shape=(1000,)), "never written"),
    "sparse.h5": (hdf5(bytes(4), shape=(10**5,), chunks=(1,)), "99,999 chunks"),
    "chunk.h5": (hdf5(shape=(9,), maxshape=(None,), chunks=(10**9,)), "chunks of 4,000,000,000"),
    "deep.h5": (deep_groups, "nested deeper"),
    "cycle.mat": (cell_of_itself, "nested deeper"),
    "declared.zarr": (zarr_array(shape=(HUGE,), chunks=(2**16,)), "declares"),
    "chunk.zarr": (zarr_array(shape=(9,), chunks=(HUGE,)), "chunks of"),
    "promise.npy": (npy_promise, "declared as 80,000,000,000"),
    "bomb.npz": (npz_bomb, "200 times"),
    "bomb.mat": (content(matlab_bomb), "200 times"),
    "deep.mat": (content(deep_cells), "nested deeper"),
    "cells.mat": (
        content(lambda: MATLAB_HEADER + matlab_matrix(1, (10**5, 10**5), b"")),
        "sizes disagree",
    ),
    "bomb.vital": (content(vital_bomb), "200 times"),
    "zeros.vital": (content(lambda: gzip.compress(vital_packets({}) + bytes(2**24))), "damaged"),
    "promise.xdf": (content(xdf_promise), "damaged in the chunk"),
    "promise.acq": (content(acq_promise), "counts 4,294,967,294 bytes"),
    "bomb.parquet": (
        lambda path: pq.write_table(pa.table({"red": np.ones(2**21, "i1")}), path),
        "200 times",
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_it_is_refused_in_little_memory(name, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 2**20)  # So that bombs are quick to make.
    write, cause = FILES[name]
    write(tmp_path / name)
    for traced in (False, True):  # The first time, libraries are imported.
        if traced:
            tracemalloc.start()
        try:
            with pytest.raises(InputError, match=cause):
                values(opened(tmp_path / name), 0)
            assert tracemalloc.get_traced_memory()[1] < BOMB_BYTES / 4
        finally:
            tracemalloc.stop()


def test_a_short_run_of_the_fuzzer():
    script = Path(__file__).parents[2] / "benchmarks" / "fuzz_formats.py"
    done = subprocess.run(
        [sys.executable, script, "--cases", "150"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "150 cases" in done.stdout, done.stdout + done.stderr
