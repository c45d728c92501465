"""Say when the CPU's kernels are compiled, and have processes that share a cache do it once.

The first process to miss a kernel takes a file lock, and keeps it to the end of its piece of work.
Another that misses one meanwhile waits, and then finds the rest stored. With a warm cache nothing
is locked, and no signal is analysed only to warm it.
"""

import multiprocessing
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from oxbatch import kernels
from oxbatch.kernels.backend import Backend

from .compiling import Turn, announce

MESSAGE = "Compiling kernels for this processor, which can take a minute. They are kept for later."

_refusing: ContextVar[bool] = ContextVar("refusing", default=False)


@contextmanager
def compiling_once(backend: Backend) -> Iterator[None]:
    """Around a piece of work that runs kernels."""
    watch = None if backend.name == "numpy" else _watch()
    if watch is None:
        yield
        return
    work = object()
    watch.works.add(work)
    try:
        yield
    finally:
        watch.works.discard(work)
        watch.turn.end()


class NotCompiledError(Exception):
    """A kernel is missing from the cache, within `refusing_to_compile`."""


@contextmanager
def refusing_to_compile() -> Iterator[None]:
    """Around work in this thread that can be done another way, sooner than by compiling."""
    _watch()
    token = _refusing.set(True)
    try:
        yield
    finally:
        _refusing.reset(token)


@cache
def _watch() -> "_Watch | None":
    try:
        from numba.core import event

        from oxbatch.kernels.loops import machine_code
    except ImportError:  # A card can do without Numba.
        return None
    watch = _Watch(_cache_folder())

    class Listener(event.Listener):
        def on_start(self, compiled: Any) -> None:
            if str(compiled.data["dispatcher"].py_func.__module__).startswith("oxbatch."):
                watch.before_compiling()

        def on_end(self, compiled: Any) -> None:
            pass

    event.register("numba:compile", Listener())
    machine_code.listeners.append(watch.before_compiling)
    return watch


class _Watch:
    """Takes the turn when a kernel is missed. With no ``folder``, there is no cache to share."""

    def __init__(self, folder: Path | None) -> None:
        self.works: set[object] = set()
        self._folder, self._guard, self._has_said = folder, threading.Lock(), False
        self.turn = Turn(folder and folder / "oxbatch.lock")

    def before_compiling(self) -> None:
        if _refusing.get():
            raise NotCompiledError
        with self._guard:
            if not self._has_said and not self._has_a_sibling_said():
                announce(MESSAGE)
            self._has_said = True
            if self.works:
                self.turn.take_or_wait()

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
