"""Archives and results on an S3 server that the tests start on loopback, and make unreliable."""

import logging
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import s3fs
from moto.server import DomainDispatcherApplication, create_backend_app
from support.patients import patient
from werkzeug.serving import make_server

import oxbatch
from oxbatch import storage

SECRET = "wJalrXUtnFEMI-not-a-real-secret"


@pytest.fixture
def s3(monkeypatch, request):
    state = SimpleNamespace(fails=lambda: False, failed=0, status="503 Slow Down", code="SlowDown")
    moto, one_at_a_time = DomainDispatcherApplication(create_backend_app), threading.Lock()

    def unreliable(environ, start_response):
        if not state.fails():
            with one_at_a_time:  # S3's conditional writes are atomic; moto's are not.
                return moto(environ, start_response)
        state.failed += 1
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        start_response(state.status, [("Content-Type", "application/xml")])
        return [
            f"<Error><Code>{state.code}</Code><Message>Not now, {SECRET}</Message></Error>".encode()
        ]

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, unreliable, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    environment = {
        "ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "ACCESS_KEY_ID": "testing-key",
        "SECRET_ACCESS_KEY": SECRET,
        "DEFAULT_REGION": "us-east-1",
    }
    for name, value in environment.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setattr(storage, "RETRY_WAITS_S", (0.001,) * 8)
    state.files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    state.url = f"s3://bucket-{server.port}"
    state.files.mkdir(state.url)
    yield state
    server.shutdown()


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
    s3.fails = lambda: next(requests) > 200 or draw.random() < 0.1
    status, _, message = cli(*command)
    assert (
        status == 1
        and "run the same command again" in message
        and SECRET not in message + caplog.text
    )

    s3.fails, s3.failed = lambda: False, 0
    s3.files.rm(f"{s3.url}/results/.locks/run")  # Or wait for the dead run's lease to lapse.
    kept = [name for name in s3.files.ls(f"{s3.url}/results/_done") if "summary" not in name]
    s3.fails = lambda: draw.random() < 0.1
    report = oxbatch.run(
        f"{s3.url}/archive", f"{s3.url}/results", settings=oxbatch.Settings(block_s=30)
    )
    assert kept and report.computed_parts == 24 - len(kept) and s3.failed > 5
    s3.fails = lambda: False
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
    monkeypatch.setattr(storage, "LEASE_S", 0.3)
    location, waits = storage.Location.of(s3.url), []
    location.write(".locks/run", b"a dead run")
    with location.lock("run", lambda: waits.append(1)):
        assert location.read(".locks/run") != b"a dead run"
    assert waits == [1] and location.read(".locks/run") is None


def test_a_refusal_is_not_retried_and_a_missing_bucket_is_named(s3, cli):
    status, _, message = cli("simulate", f"{s3.url}-absent/archive", "--duration", "5s")
    assert status == 2 and "no such bucket" in message
    s3.fails, s3.status, s3.code = lambda: True, "403 Forbidden", "AccessDenied"
    status, _, message = cli("info", s3.url)
    assert (status, s3.failed) == (2, 1) and SECRET not in message
