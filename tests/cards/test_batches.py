"""How work reaches a card, and what becomes of it when the card fails."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import fake_cards, stand_in
from support.patients import patient

import oxbatch
from oxbatch.analysis import stream
from oxbatch.analysis.blocks import cut
from oxbatch.analysis.sensor import Sensor
from oxbatch.backends import choice as backends
from oxbatch.errors import OxbatchWarning, RunStoppedError
from oxbatch.kernels.backend import NUMPY, CudaBackend
from oxbatch.results.plan import plan, shards
from oxbatch.sensors.channels import Channel

PAIR = {"wavelengths_nm": (660, 940)}
MIB = 2**20


@pytest.fixture
def card(monkeypatch, install):
    """A card that does the CPU's arithmetic, after ``before`` has been called with its batch."""
    backend, real = CudaBackend(install(stand_in.cupy())), stream.analyze_batch
    monkeypatch.setattr(backends, "CARD", backends.OwnCard(backends.Probe(backend, "")))
    state = SimpleNamespace(before=lambda _: None, batches=[])

    def analyze_batch(chosen, prepared, *rest):
        if chosen.on_device:
            state.batches.append(len(prepared))
            state.before(prepared)
        return real(backends.resolve("numba"), prepared, *rest)

    monkeypatch.setattr(stream, "analyze_batch", analyze_batch)
    return state


@pytest.fixture
def ward(tmp_path):
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    for seed, rate_hz in enumerate((62.5, 50, 62.5, 50)):
        light = patient(seed, 40, rate_hz=rate_hz)[0]
        archive.add(f"bed {seed}", light, rate_hz=rate_hz, **PAIR)
    return archive


def batch_hours(monkeypatch, backend, rate_hz=100, hours=16, **options):
    sensor = Sensor(rate_hz, (Channel("light", 660), Channel("light", 940)))
    blocks, sizes = cut(hours * 3600 * rate_hz, rate_hz, 1800), []
    monkeypatch.setattr(
        stream, "analyze_batch", lambda _, batch, *__: sizes.append(len(batch)) or batch
    )
    batcher = stream.Batcher(backend, oxbatch.Settings(), seconds=hours * 3600, **options)
    jobs = [stream.Job(n, sensor, SimpleNamespace(block=block)) for n, block in enumerate(blocks)]
    assert [tag for tag, _ in batcher.results(jobs)] == list(range(len(blocks)))
    return [size / 2 for size in sizes]


def test_batches_fit_the_card_the_workers_share_of_it_and_the_host(monkeypatch):
    roomy = CudaBackend(stand_in.cupy(free_bytes=80 * 2**30))
    assert batch_hours(monkeypatch, roomy) == [4] * 4
    assert max(batch_hours(monkeypatch, CudaBackend(stand_in.cupy(free_bytes=2**30)))) == 1.5
    assert max(batch_hours(monkeypatch, CudaBackend(stand_in.cupy(free_bytes=0)))) == 0.5
    # An hour of two channels at 1,000 Hz is 29 MB as float32, and the host holds several copies.
    assert max(batch_hours(monkeypatch, roomy, rate_hz=1000, memory_bytes=1024 * MIB)) == 2
    assert max(batch_hours(monkeypatch, roomy, memory_bytes=64 * MIB)) <= 1
    monkeypatch.setenv("CUPY_GPU_MEMORY_LIMIT", str(2**30))
    assert max(batch_hours(monkeypatch, roomy)) == 1.5
    assert max(batch_hours(monkeypatch, NUMPY)) <= 1


def test_shards_keep_like_sensors_together(ward):
    [shard], _ = shards(plan(ward, oxbatch.Settings(), []).tasks, 1e6)
    assert [task.recording.id[-1] for task in shard] == list("0213")


def fail_after(card, batches, error):
    def before(_):
        if len(card.batches) > batches:
            raise error

    card.before = before


def trend(folder):
    return pd.read_parquet(folder / "trend").sort_values(["recording", "time_s"], ignore_index=True)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (fake_cards.CUDARuntimeError(214), "The card failed.*ECCUncorrectable"),
        (IndexError("as wrong values cause on the host"), "The card failed.*IndexError"),
        (PermissionError("as an unwritable cache causes"), "The card failed.*PermissionError"),
        (ImportError("libcufft.so.11: cannot open"), "library that is missing.*libcufft"),
        (fake_cards.CUDARuntimeError(2), "too little free memory"),
    ],
)
def test_under_auto_the_cpu_goes_on_and_both_are_recorded(card, ward, tmp_path, error, words):
    fail_after(card, 1, error)
    report = oxbatch.run(ward, tmp_path / "r", shard_s=1)
    assert not report.failures and len(trend(tmp_path / "r")) == 160
    assert report.backends == oxbatch.Results(tmp_path / "r").run["backends"] == ["cupy", "numba"]
    [warning] = report.warnings
    assert re.search(words, warning)
    # A card is given up for good, unless it only lacked memory.
    assert len(card.batches) == (4 if "memory" in words else 2)


def test_under_cupy_the_run_stops_and_the_next_keeps_what_was_done(card, ward, tmp_path):
    fail_after(card, 1, fake_cards.CUDARuntimeError(214))
    with pytest.raises(RunStoppedError, match=r"The card failed.*ECC.*Finished work is kept"):
        oxbatch.run(ward, tmp_path / "r", backend="cupy", shard_s=1)
    report = oxbatch.run(ward, tmp_path / "r", backend="numba")
    assert report.computed_parts == 3 and report.backends == ["numba"]
    assert oxbatch.Results(tmp_path / "r").run["backends"] == ["cupy", "numba"]
    oxbatch.run(ward, tmp_path / "whole", backend="numba")
    pd.testing.assert_frame_equal(trend(tmp_path / "r"), trend(tmp_path / "whole"))
    # Once every part has been made again, the card has no share in the results.
    oxbatch.run(ward, tmp_path / "r", backend="numba", methods="ratio")
    assert oxbatch.Results(tmp_path / "r").run["backends"] == ["numba"]


def test_what_fails_on_the_cpu_too_is_not_blamed_on_the_card(card, ward, tmp_path, monkeypatch):
    real = stream.analyze_batch

    def analyze_batch(backend, prepared, sensor, settings):
        if sensor.rate_hz == 50:
            raise ValueError("an odd recording")
        return real(backend, prepared, sensor, settings)

    monkeypatch.setattr(stream, "analyze_batch", analyze_batch)
    report = oxbatch.run(ward, tmp_path / "r", backend="cupy", shard_s=1e6)
    assert report.failures == dict.fromkeys(("bed 1", "bed 3"), "ValueError: an odd recording")
    assert report.backends == ["cupy"] and not report.warnings


def test_analyze_names_the_fault_and_the_back_end_that_gave_its_values(card):
    light = patient(seconds=40)[0]
    fail_after(card, 0, fake_cards.CUDARuntimeError(214))
    with pytest.warns(OxbatchWarning, match="The card failed"):
        found = oxbatch.analyze(light, 62.5, **PAIR)
    assert found.identical(oxbatch.analyze(light, 62.5, backend="numba", **PAIR))


def test_a_batch_is_halved_when_a_cuda_library_lacks_memory(card):
    def before(blocks):
        if len(blocks) > 1:
            raise RuntimeError("CUFFT_ALLOC_FAILED")

    card.before = before
    found = oxbatch.analyze(
        patient(seconds=40)[0], 62.5, settings=oxbatch.Settings(block_s=20), **PAIR
    )
    assert found.backend == "cupy" and card.batches == [2, 1, 1]
    assert np.isfinite(found["spo2"]).any()
