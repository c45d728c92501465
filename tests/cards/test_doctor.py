"""`oxbatch doctor --benchmark` passes what is right, fails what is wrong, and says which."""

import platform
import re

import numpy as np
import pytest
from support import fake_cards

from oxbatch.backends import cards as survey
from oxbatch.backends import choice as backends
from oxbatch.backends import parity
from oxbatch.kernels.backend import CudaBackend
from oxbatch.uses import benchmark


@pytest.fixture(autouse=True)
def brief(monkeypatch, quick_reference):
    monkeypatch.setattr(benchmark, "PARITY_S", 50)
    monkeypatch.setattr(benchmark, "TIMED_S", dict.fromkeys(benchmark.TIMED_S, 50))
    monkeypatch.setattr(benchmark, "REPEATS", dict.fromkeys(benchmark.REPEATS, 1))


@pytest.fixture
def card(device, monkeypatch):
    monkeypatch.setattr(survey, "cards", lambda: [survey.Card("0", "Stand-in", 6 * 2**30)])
    return device


def timed(text):
    return re.findall(r"^(numpy|numba|cupy) +[\d.]+ +1 +[\d.]+ +[\d.]+$", text, re.MULTILINE)


def test_with_no_card_the_cpu_is_checked_and_timed(cli, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    status, text, _ = cli("doctor")
    assert status == 0 and "auto would run numba" in text and "Parity" not in text
    status, text, _ = cli("doctor", "--benchmark")
    assert status == 0 and text.endswith("PASSED on numba. No card was tested.\n")
    assert timed(text) == ["numpy", "numba"]
    assert platform.node() not in text.split() and "/" not in text


def test_a_sound_card_is_described_checked_and_timed(card, cli):
    status, text, _ = cli("doctor", "--benchmark")
    assert status == 0 and text.endswith("PASSED on numba and cupy.\n")
    assert "Card 0: Stand-in, 6 GiB, for up to 3 worker(s)" in text
    assert timed(text) == ["numpy", "numba", "cupy"]


def test_a_wrong_card_fails_with_its_figures_and_is_not_timed(card, cli, monkeypatch):
    real = CudaBackend.download_all

    def wrong(backend, arrays):
        found = real(backend, arrays)
        return found | {name: 1.01 * a for name, a in found.items() if a.dtype == np.float32}

    monkeypatch.setattr(CudaBackend, "download_all", wrong)
    status, text, _ = cli("doctor", "--benchmark")
    assert status == 1 and re.search("FAILED cupy: .*pulse_rate", text) and "PASSED" not in text
    assert re.search(r"pulse_rate .* 100\.0% .* 0\.0% ", text) and "cupy" not in timed(text)


def test_an_old_driver_fails_the_benchmark(install, cli):
    install(fake_cards.broken_driver(35, 11040))
    assert backends.probe("cupy").faulty
    status, text, _ = cli("doctor", "--benchmark")
    assert status == 1 and "FAILED cupy: The NVIDIA driver is too old" in text


def test_a_missing_value_or_event_counts_against_agreement_and_nothing_proves_nothing():
    def tables(values, times):
        trend = dict.fromkeys(parity._TOLERANCES, np.array(values, dtype=float))
        return {"trend": trend, "beats": {"time_s": np.array(times)}, "breaths": {"time_s": []}}

    ours = tables([90, 91.5, np.nan, 93, np.nan], [1.001, 2, 2.5])
    found = parity.compare(ours, tables([90.05, 91, 92, np.nan, np.nan], [1.0, 2]))
    assert found["spo2"] == (0.1, 1 / 4, 0.5, 3 / 5)
    assert found["beats"][1:3] == (4 / 5, 0.5)
    assert found["breaths"].share == 0
