"""Take recordings out of results, with every older snapshot and all unfinished work."""

from collections.abc import Set

from .names import key_of, recording_key
from .switching import Writer
from .version1 import Version1


def erase(writer: Writer, recordings: Set[str]) -> None:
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
