"""Which workers take which card, with stand-in cards on real Dask clusters."""

import os
import re
import sys
from collections import Counter
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from support import fake_cards, processes
from support.fake_cards import GIB
from support.patients import patient

import oxbatch
from oxbatch.backends import cards as survey
from oxbatch.backends.cards import Card
from oxbatch.backends.compiling_cuda import COMPILING
from oxbatch.backends.faults import NoCardError
from oxbatch.cluster import placement
from oxbatch.errors import RunStoppedError
from oxbatch.results.plan import Task
from oxbatch.system.progress import Progress

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-in needs g++ on Linux")

PAIR = {"wavelengths_nm": (660, 940)}
VISIBLE, LIMIT = "CUDA_VISIBLE_DEVICES", "CUPY_GPU_MEMORY_LIMIT"
DAY_S = 24 * 3600


def placed(monkeypatch, cards, backend="auto", days=1000, workers=None, cores=16, useful=1000):
    """Each worker's own card, or "" for the CPU; and each one's environment."""
    monkeypatch.setattr(survey, "cards", lambda: cards)
    found = placement.place(backend, days * DAY_S, workers, cores, useful).environments
    return [environment[VISIBLE].partition(",")[0] for environment in found], found


def test_cards_take_several_workers_each_and_the_cores_that_are_left_take_the_rest(monkeypatch):
    cards = [Card("2", "", 24 * GIB), Card("GPU-b", "", 4 * GIB), Card("0", "", 24 * GIB, True)]
    own, environments = placed(monkeypatch, cards)
    assert Counter(own) == {"2": 4, "GPU-b": 2, "0": 1, "": 9}
    assert [e[VISIBLE] for e in environments[:3]] == ["2,GPU-b,0", "GPU-b,0,2", "0,2,GPU-b"]
    assert placed(monkeypatch, cards, cores=2)[0] == ["2", "GPU-b", "0"]
    assert placed(monkeypatch, cards, workers=2)[0] == ["2", "GPU-b"]
    assert Counter(placed(monkeypatch, cards, "cupy")[0]) == {"2": 4, "GPU-b": 2, "0": 1}
    assert placed(monkeypatch, cards, "cupy", days=0.01, useful=1)[0] == ["2"]
    assert "" not in placed(monkeypatch, cards, "cupy", workers=12)[0]
    monkeypatch.setenv(LIMIT, "10%")
    assert placed(monkeypatch, cards)[1][0][LIMIT] == "10%"


def test_the_shares_of_a_card_never_exceed_it(monkeypatch):
    random = np.random.default_rng(0)
    for _ in range(200):
        sizes = random.uniform(0.5, 80, random.integers(1, 9))
        cards = [Card(str(n), "", int(size * GIB)) for n, size in enumerate(sizes)]
        backend, cores = random.choice(["auto", "cupy"]), int(random.integers(1, 65))
        own, environments = placed(monkeypatch, cards, backend, cores=cores)
        assert len(own) <= max(cores, len(cards))
        for card in cards:
            pairs = zip(own, environments, strict=True)
            shares = [int(environment[LIMIT]) for id, environment in pairs if id == card.id]
            assert 0.4 < sum(shares) / card.memory_bytes < 0.9


@pytest.mark.parametrize(("backend", "days"), [("auto", 15), ("numba", 1000), ("numpy", 1000)])
def test_cards_are_not_even_looked_for_when_they_would_not_be_used(monkeypatch, backend, days):
    monkeypatch.setattr(survey, "cards", None)
    found = placement.place(backend, days * DAY_S, None, 16, 1000)
    assert found.environments == [{VISIBLE: ""}] * 16


def test_the_users_own_list_of_cards_is_kept(monkeypatch, tmp_path):
    sizes = {"GPU-a": 8, "GPU-b": 16, "GPU-c": 24, "MIG-x": 5, "MIG-y": 10}
    fake_cards.Machine(tmp_path, cards=sizes, mode=3).install(monkeypatch)
    for visible, expected in {
        "2,GPU-a,7,1": {"2": 24, "GPU-a": 8},
        "MIG-y,MIG-x": {"MIG-y": 10, "MIG-x": 5},
    }.items():
        monkeypatch.setenv(VISIBLE, visible)
        wanted = tuple(Card(id, "Stand-in", size * GIB, True) for id, size in expected.items())
        assert survey.cards() == wanted
    monkeypatch.setenv(VISIBLE, "")
    with pytest.raises(NoCardError, match="is empty"):
        survey.cards()
    assert "cupy" not in sys.modules


def test_a_driver_that_crashes_is_a_warning_and_every_core_works(monkeypatch, tmp_path):
    fake_cards.Machine(tmp_path).install(monkeypatch)
    (tmp_path / "cupy.py").write_text("import os\nos._exit(139)")
    found = placement.place("auto", 1000 * DAY_S, None, 2, 1000)
    assert found.environments == [{VISIBLE: ""}] * 2 and "driver crashed" in found.warnings[0]


class Listener(Progress):
    def __init__(self):
        self.said = []

    def say(self, message):
        self.said.append(message)


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ward")
    archive = oxbatch.Archive(folder / "a", create=True)
    for seed in range(8):
        archive.add(f"bed {seed}", patient(seed, 20)[0], rate_hz=62.5, **PAIR)
    oxbatch.run(archive, folder / "r", backend="numba")

    def assert_whole(out):
        found, expected = (
            pd.read_parquet(path / "trend").sort_values(["recording", "time_s"], ignore_index=True)
            for path in (out, folder / "r")
        )
        assert expected["spo2"].notna().mean() > 0.9
        pd.testing.assert_frame_equal(found, expected, atol=0.1, rtol=0)

    return SimpleNamespace(archive=archive, assert_whole=assert_whole)


@pytest.fixture
def months_of_signal(monkeypatch):
    """The run takes its seconds for days."""
    real = Task.signal_s.fget
    monkeypatch.setattr(Task, "signal_s", property(lambda task: DAY_S * real(task)))


def test_a_local_run_shares_out_cards_and_cores_and_outlives_a_failing_card(
    ward, months_of_signal, monkeypatch, tmp_path
):
    machine = fake_cards.Machine(tmp_path, cards={"GPU-a": 4, "GPU-b": 2}, failing={"GPU-b": 1})
    machine.install(monkeypatch)
    heard = Listener()
    with processes.warm_workers():
        report = oxbatch.run(ward.archive, tmp_path / "r", workers=4, shard_s=1, progress=heard)
    workers = {entry["pid"]: entry for entry in machine.diary()}.values()
    assert sorted((w["visible"], round(w["limit"] / GIB, 1)) for w in workers) == [
        (["GPU-a", "GPU-b"], 1.3),
        (["GPU-a", "GPU-b"], 1.3),
        (["GPU-b", "GPU-a"], 1.3),
    ]
    assert "cupy" not in sys.modules and VISIBLE not in os.environ
    assert heard.said.count(COMPILING) == 1
    [warning] = report.warnings
    assert re.search("Card 1 failed.*ECCUncorrectable", warning) and not report.failures
    assert oxbatch.Results(tmp_path / "r").run["backends"] == ["cupy", "numba"]
    ward.assert_whole(tmp_path / "r")


def test_a_card_that_kills_its_workers_is_not_blamed_on_a_recording(
    ward, months_of_signal, monkeypatch, tmp_path
):
    fake_cards.Machine(tmp_path, cards={"GPU-a": 8}, killing={"GPU-a": 0}).install(monkeypatch)
    with processes.warm_workers():
        with pytest.raises(RunStoppedError, match="Workers died while cards were in use"):
            oxbatch.run(ward.archive, tmp_path / "r", workers=1, backend="cupy", shard_s=1e9)
        report = oxbatch.run(ward.archive, tmp_path / "r", workers=1, shard_s=1e9)
    [warning] = report.warnings
    assert "A card or its driver" in warning and not report.failures
    assert report.backends == ["numba"]
    ward.assert_whole(tmp_path / "r")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers as `dask cuda worker` starts them: one a card, each seeing both."""
    machine = fake_cards.Machine(tmp_path_factory.mktemp("cards"), cards={"GPU-a": 8, "GPU-b": 8})
    with ExitStack() as stack:
        address, _ = stack.enter_context(processes.scheduler())
        with pytest.MonkeyPatch.context() as patch:
            machine.install(patch)
            for visible in ("0,1", "1,0"):
                stack.enter_context(processes.worker(address, "--no-nanny", env={VISIBLE: visible}))
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(machine=machine, address=address, client=client)


def test_a_running_clusters_cards_are_used_with_overlap_and_a_fault_is_named(
    cluster, ward, tmp_path
):
    machine, options = cluster.machine, {"scheduler": cluster.address, "shard_s": 1}
    assert oxbatch.run(ward.archive, tmp_path / "small", **options).backends == ["numba"]
    assert not machine.diary()

    heard, options["backend"] = Listener(), "cupy"
    report = oxbatch.run(ward.archive, tmp_path / "r", progress=heard, **options)
    assert report.backends == ["cupy"] and COMPILING in heard.said
    assert {entry["card"] for entry in machine.diary()} == {"GPU-a", "GPU-b"}
    ward.assert_whole(tmp_path / "r")

    long = oxbatch.Archive(tmp_path / "long", create=True)
    long.add("bed", patient(seconds=160)[0], rate_hz=62.5, **PAIR)
    with fake_cards.overlap_demanded(cluster.client, tmp_path / "waits"):
        settings = oxbatch.Settings(block_s=20)
        oxbatch.run(long, tmp_path / "o", settings=settings, **options | {"shard_s": 1e6})
    assert (tmp_path / "waits").read_text().split() == ["True"] * 6

    machine.set(failing={"GPU-b": 0})
    with pytest.raises(RunStoppedError, match=r"Worker .*: Card 1 failed.*ECC.*work is kept"):
        oxbatch.run(ward.archive, tmp_path / "f", **options)
    assert not oxbatch.run(ward.archive, tmp_path / "f", backend="numba").failures
    ward.assert_whole(tmp_path / "f")


def test_the_preload_spreads_one_commands_workers_over_the_cards(monkeypatch, tmp_path):
    fake_cards.Machine(tmp_path, cards={"GPU-a": 2, "GPU-b": 3}).install(monkeypatch)
    preload = "--nworkers", 3, "--preload-nanny", "oxbatch.cluster.on_cards"
    with (
        processes.scheduler() as (address, _),
        processes.worker(address, *preload),
        Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(3, timeout=120)
        seen = [sorted(client.run(os.getenv, name, "").values()) for name in (VISIBLE, LIMIT)]
    assert seen[0] == ["", "0,1", "1,0"]
    assert [round(int(limit or 0) / GIB, 1) for limit in seen[1]] == [0, 1.3, 2.2]
