"""Limits on what a binary file may declare, checked before anything of that size is made."""

from oxbatch.errors import require

MAX_DEPTH = 32
MAX_ITEMS = 20_000
MAX_UNWRITTEN_CHUNKS = 20_000
MAX_CHUNK_BYTES = 2**28
MAX_WHOLE_BYTES = 2**31
MAX_EXPANSION = 200
"""Signals compress some ten times at best, and nothing but padding does so 200 times."""
ALWAYS_ALLOWED_BYTES = 2**27


def overblown(declared_bytes: int, stored_bytes: int) -> str | None:
    """What is wrong with data that would unpack to far more than its file could hold."""
    if declared_bytes <= max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * stored_bytes):
        return None
    return (
        f"declares {declared_bytes:,} bytes in a file of {stored_bytes:,}, and the limit is "
        f"{MAX_EXPANSION} times the file's size"
    )


def check_whole(declared_bytes: int, stored_bytes: int) -> None:
    """For formats whose libraries hold all of a file in memory."""
    problem = overblown(declared_bytes, stored_bytes)
    require(not problem, f"it {problem}. Export it again, with the recording alone.")
    require(
        declared_bytes <= MAX_WHOLE_BYTES,
        f"it unpacks to more than {MAX_WHOLE_BYTES:,} bytes, the limit for a format that is read "
        "whole. Split it, or export it as EDF or HDF5.",
    )


def check_nesting(depth: int, items: int) -> None:
    require(
        depth <= MAX_DEPTH,
        f"its groups are nested deeper than the limit of {MAX_DEPTH}. Save the signals alone.",
    )
    require(
        items <= MAX_ITEMS,
        f"it holds more than the limit of {MAX_ITEMS:,} arrays and groups. Save one recording a "
        "file, with one array for each signal.",
    )
