"""The way into Prefect that the commands share.

Its temporary server takes longer to start than most commands take to work. So it is started before
anything heavy is imported, and is waited for as late as can be.
"""

import os
import subprocess
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import oxbatch
from oxbatch.system import telemetry

_START_S = 120


class TemporaryServer:
    """The script ``flows/temporary_server.py``, which ends when this process does."""

    def __init__(self) -> None:
        telemetry.switch_off()
        flows = find_spec("oxbatch.flows")  # Found and not imported, which would import Prefect.
        assert flows and flows.origin
        self._process = subprocess.Popen(
            [sys.executable, "-P", Path(flows.origin).with_name("temporary_server.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            # It must outlive Ctrl-C, to hear how the flow ended.
            start_new_session=True,
        )
        self._url = ""
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            self._url = output.readline().strip()

    def has_started(self) -> bool:
        """Or has given up."""
        return not self._listener.is_alive()

    def url(self) -> str:
        """Waits for it. Empty if it could not start."""
        self._listener.join(_START_S)
        return self._url

    def close(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        try:
            self._process.wait(_START_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


class _Command:
    """What one command has started of Prefect."""

    def __init__(self, name: str, resources: ExitStack) -> None:
        self._name, self._resources = name, resources

    @cached_property
    def server(self) -> TemporaryServer:
        return self._resources.enter_context(closing(TemporaryServer()))

    @cached_property
    def flows(self) -> ModuleType:
        named = os.environ.get("PREFECT_API_URL")
        server = None if named else self.server
        # Prefect stays quiet, as we tell the user ourselves. A lasting server still gets the logs.
        quiet = "HANDLERS_CONSOLE_LEVEL" if named else "LEVEL"
        os.environ.setdefault(f"PREFECT_LOGGING_{quiet}", "CRITICAL")
        os.environ.setdefault("PREFECT_SERVER_LOGGING_LEVEL", "CRITICAL")
        from oxbatch import flows
        from oxbatch.flows import environment

        getattr(oxbatch, self._name, None)  # Imports the command's work while there is time.
        if server:
            environment.import_what_a_flow_needs()
        if server and environment.wants_temporary_server() and (url := server.url()):
            self._resources.enter_context(environment.talking_to(url))
        else:
            # If ours did not start, Prefect starts its own or says why not.
            environment.reach_server()
        return flows


_command: ContextVar[_Command] = ContextVar("command")


@contextmanager
def serving(arguments: Namespace) -> Iterator[None]:
    """Around a command. Starts the server at once if the command is all but sure to need it."""
    with ExitStack() as resources:
        command = _Command(arguments.command, resources)
        resources.callback(_command.reset, _command.set(command))
        if _needs_server(arguments):
            _ = command.server
        yield


def _needs_server(arguments: Namespace) -> bool:
    given = vars(arguments)
    if os.environ.get("PREFECT_API_URL") or given.get("serve"):
        return False
    if arguments.command == "ingest":
        return bool(arguments.scheduler if arguments.prefect is None else arguments.prefect)
    if given.get("no_prefect", True):
        return False
    # Results that exist may be up to date, which only a plan can tell.
    return arguments.command != "run" or not _may_exist(arguments.out)


def _may_exist(out: str) -> bool:
    with suppress(OSError, ValueError):
        return bool(os.listdir(os.path.expanduser(out)))
    return "://" in out


def temporary_server() -> TemporaryServer:
    return _command.get().server


def prefect_flows() -> ModuleType:
    """`oxbatch.flows`, with a server to talk to until the command ends."""
    return _command.get().flows
