"""What the files of a results folder are called."""

import re
from collections.abc import Iterable

from oxbatch.system.hashing import checksum

FORMAT = "oxbatch-results"
FORMAT_VERSION = 2
RUN = "run.json"

BY_PART = ("trend", "beats", "breaths", "qrs", "impedance", "channels")
BY_RECORDING = ("events", "summary", "reference")
TABLES = (*BY_PART[:3], *BY_RECORDING[:2], *BY_PART[3:], BY_RECORDING[2])
SAY_SOURCE = ("trend", "events", "summary")
"""The tables that say where each row's SpO2 came from."""
COLUMNS = "+columns"
"""A file of no rows in each table, so that an empty table still opens. It sorts first."""

INDEX, WORK, NEXT, PREVIOUS, EXTRA = "_index", "_work", "_next", "_previous", "_extra"
RECEIPTS = "_done"
"""Of version 1."""

_VERSION_1_PART = re.compile(r"([\w-]+\.(?:\d{5,}|summary)\.[0-9a-f]{16})\.(?:parquet|json)")


def recording_key(recording_id: str) -> str:
    """A safe, readable and unique stem for the names of a recording's parts."""
    readable = re.sub(r"[^A-Za-z0-9-]+", "-", recording_id).strip("-")[-60:] or "x"
    return f"{readable}-{checksum(recording_id.encode())}"


def key_of(part: str) -> str:
    """A part is named ``<recording key>.<number or "summary">.<fingerprint>``."""
    return part.partition(".")[0]


def is_summary(part: str) -> bool:
    return part.split(".")[1] == "summary"


def version_1_parts(files: Iterable[str]) -> list[str]:
    """The parts that these files belong to, where they are named as in version 1."""
    return [match[1] for match in map(_VERSION_1_PART.fullmatch, files) if match]
