"""Find the archive that results were made from, also after a move."""

from collections.abc import Iterator
from contextlib import suppress

from oxbatch.archive import Archive
from oxbatch.errors import InputError, OxbatchError, require
from oxbatch.system.storage import Location, PathLike

from .store import Results


def find_archive(results: Results, given: PathLike | None = None) -> Archive:
    run = results.run
    if given is not None:
        archive = Archive(given)
        require(
            archive.identity == run["archive_identity"],
            f"{archive.location} is not the archive of {results.location}, "
            f"which was at {run['archive']}.",
        )
        return archive
    for place in _likely_places(results):
        with suppress(OxbatchError, OSError):
            if (archive := Archive(place)).identity == run["archive_identity"]:
                return archive
    raise InputError(
        f"The archive is no longer at {run['archive']}. Give its new place with --archive."
    )


def _likely_places(results: Results) -> Iterator[str]:
    yield results.run["archive"]
    if relative := results.run.get("archive_from_here"):
        yield f"{results.location}/{relative}"
    parent = Location(results.location.url.rpartition("/")[0] or "/")
    with suppress(OSError):
        yield from (f"{parent}/{name}" for name in parent.names()[:1000])
