"""`Results`: a folder of Parquet tables, read one whole snapshot at a time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from oxbatch.errors import DamagedError, InputError, unknown
from oxbatch.system.storage import Location, PathLike

from . import checking
from .names import COLUMNS, TABLES, recording_key
from .reading import Reader
from .snapshot import Snapshot, read_run
from .switching import writing
from .version1 import Version1

if TYPE_CHECKING:
    import pandas as pd


class _Packed:
    """A snapshot's tables, by the same calls as those of version 1."""

    def __init__(self, location: Location, run: dict[str, Any]) -> None:
        self.run, self._snapshot, self._reader = run, Snapshot.load(location, run), Reader(location)

    @property
    def finished(self) -> list[str]:
        return list(self._snapshot.places)

    def parts(self, table: str, key: str | None) -> list[str]:
        places = self._snapshot.places
        names = places if key is None else self._snapshot.by_key.get(key, [])
        return [name for name in names if table in places[name].rows]

    def schema(self, table: str) -> pa.Schema:
        (pack,) = (pack for pack in self._snapshot.packs if pack.slot == COLUMNS)
        return self._reader.schema(pack.holder, table)

    def rows(
        self, parts: Iterable[str], table: str, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        return self._reader.rows(map(self._snapshot.places.__getitem__, parts), table, columns)

    def receipt(self, part: str) -> dict[str, Any] | None:
        for pack in (pack for pack in self._snapshot.packs if part in pack.parts):
            files = {table: pack.files[table][1] for table in self._snapshot.places[part].rows}
            return {"backend": ", ".join(self.run["backends"]), "files": files}
        return None


class Results:
    """The tables that `run` wrote, on a disk or on S3.

    Each call reads the latest whole snapshot, also while a run is under way. To read several tables
    from the same one, use `Results.snapshot`.

    Parameters
    ----------
    where
        The results' folder or ``s3://`` address, or another `Results`.

    Attributes
    ----------
    location
        Where the results are. ``str(location)`` is their path or address.

    Examples
    --------
    >>> results = oxbatch.Results("results").snapshot()
    >>> results.run["state"], results.run["failures"], results.verify()
    ('finished', {}, [])
    >>> results.table("summary")["subject"].sort_values().tolist()
    ['P1', 'P2', 'P3', 'P4']
    >>> oxbatch.Results("nowhere").find_run() is None
    True
    """

    def __init__(self, where: "PathLike | Location | Results") -> None:
        self._opened: _Packed | Version1 | None = None
        self._pinned = False
        if isinstance(where, Results):
            self._opened, self._pinned = where._opened, where._pinned
        self.location: Location = (
            where.location if isinstance(where, Results) else Location.of(where)
        )

    def __repr__(self) -> str:
        return f"Results({self.location.url!r})"

    def snapshot(self) -> "Results":
        """Hold on to the results as they are now.

        Returns
        -------
        Results
            Results that do not change. They stay readable through one later run.
        """
        pinned = Results(self)
        pinned._opened, pinned._pinned = self._open(), True
        return pinned

    def _open(self) -> _Packed | Version1:
        if self._opened is None or not self._pinned:
            run = self.run
            if self._opened is None or run != self._opened.run:
                self._opened = (Version1 if run["format_version"] == 1 else _Packed)(
                    self.location, run
                )
        return self._opened

    def find_run(self) -> dict[str, Any] | None:
        """Describe the last run, in a place that may hold no results.

        Returns
        -------
        dict or None
            `Results.run`, or None if there are no results.
        """
        return self._opened.run if self._opened and self._pinned else read_run(self.location)

    @property
    def run(self) -> dict[str, Any]:
        """A dict of the last run's ``settings``, ``calibrations``, ``versions``, ``backends``,
        ``state`` and ``failures``, among other keys.
        """
        run = self.find_run()
        if run is None:
            raise InputError(
                f"{self.location} holds no results. "
                "Check the path, or make them with `oxbatch run`."
            )
        return run

    def table(
        self, name: str, columns: Sequence[str] | None = None, *, recording: str | None = None
    ) -> "pd.DataFrame":
        """Read a table into memory.

        Parameters
        ----------
        name
            ``"trend"``, ``"beats"``, ``"breaths"``, ``"events"``, ``"summary"``, ``"qrs"``,
            ``"impedance"``, ``"channels"`` or ``"reference"``.
        columns
            The columns to read. Leave it out for all of them.
        recording
            The id of the one recording whose rows to read. An id that has no results gives no rows.

        Returns
        -------
        pandas.DataFrame
            The rows, with each recording's together and in order of time.

        Examples
        --------
        >>> oxbatch.Results("results").table("trend", ["time_s", "spo2"], recording="bed-1").shape
        (180, 2)
        """
        while True:
            now = self.snapshot()
            try:
                return pa.concat_tables(now.pieces(name, columns, recording=recording)).to_pandas()
            except DamagedError:
                if now.run == self.run:  # Else later runs have replaced what was being read.
                    raise

    def pieces(
        self, name: str, columns: Sequence[str] | None = None, *, recording: str | None = None
    ) -> Iterator[pa.Table]:
        """Read a table a piece at a time, for one that does not fit in memory.

        Parameters
        ----------
        name, columns, recording
            As for `Results.table`.

        Yields
        ------
        pyarrow.Table
            First a piece that has the columns and no rows. Then the rows, by recording and time.

        Examples
        --------
        >>> sum(len(piece) for piece in oxbatch.Results("results").pieces("trend", ["spo2"]))
        720
        """
        if name not in TABLES:
            raise unknown("table", name, TABLES)
        opened = self._open()
        empty = opened.schema(name).empty_table()
        for column in set(columns or ()) - set(empty.column_names):
            raise unknown(f"column of {name}", column, empty.column_names)
        wanted = list(columns or empty.column_names)
        yield empty.select(wanted)
        key = None if recording is None else recording_key(recording)
        yield from opened.rows(opened.parts(name, key), name, wanted)

    def parts(self, table: str, recording: str) -> list[str]:
        """Name the parts in which a recording's rows of a table were computed.

        Parameters
        ----------
        table
            The table's name.
        recording
            The recording's id.

        Returns
        -------
        list of str
            The names, in order of time. A name changes with the part's content.

        Examples
        --------
        >>> results = oxbatch.Results("results")
        >>> (part,) = results.parts("trend", "bed-1")
        >>> part in results.finished(), "trend" in results.receipt(part)["files"]
        (True, True)
        """
        return self._open().parts(table, recording_key(recording))

    def read_file(self, table: str, file: str, columns: list[str] | None) -> pa.Table:
        """Read one part's rows of a table.

        Parameters
        ----------
        table
            The table's name.
        file
            The part's name from `Results.parts`, followed by ``.parquet``.
        columns
            The columns to read, or None for all of them.

        Returns
        -------
        pyarrow.Table
            The rows.

        Examples
        --------
        >>> results = oxbatch.Results("results")
        >>> (part,) = results.parts("trend", "bed-1")
        >>> len(results.read_file("trend", f"{part}.parquet", ["spo2"]))
        180
        """
        opened, part = self._open(), file.removesuffix(".parquet")
        empty = opened.schema(table).empty_table()
        empty = empty.select(columns or empty.column_names)
        if part != COLUMNS and opened.receipt(part) is None:
            raise DamagedError(
                f"{self.location} has no part {part}. A later run may have replaced it."
            )
        return pa.concat_tables(
            [empty, *opened.rows([part] if part != COLUMNS else [], table, columns)]
        )

    def finished(self) -> set[str]:
        """Name every part of the results.

        Returns
        -------
        set of str
            The names, or none if there are no results.

        Examples
        --------
        >>> oxbatch.Results("nowhere").finished()
        set()
        """
        return set(self._open().finished) if self.find_run() else set()

    def receipt(self, part: str) -> dict[str, Any] | None:
        """Say how a part was made and stored.

        Parameters
        ----------
        part
            The part's name from `Results.parts`.

        Returns
        -------
        dict or None
            The ``backend``, and by table the checksums of the ``files`` that hold the part. It is
            None if there is no such part.

        Examples
        --------
        >>> results = oxbatch.Results("results")
        >>> sorted(results.receipt(results.parts("trend", "bed-1")[0]))
        ['backend', 'files']
        """
        return self._open().receipt(part) if self.find_run() else None

    def verify(self, *, repair: bool = False) -> list[str]:
        """Check every file against its checksum.

        Parameters
        ----------
        repair
            Whether to drop what is damaged, for the next run to remake, and move extra files aside.

        Returns
        -------
        list of str
            A line for each file that is damaged, missing or extra, and none if all is well.
        """
        old = self.run["format_version"] == 1
        if not repair:
            return (
                Version1(self.location, self.run).check()[0]
                if old
                else checking.verify(self.location)
            )
        with writing(self.location) as writer:
            if not writer.is_version_1:
                return checking.repair(writer)
            stored = Version1(self.location, self.run)
            problems, unsound = stored.check()
            if problems:
                stored.drop(writer.ownership, unsound, {"state": "unfinished"})
            return problems
