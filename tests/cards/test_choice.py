"""When a card is used, and what is said when it cannot be."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import fake_cards, stand_in
from support.patients import patient

import oxbatch
from oxbatch.backends import choice as backends
from oxbatch.backends import compiling_cuda as compiling
from oxbatch.backends import parity
from oxbatch.backends.compiling import announced_to
from oxbatch.errors import BackendError, OxbatchWarning
from oxbatch.kernels.backend import CudaBackend, cuda_kernels

PAIR = {"wavelengths_nm": (660, 940)}
DAY_S = 24 * 3600


def test_a_small_input_never_touches_cupy(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise SystemExit('CuPy was imported')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    light = patient(seconds=30)[0]
    assert oxbatch.analyze(light, 62.5, **PAIR).backend == "numba"
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    archive.add("bed", light, rate_hz=62.5, **PAIR)
    assert oxbatch.run(archive, tmp_path / "r").backends == ["numba"]
    with pytest.raises(SystemExit):
        backends.resolve("auto", DAY_S)


def test_the_self_test_launches_every_kernel_and_compiling_is_announced_once(
    device, install, monkeypatch, capsys
):
    install(device.xp)
    stand_in.counts.clear()
    with ThreadPoolExecutor() as threads:
        assert len(set(threads.map(backends.resolve, ["auto"] * 3, [DAY_S] * 3))) == 1
    launched = {name.removeprefix("launch ") for name in stand_in.counts if "launch" in name}
    assert launched >= set(cuda_kernels())
    assert backends.resolve("auto", DAY_S).name == "cupy"
    assert capsys.readouterr().err == f"{compiling.COMPILING}\n"

    # As in a later process; and then with another kind of card, which needs other code.
    monkeypatch.setattr(parity, "self_test", lambda _: [])
    for capability, said in (("80", ""), ("90", f"{compiling.COMPILING}\n")):
        card = type("Device", (), {"compute_capability": capability})
        install(device.xp).cuda.Device = card
        assert backends.resolve("cupy").on_device and capsys.readouterr().err == said


def test_a_cache_that_cannot_be_written_stops_nothing(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "file" / "cache"))
    said = []
    with announced_to(said.append), compiling.first_use(stand_in.cupy()):
        assert said == [compiling.COMPILING]


def test_a_card_that_is_one_percent_wrong_fails_its_self_test(
    device, install, quick_reference, monkeypatch
):
    install(device.xp)
    real = CudaBackend.download_all

    def wrong(backend, arrays):
        found = real(backend, arrays)
        return found | {name: 1.01 * a for name, a in found.items() if a.dtype == np.float32}

    monkeypatch.setattr(CudaBackend, "download_all", wrong)
    with pytest.warns(OxbatchWarning, match="failed its self-test: .*pulse_rate"):
        assert backends.resolve("auto", DAY_S).name == "numba"


def test_a_card_that_launches_nothing_is_a_warning_and_the_cpu_runs(install, quick_reference):
    install(stand_in.cupy()).RawKernel = lambda source, name: lambda *launch: None
    with pytest.warns(OxbatchWarning, match="The card failed"):
        assert backends.resolve("auto", DAY_S).name == "numba"


@pytest.mark.parametrize(
    ("driver", "faulty", "words"),
    [
        ((35, 0), False, "finds no NVIDIA card or driver"),
        ((100,), False, "finds no NVIDIA card or driver"),
        ((35, 11040), True, r"too old: it runs CUDA 11\.4.* CUDA 12\.9.* release 525 or later\. "),
        ((35, 12020, 13000), True, "release 580 or later, or install the cuda12 extra"),
        ((803,), True, "SystemDriverMismatch.*restart the machine"),
        ((999,), True, "driver failed.*cudaErrorUnknown.*nvidia-smi"),
    ],
)
def test_a_driver_that_refuses_is_told_from_no_card(install, driver, faulty, words):
    install(fake_cards.broken_driver(*driver))
    with pytest.raises(BackendError, match=words):
        oxbatch.analyze(np.ones((2, 9)), 62.5, backend="cupy", **PAIR)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert backends.resolve("auto", DAY_S).name == "numba"
    assert len(caught) == faulty


def test_a_cupy_that_does_not_import_is_a_warning_with_its_cause(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise TypeError('C function has wrong signature')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    with pytest.warns(OxbatchWarning, match="does not import.*wrong signature"):
        assert backends.resolve("auto", DAY_S).name == "numba"


@pytest.mark.parametrize("workers", [0, 1])
def test_asking_for_cupy_with_no_card_changes_nothing(workers, cli, tmp_path, monkeypatch):
    fake_cards.Machine(tmp_path, cards={}).install(monkeypatch)
    oxbatch.Archive(tmp_path / "a", create=True)
    status, _, message = cli(
        "run", tmp_path / "a", "--out", tmp_path / "r", "--backend", "cupy", "--workers", workers
    )
    assert status == 2 and "no NVIDIA card" in message and not (tmp_path / "r").exists()
