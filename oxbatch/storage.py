"""A folder on a local disk or on S3, with whole-file writes, retries and a lock."""

import os
import re
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError, require
from .files import write_atomically

Result = TypeVar("Result")
PathLike = str | os.PathLike[str]

RETRY_WAITS_S = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
LEASE_S = 30.0
"""A lock on S3 that nobody has renewed for this long belongs to a dead process."""

SCRATCH = ".scratch"
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


def describe(error: BaseException) -> str:
    """An error's text, with any credential that a server echoed taken out."""
    text = str(error) or type(error).__name__
    for secret in filter(None, map(os.environ.get, _SECRETS)):
        text = text.replace(secret, "***") if len(secret) > 7 else text
    return text


@cache
def _s3(_process: int, _endpoint: str | None) -> Any:
    """One client a process and endpoint. Credentials come from AWS's usual places alone."""
    try:
        import s3fs
    except ImportError:
        raise InputError("s3:// needs s3fs. Install oxbatch with its s3 extra.") from None
    # The retries are ours, so that their number and spacing are known.
    client = s3fs.S3FileSystem(
        use_listings_cache=False,
        skip_instance_cache=True,
        max_concurrency=1,  # Else each read first asks for the size.
        config_kwargs={"retries": {"total_max_attempts": 1}},
    )
    client.retries = 1
    return client


@dataclass(frozen=True)
class Location:
    """``url`` is an absolute path or ``s3://bucket/prefix``. Names within it use ``/``."""

    url: str

    @classmethod
    def of(cls, where: "PathLike | Location") -> "Location":
        if isinstance(where, Location):
            return where
        text = os.fspath(where)
        if not re.match(r"[A-Za-z][\w+.-]+://", text):
            return cls(os.path.abspath(os.path.expanduser(text)))
        # The address is not repeated in these messages: it may hold a secret.
        require(
            "@" not in text and "?" not in text,
            "A store's address must not hold credentials or options. Use s3://BUCKET/PREFIX, and "
            "set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL instead.",
        )
        require(re.match(r"s3://[^/]", text), "A store is a local folder or s3://BUCKET/PREFIX.")
        return cls(text.rstrip("/"))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    @property
    def remote(self) -> bool:
        return self.url.startswith("s3://")

    @property
    def path(self) -> Path:
        return Path(self.url)

    @property
    def _client(self) -> Any:
        return _s3(os.getpid(), os.environ.get("AWS_ENDPOINT_URL"))

    def _retry(
        self, call: Callable[..., Result], name: str, *arguments: Any, **options: Any
    ) -> Result:
        for wait_s in (*RETRY_WAITS_S, None):
            try:
                return call(f"{self.url}/{name}".rstrip("/"), *arguments, **options)
            except (FileNotFoundError, FileExistsError):
                raise
            except Exception as error:  # botocore, aiohttp and s3fs each have their own.
                hopeless = (
                    isinstance(error, PermissionError) or "Credentials" in type(error).__name__
                )
                if wait_s is None or hopeless:
                    raise OSError(f"{self.url}: {describe(error)}") from None
                time.sleep(wait_s)
        raise AssertionError("unreachable")

    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""
        try:
            if self.remote:
                return bytes(self._retry(self._client.cat_file, name))
            with open(f"{self.url}/{name}", "rb") as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_many(self, names: Iterable[str]) -> list[bytes | None]:
        return self._each(self.read, names)

    def _each(self, call: Callable[[str], Result], names: Iterable[str]) -> list[Result]:
        if not self.remote:
            return list(map(call, names))
        with ThreadPoolExecutor(16) as pool:
            return list(pool.map(call, names))

    def write(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the new one, never a part."""
        if self.remote:
            self._retry(self._client.pipe_file, name, content)
        else:
            (self.path / SCRATCH).mkdir(parents=True, exist_ok=True)
            write_atomically(self.path / name, content, self.path / SCRATCH)

    def names(self, folder: str = "") -> list[str]:
        """What a folder holds, sorted; nothing if it does not exist."""
        try:
            if not self.remote:
                return sorted(os.listdir(self.path / folder))
            found = self._retry(self._client.ls, folder, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(entry.rstrip("/").rpartition("/")[2] for entry in found)

    def remove(self, names: Iterable[str]) -> None:
        def remove_one(name: str) -> None:
            with suppress(FileNotFoundError):
                if self.remote:
                    self._retry(self._client.rm_file, name)
                else:
                    (self.path / name).unlink()

        self._each(remove_one, names)

    def remove_folder(self, folder: str) -> None:
        if self.remote:
            prefix = f"{self.url}/".removeprefix("s3://")
            self.remove(key.removeprefix(prefix) for key in self._retry(self._client.find, folder))
        else:
            shutil.rmtree(self.path / folder, ignore_errors=True)

    def require_free(self, purpose: str) -> None:
        """Refuse to start a store among files that are not ours."""
        used = any(not name.startswith(".") for name in self.names())
        require(
            not used and (self.remote or not self.path.is_file()),
            f"{self} exists and is not {purpose}. Give a new or empty folder.",
        )

    @contextmanager
    def lock(self, name: str, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Exclude other processes, waiting for them if need be. A dead one's lock lapses."""
        if self.remote:
            with self._lease(f".locks/{name}", on_wait):
                yield
            return
        from filelock import FileLock, Timeout

        (self.path / ".locks").mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / ".locks" / name)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            on_wait()
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _lease(self, name: str, on_wait: Callable[[], None]) -> Iterator[None]:
        owner = uuid.uuid4().hex.encode()
        seen, since = None, 0.0
        while not self._create(name, owner):
            if not since:
                on_wait()
            # Judged by whether it changes, since two machines' clocks need not agree.
            if (current := self.read(name)) != seen or not since:
                seen, since = current, time.monotonic()
            elif time.monotonic() - since > LEASE_S:
                self.remove([name])
            time.sleep(0.2)
        done = threading.Event()

        def renew() -> None:
            while not done.wait(LEASE_S / 6):
                with suppress(OSError):
                    self.write(name, owner + str(time.time()).encode())

        renewer = threading.Thread(target=renew, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            done.set()
            renewer.join()
            with suppress(OSError):
                self.remove([name])

    def _create(self, name: str, content: bytes) -> bool:
        try:
            self._retry(self._client.pipe_file, name, content, mode="create")
        except FileExistsError:
            # A retried request can find the file that its own first try made.
            return self.read(name) == content
        except FileNotFoundError:
            raise InputError(f"{self}: there is no such bucket. Create it first.") from None
        return True
