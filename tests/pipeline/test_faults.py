"""Whatever goes wrong, the tables end equal to an undisturbed run's and no part is redone."""

import errno
import os
import random
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import trustme
from distributed import LocalCluster
from support import processes
from support.processes import forked, python, wait_until

import oxbatch
from oxbatch.cluster.pool import InProcess
from oxbatch.results import bundles
from oxbatch.system.storage import Location


def resume_and_check(ward):
    kept = bundles.staged(Location.of(ward.out))
    assert 0 < len(kept) < 28, "the fault must strike in mid-run"
    assert ward.run().computed_parts == 24 - sum("summary" not in name for name in kept)
    assert not ward.staged()
    ward.assert_undisturbed()
    assert oxbatch.Results(ward.out).verify() == []


def test_the_whole_run_killed_at_random_moments(ward):
    draw, kept = random.Random(1), set()
    for _ in range(4):
        with forked("oxbatch", *ward.command, "--workers", 0):
            wait_until(lambda: len(ward.staged()) > len(kept))  # noqa: B023
            time.sleep(draw.uniform(0, 0.05))
        assert kept <= ward.staged()
        kept = ward.staged()
    resume_and_check(ward)


def test_ctrl_c(ward, tmp_path):
    with python("-m", "oxbatch", *ward.command, "--workers", 1, log=tmp_path / "log") as run:
        wait_until(ward.staged)
        os.killpg(run.pid, signal.SIGINT)
        assert run.wait(60) == 130
    assert "Interrupted" in (log := (tmp_path / "log").read_text()) and "Traceback" not in log
    resume_and_check(ward)


def test_a_full_disk(ward, cli, monkeypatch):
    real = Path.write_bytes

    def filling(path, content):
        if len(ward.staged()) >= 9:
            real(path, content[: len(content) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        status, _, message = cli(*ward.command, "--workers", 0)
    assert status == 1 and "No space left" in message and "run the same command again" in message
    resume_and_check(ward)


def test_two_runs_on_one_output(ward, tmp_path):
    with forked("oxbatch", *ward.command, "--workers", 0) as first:
        wait_until(ward.staged)
        assert ward.run().computed_parts == 0
        assert first.wait(60) == 0
    ward.assert_undisturbed()


def test_a_killed_worker_then_a_killed_scheduler(ward, tmp_path):
    with processes.scheduler() as (address, scheduler):
        command = ("oxbatch", *ward.command, "--scheduler", address)
        with forked(*command, log=tmp_path / "log") as run:
            with processes.worker(address, "--no-nanny"):
                wait_until(lambda: len(ward.staged()) > 2)
            kept = ward.staged()
            with processes.worker(address, "--no-nanny"):
                wait_until(lambda: len(ward.staged()) > len(kept) + 2)
                assert run.poll() is None, "the run must outlive its first worker"
                scheduler.kill()
                assert run.wait(100) == 1
    assert kept <= ward.staged()
    assert (
        "Lost the Dask scheduler" in (log := (tmp_path / "log").read_text())
        and "Traceback" not in log
    )
    resume_and_check(ward)


POISON = """
import os
from oxbatch.results import worker
def poisoned(archive, recording, real=worker.light_reader):
    return os._exit(9) if recording.id == "poison" else real(archive, recording)
worker.light_reader = poisoned
"""


def test_a_shard_that_always_kills_its_worker_fails_alone_on_a_tls_cluster(
    ward, cli, tmp_path, monkeypatch
):
    oxbatch.Archive(ward.archive).add("poison", [1.0] * 99, rate_hz=50)
    (tmp_path / "poison.py").write_text(POISON)
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "own.pem"
    )
    own = ("--tls-cert", tmp_path / "own.pem", "--tls-key", tmp_path / "own.pem")
    tls = ("--tls-ca-file", tmp_path / "ca.pem", *own)
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with processes.scheduler(*tls, protocol="tls") as (address, _), ThreadPoolExecutor(1) as thread:
        options = ("--shard-size", "1h", "--scheduler", address, "--tls-ca", tmp_path / "ca.pem")
        run = thread.submit(cli, *ward.command, *options, *own)
        while not run.done():
            preload = ("--no-nanny", "--preload", tmp_path / "poison.py")
            with processes.worker(address, *tls, *preload) as worker:
                wait_until(lambda: run.done() or worker.poll() is not None)
    status, _, message = run.result()
    assert status == 1 and "failed: poison: Every worker that took it died" in message
    assert list(oxbatch.Results(ward.out).run["failures"]) == ["poison"]
    ward.assert_undisturbed()


OTHER_PYTHON = """
import distributed.versions, distributed.worker
def on_another(packages=None, real=distributed.versions.get_package_info):
    return real(packages) | {"python": "3.99.0.final.0"}
distributed.versions.get_package_info = on_another
def crash(*_, **__):
    import os; os._exit(11)
distributed.worker.run = crash
"""
BLIND = """
from oxbatch.system.storage import Location
real = Location.read
Location.read = lambda self, name: None if self.url.endswith("archive") else real(self, name)
"""


@pytest.mark.parametrize(
    ("preload", "said"),
    [
        ("import oxbatch.results.worker as w; w.__version__ = '0.0.1'", "has oxbatch 0.0.1"),
        (OTHER_PYTHON, "has Python 3.99"),
        (BLIND, "cannot see the archive"),
    ],
    ids=["oxbatch", "python", "blind"],
)
def test_an_unfit_worker_is_refused_by_name_before_anything_changes(
    ward, original, cli, tmp_path, preload, said
):
    shutil.copytree(original / "results", ward.out)
    (tmp_path / "unfit.py").write_text(preload)
    options = ("--no-nanny", "--name", "gpu-7", "--preload", tmp_path / "unfit.py")
    with processes.scheduler() as (address, _), processes.worker(address, *options) as worker:
        status, _, message = cli(*ward.command, "--methods", "ratio", "--scheduler", address)
        assert worker.poll() is None
    assert status == 2 and "gpu-7" in message and said in message and not ward.staged()
    ward.assert_undisturbed()


GATE = """
import os, pathlib, time
from oxbatch.results import worker
def gated(*arguments, real=worker.light_reader, folder=pathlib.Path({folder!r})):
    (folder / f"at-work-{{os.getpid()}}").touch()
    while not (folder / "go").exists():
        time.sleep(0.05)
    return real(*arguments)
worker.light_reader = gated
"""


def test_an_adaptive_cluster_grows_from_none_and_a_worker_that_joins_late_is_used(ward, tmp_path):
    """The first worker is held in its first shard, so the second joins a run that is under way."""

    def at_work():
        assert not run.done(), run.result()
        return len(list(tmp_path.glob("at-work-*")))

    with processes.warm_workers(), ThreadPoolExecutor(1) as thread, LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0", preload=[GATE.format(folder=str(tmp_path))],
    ) as cluster:  # fmt: skip
        adaptive = cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=600)
        run = thread.submit(ward.run, scheduler=cluster.scheduler_address, shard_s=1)
        try:
            wait_until(at_work)
            # A cluster that saw only what its present workers need would never ask for more.
            wait_until(lambda: len(cluster.scheduler.tasks) >= 24, 30)
            adaptive.maximum = 2
            wait_until(lambda: at_work() == 2)
        finally:
            (tmp_path / "go").touch()
        assert run.result().computed_parts == 24
    ward.assert_undisturbed()


def test_workers_that_join_late_are_given_work_at_once(ward, monkeypatch):
    class Growing(InProcess):
        most = 0

        def finished(self):
            Growing.most = max(Growing.most, len(self._waiting))
            grew, self.size = self.size == 1, 64
            return None if grew else super().finished()

    monkeypatch.setattr("oxbatch.cluster.runner.InProcess", Growing)
    ward.run(shard_s=1)
    assert Growing.most == 24


@pytest.mark.parametrize(
    ("file", "damage"),
    [
        ("signal/c.0.0", Path.unlink),
        ("signal/c.0.0", lambda path: path.write_bytes(path.read_bytes()[:999])),
        (
            "signal/c.0.0",
            lambda path: path.write_bytes(
                path.read_bytes()[:999] + bytes(50) + path.read_bytes()[1049:]
            ),
        ),
        ("zarr.json", lambda path: path.write_text(path.read_text().replace("62.5", "64.0"))),
    ],
    ids=["missing", "cut", "overwritten", "edited"],
)
def test_damage_fails_that_recording_alone_and_verify_names_it(file, damage, ward, cli):
    assert cli("verify", ward.archive)[0] == 0
    damage(ward.archive / "sim-0002" / file)
    status, printed, _ = cli("verify", ward.archive)
    assert status == 1 and f"sim-0002/{file}" in printed and len(printed.splitlines()) == 1
    status, _, message = cli(*ward.command, "--workers", 0, "--shard-size", "9h")
    assert status == 1 and "failed: sim-0002" in message and "3 of 4" in message
    assert "sim-0002" not in set(pd.read_parquet(ward.out / "summary")["recording"])
    ward.assert_undisturbed(without="sim-0002")


def test_a_bug_met_in_one_recording_of_a_batch_fails_that_one_alone(ward, monkeypatch):
    from oxbatch.results import worker

    real = worker.light_reader
    monkeypatch.setattr(
        worker,
        "light_reader",
        lambda archive, recording: (
            1 / 0 if recording.id == "sim-0003" else real(archive, recording)
        ),
    )
    assert ward.run(shard_s=1e6).failures == {"sim-0003": "ZeroDivisionError: division by zero"}
    ward.assert_undisturbed(without="sim-0003")


def test_damaged_results_are_named_and_remade(ward, cli, monkeypatch):
    monkeypatch.setattr("oxbatch.results.layout.PACK_ROWS", 1)
    ward.run()
    corrupt, lost = sorted(ward.out.glob("trend/part*"))[3], sorted(ward.out.glob("beats/part*"))[9]
    corrupt.write_bytes(corrupt.read_bytes()[:99] + bytes(9) + corrupt.read_bytes()[108:])
    lost.unlink()
    with pytest.raises(oxbatch.OxbatchError, match=corrupt.name):
        oxbatch.Results(ward.out).table("trend")
    status, printed, _ = cli("verify", ward.out)
    assert status == 1 and corrupt.name in printed and lost.name in printed
    cli("verify", ward.out, "--repair")
    assert ward.run().computed_parts == 2 and cli("verify", ward.out)[0] == 0
    ward.assert_undisturbed()


def test_a_worker_left_over_from_a_killed_run_cannot_write(ward, monkeypatch):
    from oxbatch.results import worker

    real = worker.light_reader

    def superseded(*arguments):
        (ward.out / ".locks/run-owner").write_text("a later run")
        return real(*arguments)

    monkeypatch.setattr(worker, "light_reader", superseded)
    with pytest.raises(oxbatch.OxbatchError, match="belongs to another run"):
        ward.run()
    assert not ward.staged()
