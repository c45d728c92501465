"""Recordings in delimited text and spreadsheets."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from oxbatch.errors import InputError, require
from oxbatch.intake.clocks.dates import DateStyle

from ..names import key, meaning, unit_of_fields
from ..options import ReadOptions
from . import dialects
from .cells import decimal_mark, kind_of
from .layout import of_recording
from .parser import Column, Parser
from .preamble import AmbiguousRateError, stated_rate, stated_rows, stated_start
from .source import TextSource
from .table import Rows, Table

_WHOSE = {
    "subject", "patient", "participant", "recording", "bed", "case", "mrn", "stay", "icustay",
    "encounter", "admission", "hadm", "csn", "pid", "name", "patientname", "person", "nhsnumber",
}  # fmt: skip
_DEVICES = {"device", "sensor", "led", "wavelength", "channel", "colour", "color"}
_MOST_DEVICES = 8


def open_table(path: Path, options: ReadOptions) -> "TextTable":
    return TextTable(path, options)


class TextTable(Table):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        source = TextSource(path, options, lambda cell: bool(meaning(cell)))
        self._dialect = dialect = dialects.of(path.name, source.head)
        self._source, self._options = source, options
        head = dialect.head(source.head)
        self.layout = layout = of_recording(head, [column for _, column in options.channels])
        super().__init__(dialect.names(layout.names))
        self.rates_hz = [dialect.rate_hz or self._stated_rate()] * len(self.names)
        self.start = dialect.start
        self.notes += [*source.notes, *layout.notes]
        if layout.preamble:
            self.note(f"Left out {len(layout.preamble)} line(s) of headings before the data.")
        if line := stated_start(layout.preamble):
            self.note(f"{line!r} is not taken as the start. To set one, use a manifest.")
        self._date_style = cache(self._find_date_style)

    def _stated_rate(self) -> float | None:
        try:
            return stated_rate(self.layout.preamble, self._options.decimal)
        except InputError as error:
            waveform = any(meaning(name).channel for name in self.names)
            if isinstance(error, AmbiguousRateError) and waveform and not self._options.rate_hz:
                self.note(
                    f"The stated rate is read as {error.either_hz[1]:g} Hz; else give --rate."
                )
                return error.either_hz[1]
            if not self._options.rate_hz and not any(meaning(name).time for name in self.names):
                raise
            return None

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self.layout.rows if column < len(row)]

    def date_kind(self, column: int) -> str | None:
        return self._date_style(column).kind if self.holds_dates(column) else None

    def holds_dates(self, column: int) -> bool:
        return self.layout.kinds[column] == "date"

    def is_blank(self, column: int) -> bool:
        return not self.names[column] and self.layout.kinds[column] == "empty"

    def starts_with_numbers(self, column: int) -> bool:
        return self.layout.kinds[column] == "number"

    def head(self, column: int) -> np.ndarray:
        if not self.holds_dates(column):
            return super().head(column)
        cells = [cell for cell in self._cells(column) if kind_of(cell) == "date"]
        return self._date_style(column).parse(pa.array(cells, pa.string()))[0]

    def _find_date_style(self, column: int) -> DateStyle:
        order = self._options.date_order or self._dialect.date_order
        unit = self._options.time_unit or unit_of_fields(self.names[column])
        return DateStyle.of(list(dict.fromkeys(self._cells(column))), order, unit)

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        how = {column: self._how(column) for column in columns}
        watch = _OneSource(self.names, set(how))
        parser = Parser(
            self.layout,
            how | dict.fromkeys(watch.columns, Column(text=True)),
            self._decimal(how),
            truncated=self._options.allow_truncated,
        )
        junk: Counter[int] = Counter()
        for block in parser.read(map(self._dialect.rewrite, self._source.blocks())):
            found = dict(zip([*how, *watch.columns], block, strict=True))
            watch.check(found)
            for column in how:
                if (infinite := np.isinf(found[column])).any():
                    junk[column] += int(infinite.sum())
                    found[column] = np.where(infinite, np.nan, found[column])
            yield Rows([found[column] for column in columns])
        styles = [own.style for own in how.values() if own.style]
        for note in (*parser.notes(), *(note for style in styles for note in style.notes)):
            self.note(note)
        for column, count in junk.items():
            self.note(f"Left out {count} cell(s) of {self.label(column)} that are not numbers.")
        self._check_length(parser.rows)

    def _how(self, column: int) -> Column:
        optional = column in self.optional
        if self.holds_dates(column) and not optional:
            return Column(self._date_style(column))
        require(
            optional or self.layout.kinds[column] != "text",
            f"column {self.names[column] or column + 1!r} holds text, not numbers or dates that "
            f"oxbatch knows (such as {next(filter(None, self._cells(column)), '')[:40]!r}). Choose "
            "another with --channel or --time, or give --time none with --rate HZ.",
        )
        return Column(optional=optional)

    def _decimal(self, how: dict[int, Column]) -> str:
        """From the needed columns if they show it, and else from any."""
        needed = [
            cell for column, own in how.items() if not own.optional for cell in self._cells(column)
        ]
        others = [cell for row in self.layout.rows[:500] for cell in row[:64]]
        try:
            return decimal_mark(needed + others, self._options.decimal, self.layout.separator)
        except InputError:
            wanted = (cell for column in how for cell in self._cells(column))
            if any(("," in cell or "." in cell) and kind_of(cell) == "number" for cell in wanted):
                raise
            return "."

    def _check_length(self, rows: int) -> None:
        stated = stated_rows(self.layout.preamble, self._options.rate_hz or self.rates_hz[0])
        if stated and abs(stated[0] - rows) > stated[1]:
            short = " It may be truncated." if rows < stated[0] else ""
            self.note(f"It says {stated[2]!r}, and holds {rows} rows, which were all read.{short}")


class _OneSource:
    """Rows of several patients, or of devices in turn, must not be read as one signal."""

    def __init__(self, names: list[str], taken: set[int]) -> None:
        stems = {n: key(name).removesuffix("id") for n, name in enumerate(names) if n not in taken}
        self._limits = {
            n: 0 if stem in _WHOSE else 20 for n, stem in stems.items() if stem in _WHOSE | _DEVICES
        }
        self._names, self.columns = names, list(self._limits)
        self._last: dict[int, str] = {}
        self._changes: Counter[int] = Counter()

    def check(self, found: dict[int, pa.Array]) -> None:
        for column in self.columns:
            coded = found[column].dictionary_encode()
            labels = coded.dictionary.to_pylist()
            codes = np.asarray(coded.indices)
            codes = codes[np.array([kind_of(label) != "empty" for label in labels])[codes]]
            if not len(codes) or (self._limits[column] and len(labels) > _MOST_DEVICES):
                continue
            before = self._last.get(column, labels[codes[0]])
            self._changes[column] += np.count_nonzero(np.diff(codes)) + (before != labels[codes[0]])
            self._last[column] = labels[codes[-1]]
            require(
                self._changes[column] <= self._limits[column],
                f"its column {self._names[column]} shows rows from several sources, which are not "
                "one recording. Split the file by that column, or remove the column.",
            )
