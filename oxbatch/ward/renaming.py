"""Files that are stored under one id, and now go by another."""

from collections.abc import Iterator
from dataclasses import replace

from oxbatch.archive import Archive, Recording, publishing
from oxbatch.intake.groups import rebuild
from oxbatch.intake.request import Request, Result


def stored_as(
    changed: list[Request], present: list[Request], stored: list[Recording]
) -> dict[str, str]:
    """By the name of a changed file, the other recording that holds it or what it has grown from.

    That is one which knew it by this name, or by a name that has since left the drop folder.
    """
    here = {request.found.name for request in present}
    changed = [r for r in changed if not r.rival_of and not r.found.problem]
    sizes = {request.found.name: request.found.size() for request in changed}
    by_name = {(source.name, each.id) for each in stored for source in each.sources}
    owners = {}
    for request in (r for r in changed if (r.found.name, r.id) not in by_name):
        name = request.found.name
        for each in (each for each in stored if each.id != request.id):
            files = {
                (source.size, source.checksum)
                for source in each.sources
                if source.name == name or (source.name not in here and source.size == sizes[name])
            }
            if files and request.found.begins_as(files):
                owners[name] = each.id
    return owners


def keep_ids(present: list[Request], owners: dict[str, str]) -> list[Request]:
    """A file whose row has left the manifest keeps the id that the row gave it."""
    return [
        replace(r, id=owners.pop(r.found.name)) if r.unlisted and r.found.name in owners else r
        for r in present
    ]


def regroup(
    archive: Archive, present: list[Request], stored: list[Recording], owners: dict[str, str]
) -> Iterator[Result]:
    """Make again every recording that gives or takes one of these files, if all its files are here.

    A recording that is left with none is removed, once the others are whole.
    """
    moved = [request for request in present if request.found.name in owners]
    ids = {*owners.values(), *(request.id for request in moved)}
    here = {r.found.name for r in present}
    digests = {request.found.digest_if_readable() for request in moved}
    missing = [
        source.name
        for each in stored
        if each.id in ids
        for source in each.sources
        if source.name not in here and (source.size, source.checksum) not in digests
    ]
    if missing:
        for request in moved:
            problem = (
                f"it is stored as {owners[request.found.name]!r}, and is now listed as "
                f"{request.id!r}. Nothing was changed, as that needs {', '.join(missing)} too. Put "
                "those back in the drop folder, or give this file its old id."
            )
            yield request.result("failed", problem)
        return
    own = [r for r in present if not r.rival_of and not r.found.problem]
    groups = {id: [r for r in own if r.id == id] for id in sorted(ids)}
    results = rebuild(archive, [group for group in groups.values() if group])
    if all(result.status != "failed" for result in results):
        for id in (id for id, group in groups.items() if not group):
            with publishing.recording_lock(archive.location, id) as ownership:
                publishing.remove(ownership, id)
    yield from results
