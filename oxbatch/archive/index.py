"""Every recording's description, in few requests.

On S3 they are kept together in one file, each under the tag of its own. A listing gives all tags,
so that file can be out of date, or lost, and never misleads.
"""

import gzip
import json
from contextlib import suppress

from oxbatch.config.documents import stored_json
from oxbatch.errors import UnreadableError
from oxbatch.system.storage import Location

from .recording import MARK, read_mark

_INDEX = ".index"
_MOST_STALE, _STALE_SHARE = 100, 0.01
"""So few changed descriptions are read singly, which spares an append from rewriting them all."""


def marks(archive: Location) -> dict[str, bytes | UnreadableError]:
    """By the name of its group, each whole recording's description."""

    def read(name: str) -> bytes | UnreadableError | None:
        try:
            return read_mark(archive, name)
        except UnreadableError as error:
            return error

    if not archive.remote:
        found = {name: read(name) for name in archive.names() if name[0] != "." and name != MARK}
        return {name: mark for name, mark in found.items() if mark is not None}

    # Before the listing: if a recording is erased after it, this index can no longer be written.
    index_tag, known = _load(archive)
    tags = {
        path.partition("/")[0]: tag
        for path, tag in archive.tags(f"/{MARK}").items()
        if path.count("/") == 1 and path[0] != "."
    }
    stale = [name for name, tag in tags.items() if known.get(name, ("", ""))[0] != tag]
    found = {name: known[name][1].encode("latin-1") for name in tags.keys() - set(stale)}
    found |= dict(zip(stale, archive.each(read, stale), strict=True))
    current = {
        name: [tags[name], mark.decode("latin-1")]
        for name, mark in found.items()
        if isinstance(mark, bytes)
    }
    changed = sum(known.get(name) != entry for name, entry in current.items())
    if known.keys() - current.keys() or changed > min(_MOST_STALE, _STALE_SHARE * len(current)):
        with suppress(PermissionError):  # An archive that can only be read is slower, no more.
            archive.write_if(_INDEX, gzip.compress(json.dumps(current).encode(), 3), index_tag)
    return {name: mark for name, mark in sorted(found.items()) if mark is not None}


def drop_index(archive: Location) -> None:
    """An empty one takes its place, so that a survey that is under way cannot write the old."""
    if archive.remote:
        archive.write(_INDEX, gzip.compress(b"{}"))


def _load(archive: Location) -> tuple[str | None, dict[str, list[str]]]:
    tag = None
    with suppress(PermissionError, ValueError):
        tag = archive.tag(_INDEX)
        return tag, dict(stored_json(archive.read(_INDEX) or b"", packed=True))
    return tag, {}
