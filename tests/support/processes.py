"""Servers and commands as real processes, on loopback. Each is ended by its own process group."""

import multiprocessing
import os
import runpy
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock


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


@cache
def _fork_server():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["support.warm"])
    with mock.patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parents[1])):
        forkserver.ensure_running()
    return context


def warm_workers():
    """Within this, a local cluster forks its workers as `forked` does."""
    import dask.config
    import distributed  # noqa: F401  Else its defaults would be undone with this setting.

    _fork_server()
    return dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})


def _run_module(module, arguments, log, environment):
    import dask.config

    os.setsid()
    output = os.open(log or os.devnull, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    for stream in (1, 2):
        os.dup2(output, stream)
    os.environ.clear()
    os.environ.update(environment)
    dask.config.refresh()
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__", alter_sys=True)


class _Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, *arguments):
        self._process = _fork_server().Process(target=_run_module, args=arguments)
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds=None):
        self._process.join(seconds)
        return self.poll()


@contextmanager
def forked(module, *arguments, log=None, env=None):
    """As ``python("-m", module, ...)``, less the seconds that imports and Numba take to load."""
    process = _Forked(module, list(map(str, arguments)), log, os.environ | (env or {}))
    try:
        yield process
    finally:
        process.kill()  # It may not have its own group yet.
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
    with forked("dask", "scheduler", *arguments, *options, env=env) as process:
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
    return forked("dask", "worker", address, *arguments, *options, env=env)
