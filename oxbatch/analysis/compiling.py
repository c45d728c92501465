"""Say when Numba compiles the kernels, and have processes that share a cache do it once.

Numba holds a lock of its own while it looks a kernel up, compiles it and stores it. Once any
process is compiling, that lock is stretched across processes by a file, so whoever comes second
finds the kernel stored. With a warm cache no file is locked, and workers load side by side.
"""

import multiprocessing
import os
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from oxbatch import kernels
from oxbatch.kernels.backend import Backend
from oxbatch.progress import Console

MESSAGE = "Compiling the kernels for this processor. They are kept, so later runs start sooner."
_LONGEST_WAIT_S = 300
"""After this, the process that has the turn is taken to be stopped."""


def compile_once(backend: Backend) -> None:
    """Call this before the first kernel. It holds for the rest of the process."""
    if backend.name != "numpy":
        with suppress(ImportError):  # A card can do without Numba.
            _listen()


@cache
def _listen() -> None:
    from numba.core import event

    turns = _Turns(_cache_folder())

    class Locking(event.Listener):
        def on_start(self, _: Any) -> None:
            turns.enter()

        def on_end(self, _: Any) -> None:
            turns.leave()

    class Compiling(event.Listener):
        def on_start(self, compiled: Any) -> None:
            if str(compiled.data["dispatcher"].py_func.__module__).startswith("oxbatch."):
                turns.compile()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compiler_lock", Locking())
    event.register("numba:compile", Compiling())


class _Turns:
    """With no ``folder`` there is no cache to share, and compiling is only announced."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        # Taken before both Numba's lock and the file's, so that two threads cannot hold one each.
        self._threads, self._own = threading.RLock(), threading.local()
        self._file_lock: Any = None
        self._is_ready = self._is_cold = self._has_said = False

    def enter(self) -> None:
        self._threads.acquire()
        self._own.depth = getattr(self._own, "depth", 0) + 1
        if self._own.depth > 1:
            return
        try:
            if not self._is_ready:
                from numba.core.registry import cpu_target

                # Numba's own start takes a second, which nobody else should wait for.
                cpu_target.target_context.refresh()
                self._is_ready = True
            if self._is_cold or (self._folder and os.path.exists(self._folder / "oxbatch.busy")):
                self._take()
        except BaseException:
            self.leave()
            raise

    def leave(self) -> None:
        if not getattr(self._own, "depth", 0):  # It was entered before we listened.
            return
        self._own.depth -= 1
        if not self._own.depth and self._folder and self._file_lock:
            with suppress(OSError):
                (self._folder / "oxbatch.busy").unlink()
            self._file_lock.release()
            self._file_lock = None
        self._threads.release()

    def compile(self) -> None:
        self._take()
        self._say()
        self._is_cold = True

    def _take(self) -> None:
        from filelock import FileLock, Timeout

        if self._file_lock or not self._folder:
            return
        lock = FileLock(self._folder / "oxbatch.lock")
        try:
            try:
                lock.acquire(timeout=0)
            except Timeout:
                self._say()
                self._is_cold = True
                lock.acquire(timeout=_LONGEST_WAIT_S)
            self._file_lock = lock
            (self._folder / "oxbatch.busy").touch()
        except OSError:  # As a timeout is. Compiling twice is better than not at all.
            self._folder = self._folder if self._file_lock else None

    def _say(self) -> None:
        if self._has_said:
            return
        self._has_said = True
        # The workers of one run share its terminal, so only the first of them speaks.
        if self._folder and (parent := multiprocessing.parent_process()):
            try:
                (self._folder / f"oxbatch.said-{parent.pid}").touch(exist_ok=False)
            except FileExistsError:
                return
            except OSError:
                pass
            for earlier in self._folder.glob("oxbatch.said-*"):
                with suppress(OSError):
                    if earlier.name != f"oxbatch.said-{parent.pid}":
                        earlier.unlink()
        Console().say(MESSAGE)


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
            # Numba reads the variable again whenever it compiles.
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
