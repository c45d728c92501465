"""Small rules that every file written by oxbatch follows."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from oxbatch.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str], scratch: Path | None = None) -> Iterator[Path]:
    """A temporary path that becomes ``path``, durably, if the block ends well; else it vanishes."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = (scratch or target.parent) / f".{uuid.uuid4().hex}.tmp"
    try:
        yield temporary
        flush(temporary)
        temporary.replace(target)
        flush(target.parent)
    finally:
        temporary.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Wait until a file's content, or a folder's names, would survive a loss of power."""
    folder = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDONLY if folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if not folder:  # Windows and some network disks cannot flush a folder.
            raise


def write_atomically(
    path: str | os.PathLike[str], content: bytes, scratch: Path | None = None
) -> None:
    with replacing(path, scratch) as temporary:
        temporary.write_bytes(content)


def check_format(content: Any, name: str, newest: int, where: str) -> None:
    """Refuse anything but format ``name`` at a version that this release knows."""
    if not isinstance(content, dict) or content.get("format") != name:
        raise InputError(f"{where} is not in the {name} format. Check the path.")
    version = content.get("format_version")
    if not isinstance(version, int):
        raise InputError(f"{where}: format_version must be a whole number; got {version!r:.60}.")
    if version > newest:
        raise InputError(
            f"{where} has {name} format version {version}, and this release reads up to "
            f"{newest}. Upgrade oxbatch."
        )
