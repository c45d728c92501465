"""A folder on a local disk or on S3, with whole and durable writes, and retries."""

import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any, TypeVar

from oxbatch.errors import InputError, require

from .files import flush, replacing, write_atomically
from .hashing import checksum

Result = TypeVar("Result")
PathLike = str | os.PathLike[str]

RETRY_WAITS_S = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
SCRATCH = ".scratch"
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


def describe(error: BaseException) -> str:
    """An error's text, with any credential that a server echoed taken out."""
    text = str(error) or type(error).__name__
    for secret in filter(None, map(os.environ.get, _SECRETS)):
        text = text.replace(secret, "***") if len(secret) > 7 else text
    return text


def _code(error: BaseException) -> str:
    """S3's own name for what went wrong, if it gave one."""
    response = getattr(error.__cause__, "response", None)
    return str(response.get("Error", {}).get("Code", "")) if isinstance(response, dict) else ""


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

    def _retry(self, call: Callable[[], Result]) -> Result:
        """A failed condition is a FileExistsError, and a refusal a PermissionError."""
        for wait_s in (*RETRY_WAITS_S, None):
            try:
                return call()
            except (FileNotFoundError, FileExistsError):
                raise
            except Exception as error:  # botocore, aiohttp and s3fs each have their own.
                problem, code = f"{self.url}: {describe(error)}", _code(error)
                if code == "PreconditionFailed":
                    raise FileExistsError(problem) from None
                if isinstance(error, PermissionError) or code == "InvalidObjectState":
                    raise PermissionError(f"{problem} ({code})" if code else problem) from None
                if wait_s is None or "Credentials" in type(error).__name__:
                    raise OSError(problem) from None
                time.sleep(wait_s)
        raise AssertionError("unreachable")

    def _address(self, name: str) -> tuple[str, str]:
        bucket, _, key = f"{self.url}/{name}".removeprefix("s3://").partition("/")
        return bucket, key

    def _call(self, method: str, name: str, **options: Any) -> dict[str, Any]:
        bucket, key = self._address(name)
        return self._retry(lambda: self._client.call_s3(method, Bucket=bucket, Key=key, **options))

    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""
        try:
            if self.remote:
                return bytes(self._retry(lambda: self._client.cat_file(f"{self.url}/{name}")))
            with open(f"{self.url}/{name}", "rb") as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_with(self, name: str, use: Callable[[IO[bytes]], Result]) -> Result:
        """Read parts of one version of a large file."""

        def attempt() -> Result:
            with self._client.open(f"{self.url}/{name}", cache_type="none") as file:
                return use(file)

        if self.remote:
            return self._retry(attempt)
        with open(self.path / name, "rb") as file:
            return use(file)

    def read_range(self, name: str, first: int, count: int, tag: str) -> bytes:
        """Part of an object on S3. If it no longer has this `tag`, a FileExistsError."""
        from fsspec.asyn import sync

        client, (bucket, key) = self._client, self._address(name)

        async def fetch() -> bytes:
            span = f"bytes={first}-{first + count - 1}"
            reply = await client._call_s3(
                "get_object", Bucket=bucket, Key=key, Range=span, IfMatch=tag
            )
            try:
                return bytes(await reply["Body"].read())
            finally:
                reply["Body"].close()

        return self._retry(lambda: bytes(sync(client.loop, fetch)))

    def each(self, call: Callable[[str], Result], names: Iterable[str]) -> list[Result]:
        """Call for every name; on S3, several at once."""
        if not self.remote:
            return list(map(call, names))
        with ThreadPoolExecutor(16) as pool:
            return list(pool.map(call, names))

    def write(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the new one, never a part."""
        if self.remote:
            self._call("put_object", name, Body=content)
        else:
            write_atomically(self.path / name, content, self._scratch())

    def _scratch(self) -> Path:
        (self.path / SCRATCH).mkdir(parents=True, exist_ok=True)
        return self.path / SCRATCH

    def tag(self, name: str) -> str | None:
        """Something that changes with a file's content; None if there is no such file."""
        if not self.remote:
            content = self.read(name)
            return None if content is None else checksum(content)
        version = self.version(name)
        return version[1] if version else None

    def version(self, name: str) -> tuple[int, str] | None:
        """The size and `tag` of an object on S3; None if there is none."""
        try:
            head = self._call("head_object", name)
        except FileNotFoundError:
            return None
        return int(head["ContentLength"]), str(head["ETag"])

    def versions(self) -> dict[str, tuple[int, str]]:
        """On S3, the `version` of every file, by its path from here."""
        return {name: (e["Size"], e["ETag"]) for name, e in self._list("") if name[-1] != "/"}

    def write_if(self, name: str, content: bytes, tag: str | None) -> str | None:
        """Write only if the file still has this `tag`. Returns its new one, or None if it had not.

        S3 checks and writes in one step. On a disk the caller's lock keeps others out.
        """
        if not self.remote:
            if self.tag(name) != tag:
                return None
            self.write(name, content)
            return checksum(content)
        condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
        try:
            return str(self._call("put_object", name, Body=content, **condition)["ETag"])
        except FileExistsError:
            # A retried request can find the file that its own first try made.
            current = self.tag(name)
            return current if self.read(name) == content else None
        except FileNotFoundError:
            require(tag, f"{self}: there is no such bucket. Create it first.")
            return None

    def remove_if(self, name: str, tag: str) -> None:
        """Remove a file on S3, unless it has changed since it had this tag."""
        with suppress(FileNotFoundError, FileExistsError):
            self._call("delete_object", name, IfMatch=tag)

    def copy(self, source: str, target: str) -> None:
        """As whole as `write`. No file is ever changed in place, so a disk can share the data."""
        if self.remote:
            bucket, key = self._address(source)
            self._call("copy_object", target, CopySource={"Bucket": bucket, "Key": key})
            return
        with replacing(self.path / target, self._scratch()) as temporary:
            try:
                os.link(self.path / source, temporary)
            except OSError:
                shutil.copyfile(self.path / source, temporary)

    def move(self, source: str, target: str) -> None:
        if self.remote:
            self.copy(source, target)
            self.remove([source])
        else:
            (self.path / target).parent.mkdir(parents=True, exist_ok=True)
            (self.path / source).replace(self.path / target)
            flush((self.path / target).parent)

    def _list(self, folder: str, **options: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """What S3 holds under a folder, by the rest of its key. A placeholder for it is nothing."""
        bucket, prefix = self._address(f"{folder}/".lstrip("/"))

        def next_page() -> dict[str, Any]:
            return dict(
                self._client.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, **options)
            )

        with suppress(FileNotFoundError):
            while True:
                page = self._retry(next_page)
                for entry in (*page.get("Contents", ()), *page.get("CommonPrefixes", ())):
                    if name := (entry.get("Key") or entry["Prefix"]).removeprefix(prefix):
                        yield name, entry
                if not page.get("IsTruncated"):
                    return
                options["ContinuationToken"] = page["NextContinuationToken"]

    def names(self, folder: str = "") -> list[str]:
        """What a folder holds, sorted; nothing if it does not exist."""
        if self.remote:
            return sorted({name.rstrip("/") for name, _ in self._list(folder, Delimiter="/")})
        try:
            return sorted(os.listdir(self.path / folder))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def sizes(self, folder: str) -> dict[str, int]:
        """The size of every file under a folder, however deep, by its path from there."""
        if self.remote:
            return {name: entry["Size"] for name, entry in self._list(folder) if name[-1] != "/"}
        sizes, root = {}, self.path / folder
        for parent, _, files in os.walk(root):
            for path in (Path(parent, file) for file in files):
                with suppress(FileNotFoundError):
                    sizes[path.relative_to(root).as_posix()] = path.stat().st_size
        return sizes

    def tags(self, ending: str) -> dict[str, str]:
        """On S3, the `tag` of every file whose path has this ending, at 1,000 files a request."""
        return {name: entry["ETag"] for name, entry in self._list("") if name.endswith(ending)}

    def remove(self, names: Iterable[str]) -> None:
        def remove_one(name: str) -> None:
            with suppress(FileNotFoundError):
                if self.remote:
                    self._call("delete_object", name)
                else:
                    (self.path / name).unlink()

        self.each(remove_one, names)

    def remove_folder(self, folder: str) -> None:
        if self.remote:
            self.remove([f"{folder}/", *(f"{folder}/{name}" for name, _ in self._list(folder))])
        else:
            with suppress(FileNotFoundError):
                shutil.rmtree(self.path / folder)

    def require_free(self, purpose: str, mark: str | None = None) -> None:
        """Refuse to start a store among files that are not ours, as they are if ``mark`` is one."""
        names = self.names()  # Once, since another process may be making the store just now.
        used = mark not in names and any(n[0] != "." and n != "lost+found" for n in names)
        require(
            not used and (self.remote or not self.path.is_file()),
            f"{self} exists and is not {purpose}. Give a new or empty folder.",
        )
