"""The flows against a real Prefect server, which `nightly --serve` starts on loopback."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
import urllib.request
from contextlib import closing
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import pytest
from support.exports import csv, write
from support.processes import free_port, python, wait_until

FLOWS = """
import sys
from oxbatch.cli import main
archive, results, settings, folder = sys.argv[1:]
print([
    main(["run", archive, "--out", results, "--settings", settings, "--workers", "0"]),
    main(["calibrate", results, "--out", f"{folder}/curve.json", "--kind", "linear"]),
    main(["study", results, "--out", f"{folder}/study.html"]),
    main(["study", results, "--include", "subject-0002 nonsense"]),
    main(["run", f"{folder}/broken", "--out", f"{folder}/none", "--workers", "0"]),
    *(
        main(["ingest", f"{folder}/{source}", "--into", f"{folder}/taken", "--prefect",
              "--subject", "subject-0009"])
        for source in ("sim-0008", "sim-0008/sim-0007.csv", "sim-0006.csv")
    ),
])"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """A first use of Prefect. Its database takes long to make, so the other tests start from it."""
    folder = tmp_path_factory.mktemp("demo")
    done = subprocess.run(
        [sys.executable, "-m", "oxbatch", "demo"], capture_output=True, text=True, cwd=folder,
        env=os.environ | {"PREFECT_HOME": str(folder / "prefect")},
    )  # fmt: skip
    return done, folder / "prefect"


def test_the_schedule_is_served_and_runs_show_progress_summary_and_failures(
    demo, ward, original, tmp_path, monkeypatch
):
    port = free_port()
    shutil.copytree(demo[1], tmp_path / "prefect")
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect"))
    # Each of these would cost seconds, and none is ours to test.
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "1")
    for unused in ("UI_ENABLED", "REGISTER_BLOCKS_ON_START", "SERVICES_TRIGGERS_ENABLED"):
        monkeypatch.setenv(f"PREFECT_SERVER_{unused}", "false")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not-a-real-secret-key")

    def ask(path, body=None):
        time.sleep(0.2)  # Asked without a pause, the server would do little else.
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/api/{path}",
            json.dumps(body or {}).encode(),
            {"Content-Type": "application/json"},
        )
        try:
            with urllib.request.urlopen(request) as reply:
                return json.load(reply)
        except OSError:
            return []

    write(tmp_path / "sim-0008", {"sim-0009.csv": csv(1), "sim-0007.csv": b"sim-0005,junk\n"})
    (tmp_path / "drop").mkdir()
    (tmp_path / "ward.toml").write_text(
        'drop = "drop"\narchive = "a"\nresults = "r"\nreports = "pages"\n'
        'timezone = "Asia/Kolkata"\nschedule = "15 6 * * *"\n'
    )
    (ward.archive / "sim-0004/signal/c.0.0").unlink()
    shutil.copytree(ward.archive / "sim-0004", tmp_path / "broken/sim-0004")
    shutil.copy(ward.archive / "zarr.json", tmp_path / "broken")
    with python(
        "-m",
        "oxbatch",
        "nightly",
        tmp_path / "ward.toml",
        "--serve",
        "--port",
        port,
        log=tmp_path / "log",
    ):
        (deployment,) = wait_until(lambda: ask("deployments/filter"), 200)
        ask(f"deployments/{deployment['id']}/create_flow_run")
        monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{port}/api")
        done = subprocess.run(
            [
                sys.executable,
                "-c",
                FLOWS,
                ward.archive,
                ward.out,
                original / "settings.toml",
                tmp_path,
            ],
            capture_output=True,
            text=True,
        )
        assert (
            done.stdout.splitlines()[-1] == "[1, 0, 0, 2, 1, 1, 2, 2]"
            and "Traceback" not in done.stderr
        )
        wait_until((tmp_path / "pages/ward.html").exists)
        runs = wait_until(
            lambda: (
                (found := ask("flow_runs/filter"))
                and any(run["auto_scheduled"] for run in found)
                and found
            )
        )
        artifacts = ask("artifacts/filter")
        steps = {"ingest", "plan", "shards 1 of 4", "summaries", "tables", "pages"}
        steps |= {"files 2 of 2"}
        wait_until(lambda: steps <= {task["name"] for task in ask("task_runs/filter")}, 60)
        logs, tasks = ask("logs/filter"), ask("task_runs/filter")
        everything = json.dumps([runs, artifacts, logs, tasks])

    due = datetime.fromisoformat(
        next(run["expected_start_time"] for run in runs if run["auto_scheduled"])
    )
    assert f"{due.astimezone(ZoneInfo('Asia/Kolkata')):%H:%M}" == "06:15"
    partly = [run for run in runs if run["state_name"] == "SomeFailed"]
    ingest, reprocess = sorted(partly, key=lambda run: "archive" in run["parameters"])
    assert ingest["parameters"]["into"] == str(tmp_path / "taken")
    assert "1 failed, 1 added." in done.stderr and "\n1 failed." in done.stderr
    shown = {
        item["key"] or item["type"]: item["data"]
        for item in artifacts
        if item["flow_run_id"] == reprocess["id"]
    }
    assert shown["progress"] == pytest.approx(100) and "hours analysed" in shown["oxbatch-summary"]
    assert {"oxbatch-calibration", "oxbatch-study", "oxbatch-ingest"} <= {
        item["key"] for item in artifacts
    }
    assert [run["state_type"] for run in runs].count("FAILED") == 4
    assert any("parts are computed" in log["message"] and log["task_run_id"] for log in logs)
    assert all(task["empirical_policy"]["retries"] for task in tasks)
    assert "sim-0004" in done.stderr
    for secret in ("subject-000", "sim-000", "not-a-real-secret-key"):
        assert secret not in everything
    ward.assert_undisturbed(without="sim-0004")


def test_the_demo_runs_the_real_flow_with_no_server_set_up(demo):
    done, home = demo
    assert done.returncode == 0 and "Traceback" not in done.stderr
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        assert database.execute("select state_name from flow_run").fetchall() == [("Completed",)]
        assert ("oxbatch-summary",) in database.execute("select key from artifact")
        assert "sim-000" not in "".join(database.iterdump())
    default, plain = next(
        line for line in done.stdout.splitlines() if line.startswith("random motion")
    ).split()[2:5:2]
    assert float(default) < 1.5 and float(plain) > 10
    pages = home.parent / "oxbatch-demo"
    assert done.stderr.splitlines()[-1].endswith((pages / "ward.html").resolve().as_uri())
    assert len(list(pages.glob("patients/*/*.html"))) == 7


def test_telemetry_is_off_before_prefect_is_imported():
    script = (
        "import oxbatch.flows, prefect.settings as p; s = p.get_current_settings(); "
        "print(s.server.analytics_enabled, s.cloud.enable_orchestration_telemetry)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "False",
        "False",
    ]


def test_the_temporary_server_ends_with_a_command_that_is_refused(tmp_path, cli, monkeypatch):
    started = []

    def start(*arguments, real=subprocess.Popen, **options):
        started.append(real(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(os, "environ", os.environ | {"PREFECT_HOME": str(tmp_path / "prefect")})
    monkeypatch.setattr(subprocess, "Popen", partial(start, env=os.environ))
    assert cli("run", tmp_path / "no-archive", "--out", tmp_path / "results")[0] == 2
    assert [server.returncode for server in started] == [0]
