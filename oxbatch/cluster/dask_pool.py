"""Workers on a Dask cluster: one started here on loopback, or one that is already running."""

import ctypes
import logging
import queue
import signal
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster, get_worker
from distributed.security import Security

from oxbatch.errors import InputError, OxbatchError, RunStoppedError, require
from oxbatch.results.worker import Context, Outcome, compute, version

from .options import Tls
from .pool import Shard

CONNECT_S = 10
NO_WORKERS_S = 600
"""How long to wait with no worker at all: a batch queue can be slow to grant one."""

_QUIET = ("distributed", "tornado", "asyncio")


class DaskPool:
    def __init__(
        self,
        *,
        workers: int,
        scheduler: str | None,
        tls: Tls | None,
        backend: str,
        say: Callable[[str], None],
    ) -> None:
        self._running: dict[Future, Shard] = {}
        self._done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._say = say
        self._exit = ExitStack()
        try:
            # What goes wrong reaches the user as our own message, without Dask's tracebacks.
            names = [name for name in logging.root.manager.loggerDict if name.startswith(_QUIET)]
            for logger in map(logging.getLogger, [*_QUIET, *names]):
                self._exit.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
            self._client = self._connect(scheduler, tls) if scheduler else self._start(workers)
            self._exit.callback(self._client.close, timeout=5)
            self.size = self._wait_for_workers()
            if scheduler:
                self._check_workers(backend)
        except BaseException:
            self.close()
            raise

    def _start(self, workers: int) -> Client:
        settings = {
            "distributed.scheduler.allowed-failures": 1,
            "distributed.worker.profile.enabled": False,
            "logging.distributed": "critical",
        }
        self._exit.enter_context(dask.config.set(settings))
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            # Left alone, Dask's pages would listen on every interface.
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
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
                warnings.simplefilter("ignore")  # About other packages' versions; ours is checked.
                return Client(scheduler, security=security, set_as_default=False, timeout=CONNECT_S)
        except Exception as error:
            raise InputError(
                f"Cannot connect to the Dask scheduler at {scheduler} ({error}). "
                "Check the address, "
                "and for a tls:// one give --tls-ca, --tls-cert and --tls-key."
            ) from None

    def _threads(self) -> int:
        try:
            if self._client.status == "running":
                return sum(self._client.nthreads(callback_timeout=CONNECT_S * 3).values())
        except Exception:  # However the connection broke, the remedy is the same.
            pass
        raise RunStoppedError("Lost the Dask scheduler.")

    def _wait_for_workers(self) -> int:
        began, told = time.monotonic(), False
        while not (threads := self._threads()):
            waited = time.monotonic() - began
            if waited > NO_WORKERS_S:
                raise RunStoppedError(f"The Dask cluster has had no worker for {NO_WORKERS_S} s.")
            if waited > 5 and not told:
                self._say("Waiting for a Dask worker.")
                told = True
            time.sleep(0.2)
        return threads

    def _check_workers(self, backend: str) -> None:
        def inspect(dask_worker: Any) -> tuple[str, str, str]:
            # Sent by value, so that it also runs where oxbatch is another version or absent.
            try:
                from oxbatch.backends import probe
                from oxbatch.results.worker import version as own_version
            except ImportError:
                return str(dask_worker.name), "none that it can import", ""
            usable = backend == "auto" or probe(backend).backend is not None
            return str(dask_worker.name), own_version(), "" if usable else probe(backend).reason

        for address, (name, theirs, problem) in self._client.run(inspect).items():
            require(
                theirs == version(),
                f"The worker {name} at {address} has oxbatch {theirs}, and this run has "
                f"{version()}. "
                "Install the same version there, or stop that worker.",
            )
            require(
                not problem,
                f"The worker {name} at {address} cannot run {backend}: "
                f"{problem} Use --backend auto.",
            )

    def submit(self, context: Context, shard: Shard) -> None:
        try:
            # Wrapped, so that Dask does not search every task for futures.
            future = self._client.submit(
                _Call(context, shard), key=f"oxbatch-shard-{time.time_ns():x}-{context.token[:8]}"
            )
        except Exception:
            raise RunStoppedError("Lost the Dask scheduler.") from None
        self._running[future] = shard
        future.add_done_callback(self._done.put)

    def finished(self) -> tuple[Shard, Outcome | None]:
        while True:
            try:
                future = self._done.get(timeout=2)
                break
            except queue.Empty:
                self.size = self._wait_for_workers()
        shard = self._running.pop(future)
        try:
            outcome = future.result()
        except KilledWorker:
            return shard, None
        except Exception as error:
            raise RunStoppedError(
                f"Lost the Dask scheduler, or it dropped the work ({error})."
            ) from None
        finally:
            future.release()
        if isinstance(outcome, Exception):
            raise outcome
        return shard, outcome

    def close(self) -> None:
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._exit.close()


class _Call:
    def __init__(self, context: Context, shard: Shard) -> None:
        self.context, self.shard = context, shard

    def __call__(self) -> Outcome | Exception:
        """Our own errors come back as values, which tells them from a broken connection's."""
        worker = get_worker()
        _keep_freed_memory()
        limit = worker.memory_manager.memory_limit
        try:
            return compute(self.context, self.shard, limit and limit // worker.state.nthreads)
        except InputError as error:
            return InputError(f"Worker {worker.name}: {error}")
        except (OxbatchError, OSError) as error:
            return error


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
