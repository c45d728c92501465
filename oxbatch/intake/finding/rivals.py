"""Files whose names give them one id, such as a.csv and a.mat. Only one of them may have it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from oxbatch.archive import Recording, Source
from oxbatch.intake.formats import stem
from oxbatch.intake.request import Request


def mark_rivals(
    requests: Sequence[Request],
    find: Callable[[str], Recording | None],
    *,
    append: bool,
    unattended: bool = False,
) -> list[Request]:
    """The id stays with the file that it is stored from, or else goes to the first.

    Appending joins files of the very same name from several sources. When nobody asked for it,
    ``unattended``, a file that has since gone keeps its id too.
    """
    by_id: dict[str, list[Request]] = {}
    for request in (r for r in requests if not r.named and not r.found.problem):
        by_id.setdefault(request.id, []).append(request)
    rivals: dict[str, str] = {}
    for id, group in by_id.items():
        if len(group) > 1 or unattended:
            stored = find(id)
            sources = [s for s in (stored.sources if stored else ()) if _gives(s.name, id)]
            rivals |= _rivals(group, sources, append=append, unattended=unattended)
    return [
        replace(r, rival_of=rivals[r.found.address]) if r.found.address in rivals else r
        for r in requests
    ]


def _gives(name: str, id: str) -> bool:
    return stem(Path(name)) == id.rpartition("/")[2]


def _rivals(
    group: list[Request], sources: list[Source], *, append: bool, unattended: bool
) -> Iterator[tuple[str, str]]:
    names = {source.name for source in sources}
    owner = next((r for r in group if r.found.name in names), None)
    if owner is None and sources and unattended:
        # It may be the same log, renamed or gzipped.
        digests = {(source.size, source.checksum) for source in sources}
        heirs = (
            r
            for r in group
            if r.found.name.removesuffix(".gz") in names or r.found.begins_as(digests)
        )
        if (owner := next(heirs, None)) is None:
            yield from ((r.found.address, sources[0].name) for r in group)
            return
    owner = owner or group[0]
    for request in group:
        joins = append and (request.found.name == owner.found.name or request.found.name in names)
        if request is not owner and not joins:
            yield request.found.address, owner.found.address
