"""Files that outlast a process. Any number of processes may read and write them at once."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def _folders() -> list[Path]:
    """Where Numba keeps its own code: the folder that is set for it, beside the source, or the
    user's cache.
    """
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "oxbatch-loops"]
    own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).parent / "__pycache__", Path(own) / "oxbatch" / "loops"]


def recalled(name: str) -> Iterator[bytes]:
    """From each folder that has it whole. One that cannot be written may hide a newer copy."""
    for folder in _folders():
        with suppress(OSError):
            kept = (folder / name).read_bytes()
            # To load a file that a crash has cut short would be another crash.
            if hashlib.sha256(kept[32:]).digest() == kept[:32]:
                yield kept[32:]


def keep(name: str, content: bytes) -> None:
    """With no folder to write in, each process does the work for itself."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(hashlib.sha256(content).digest() + content)
            os.chmod(file.name, 0o644)
            os.replace(file.name, folder / name)
            return
