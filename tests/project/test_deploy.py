"""What can be checked of deploy/ with no container engine, Kubernetes or SLURM."""

import inspect
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
import trustme
import yaml
from support import fake_cards, processes

import oxbatch
from oxbatch.simulator import simulate_ward

DEPLOY = Path(__file__).parents[2] / "deploy"


def assert_placed_on_cards(command):
    assert "--nworkers" in command
    assert import_module(command[command.index("--preload-nanny") + 1]).dask_setup


def test_compose_follows_its_schema_and_publishes_on_loopback_behind_passwords():
    checker = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*checker, DEPLOY / "compose.yaml"], check=True)
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    published = {name: service for name, service in services.items() if "ports" in service}
    assert published.keys() == {"store", "prefect"}
    for service in published.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert any(":?" in value for value in service["environment"].values())
    gpu = services["gpu-worker"]
    assert_placed_on_cards(gpu["command"])
    assert gpu["deploy"]["resources"]["reservations"]["devices"][0]["count"] == "all"
    cache = gpu["volumes"][0].partition(":")[2]
    assert f"CUPY_CACHE_DIR={cache}/" in (DEPLOY / "Dockerfile").read_text()


def test_kubernetes_keeps_the_cluster_private_and_asks_for_cards():
    cluster, policy = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    assert cluster["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
    [worker] = cluster["spec"]["worker"]["spec"]["containers"]
    assert worker["resources"]["limits"]["nvidia.com/gpu"] == "1"
    assert_placed_on_cards(worker["args"])
    chosen = policy["spec"]["podSelector"]["matchLabels"]
    assert chosen == {"dask.org/cluster-name": cluster["metadata"]["name"]}
    assert all(rule["from"] for rule in policy["spec"]["ingress"])


def test_each_prefect_deployment_names_a_flow_and_its_parameters():
    deployments = yaml.safe_load((DEPLOY / "prefect.yaml").read_text())["deployments"]
    assert len(deployments) == 5
    for deployment in deployments:
        module, _, name = deployment["entrypoint"].rpartition(".")
        flow = getattr(import_module(module), name)
        assert flow.name == f"oxbatch-{deployment['name']}"
        inspect.signature(flow.fn).bind_partial(**deployment.get("parameters", {}))


@pytest.mark.skipif(sys.platform != "linux", reason="the loopback interface is named for Linux")
def test_the_slurm_script_runs_its_job_scripts_over_tls_on_the_cards_that_they_ask_for(tmp_path):
    machine = fake_cards.Machine(tmp_path, cards={"GPU-a": 8, "GPU-b": 4})
    grant = 'grep -q "^#SBATCH --gres=gpu:1" "$1" && export CUDA_VISIBLE_DEVICES=1'
    start = 'bash "$1" >/dev/null 2>&1 &\necho "Submitted batch job 7"'
    mocks = {"sbatch": f"{grant}\n{start}", "scancel": ":"}
    environment = {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": f"{tmp_path}{os.pathsep}{Path(__file__).parents[1]}",
        "CUPY_CACHE_DIR": str(tmp_path / "cache"),
    }
    for name, script in mocks.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\nsleep 0.5\n")
        (tmp_path / name).chmod(0o755)
    authority, own = trustme.CA(), tmp_path / "own.pem"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own)
    simulate_ward(oxbatch.Archive(tmp_path / "a", create=True), recordings=1, duration_s=30)
    with processes.python(
        DEPLOY / "slurm.py", tmp_path / "a", f"--out={tmp_path / 'r'}", "--no-prefect",
        "--backend=cupy", "--gpus=1", "--interface=lo", "--jobs=1", "--cores=1",
        f"--tls-ca={tmp_path / 'ca.pem'}", f"--tls-cert={own}", f"--tls-key={own}",
        log=tmp_path / "log", env=environment,
    ) as process:  # fmt: skip
        assert process.wait(120) == 0, (tmp_path / "log").read_text()
    assert oxbatch.Results(tmp_path / "r").table("trend")["spo2"].count() == 30
    assert {(entry["card"], entry["limit"] > 0) for entry in machine.diary()} == {("GPU-b", True)}
