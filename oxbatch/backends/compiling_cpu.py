"""Say when the CPU's kernels are compiled, and have processes that share a cache do it once.

The first process to miss a kernel takes a file lock, and keeps it to the end of its piece of work.
Another that misses one meanwhile waits, makes that one kernel for itself, and finds the rest
stored. With a warm cache nothing is locked, and no signal is analysed only to warm it.
"""

import multiprocessing
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from oxbatch import kernels
from oxbatch.kernels.backend import Backend
from oxbatch.system.progress import Console

MESSAGE = "Compiling kernels for this processor, which can take a minute. They are kept for later."
_LONGEST_WAIT_S = 300
"""After this, a process gives up on the one that compiles, and compiles for itself."""


@contextmanager
def compiling_once(backend: Backend) -> Iterator[None]:
    """Around a piece of work that runs kernels."""
    turn = None if backend.name == "numpy" else _turn()
    if turn is None:
        yield
        return
    work = object()
    turn.works.add(work)
    try:
        yield
    finally:
        turn.works.discard(work)
        turn.give_up()


@cache
def _turn() -> "_Turn | None":
    try:
        from numba.core import event

        from oxbatch.kernels.loops import machine_code
    except ImportError:  # A card can do without Numba.
        return None
    turn = _Turn(_cache_folder())

    class Listener(event.Listener):
        def on_start(self, compiled: Any) -> None:
            if str(compiled.data["dispatcher"].py_func.__module__).startswith("oxbatch."):
                turn.before_compiling()

        def on_end(self, compiled: Any) -> None:
            pass

    event.register("numba:compile", Listener())
    machine_code.listeners.append(turn.before_compiling)
    return turn


class _Turn:
    """This process's turn to compile. With no ``folder``, there is no cache to share."""

    def __init__(self, folder: Path | None) -> None:
        self.works: set[object] = set()
        self._folder, self._guard, self._has_said = folder, threading.Lock(), False
        self._held: Any = None

    def before_compiling(self) -> None:
        from filelock import FileLock, Timeout

        with self._guard:
            if not self._has_said and not self._has_a_sibling_said():
                Console().say(MESSAGE)
            self._has_said = True
            if self._held or not self._folder or not self.works:
                return
            lock = FileLock(self._folder / "oxbatch.lock", thread_local=False)
            try:
                try:
                    lock.acquire(timeout=0)
                    self._held = lock
                except Timeout:
                    # It is not kept, or all who waited would then work one at a time.
                    lock.acquire(timeout=_LONGEST_WAIT_S)
                    lock.release()
            except (OSError, NotImplementedError):  # To compile twice costs time, and no more.
                self._folder = None

    def give_up(self) -> None:
        if self._held:
            with self._guard:
                if self._held:
                    self._held.release()
                self._held = None

    def _has_a_sibling_said(self) -> bool:
        """The workers of one run share its terminal, so only the first of them speaks."""
        if not self._folder or not (parent := multiprocessing.parent_process()):
            return False
        own = self._folder / f"oxbatch.said-{parent.pid}"
        try:
            for earlier in set(self._folder.glob("oxbatch.said-*")) - {own}:
                earlier.unlink(missing_ok=True)
            own.touch(exist_ok=False)
        except OSError as error:
            return isinstance(error, FileExistsError)
        return False


def _cache_folder() -> Path | None:
    """Where Numba will keep the kernels. If it has nowhere, it is given a temporary folder."""
    import numba
    from numba.misc.appdirs import AppDirs

    config: Any = numba.config
    own = Path(kernels.__file__).with_name("__pycache__")
    for folder in (config.CACHE_DIR, own, AppDirs("numba", False).user_cache_dir):  # Numba's order.
        if folder and _is_writable(Path(folder)):
            return Path(folder)
    with suppress(OSError, AttributeError):  # Windows has no getuid, and always has a user's cache.
        folder = Path(tempfile.gettempdir(), f"oxbatch-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        # What lies there is run as code, so nobody else may have been able to put it there.
        if (found := folder.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            # The loops read the variable, and so does Numba whenever it compiles.
            config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(folder)
            return folder
    return None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
