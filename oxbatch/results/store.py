"""`Results`: a folder of Parquet tables, each made of parts that are whole or absent.

A part's files are named ``<recording key>.<part>.<fingerprint>.parquet``, so no two contents ever
share a name. Its receipt in ``_done`` is written after them and holds their checksums.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from oxbatch.errors import DamagedError, InputError, unknown
from oxbatch.files import check_format
from oxbatch.hashing import checksum
from oxbatch.storage import SCRATCH, Location, PathLike

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

FORMAT = "oxbatch-results"
FORMAT_VERSION = 1
RUN = "run.json"
DONE = "_done"
TABLES = (
    "trend",
    "beats",
    "breaths",
    "events",
    "summary",
    "qrs",
    "impedance",
    "channels",
    "reference",
)
SCHEMA_FILE = "+columns.parquet"
"""A file of no rows in each table, so that an empty table still opens. It sorts first."""

_PART = re.compile(r"([\w-]+\.(?:\d{5,}|summary)\.[0-9a-f]{16})\.(?:parquet|json)")


def recording_key(recording_id: str) -> str:
    """A safe, readable and unique stem for a recording's files."""
    readable = re.sub(r"[^A-Za-z0-9-]+", "-", recording_id).strip("-")[-60:] or "x"
    return f"{readable}-{checksum(recording_id.encode())}"


def _parts(files: Iterable[str]) -> list[str]:
    return [match[1] for match in map(_PART.fullmatch, files) if match]


class Results:
    """The output of `oxbatch.run`, at a local path or ``s3://`` address."""

    def __init__(self, where: "PathLike | Location | Results") -> None:
        self.location: Location = (
            where.location if isinstance(where, Results) else Location.of(where)
        )
        self._listed_run: dict[str, Any] | None = None
        self._listings: dict[str, dict[str, list[str]]] = {}

    def __repr__(self) -> str:
        return f"Results({self.location.url!r})"

    def find_run(self) -> dict[str, Any] | None:
        content = self.location.read(RUN)
        if content is None:
            return None
        try:
            run = json.loads(content)
        except ValueError:
            raise DamagedError(
                f"{self.location / RUN} is damaged. Delete it and run again."
            ) from None
        check_format(run, FORMAT, FORMAT_VERSION, str(self.location))
        return dict(run)

    @property
    def run(self) -> dict[str, Any]:
        """The last run's settings, calibrations, versions, back ends, state and failures."""
        run = self.find_run()
        if run is None:
            raise InputError(
                f"{self.location} holds no results. "
                "Check the path, or make them with `oxbatch run`."
            )
        if run != self._listed_run:
            self._listed_run, self._listings = run, {}
        return run

    def write_run(self, run: Mapping[str, Any]) -> None:
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, **run}
        self.location.write(RUN, json.dumps(content, indent=1).encode())

    def table(
        self, name: str, columns: Sequence[str] | None = None, *, recording: str | None = None
    ) -> "pd.DataFrame":
        """A whole table, or one recording's rows of it."""
        import pyarrow as pa

        return pa.concat_tables(self.pieces(name, columns, recording=recording)).to_pandas()

    def pieces(
        self, name: str, columns: Sequence[str] | None = None, *, recording: str | None = None
    ) -> Iterator["pa.Table"]:
        """A table's parts in order, after one of no rows that has its columns."""
        if name not in TABLES:
            raise unknown("table", name, TABLES)
        _ = self.run
        empty = self.read_file(name, SCHEMA_FILE, None)
        for column in set(columns or ()) - set(empty.column_names):
            raise unknown(f"column of {name}", column, empty.column_names)
        wanted = list(columns or empty.column_names)
        yield empty.select(wanted)
        by_key = self._listing(name)
        for key in by_key if recording is None else [recording_key(recording)]:
            for part in by_key.get(key, ()):
                yield self.read_file(name, f"{part}.parquet", wanted)

    def parts(self, table: str, recording: str) -> list[str]:
        """The names of a recording's parts in a table, in order of time."""
        return self._listing(table).get(recording_key(recording), [])

    def _listing(self, name: str) -> dict[str, list[str]]:
        """A table's parts by recording, listed again once `run` has seen a change."""
        listings = self._listings
        if name not in listings:
            parts = _parts(self.location.names(name))
            listings[name] = {
                key: list(own) for key, own in groupby(parts, lambda p: p.partition(".")[0])
            }
        return listings[name]

    def read_file(self, table: str, file: str, columns: list[str] | None) -> "pa.Table":
        import pyarrow as pa

        from .schema import decode

        content = self.location.read(f"{table}/{file}")
        try:
            return decode(content or b"", columns)
        except (pa.ArrowException, OSError):
            raise DamagedError(
                f"{self.location / table / file} is "
                f"{'damaged' if content else 'missing'}. If a run "
                "is under way, wait for it; otherwise use `oxbatch verify --repair` and run again."
            ) from None

    def finished(self) -> set[str]:
        """The parts that have a receipt and every file that it names."""
        parts = _parts(self.location.names(DONE))
        present = {table: set(_parts(self.location.names(table))) for table in TABLES}
        return {
            part
            for part, receipt in zip(parts, self._receipts(parts), strict=True)
            if receipt and all(part in present.get(table, ()) for table in receipt["files"])
        }

    def receipt(self, part: str) -> dict[str, Any] | None:
        return self._receipts([part])[0]

    def _receipts(self, parts: Sequence[str]) -> list[dict[str, Any] | None]:
        def parse(content: bytes | None) -> dict[str, Any] | None:
            try:
                receipt = json.loads(content or b"")
                return receipt if isinstance(receipt["files"], dict) else None
            except (ValueError, KeyError, TypeError):
                return None

        return list(map(parse, self.location.read_many(f"{DONE}/{part}.json" for part in parts)))

    def commit(self, part: str, files: Mapping[str, bytes], backend: str | None) -> None:
        for table, content in files.items():
            self.location.write(f"{table}/{part}.parquet", content)
        receipt = {"backend": backend, "files": {table: checksum(c) for table, c in files.items()}}
        self.location.write(f"{DONE}/{part}.json", json.dumps(receipt).encode())

    def surplus(self, keep: set[str]) -> list[str]:
        """The files of parts not in ``keep``, receipts first so that none outlives its files."""
        return [
            f"{folder}/{part}.{'json' if folder == DONE else 'parquet'}"
            for folder in (DONE, *TABLES)
            for part in _parts(self.location.names(folder))
            if part not in keep
        ]

    def keep_only(self, keep: set[str]) -> None:
        surplus = self.surplus(keep)
        self.location.remove(name for name in surplus if name.startswith(DONE))
        self.location.remove(name for name in surplus if not name.startswith(DONE))

    def reset_columns(self, methods: tuple[str, ...]) -> None:
        from .schema import encode, schemas

        self.location.remove_folder(SCRATCH)
        for table, schema in schemas(methods).items():
            self.location.write(f"{table}/{SCHEMA_FILE}", encode(schema, {}, 0))

    def verify(self, *, repair: bool = False) -> list[str]:
        """One line for each damaged file.

        ``repair`` drops their parts, for the next run to remake.
        """
        if not repair:
            return self._check()[0]
        with self.location.lock("run"):
            problems, sound = self._check()
            if problems:
                self.keep_only(sound)
                self.reset_columns(tuple(self.run["settings"]["methods"]))
                self.write_run(self.run | {"state": "unfinished"})
        return problems

    def _check(self) -> tuple[list[str], set[str]]:
        run = self.run
        problems, sound = [], set()
        parts = _parts(self.location.names(DONE))
        for part, receipt in zip(parts, self._receipts(parts), strict=True):
            faults = [] if receipt else [f"{self.location / DONE / part}.json is damaged."]
            for table, expected in receipt["files"].items() if receipt else ():
                content = self.location.read(f"{table}/{part}.parquet")
                if content is None or checksum(content) != expected:
                    state = "is missing" if content is None else "does not match its checksum"
                    faults.append(f"{self.location / table / part}.parquet {state}.")
            problems += faults
            sound |= set() if faults else {part}
        problems += [f"{self.location / name} has no receipt." for name in self.surplus(set(parts))]
        for table in TABLES:
            try:
                self.read_file(table, SCHEMA_FILE, None)
            except DamagedError:
                problems.append(f"{self.location / table / SCHEMA_FILE} is missing or damaged.")
        if run["state"] == "finished" and len(parts) < run["parts"]:
            problems.append(
                f"{self.location} has lost {run['parts'] - len(parts)} of its {run['parts']} parts."
            )
        return problems, sound
