"""Check results against their checksums, and drop what is damaged."""

from contextlib import suppress

from oxbatch.errors import DamagedError
from oxbatch.system.hashing import checksum
from oxbatch.system.storage import Location

from .listing import extra_files, table_files
from .names import EXTRA
from .snapshot import Snapshot, read_run
from .switching import Writer


def verify(location: Location) -> list[str]:
    """One line for each file that is damaged, missing or extra."""
    while True:
        run = read_run(location) or {}
        try:
            problems = _check(location, Snapshot.load(location, run))[0]
        except DamagedError as error:
            problems = [str(error)]
        # What a switch has moved meanwhile is no damage.
        if not problems or read_run(location) == run:
            return problems


def repair(writer: Writer) -> list[str]:
    """Drop damaged packs for the next run to remake, and move extra files out of the tables."""
    location, snapshot = writer.location, writer.snapshot
    problems, damaged, extra = (
        (verify(location), set(), []) if writer.lost_index else _check(location, snapshot)
    )
    writer.finish_switch()
    for name in extra:
        writer.ownership.check()
        with suppress(FileNotFoundError):  # It was an older snapshot's, and has just been removed.
            location.move(name, f"{EXTRA}/{name}.extra")
    if damaged or writer.lost_index:
        sound = {n: place for n, place in snapshot.places.items() if place.holder.id not in damaged}
        state = "unfinished" if writer.lost_index or len(sound) < len(snapshot.places) else None
        writer.replace_parts(
            sound, damaged, snapshot.run | {"state": state or snapshot.run["state"]}
        )
    return problems


def _check(location: Location, snapshot: Snapshot) -> tuple[list[str], set[str], list[str]]:
    """The problems, the ids of the damaged packs, and the extra files."""
    problems, damaged = [], set()
    for name, (pack, table) in snapshot.files.items():
        content, expected = location.read(name), pack.files[table][1]
        if content is not None and checksum(content) == expected:
            continue
        if checksum(location.read(pack.holder.staged(table)) or b"") == expected:
            problems.append(
                f"{location / name} is not yet switched in. oxbatch reads the new one, and other "
                "tools will once the run that is under way, or the next, has finished the switch."
            )
        elif checksum(location.read(name) or b"") != expected:
            state = "is missing" if content is None else "does not match its checksum"
            problems.append(f"{location / name} {state}.")
            damaged.add(pack.id)
    extra = extra_files(table_files(location), snapshot.files)
    problems += [
        f"{location / name} is extra: other tools would read its rows too." for name in extra
    ]
    return problems, damaged, extra
