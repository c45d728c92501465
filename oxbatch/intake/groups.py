"""One worker's piece of an ingest: the files of one recording, one after another."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from oxbatch.archive import Archive
from oxbatch.archive.forgotten import forgotten
from oxbatch.archive.publishing import publish, recording_lock
from oxbatch.archive.staging import workshop
from oxbatch.system.storage import Location

from .one_file import take
from .request import Request, Result


@dataclass(frozen=True)
class Group:
    number: int
    requests: list[Request]
    rehearsal: bool = False
    """Whether to read them and store nothing."""


@dataclass(frozen=True)
class Taking:
    """What all of an ingest's groups share. Doing one twice stores nothing twice."""

    archive: Location | None
    mode: str

    def __call__(self, work: Group) -> list[Result]:
        archive = Archive(self.archive) if self.archive and not work.rehearsal else None
        erased = forgotten(archive.location) if archive else set()
        own = [request for request in work.requests if not request.rival_of]
        # A file must not replace its own sibling.
        later = "add" if self.mode == "replace" else self.mode
        disputed = _disputed(archive, own) if self.mode == "append" else {}
        results = [
            disputed.get(request.found.address)
            or take(archive, request, mode=later if number else self.mode, erased=erased)
            for number, request in enumerate(own)
        ]
        names = next((result.rebuild_from for result in results if result.rebuild_from), [])
        if archive and names and {request.found.name for request in own} >= set(names):
            order = {name: place for place, name in enumerate(names)}
            gone = [result for result in results if result.status == "forgotten"]
            kept = [r for r in own if r.found.address not in {result.path for result in gone}]
            kept.sort(key=lambda request: order.get(request.found.name, len(order)))
            results = rebuild(archive, [kept]) + gone
        rivals = (request for request in work.requests if request.rival_of)
        return results + [take(archive, request, mode="add", erased=erased) for request in rivals]


def by_recording(requests: Iterable[Request]) -> list[Group]:
    by_id: dict[tuple[str, str], list[Request]] = {}
    for request in _in_order(requests):
        # A zip that cannot be opened has no recording.
        apart = request.found.address if request.found.problem else ""
        by_id.setdefault((request.id, apart), []).append(request)
    return [Group(number, own) for number, own in enumerate(by_id.values())]


def rebuild(archive: Archive, groups: list[list[Request]]) -> list[Result]:
    """Make recordings afresh from their files, out of sight, and replace them if all went well."""
    with workshop(archive.location) as folder:
        trial = Archive(folder / "trial", create=True)
        results = [take(trial, r, mode="append") for group in groups for r in _in_order(group)]
        if failed := next((result for result in results if result.status == "failed"), None):
            problem = f"its recording could not be made again, and is left as it was. {failed}"
            return [Result(result.id, result.path, "failed", problem) for result in results]
        for id in trial.ids():
            with recording_lock(archive.location, id) as ownership:
                publish(ownership, trial.group(id).path, trial[id])
    return [replace(result, status="corrected") for result in results]


def _in_order(requests: Iterable[Request]) -> list[Request]:
    return sorted(requests, key=lambda request: request.start.timestamp() if request.start else 0)


def _disputed(archive: Archive | None, group: list[Request]) -> dict[str, Result]:
    """By path, the files that would give a stored recording a subject that its others deny."""
    subjects = {request.subject for request in group} - {None}
    stored = archive.find(group[0].id) if archive and len(subjects) > 1 else None
    return {
        r.found.address: r.result(
            "failed",
            f"the files of {r.id!r} are listed with different subjects. Correct them all, or "
            "give this one another id.",
        )
        for r in group
        if stored and r.subject not in (None, stored.subject)
    }
