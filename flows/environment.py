"""Prefect's settings, which it reads once on import, and its server when the user has none."""

import logging
import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from oxbatch.errors import InputError, RunStoppedError
from oxbatch.system import telemetry

_START_S, _DRAIN_S = 120, 5
_DEFAULTS = {
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": str(_START_S),
}


def set_defaults() -> None:
    telemetry.switch_off()
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


def reach_server() -> None:
    """Check the configured server, or start the temporary one, before any work begins."""
    from filelock import FileLock
    from prefect.client.orchestration import get_client
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    settings.home.mkdir(parents=True, exist_ok=True)
    try:
        # Two first starts at once would race to create Prefect's database.
        with FileLock(settings.home / "oxbatch-start.lock"), get_client(sync_client=True) as client:
            problem = client.api_healthcheck()
    except Exception as error:  # Prefect raises a bare RuntimeError for most causes.
        problem = error
    if problem:
        raise InputError(
            f"Cannot reach or start a Prefect server ({type(problem).__name__}). "
            "Check PREFECT_API_URL, or give --no-prefect."
        )


def import_what_a_flow_needs() -> None:
    """Prefect would do so once the flow has begun, and so after the wait for its server."""
    for name in ("fastapi.encoders", "prefect.flow_engine", "prefect.task_engine"):
        with suppress(ImportError):
            import_module(name)


def wants_temporary_server() -> bool:
    """A profile or a file of Prefect's settings may name a server, or forbid a temporary one."""
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    return not settings.api.url and settings.server.ephemeral.enabled


@contextmanager
def talking_to(url: str) -> Iterator[None]:
    """Use a server that will be gone soon after the block, and so is told everything by its end."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings

    logging.getLogger(EventsWorker.__name__).setLevel(logging.ERROR)  # It warns of any backlog.
    with temporary_settings({PREFECT_API_URL: url}):
        try:
            yield
        finally:
            APILogWorker.drain_all(timeout=_DRAIN_S)
            EventsWorker.drain_all(timeout=_DRAIN_S)


@contextmanager
def lasting_server(port: int) -> Iterator[str]:
    """The configured server's address, or that of one started on loopback for as long as the block
    runs.

    The temporary server will not do for a schedule: it runs no scheduler.
    """
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    if url := get_current_settings().api.url:
        reach_server()
        yield url.rpartition("@")[2]
        return
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            raise InputError(
                f"Port {port} is in use. "
                "Set PREFECT_API_URL if that is your Prefect server, or give another --port."
            ) from None
    url = f"http://127.0.0.1:{port}/api"
    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]
    server = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"PREFECT_API_URL": url},
    )
    try:
        _wait_for(url, server)
        with temporary_settings({PREFECT_API_URL: url}):
            yield url
    finally:
        server.terminate()
        server.wait()


def _wait_for(url: str, server: "subprocess.Popen[bytes]") -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + _START_S
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), direct.open(f"{url}/health", timeout=2):
            return
        time.sleep(0.1)
    raise RunStoppedError(
        "The Prefect server did not start. Try `prefect server start` to see why."
    )
