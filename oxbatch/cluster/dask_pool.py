"""Workers on a Dask cluster: one started here on loopback, or one that is already running."""

import ctypes
import logging
import os
import queue
import signal
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cache, lru_cache, partial
from typing import Any, Generic, TypeVar

import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster, Nanny, get_worker
from distributed.security import Security

from oxbatch.backends.compiling import announced_to
from oxbatch.errors import BackendError, InputError, OxbatchError, RunStoppedError, require

from . import versions
from .options import Tls
from .pool import Job

Answer = TypeVar("Answer")
Work = TypeVar("Work")
Outcome = TypeVar("Outcome")
CONNECT_S = 10
NO_WORKERS_S = 600
"""How long to wait with no worker at all: a batch queue can be slow to grant one."""

_COUNT_EVERY_S = 0.5
_NEWS = "oxbatch"
"""The topic under which workers tell the user why they are slow to begin."""
_QUIET = ("distributed", "tornado", "asyncio")
_LOCAL_SETTINGS = {
    "distributed.scheduler.allowed-failures": 1,
    # Else a worker that is restarting 15 s after an earlier death is closed for good.
    "distributed.deploy.lost-worker-timeout": "365d",
    "logging.distributed": "critical",
    # There is a worker on every core, so what Dask measures for its pages is taken from the work.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.monitor-interval": "500ms",
}


class DaskPool(Generic[Work, Outcome]):
    def __init__(
        self,
        job: Job[Work, Outcome],
        *,
        workers: Sequence[Mapping[str, str]] = (),
        scheduler: str | None,
        tls: Tls | None,
        say: Callable[[str], None],
    ) -> None:
        """With no ``scheduler``, ``workers`` has what to add to each local worker's environment."""
        self._running: dict[Future, Work] = {}
        self._done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._job, self._say = job, say
        self.has_begun = False
        self._checked: set[str] = set()
        self._said: set[str] = set()
        self.elastic = bool(scheduler)
        self._exit = ExitStack()
        try:
            # What goes wrong reaches the user as our own message, without Dask's tracebacks.
            names = [name for name in logging.root.manager.loggerDict if name.startswith(_QUIET)]
            for logger in map(logging.getLogger, [*_QUIET, *names]):
                self._exit.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
            self._client = self._connect(scheduler, tls) if scheduler else self._start(workers)
            self._exit.callback(self._client.close, timeout=5)
            self._client.subscribe_topic(_NEWS, lambda event: self._say_once(event[1]))
            if scheduler:
                self._compare_versions({})
            self._count_workers()
        except BaseException:
            self.close()
            raise

    def _start(self, workers: Sequence[Mapping[str, str]]) -> Client:
        _check_script()
        self._exit.enter_context(dask.config.set(_LOCAL_SETTINGS))
        cluster = LocalCluster(
            n_workers=len(workers),
            worker_class=_PlacedNanny,
            environments=workers,
            threads_per_worker=1,
            # Left alone, Dask's pages would listen on every interface.
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            # No worker_dashboard_address: with one, each worker would load Bokeh and serve it.
            silence_logs=logging.CRITICAL + 1,
        )
        self._exit.callback(cluster.close, timeout=10)
        client = Client(cluster, set_as_default=False, timeout=CONNECT_S)
        # Ctrl-C reaches the whole process group. It is ours to act on, by closing the cluster.
        client.run(_ignore_interrupts)
        return client

    @staticmethod
    def _connect(scheduler: str, tls: Tls | None) -> Client:
        require(
            not tls or scheduler.startswith("tls://"),
            "TLS files were given, so the scheduler's address must start with tls://; "
            f"got {scheduler}.",
        )
        security = tls and Security(
            tls_ca_file=tls.ca,
            tls_client_cert=tls.cert,
            tls_client_key=tls.key,
            require_encryption=True,
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # About versions, which we compare ourselves.
                return Client(scheduler, security=security, set_as_default=False, timeout=CONNECT_S)
        except Exception as error:
            raise InputError(
                f"Cannot connect to the Dask scheduler at {scheduler} ({error}). "
                "Check the address, "
                "and for a tls:// one give --tls-ca, --tls-cert and --tls-key."
            ) from None

    def _ask(self, question: Callable[[], Answer]) -> Answer:
        try:
            if self._client.status == "running":
                return question()
        except Exception:  # However the connection broke, the remedy is the same.
            pass
        raise RunStoppedError("Lost the Dask scheduler.")

    def _threads(self) -> dict[str, int]:
        return dict(self._ask(lambda: self._client.nthreads(callback_timeout=CONNECT_S * 3)))

    def _count_workers(self) -> None:
        """Wait until there is a worker, and check those that are new."""
        threads = self._threads() or self._wait_for_a_worker()
        if self.elastic and (new := threads.keys() - self._checked):
            self._check_workers(new)
        self.size, self._counted_at = sum(threads.values()), time.monotonic()

    def _wait_for_a_worker(self) -> dict[str, int]:
        began = time.monotonic()
        # An adaptive cluster starts no worker until it has a task. This one is safe on any Python.
        demand = self._ask(lambda: self._client.submit(abs, 0, pure=False))
        while not (threads := self._threads()):
            waited = time.monotonic() - began
            if waited > NO_WORKERS_S:
                raise RunStoppedError(f"The Dask cluster has had no worker for {NO_WORKERS_S} s.")
            if waited > 5:
                self._say_once("Waiting for a Dask worker.")
            time.sleep(0.2)
        demand.release()
        return threads

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._say(message)

    def _compare_versions(self, names: Mapping[str, str]) -> set[str]:
        """Of the scheduler, and of the workers in ``names``. Returns those that answered."""
        found: Any = self._ask(lambda: self._client.get_versions(packages=list(versions.PACKAGES)))
        ours = found["client"]["packages"]
        sides = {"The Dask scheduler": (found["scheduler"], False)} | {
            names[address]: (theirs, True)
            for address, theirs in found["workers"].items()
            if address in names and isinstance(theirs, dict)
        }
        for who, (theirs, worker) in sides.items():
            for remark in versions.compare(who, theirs["packages"], ours, worker=worker):
                self._say_once(f"warning: {remark}")
        return {address for address, name in names.items() if name in sides}

    def _check_workers(self, addresses: set[str]) -> None:
        known = self._ask(lambda: self._client.scheduler_info(n_workers=-1))["workers"]
        names = {a: f"The worker {known[a]['name']} at {a}" for a in addresses if a in known}
        answering = list(self._compare_versions(names))
        for address, problem in self._run_on(answering, _unfit, self._job).items():
            if problem:
                self._job.check()
                raise InputError(f"{names[address]} {problem}")
            self._checked.add(address)
        self._welcome(answering)

    def _welcome(self, addresses: list[str]) -> None:
        """Called with the workers of a running cluster as they are found fit."""

    def _run_on(
        self, addresses: list[str], function: Callable[..., Any], *arguments: Any
    ) -> dict[str, Any]:
        """The answers of those workers that give one."""
        ask = partial(self._client.run, function, *arguments, workers=addresses, on_error="ignore")
        return self._ask(ask) if addresses else {}

    def submit(self, work: Work) -> None:
        key = f"oxbatch-{uuid.uuid4().hex}"
        # Wrapped, so that Dask does not search every task for futures.
        future = self._ask(lambda: self._client.submit(_Call(self._job, work), key=key))
        self._running[future], self.has_begun = work, True
        future.add_done_callback(self._done.put)

    def finished(self) -> tuple[Work, Outcome | Exception | None] | None:
        size = self.size
        while True:
            if time.monotonic() - self._counted_at > _COUNT_EVERY_S:
                self._count_workers()
            if self.size > size:
                return None
            with suppress(queue.Empty):
                future = self._done.get(timeout=_COUNT_EVERY_S)
                break
        work = self._running.pop(future)
        try:
            return work, future.result()
        except KilledWorker:
            return work, None
        except Exception as error:
            if self.elastic:  # A worker that has just joined may not be able to run our code.
                self._count_workers()
            raise RunStoppedError(
                f"Lost the Dask scheduler, or it dropped the work ({error})."
            ) from None
        finally:
            future.release()

    def close(self) -> None:
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._exit.close()


def _check_script() -> None:
    """A spawned worker begins by reading the main script again, which a pipe does not allow."""
    main = sys.modules["__main__"]
    script = None if getattr(main, "__spec__", None) else getattr(main, "__file__", None)
    forked = dask.config.get("distributed.worker.multiprocessing-method") == "fork"
    require(
        forked or script is None or os.path.isfile(script),
        f"Workers cannot start, because each must read the script again, and {script} is not a "
        'file. Save the script as a file, with its work under `if __name__ == "__main__":`, or '
        "give workers=0 to work in this process.",
    )


class _PlacedNanny(Nanny):
    """A local cluster names its workers by number, and gives them all the same options."""

    def __init__(
        self, scheduler: str, *, environments: Sequence[Mapping[str, str]], **options: Any
    ) -> None:
        super().__init__(scheduler, env=environments[options["name"]], **options)


class _Call:
    """It is sent by reference, with no bytecode, so it cannot crash a worker on another Python."""

    def __init__(self, job: Job[Any, Any], work: object) -> None:
        self.job, self.work = job, work

    def __call__(self) -> object:
        """Our own errors come back as values, which tells them from a broken connection's."""
        worker = get_worker()
        _keep_freed_memory()
        limit = worker.memory_manager.memory_limit
        try:
            # One that joined a moment ago can be given work before it has been checked.
            if problem := _unfit_once(self.job):
                return InputError(f"The worker {worker.name} at {worker.address} {problem}")
            with announced_to(partial(worker.log_event, _NEWS)):
                return self.job.do(self.work, limit and limit // worker.state.nthreads)
        except (InputError, BackendError) as error:
            return type(error)(f"Worker {worker.name}: {error}")
        except (OxbatchError, OSError) as error:
            return error


def _unfit(job: Job[Any, Any]) -> str | None:
    return job.unfit()


_unfit_once = lru_cache(maxsize=4)(_unfit)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@cache
def _keep_freed_memory() -> None:
    """Dask has glibc return freed memory at once, so every large array would fault its
    pages in anew.
    """
    trim_threshold, mmap_threshold = -1, -3
    with suppress(OSError, AttributeError):
        libc = ctypes.CDLL("libc.so.6")
        libc.mallopt(mmap_threshold, 32 << 20)
        libc.mallopt(trim_threshold, 128 << 20)
