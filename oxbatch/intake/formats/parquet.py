"""Parquet. The fields of a struct are columns, and a list is a packet of samples."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from oxbatch.config.documents import stored_json
from oxbatch.errors import InputError, require
from oxbatch.intake.clocks.dates import DateStyle

from ..columns import find
from ..options import TIME_UNITS, ReadOptions
from .claims import is_optical, sense, stated_rates, texts
from .limits import check_nesting, overblown
from .table import ROWS_AT_ONCE, Rows, Table
from .variables import Place

_HEAD_ROWS = 2000
_PACKETS_AT_ONCE = 256
_MOST_CHANNELS_IN_A_LIST = 8
_NO_VALUE = r"(?i)^(|-+|na|n/a|nan|null|none)$"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_THOUSANDS = r"^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$"


def open_table(path: Path, options: ReadOptions) -> "ParquetTable":
    return ParquetTable(path, options)


class ParquetTable(Table):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        with pq.ParquetFile(path) as file:
            schema, metadata = file.schema_arrow, file.metadata
        self._tops = schema.names
        self._leaves = [leaf for n, field in enumerate(schema) for leaf in _leaves((n,), (), field)]
        # pandas' name for an index that has none.
        places = [
            ("time",) if place == ("__index_level_0__",) and pa.types.is_temporal(f.type) else place
            for _, place, f in self._leaves
        ]
        super().__init__(list(map("/".join, places)))
        # Not each column's own count: Arrow aborts the process if that metadata is damaged.
        rows = sum(metadata.row_group(n).num_rows for n in range(metadata.num_row_groups))
        require(
            rows == metadata.num_rows,
            f"it counts {metadata.num_rows:,} rows and holds {rows:,}. Export it again.",
        )
        self._rows = rows
        self._check_size(rows)

        facts = _facts((), schema.metadata)
        for column, (place, (_, _, field)) in enumerate(zip(places, self._leaves, strict=True)):
            facts |= _facts(place, field.metadata)
            self.units[column] = "".join(
                texts(facts.get((*place, "units"), facts.get((*place, "unit"))))
            )
        main = [find(self, name) for _, name in options.channels]
        main = main or [column for column, place in enumerate(places) if is_optical(place)]
        self._find_rate(facts, places, main)
        self._packets = next((c for c in main if _is_list(self._leaves[c][2].type)), None)
        if self._packets is not None:
            self._check_packets(self._packets, main)

    def _check_size(self, samples: int) -> None:
        problem = overblown(8 * samples, self._path.stat().st_size)
        require(not problem, f"it {problem}. Export it again, with the recording alone.")

    def _find_rate(self, facts: dict[Place, Any], places: list[Place], main: list[int]) -> None:
        """The rows have one rate, which is the pulse signal's."""
        timed = self._options.time != "none" and any(sense(place).time for place in places)
        claims = stated_rates(facts, places)
        found = [
            claim
            for place in [places[column] for column in main] or [("",)]
            for claim in claims.on(place, lambda claim: not (claim.doubtful and timed))
        ]
        if len({claim.value for claim in found}) == 1:
            self.rates_hz = [found[0].value] * len(places)
            if found[0].doubtful and not self._options.rate_hz:
                self.note(found[0].caution())
        elif found and not (timed or self._options.rate_hz):
            rivals = dict.fromkeys(f"{'/'.join(c.source)} is {c.value:g}" for c in found)
            raise InputError(f"it states two rates: {' and '.join(rivals)}. Give --rate HZ.")

    def _check_packets(self, column: int, main: list[int]) -> None:
        lengths = pc.list_value_length(self._head(column, _PACKETS_AT_ONCE)).drop_null().to_pylist()
        require(
            len(set(lengths)) != 1 or lengths[0] > _MOST_CHANNELS_IN_A_LIST,
            f"each row of {self.names[column]} is a short list, which could be channels or "
            "successive samples. Store one sample a row, and one channel a column.",
        )
        require(
            all(_is_list(self._leaves[other][2].type) for other in main),
            f"{self.names[column]} holds lists and another channel does not. Store one sample "
            "a row.",
        )
        self.note(f"Each list in {self.names[column]} was taken as successive samples.")

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        routes = [self._leaves[column][0] for column in columns]
        names = list(dict.fromkeys(self._tops[route[0]] for route in routes))
        # Columns are asked for by name, so any whose name could mean two are found by position.
        plain = all(self._tops.count(name) == 1 and "." not in name for name in names)
        with pq.ParquetFile(
            self._path, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        ) as file:
            for batch in file.iter_batches(rows, columns=names if plain else None):
                found = []
                for top, *inner in routes:
                    values = batch[self._tops[top] if plain else top]
                    values = pc.struct_field(values, inner) if inner else values
                    coded = pa.types.is_dictionary(values.type)
                    found.append(values.dictionary_decode() if coded else values)
                yield found

    def _head(self, column: int, rows: int = _HEAD_ROWS) -> pa.Array:
        """The first values that are not null."""
        heads = (values.drop_null() for (values,) in self._batches([column], rows))
        return next(filter(len, heads), pa.array([], self._type(column)))

    def _type(self, column: int) -> pa.DataType:
        kind = self._leaves[column][2].type
        return kind.value_type if pa.types.is_dictionary(kind) else kind

    def _cells(self, column: int) -> pa.Array:
        text = _is_text(self._type(column))
        return _trimmed(self._head(column)).drop_null() if text else pa.array([], "string")

    def _style(self, column: int) -> DateStyle | None:
        cells = self._cells(column)
        dated = pc.match_substring_regex(cells, r"\d:\d\d|^\d{1,4}[-/.]\w{1,9}[-/.]\d{2,4}$")
        if not len(cells) or not dated[0].as_py():
            return None
        return DateStyle.of(cells.to_pylist(), self._options.date_order)

    def date_kind(self, column: int) -> str | None:
        kind = self._type(column)
        kind = kind.value_type if _is_list(kind) else kind
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            return "instant" if getattr(kind, "tz", None) else "wall"
        if pa.types.is_duration(kind) or pa.types.is_time(kind):
            return "clock"
        return style.kind if (style := self._style(column)) else None

    def _decimal_mark(self, column: int) -> str:
        cells = self._cells(column)
        commas = cells.filter(pc.match_substring(cells, ","))
        if self._options.decimal or not len(commas):
            return self._options.decimal or "."
        if not pc.all(pc.match_substring_regex(commas, _THOUSANDS)).as_py():
            return ","
        require(
            pc.any(pc.match_substring(cells, ".")).as_py(),
            f"{self.names[column]} holds {commas[0].as_py()!r}, where the comma could mark "
            "decimals "
            "or thousands. Give --decimal , or --decimal . for the decimal mark.",
        )
        return "."

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        forms = [self._style(column) or self._decimal_mark(column) for column in columns]
        packets = [] if self._packets is None else [self._packets]
        rows = samples = 0
        for batch in self._batches(
            [*columns, *packets], _PACKETS_AT_ONCE if packets else ROWS_AT_ONCE
        ):
            lengths = _lengths(batch.pop()) if packets else None
            rows += len(batch[0])
            if lengths is not None:
                self._check_size(samples := samples + int(lengths.sum()))
            if lengths is not None and not lengths.all():
                self.note(f"Rows whose list in {self.names[packets[0]]} is empty were left out.")
            yield Rows(
                [
                    self._samples(column, values, form, lengths)
                    for column, values, form in zip(columns, batch, forms, strict=True)
                ]
            )
        require(
            rows == self._rows,
            f"it counts {self._rows:,} rows and holds {rows:,}. Export it again.",
        )

    def _samples(
        self, column: int, values: pa.Array, form: DateStyle | str, lengths: np.ndarray | None
    ) -> np.ndarray:
        if not _is_list(values.type):
            numbers = self._numbers(column, values, form)
            return numbers if lengths is None else np.repeat(numbers, lengths)
        require(
            lengths is not None and np.array_equal(_lengths(values), lengths),
            f"the lists in {self.names[column]} do not match the pulse signal's rows, so their "
            "samples cannot be paired. Store one sample a row, or name the others with --channel.",
        )
        return self._numbers(column, values.flatten(), form)

    def _numbers(self, column: int, values: pa.Array, form: DateStyle | str) -> np.ndarray:
        kind, scale = values.type, 1.0
        if isinstance(form, DateStyle):
            return form.seconds(_trimmed(values))
        if _is_text(kind):
            values = self._parsed(column, _trimmed(values), form)
        elif pa.types.is_temporal(kind):
            days = "d" if kind.bit_width == 32 else "ms"
            scale = TIME_UNITS[days if pa.types.is_date(kind) else kind.unit]
            values = values.view(pa.int64() if kind.bit_width == 64 else pa.int32())
        elif pa.types.is_decimal(kind):
            values = values.cast(pa.string())  # The direct cast is not correctly rounded.
        require(
            not pa.types.is_nested(kind),
            f"{self.names[column]} holds {kind}, not numbers. Store one sample a row.",
        )
        numbers = pc.cast(values, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return np.asarray(numbers * scale)

    def _parsed(self, column: int, cells: pa.Array, mark: str) -> pa.Array:
        plain = pc.utf8_rtrim(cells, "% ")
        if mark == ",":
            plain = pc.replace_substring(plain, ",", ".")
        else:
            grouped = pc.match_substring_regex(plain, _THOUSANDS)
            plain = pc.if_else(grouped, pc.replace_substring(plain, ",", ""), plain)
        valid = pc.match_substring_regex(plain, _NUMBER)
        if len(junk := cells.filter(pc.invert(valid))):
            fault = f"{self.names[column]} holds text, such as {junk[0].as_py()[:40]!r}"
            require(
                column in self.optional or sense(self._leaves[column][1]).series,
                f"{fault}, where a number should be. Correct it, or choose another with --channel.",
            )
            self.note(f"{fault}, which was read as no value.")
        return pc.if_else(valid, plain, None)


def _leaves(
    route: tuple[int, ...], place: Place, field: pa.Field
) -> Iterator[tuple[tuple[int, ...], Place, pa.Field]]:
    check_nesting(len(route), 0)
    if not pa.types.is_struct(field.type):
        yield route, (*place, field.name), field
        return
    for number, inner in enumerate(field.type):
        yield from _leaves((*route, number), (*place, field.name), inner)


def _facts(place: Place, metadata: dict[bytes, bytes] | None) -> dict[Place, Any]:
    found: dict[str, Any] = {k.decode(errors="replace"): v for k, v in (metadata or {}).items()}
    with suppress(ValueError, TypeError, RecursionError):
        found |= stored_json(found.get("PANDAS_ATTRS", "{}"))
    return {(*place, name): value for name, value in found.items()}


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary())


def _lengths(lists: pa.Array) -> np.ndarray:
    return np.asarray(pc.list_value_length(lists).fill_null(0))


def _trimmed(values: pa.Array) -> pa.Array:
    cells = pc.utf8_trim_whitespace(values.cast(pa.string()))
    return pc.if_else(pc.match_substring_regex(cells, _NO_VALUE), None, cells)
