"""Tables about recordings: manifests, cohorts, references and blood gases."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from oxbatch.errors import InputError, OxbatchWarning, require
from oxbatch.system.storage import PathLike

from .clocks.dates import DateStyle, is_stamp
from .formats import ENDINGS, ending
from .formats.cells import NO_VALUE, SEPARATORS, decimal_mark, kind_of, split, to_numbers
from .formats.decoding import BREAK, as_text, line_blocks
from .formats.layout import of_side_table
from .formats.parser import Column, Parser
from .formats.source import TextSource
from .formats.table import Rows, Table, left_out
from .names import key, meaning, unit_of_fields
from .options import ReadOptions

TableSource: TypeAlias = PathLike | pd.DataFrame
MOST_BYTES = 2**27
MOST_CELLS = 20_000_000
_ALIASES = {
    "recording": ("recording", "recordingid", "record"),
    "file": ("file", "filename", "path"),
    "subject": ("subject", "subjectid", "patient", "patientid"),
    "sao2": ("so2", "o2hb", "fo2hb", "arterialsaturation"),
    "sensor": ("sensor",),
    "start": ("start", "starttime"),
    "timezone": ("timezone", "tz"),
    "rate_hz": ("ratehz", "rate", "samplerate", "sampleratehz", "samplingrate", "fs"),
}
_ALWAYS_TEXT = ("recording", "file", "subject", "sensor", "timezone")
_LABELS = {"na", "none"}
"""Among words these are as likely a group's name as no value."""
_TOO_LARGE = (
    f"it is beyond the limit for a table, which is {MOST_BYTES >> 20} MiB of text and "
    f"{MOST_CELLS:,} cells. Split it, or check that it is the file that was meant."
)


def usual_name(name: str) -> str:
    for usual, spellings in _ALIASES.items():
        if key(name) in spellings:
            return usual
    found = meaning(name)
    if found.time and key(name) != "date":
        return f"time_{found.time_unit}" if found.time_unit else "time"
    return found.series if found.series in ("spo2", "sao2") and found.series else name.strip()


class SideTable(Table):
    """A table with one of the columns ``keys``, read whole.

    `frame` has the known columns under their usual names, and `names` are as written.
    Identifiers stay text, so that subject 007 is not subject 7.
    """

    def __init__(self, source: TableSource, keys: Sequence[str], options: ReadOptions) -> None:
        self.where = "The table" if isinstance(source, pd.DataFrame) else str(source)
        self._options = options
        self._style = cache(self._find_style)
        notes: list[str] = []
        with self.blamed():
            if isinstance(source, pd.DataFrame):
                frame = source.reset_index(
                    drop=not set(map(usual_name, map(str, source.index.names))) & set(keys)
                )
            elif ENDINGS.get(ending(Path(source))) == "parquet":
                frame = _read_parquet(Path(source))
            else:
                frame = _read_text(Path(source), keys, options, notes)
            super().__init__(list(map(str, frame.columns)))
            self.notes, self.frame = notes, frame.set_axis(_usual_names(self.names), axis=1)
            require(
                set(keys) & set(self.frame),
                f"it needs a column named {' or '.join(keys)}; it has {', '.join(self.names)}.",
            )
        for name in self.frame.select_dtypes(exclude=["number", "bool"]).columns.difference(
            _ALWAYS_TEXT
        ):
            cells = self.frame[name]
            self.frame[name] = cells.mask(
                cells.astype(str).str.strip().str.lower().isin(NO_VALUE - _LABELS)
            )
        for name in set(_ALWAYS_TEXT) & set(self.frame):
            self.frame[name] = self.frame[name].map(_identifier).astype(object)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Errors inside name the table."""
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self.where}: cannot read it ({error.strerror or error}). Check the path."
            ) from None
        except (ValueError, pa.ArrowException) as error:
            raise InputError(f"{self.where}: {error}") from None

    def position(self, name: str) -> int:
        return list(self.frame).index(name)

    def keep(self, rows: "np.ndarray | pd.Series", why: str) -> None:
        """Drop the other rows, and say so."""
        if count := int(np.count_nonzero(~rows)):
            self.note(f"Left out {count} row(s) {why}.")
            self.frame = self.frame[np.asarray(rows)].reset_index(drop=True)

    def warn(self) -> None:
        for note in self.notes:
            warnings.warn(f"{self.where}: {note}", OxbatchWarning, stacklevel=3)

    def numbers(self, column: int) -> np.ndarray:
        """A column that must be numbers, or an error that names the cell that is not."""
        cells = self.frame.iloc[:, column]
        if pd.api.types.is_numeric_dtype(cells):
            return cells.to_numpy(dtype=float, na_value=np.nan)
        try:
            return _as_numbers(self._text(column), [], ",", self._options)
        except ValueError as error:
            raise InputError(
                f"in the column {self.names[column]}, {error}. Correct it, or leave it empty."
            ) from None

    def _text(self, column: int) -> pa.Array:
        cells = self.frame.iloc[:, column].astype(object).map(str, na_action="ignore")
        return pa.array(cells.mask(cells.isin(["NA", "na"])), pa.string(), from_pandas=True)

    def holds_dates(self, column: int) -> bool:
        cells = self.frame.iloc[:, column].dropna()
        if pd.api.types.is_numeric_dtype(cells):
            return False
        return 2 * sum(is_stamp(str(cell)) for cell in cells[:200]) >= len(cells[:200]) > 0

    def date_kind(self, column: int) -> str | None:
        return self._style(column).kind if self.holds_dates(column) else None

    def _find_style(self, column: int) -> DateStyle:
        cells = self._text(column).drop_null().unique()
        sample = cells.take(np.arange(0, len(cells), len(cells) // 20_000 + 1)).to_pylist()
        unit = self._options.time_unit or unit_of_fields(self.names[column])
        return DateStyle.of(sample, self._options.date_order, unit)

    def dates(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """As `DateStyle.parse`: rows that people type each have a form of their own."""
        style = self._style(column)
        for note in style.notes:
            self.note(note)
        try:
            return style.parse(self._text(column))
        except ValueError as error:
            raise InputError(f"{error}. Write it as 2026-03-14 22:30:00.") from None

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        yield Rows([self.dates(c)[0] if self.holds_dates(c) else self.numbers(c) for c in columns])


def _usual_names(names: list[str]) -> list[str]:
    usual = list(map(usual_name, names))
    if usual.count("sao2") > 1 and any(meaning(name).series == "sao2" for name in names):
        usual = [
            n if own == "sao2" != meaning(n).series else own
            for n, own in zip(names, usual, strict=True)
        ]
    # Which of several times is meant is settled later.
    usual = [
        name if meaning(name).time and usual.count(own) > 1 else own
        for name, own in zip(names, usual, strict=True)
    ]
    twice = sorted({name for name in usual if usual.count(name) > 1})
    require(not twice, f"two columns both mean {', '.join(twice)}. Remove or rename one.")
    return usual


def _identifier(value: object) -> str | None:
    if pd.isna(value) or value == "":
        return None
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _read_parquet(path: Path) -> pd.DataFrame:
    with open(path, "rb") as file:
        facts = pq.read_metadata(file)
        size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        require(
            facts.num_rows * facts.num_columns <= MOST_CELLS and size <= 2 * MOST_BYTES, _TOO_LARGE
        )
        frame = pd.read_parquet(file)
    return frame.reset_index(drop=not any(frame.index.names))


def _read_text(
    path: Path, keys: Sequence[str], options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    def is_key(cell: str) -> bool:
        return usual_name(cell) in keys

    source = TextSource(path, options, is_key)
    layout = of_side_table(source.head, is_key, " or ".join(keys))
    _survey(source, len(layout.names), notes)
    parser = Parser(layout, dict.fromkeys(range(len(layout.names)), Column(text=True)), ".")
    blocks = list(parser.read(source.blocks()))
    notes += [*source.notes, *parser.notes()]
    if layout.preamble:
        notes.append(f"Left out {len(layout.preamble)} line(s) above the header.")
    columns = [
        _unescaped(pa.concat_arrays([pa.array([], pa.string()), *(block[n] for block in blocks)]))
        for n in range(len(layout.names))
    ]
    filled = np.array([np.asarray(cells.is_valid()) for cells in columns])
    unnamed = [str(n + 1) for n, name in enumerate(layout.names) if not name and filled[n].any()]
    if unnamed:
        notes.append(left_out("column", unnamed, "with no name"))
    others = [cell for row in layout.rows for cell in row]
    named = [
        (name, cells.filter(filled.any(axis=0)))
        for name, cells in zip(layout.names, columns, strict=True)
        if name
    ]
    typed = [
        pd.Series(_typed(name, cells, others, layout.separator, options, notes))
        for name, cells in named
    ]
    return pd.concat(typed, axis=1, keys=[name for name, _ in named])


def _survey(source: TextSource, width: int, notes: list[str]) -> None:
    """Check the size before anything is held."""
    size = lines = 0
    guessed = False
    for block in source.blocks():
        size, lines = size + len(block), lines + block.count(b"\n")
        require(size <= MOST_BYTES and lines * width <= MOST_CELLS, _TOO_LARGE)
        guessed = guessed or as_text(block)[1]
    if guessed:
        notes.append(
            "It is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding."
        )


def _unescaped(cells: pa.Array) -> pa.Array:
    """Undo the ways in which exports, ours among them, keep text from being taken for a formula."""
    coded = cells.dictionary_encode()
    plain = [
        re.sub(r"^'(?=[=+\-@])", "", cell).replace(BREAK.decode(), "\n") or None
        for cell in coded.dictionary.to_pylist()
    ]
    return pa.array(plain, pa.string()).take(coded.indices)


def _typed(
    name: str,
    cells: pa.Array,
    others: list[str],
    separator: str,
    options: ReadOptions,
    notes: list[str],
) -> "np.ndarray | pd.Series":
    """Numbers, if every cell is one."""
    text = cells.to_pandas().astype(object)
    if usual_name(name) in _ALWAYS_TEXT:
        return text
    distinct = cells.drop_null().unique().to_pylist()
    words = [cell for cell in distinct if kind_of(cell) not in ("number", "empty")]
    if not words:
        try:
            values = _as_numbers(cells, others, separator, options)
        except ValueError as error:
            raise InputError(f"in the column {name}, {error}") from None
        written = text[np.isfinite(values)].groupby(values[np.isfinite(values)]).nunique()
        if (written > 1).any() and not meaning(name):
            alike = " and ".join(text[values == written.idxmax()].unique()[:2])
            notes.append(
                f"In {name}, {alike} are one number. If they are codes, add a letter to each."
            )
        return values
    if 2 * text.isin(words).sum() < text.count() and not any(map(is_stamp, words)):
        notes.append(
            f"The column {name} is taken as text, because {words[0][:40]!r} is not a number."
        )
    return text


def _as_numbers(
    cells: pa.Array, others: list[str], separator: str, options: ReadOptions
) -> np.ndarray:
    marked = [cell for cell in cells.drop_null().unique().to_pylist() if "," in cell or "." in cell]
    return to_numbers(
        cells, decimal_mark(marked + others, options.decimal, separator) if marked else "."
    )


def lists_recordings(file: Path) -> bool:
    if ENDINGS.get(ending(file)) != "text" or file.stat().st_size > 2**26:
        return False
    with suppress(OSError, ValueError):
        line = as_text(next(line_blocks(file, None, 4096), b""))[0].partition("\n")[0]
        cells = max((split(line, separator) for separator in SEPARATORS[:-1]), key=len)[:200]
        keyed = {"recording", "file"} & set(map(usual_name, cells[:3]))
        return (
            bool(keyed)
            and len(cells) > 2 - any(meaning(c).series for c in cells)
            and not any(meaning(c).channel for c in cells)
        )
    return False
