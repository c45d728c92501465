"""Archives and results on an S3 server that the tests start on loopback, and make unreliable."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.object_store import SECRET
from support.patients import patient
from support.stores import dying, lapse_soon, tables

import oxbatch
from oxbatch.results import bundles
from oxbatch.simulator import matching_curve
from oxbatch.system import locks, storage

PAIR = {"rate_hz": 62.5, "wavelengths_nm": (660, 940)}


def ward_on(s3, count=3):
    archive = oxbatch.Archive(f"{s3.url}/archive", create=True)
    for number in range(count):
        archive.add(f"bed-{number}", patient(number, 20)[0], **PAIR)
    return archive


def test_passing_errors_are_retried_and_an_outage_is_resumed_from(s3, ward, cli, tmp_path, caplog):
    s3.files.put(f"{ward.archive}/", f"{s3.url}/archive", recursive=True)
    command = [
        "run",
        f"{s3.url}/archive",
        "--out",
        f"{s3.url}/results",
        *ward.command[4:],
        "--workers",
        0,
    ]
    draw, requests = random.Random(0), iter(range(10**6))
    s3.fails = lambda *_: next(requests) > 120 or draw.random() < 0.1
    status, _, message = cli(*command)
    assert (
        status == 1
        and "run the same command again" in message
        and SECRET not in message + caplog.text
    )

    s3.fails, s3.failed = lambda *_: False, 0
    s3.files.rm(f"{s3.url}/results/.locks/run")  # Or wait for the dead run's lease to lapse.
    kept = [
        name
        for name in bundles.staged(storage.Location(f"{s3.url}/results"))
        if "summary" not in name
    ]
    s3.fails = lambda *_: draw.random() < 0.1
    report = oxbatch.run(
        f"{s3.url}/archive", f"{s3.url}/results", settings=oxbatch.Settings(block_s=30)
    )
    assert kept and report.computed_parts == 24 - len(kept) and s3.failed > 5
    s3.fails = lambda *_: False
    s3.files.get(f"{s3.url}/results/", f"{tmp_path}/copy/", recursive=True)
    ward.assert_undisturbed(tmp_path / "copy")
    assert not any(
        SECRET.encode() in path.read_bytes()
        for path in (tmp_path / "copy").rglob("*")
        if path.is_file()
    )


def test_adding_appending_replacing_and_verifying(s3, cli):
    light = patient(seconds=30)[0]
    archive = oxbatch.Archive(f"{s3.url}/deep/archive", create=True)
    archive.add("ward 1/bed", light[:, :900] + 1, rate_hz=62.5, wavelengths_nm=(660, 940))
    archive.add("ward 1/bed", light[:, :900], rate_hz=62.5, wavelengths_nm=(660, 940), replace=True)
    archive.append("ward 1/bed", light[:, 900:])
    np.testing.assert_array_equal(archive.read("ward 1/bed"), light)
    with ThreadPoolExecutor(2) as pool:
        reports = list(pool.map(lambda _: oxbatch.run(archive, f"{s3.url}/results"), range(2)))
    assert sorted(report.computed_parts for report in reports) == [0, 1]
    assert len(cli("export", f"{s3.url}/results", "--to", "-")[1].splitlines()) == 31
    assert cli("verify", f"{s3.url}/results")[0] == cli("verify", archive.location)[0] == 0
    s3.files.rm_file(f"{archive.group('ward 1/bed')}/signal/c.0.0")
    assert "c.0.0 is missing" in cli("verify", archive.location)[1]


def test_a_dead_runs_lock_lapses(s3, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_S", 0.3)
    location, waits = storage.Location.of(s3.url), []
    location.write(".locks/run", b"a dead run")
    with locks.lock(location, "run", lambda: waits.append(1)):
        assert location.read(".locks/run") != b"a dead run"
    assert waits == [1] and location.read(".locks/run") is None


def test_a_refusal_is_not_retried_and_a_missing_bucket_is_named(s3, cli):
    status, _, message = cli("simulate", f"{s3.url}-absent/archive", "--duration", "5s")
    assert status == 2 and "no such bucket" in message
    s3.fails, s3.status, s3.code = lambda *_: True, "403 Forbidden", "AccessDenied"
    status, _, message = cli("info", s3.url)
    assert (status, s3.failed) == (2, 1) and SECRET not in message


@pytest.mark.parametrize("stall", range(2, 19, 4))
def test_a_stalled_run_that_wakes_cannot_touch_the_results_of_a_newer(s3, monkeypatch, stall):
    """The first run freezes before one of its writes, lease and all, and a second takes over."""
    archive, out = ward_on(s3, 1), f"{s3.url}/results"
    oxbatch.run(archive, out, methods="ratio")
    frozen, woken, first, writes = threading.Event(), threading.Event(), set(), iter(range(999))
    real = storage.Location._call

    def call(location, method, name, **options):
        own = not frozen.is_set() or threading.current_thread() in first
        if own and not woken.is_set():
            first.add(threading.current_thread())
            if method != "head_object" and ".locks" not in name and next(writes) >= stall:
                first.update(set(threading.enumerate()) - {threading.main_thread()})
                frozen.set()
            if frozen.is_set():
                woken.wait(60)
        return real(location, method, name, **options)

    monkeypatch.setattr(storage.Location, "_call", call)
    with ThreadPoolExecutor(1) as pool, monkeypatch.context() as patch:
        patch.setattr(locks, "LEASE_S", 1.2)  # So that it is being renewed, too.
        stalled = pool.submit(oxbatch.run, archive, out)
        assert frozen.wait(20)
        patch.undo()
        lapse_soon(monkeypatch, 0.4)
        oxbatch.run(archive, out, calibration=matching_curve())
        newer = tables(out)
        woken.set()
        problem = stalled.exception()
    assert problem is None or "another run" in str(problem).lower()
    assert set(newer["summary"]["calibration"]) == {"simulated sensor"}
    assert all(rows.equals(newer[name]) for name, rows in tables(out).items())
    assert oxbatch.Results(out).verify() == []


@pytest.mark.parametrize("where", ["disk", "s3"])
def test_a_kill_at_any_moment_of_a_replacement_leaves_the_old_recording_or_the_new(
    where, request, tmp_path, monkeypatch
):
    lapse_soon(monkeypatch, 0.01)
    place = request.getfixturevalue("s3").url if where == "s3" else tmp_path
    archive, seen = oxbatch.Archive(f"{place}/a", create=True), set()
    old, new = patient(1, 20)[0], patient(2, 12)[0]
    for moment in range(99):
        if not moment or archive["bed"].samples != old.shape[1]:
            archive.add("bed", old, replace=True, references={"spo2": ([1], [97])}, **PAIR)
        with dying(moment) as death:
            archive.add("bed", new, replace=True, **PAIR)
        stored = archive.read("bed")
        assert np.array_equal(stored, old) or np.array_equal(stored, new)
        assert archive.verify() == []
        seen.add(stored.shape)
        if not death.came:
            break
    assert len(seen) == 2 and sorted(archive.group("bed").sizes("")) == [
        "signal/c.0.0", "signal/zarr.json", "zarr.json",
    ]  # fmt: skip


@pytest.mark.parametrize("file", ["zarr.json", "signal/c.0.0"])
def test_an_object_in_cold_storage_fails_its_recording_alone(s3, file):
    archive = ward_on(s3)
    s3.fails = lambda method, path: path.endswith(f"bed-1/{file}")
    s3.status, s3.code = "403 Forbidden", "InvalidObjectState"
    report = oxbatch.run(archive, f"{s3.url}/results")
    assert list(report.failures) == ["bed-1"] and "cold storage" in report.failures["bed-1"]
    assert tables(f"{s3.url}/results")["summary"]["recording"].tolist() == ["bed-0", "bed-2"]


def test_a_folders_placeholder_counts_as_empty(s3):
    for name in ("archive", "results"):
        s3.files.call_s3("put_object", Bucket=s3.url[5:], Key=f"{name}/", Body=b"")
    assert oxbatch.run(ward_on(s3, 1), f"{s3.url}/results").recordings == 1


def test_an_idle_runs_requests_do_not_grow_with_the_recordings_and_it_sees_every_change(
    s3, monkeypatch
):
    def idle_requests():
        oxbatch.run(archive, f"{s3.url}/results")
        s3.requests = 0
        assert oxbatch.run(archive, f"{s3.url}/results").computed_parts == 0
        return s3.requests

    archive = ward_on(s3, 1)
    few = idle_requests()
    ward_on(s3, 5)
    assert idle_requests() == few < 50
    monkeypatch.setattr("oxbatch.archive.index._STALE_SHARE", 0.3)
    for number, rewritten in ((3, False), (4, True)):
        index = archive.location.tag(".index")
        archive.append(f"bed-{number}", patient(9, 5)[0])
        assert oxbatch.run(archive, f"{s3.url}/results").computed_parts == 1
        assert (archive.location.tag(".index") != index) == rewritten
