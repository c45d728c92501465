"""What compiling for the CPU and for a card share: taking turns, and saying why it is slow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from oxbatch.system.progress import Console

_LONGEST_WAIT_S = 300
"""After this, a process gives up on the one that compiles, and compiles for itself."""

_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


@contextmanager
def announced_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Within this, the news goes to ``listener`` in place of standard error."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(message: str) -> None:
    (_listener.get() or Console().say)(message)


class Turn:
    """A process's turn to compile into a cache that others share. Any thread may end it."""

    def __init__(self, lock: Path | None) -> None:
        self._path = lock
        self._held: Any = None

    def take_or_wait(self) -> None:
        """Take it if it is free. If not, wait until it ends, and leave it free: else all who had
        waited would work one at a time, though they have nothing left to compile.
        """
        if self._held or not self._path:
            return
        from filelock import FileLock, Timeout

        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self._path, thread_local=False)
            try:
                lock.acquire(timeout=0)
                self._held = lock
            except Timeout:
                lock.acquire(timeout=_LONGEST_WAIT_S)
                lock.release()
        except (OSError, NotImplementedError):  # To compile twice costs time, and no more.
            self._path = None

    def end(self) -> None:
        held, self._held = self._held, None
        if held:
            held.release()
