"""One writer at a time, who can ask at any moment whether it still is the one."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from oxbatch.errors import RunStoppedError

from .storage import Location

LEASE_S = 30.0
"""A lock on S3 that nobody has renewed for this long belongs to a dead process."""

LOCKS = ".locks"


@dataclass(frozen=True)
class Ownership:
    """A held lock. It holds no credential, and can be sent to workers."""

    location: Location
    file: str
    token: str

    def holds(self) -> bool:
        return (self.location.read(self.file) or b"").startswith(self.token.encode())

    def check(self) -> None:
        if not self.holds():
            raise RunStoppedError(
                f"{self.location} now belongs to another run, which took it over while this one "
                "was stalled. Nothing more was written."
            )


@contextmanager
def lock(
    location: Location, name: str, on_wait: Callable[[], None] = lambda: None
) -> Iterator[Ownership]:
    """Exclude other processes, waiting for them if need be. A dead one's lock lapses."""
    hold = _lease if location.remote else _file_lock
    with hold(location, f"{LOCKS}/{name}", uuid.uuid4().hex, on_wait) as ownership:
        yield ownership


@contextmanager
def _file_lock(
    location: Location, file: str, token: str, on_wait: Callable[[], None]
) -> Iterator[Ownership]:
    from filelock import FileLock, Timeout

    (location.path / LOCKS).mkdir(parents=True, exist_ok=True)
    held = FileLock(location.path / file)
    try:
        held.acquire(timeout=0)
    except Timeout:
        on_wait()
        held.acquire()
    # A worker can outlive a killed run, and a network disk can fail to lock.
    ownership = Ownership(location, f"{file}-owner", token)
    try:
        (location.path / ownership.file).write_text(token)
        yield ownership
    finally:
        with suppress(OSError):
            if ownership.holds():
                (location.path / ownership.file).unlink()
        held.release()


@contextmanager
def _lease(
    location: Location, file: str, token: str, on_wait: Callable[[], None]
) -> Iterator[Ownership]:
    ownership, tag = Ownership(location, file, token), _take(location, file, token, on_wait)
    done = threading.Event()

    def renew() -> None:
        nonlocal tag
        while not done.wait(LEASE_S / 6):
            with suppress(OSError):
                # The answer to an earlier renewal may have been lost, and its tag with it.
                current = location.tag(file)
                if not current or not ownership.holds():
                    return
                tag = location.write_if(file, f"{token}{time.time()}".encode(), current) or tag

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield ownership
    finally:
        done.set()
        renewer.join()
        with suppress(OSError):
            if ownership.holds():
                location.remove_if(file, tag)


def _take(location: Location, file: str, token: str, on_wait: Callable[[], None]) -> str:
    if tag := location.write_if(file, token.encode(), None):
        return tag
    on_wait()
    seen, since = None, time.monotonic()
    while True:
        # Judged by whether it changes, since two machines' clocks need not agree.
        if (current := location.tag(file)) != seen:
            seen, since = current, time.monotonic()
        free = current is None or time.monotonic() - since > LEASE_S
        if free and (tag := location.write_if(file, token.encode(), current)):
            return tag
        time.sleep(min(LEASE_S / 6, 0.5))
