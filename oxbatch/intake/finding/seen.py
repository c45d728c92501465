"""What objects on S3 held when they were last read, so that unchanged ones are not read again.

It only saves work: a checksum counts for nothing unless the archive holds or has erased that file.
"""

import gzip
import json
from collections.abc import Mapping
from contextlib import suppress

from oxbatch.config.documents import stored_json
from oxbatch.system.storage import Location

from .found import Digest

_FILE = ".sources"


def known_versions(archive: Location) -> dict[str, Digest]:
    with suppress(OSError, ValueError, TypeError, AttributeError):
        stored = stored_json(archive.read(_FILE) or b"", packed=True)
        return {version: (int(size), str(digest)) for version, (size, digest) in stored.items()}
    return {}


def remember_versions(archive: Location, new: Mapping[str, Digest]) -> None:
    if new:
        content = json.dumps(known_versions(archive) | dict(new), sort_keys=True).encode()
        with suppress(OSError):
            archive.write(_FILE, gzip.compress(content, 3, mtime=0))
