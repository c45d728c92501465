"""Processes that start together compile each kernel once, and say so."""

import os
import subprocess
import sys
import tempfile

import numba
import pytest
from filelock import FileLock, Timeout

from oxbatch.backends import compiling_cpu as compiling

KERNELS = """
from oxbatch.kernels.jit import jit
from oxbatch.kernels.loops import each

def loop(backend, step):
    @each(backend, 3)
    def made(item: int) -> int:
        return item + 1 if step else item
    return made[-1]

@jit
def double(x):
    return 2 * x

double.py_func.__module__ = "oxbatch.kernels"
"""
SCRIPT = """
import sys
from oxbatch.backends.compiling_cpu import compiling_once
from oxbatch.kernels.backend import Backend
from oxbatch.kernels.loops import machine_code

backend, loops = Backend("numba"), []
with compiling_once(backend):
    import made
    machine_code.listeners.append(lambda: loops.append(1))
    first = made.loop(backend, False) if sys.argv[1] == "loop" else made.double(1)
    print("begun", flush=True)
    sys.stdin.read()
    found = made.loop(backend, False), made.loop(backend, True), made.double(1)
print(*found, "loops", len(loops), "functions", made.double.stats.cache_misses.total())
"""


def test_the_second_process_waits_and_finds_the_kernels_and_a_later_one_is_silent(tmp_path):
    (tmp_path / "made.py").write_text(KERNELS)

    def start(kind, stdin=subprocess.DEVNULL):
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT, kind], stdin=stdin, stdout=subprocess.PIPE,
            stderr=subprocess.PIPE, text=True, cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        )  # fmt: skip

    said = f"{compiling.MESSAGE}\n"
    with start("function", subprocess.PIPE) as first:
        assert first.stdout.readline() == "begun\n"
        with pytest.raises(Timeout):
            FileLock(tmp_path / "cache/oxbatch.lock").acquire(timeout=0)
        second = start("loop")
        assert second.stderr.readline() == said
        assert first.communicate() == ("2 3 2 loops 2 functions 1\n", said)
    # Only the loop that it had already missed.
    assert second.communicate() == ("begun\n2 3 2 loops 1 functions 0\n", "")
    assert start("loop").communicate() == ("begun\n2 3 2 loops 0 functions 0\n", "")


def test_with_nowhere_to_write_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_is_writable", lambda _: False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    folder = compiling._cache_folder()
    assert folder.parent == tmp_path and str(folder) == numba.config.CACHE_DIR
    folder.chmod(0o777)
    assert compiling._cache_folder() is None
