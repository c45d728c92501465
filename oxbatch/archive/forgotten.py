"""The files whose recordings were erased, known by size and checksum alone."""

import json
from collections.abc import Iterable

from oxbatch.config.documents import stored_json
from oxbatch.errors import DamagedError
from oxbatch.system.locks import lock
from oxbatch.system.storage import Location

_FILE = ".forgotten"


def forgotten(archive: Location) -> set[tuple[int, str]]:
    try:
        return {
            (int(size), str(digest)) for size, digest in stored_json(archive.read(_FILE) or b"[]")
        }
    except (ValueError, TypeError):
        raise DamagedError(
            f"{archive / _FILE} is damaged. Restore it, or delete it and let erased files in."
        ) from None


def remember(archive: Location, files: Iterable[tuple[int, str]]) -> None:
    with lock(archive, "forgotten") as ownership:
        content = json.dumps(sorted(forgotten(archive) | {file for file in files if file[0]}))
        ownership.check()
        archive.write(_FILE, content.encode())
