"""Workers on this machine: threads for a little work, and processes where they repay their start.

multiprocessing is not used, since it imports the caller's script again in each new process.
"""

import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Generic, NoReturn, TypeVar

from oxbatch.errors import OxbatchError

Work = TypeVar("Work")
Outcome = TypeVar("Outcome")

_MOST_BY_DEFAULT = 4
"""Each holds about 100 MB of a large file at a time."""
_WORTH_A_FORK_S, _WORTH_A_START_S = 1.5, 12.0
"""Seconds of work. A new interpreter takes about two to import what a fork already has."""
_SERVE = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import _serve_standard_streams; _serve_standard_streams()"
)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _can_fork() -> bool:
    """Another thread might hold a lock, which in the copy nobody would release."""
    return sys.platform == "linux" and threading.active_count() == 1


class LocalPool(Generic[Work, Outcome]):
    def __init__(
        self, job: Callable[[Work], Outcome], workers: int | None, pieces: int, cost_s: float
    ) -> None:
        self.size = max(min(workers or min(usable_cores(), _MOST_BY_DEFAULT), pieces), 1)
        self._job = job
        self._processes: list[_Process] = []
        self._idle: queue.SimpleQueue[_Process] = queue.SimpleQueue()
        if self.size > 1 and cost_s > (_WORTH_A_FORK_S if _can_fork() else _WORTH_A_START_S):
            for _ in range(self.size):
                self._idle.put(self._start())
        self._threads = ThreadPoolExecutor(self.size)
        self._running: dict[Future[Outcome | Exception | None], Work] = {}
        self._done: queue.SimpleQueue[Future[Outcome | Exception | None]] = queue.SimpleQueue()
        self._closing = threading.Lock()

    def _start(self) -> "_Process":
        self._processes.append(process := _Process(max(usable_cores() // self.size, 1)))
        return process

    def submit(self, work: Work) -> None:
        future = self._threads.submit(self._do, work)
        self._running[future] = work
        future.add_done_callback(self._done.put)

    def _do(self, work: Work) -> Outcome | Exception | None:
        if not self._processes:
            return _attempt(self._job, work)
        process = self._idle.get()
        try:
            return process.ask(self._job, work)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._closing:
                process.end()
                if process in self._processes:
                    self._processes.remove(process)
                    process = self._start()
            return None
        finally:
            self._idle.put(process)

    def finished(self) -> tuple[Work, Outcome | Exception | None]:
        """The outcome is None if the work's process died."""
        future = self._done.get()
        return self._running.pop(future), future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._closing:
            ending, self._processes = self._processes, []
            for process in ending:
                process.end()


def _attempt(job: Callable[[Work], Outcome], work: Work) -> Outcome | Exception:
    try:
        return job(work)
    except (OxbatchError, OSError) as error:
        return error


class _Process:
    def __init__(self, cores: int) -> None:
        self._started: subprocess.Popen[bytes] | None = None
        self._questions: IO[bytes]
        self._answers: IO[bytes]
        if _can_fork():
            self._fork()
        else:
            self._started = started = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVE], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                start_new_session=True,
            )  # fmt: skip
            assert started.stdin and started.stdout
            self._questions, self._answers = started.stdin, started.stdout
            _send(self._questions, sys.path)
        # Its temporary files hold patients' data, and must not outlast it.
        self._temporary = tempfile.mkdtemp(prefix="oxbatch-")
        _send(self._questions, (os.getpid(), cores, self._temporary))

    def _fork(self) -> None:
        (their_in, our_out), (our_in, their_out) = os.pipe(), os.pipe()
        with warnings.catch_warnings():
            # About Arrow's and OpenBLAS's idle threads. Both libraries provide for a fork.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._forked: int | None = os.fork()
        if not self._forked:
            _serve(os.fdopen(their_in, "rb"), os.fdopen(their_out, "wb"))
        os.close(their_in)
        os.close(their_out)
        self._questions, self._answers = os.fdopen(our_out, "wb"), os.fdopen(our_in, "rb")

    def ask(self, job: Callable[[Work], Outcome], work: Work) -> Outcome | Exception:
        _send(self._questions, (job, work))
        answer: Outcome | Exception = pickle.load(self._answers)
        return answer

    def end(self) -> None:
        """At once: a killed ingest leaves nothing visible."""
        if self._started:
            self._started.kill()
            self._started.wait()
        elif self._forked:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(self._forked, signal.SIGKILL)
                os.waitpid(self._forked, 0)
            self._forked = None
        for pipe in (self._questions, self._answers):
            with suppress(OSError):
                pipe.close()
        shutil.rmtree(self._temporary, ignore_errors=True)


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _serve_standard_streams() -> NoReturn:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not be taken for an answer.
    _serve(sys.stdin.buffer, answers)


def _serve(questions: IO[bytes], answers: IO[bytes]) -> NoReturn:
    temporary = ""
    try:
        import pyarrow

        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on.
        parent, cores, temporary = pickle.load(questions)
        tempfile.tempdir = temporary
        pyarrow.set_cpu_count(cores)
        if os.name == "posix":
            threading.Thread(target=_end_with, args=[parent, temporary], daemon=True).start()
        while True:
            _send(answers, _attempt(*pickle.load(questions)))
    finally:
        _leave(temporary)  # A fork must never return into its parent's code.


def _end_with(parent: int, temporary: str) -> None:
    while os.getppid() == parent:
        time.sleep(0.1)
    _leave(temporary)


def _leave(temporary: str) -> NoReturn:
    shutil.rmtree(temporary, ignore_errors=True)
    os._exit(1)
