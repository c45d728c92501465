import gc
import os
import shutil
import sys
from pathlib import Path

import pytest
from support import data, stand_in

from oxbatch.backends import choice as backends
from oxbatch.cli import main
from oxbatch.kernels.backend import CudaBackend

# Tests talk only to servers that they start.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_", "DASK_"))]:
    del os.environ[name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    NO_PROXY="127.0.0.1,localhost",
    no_proxy="127.0.0.1,localhost",
    DO_NOT_TRACK="1",
)

# With every library loaded, each full collection of garbage takes a large part of a second.
gc.set_threshold(50_000, 20, 20)


def pytest_configure(config):
    """With a process on every core, a library's idle threads would spin on another's."""
    if config.getoption("numprocesses", None):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")


def pytest_collection_finish():
    gc.collect()
    gc.freeze()


def pytest_collection_modifyitems(items):
    """A target that is not met keeps its test as it is. Once that passes, its line must go."""
    lines = Path(__file__).with_name("unmet.txt").read_text().splitlines()
    for item in items:
        if item.name in lines:
            item.add_marker(pytest.mark.xfail(reason="unmet", raises=AssertionError, strict=True))


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut could tell, and the tests write tens of thousands of files. Other processes
    still wait, and `test_files` checks what is flushed.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture
def device(monkeypatch):
    """Makes the ``cupy`` back end run on the stand-in."""
    if not (shutil.which("g++") and sys.platform == "linux"):
        pytest.skip("running CUDA source on the CPU needs g++ on Linux")
    found = backends.Probe(CudaBackend(stand_in.cupy()), "the stand-in")
    monkeypatch.setitem(sys.modules, "cupy", found.backend.xp)
    monkeypatch.setattr(backends, "CARD", backends.OwnCard(found))
    return found.backend


@pytest.fixture(params=["numpy", "numba", "stand-in", pytest.param("cupy", marks=pytest.mark.gpu)])
def backend(request):
    if request.param == "stand-in":
        return request.getfixturevalue("device")
    found = backends.probe(request.param)
    assert not found.faulty, found.reason
    if found.backend is None:
        pytest.skip(f"no card: {found.reason}")
    return found.backend


@pytest.fixture
def public():
    if not data.DATA.is_dir():
        pytest.skip(data.ABSENT)
    return data.DATA


@pytest.fixture
def cli(capfd):
    """Runs a command in this process: its exit status, standard output and standard error."""

    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        captured = capfd.readouterr()
        assert "Traceback" not in captured.err
        return status, captured.out, captured.err

    return run


@pytest.fixture(scope="session")
def browser():
    from support.browser import chromium

    if not shutil.which("chromedriver"):
        assert not os.environ.get("CI"), "CI must install chromium and chromium-driver"
        pytest.skip("needs Chromium and chromedriver")
    with chromium() as started:
        yield started
