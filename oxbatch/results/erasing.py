"""Take recordings out of results, with every older snapshot and all unfinished work."""

from collections.abc import Set

from oxbatch.errors import DamagedError
from oxbatch.system.storage import Location

from .listing import is_ours, table_files, values_in
from .names import PREVIOUS, key_of, recording_key
from .switching import Writer
from .version1 import Version1


def erase(writer: Writer, recordings: Set[str]) -> None:
    if writer.lost_index or (writer.run is None and writer.location.names("summary")):
        raise DamagedError(
            f"{writer.location} has lost the record of what its tables hold, so nothing can be "
            "erased from them. Run again to make them anew, and then forget."
        )
    keys = set(map(recording_key, recordings))
    if run := writer.run:
        failures = {id: problem for id, problem in run["failures"].items() if id not in recordings}
        if writer.is_version_1:
            stored = Version1(writer.location, run)
            parts = {part for part in stored.every_part() if key_of(part) in keys}
            stored.drop(writer.ownership, parts, {"failures": failures})
        else:
            writer.finish_switch()
            places = writer.snapshot.places
            kept = {name: place for name, place in places.items() if key_of(name) not in keys}
            if len(kept) < len(places) or failures != run["failures"]:
                writer.replace_parts(kept, set(), run | {"failures": failures})
    writer.tidy()


def in_older_snapshot(location: Location, subject: str | None, recording: str | None) -> bool:
    """Whether an id that a later run has dropped or corrected is still there."""
    column, id = ("subject", subject) if subject else ("recording", recording)
    paths = (f"{PREVIOUS}/{name}" for name in location.names(PREVIOUS) if name.endswith(".summary"))
    return id in values_in(location, paths, column)


def foreign_files(location: Location) -> list[str]:
    """What others have put in the tables, such as a conflicting copy."""
    return [path for path in table_files(location) if not is_ours(path)]
