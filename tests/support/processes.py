"""Servers and commands as real processes, on loopback. Each is ended by its own process group."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def python(*arguments, log=None, env=None):
    """``python arguments`` in a process group of its own, which is killed at the end."""
    with open(log or os.devnull, "w") as output:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | (env or {}),
            start_new_session=True,
            # A test run in the background would pass its deafness to Ctrl-C on.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def scheduler(*options, protocol="tcp", env=None):
    port = free_port()
    arguments = (
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--protocol",
        protocol,
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
    )
    with python("-m", "dask", "scheduler", *arguments, *options, env=env) as process:
        wait_until(lambda: listening(port))
        yield f"{protocol}://127.0.0.1:{port}", process


def worker(address, *options, env=None):
    arguments = (
        "--host",
        "127.0.0.1",
        "--nthreads",
        1,
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
    )
    return python("-m", "dask", "worker", address, *arguments, *options, env=env)
