"""Processes that start together compile each kernel once, and say so."""

import os
import subprocess
import sys
import tempfile

import numba

from oxbatch.analysis import compiling

KERNELS = """
from oxbatch.kernels.jit import jit

@jit
def inner(x):
    return x + 1

@jit
def outer(x):
    return 2 * inner(x)
"""
# The second process comes while the first is in the middle of compiling.
SCRIPT = """
import sys
from numba.core import event
from oxbatch.analysis.compiling import compile_once
from oxbatch.kernels.backend import Backend

class Pause(event.Listener):
    def on_start(self, compiled):
        if compiled.data["dispatcher"] is made.outer:
            print("compiling", flush=True)
            sys.stdin.read()

    def on_end(self, compiled):
        pass

compile_once(Backend("numba"))
import made
made.outer.py_func.__module__ = made.inner.py_func.__module__ = "oxbatch.kernels"
event.register("numba:compile", Pause())
print(made.outer(1), sum(f.stats.cache_misses.total() for f in (made.inner, made.outer)))
"""


def test_the_second_process_waits_and_finds_the_kernels_and_a_later_one_is_silent(tmp_path):
    (tmp_path / "made.py").write_text(KERNELS)

    def start(stdin):
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT], stdin=stdin, stdout=subprocess.PIPE,
            stderr=subprocess.PIPE, text=True, cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        )  # fmt: skip

    with start(subprocess.PIPE) as first:
        assert first.stdout.readline() == "compiling\n"
        second = start(subprocess.DEVNULL)
        waiting = second.stderr.readline()
        assert first.communicate() == ("4 2\n", f"{compiling.MESSAGE}\n")
    assert waiting.strip() == compiling.MESSAGE and second.communicate() == ("4 0\n", "")
    assert start(subprocess.DEVNULL).communicate() == ("4 0\n", "")


def test_with_nowhere_to_write_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_is_writable", lambda _: False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    folder = compiling._cache_folder()
    assert folder.parent == tmp_path and str(folder) == numba.config.CACHE_DIR
    folder.chmod(0o777)
    assert compiling._cache_folder() is None
