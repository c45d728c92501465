"""Small rules that every file written by oxbatch follows."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str], scratch: Path | None = None) -> Iterator[Path]:
    """A temporary path that becomes ``path`` if the block ends well, and vanishes if not."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = (scratch or target.parent) / f".{uuid.uuid4().hex}.tmp"
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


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
    if not isinstance(version, int) or version > newest:
        raise InputError(
            f"{where} has {name} format version {version}, and this release reads up to "
            f"{newest}. Upgrade oxbatch."
        )
