"""The columns of named arrays: each vector, and each line along the short side of a matrix."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from oxbatch.errors import InputError
from oxbatch.intake.clocks.dates import DateStyle

from ..names import key, meaning
from ..options import TIME_UNITS
from .claims import Claims, sense, signal_part, texts
from .table import MAX_COLUMNS
from .variables import Contents, Place, Variable

_WAVELENGTHS = {"wavelength", "wavelengths", "wavelengthnm", "wavelengthsnm"}
_LABELS = _WAVELENGTHS | {
    "columns", "columnnames", "colnames", "channels", "channel", "channelnames", "channellabels",
    "labels", "label", "names", "chnames", "signame", "signalnames", "header", "headers",
}  # fmt: skip
_CF_UNITS = {
    "day": "d", "hour": "h", "minute": "min", "second": "s", "millisecond": "ms",
    "microsecond": "us", "nanosecond": "ns",
}  # fmt: skip


@dataclass(eq=False)
class Column:
    variable: Variable
    place: Place
    """The variable's, and then the column's label if it has one."""
    name: str
    position: int = 0
    field: str | None = None
    unit: str = ""
    rate_hz: float | None = None
    time: "Column | None" = None
    style: DateStyle | None = None

    @property
    def length(self) -> int:
        return max(self.variable.shape)

    @property
    def label(self) -> str:
        return self.name or "/".join(self.variable.place) or "the array"

    @property
    def dtype(self) -> np.dtype:
        return self.variable.dtype[self.field] if self.field else self.variable.dtype

    def date_kind(self) -> str | None:
        if self.style:
            return self.style.kind
        if epoch := self._epoch():
            return "instant" if epoch[1].tzinfo else "wall"
        return {"M": "wall", "m": "clock"}.get(self.dtype.kind)

    def stored(self) -> Iterator[np.ndarray]:
        for piece in self.variable.column(self.variable.shape.index(self.length), self.position):
            yield piece[self.field] if self.field else piece

    def numbers(self, piece: np.ndarray) -> np.ndarray:
        """A stored piece as physical values, or as seconds."""
        raw, attributes = np.ma.getdata(piece), self.variable.attributes
        if self.style:
            values = self.style.seconds(pa.array([cell or None for cell in texts(raw)], "string"))
        elif raw.dtype.kind in "Mm":
            values = (raw - np.zeros((), raw.dtype)) / np.timedelta64(1, "s")
        else:
            values = raw.astype(np.float64)
            for name in ("_FillValue", "missing_value"):
                missing = np.ravel(attributes.get(name, ()))
                if missing.size and missing.dtype.kind in "fiu":
                    own = missing.astype(raw.dtype) if raw.dtype.kind == "f" else missing
                    values[np.isin(raw, own)] = np.nan
            if attributes.keys() & {"scale_factor", "add_offset"}:
                values = values * self._factor("scale_factor", 1) + self._factor("add_offset", 0)
            if epoch := self._epoch():
                values = values * epoch[0] + epoch[1].timestamp()
        return np.where(piece.mask, np.nan, values) if np.ma.isMaskedArray(piece) else values

    def _factor(self, name: str, default: float) -> float:
        """One for the array, or one for each of its columns."""
        found = texts(self.variable.attributes.get(name, default))
        count = math.prod(self.variable.shape) // self.length
        try:
            number = float(found[self.position % len(found)]) if len(found) in (1, count) else None
        except ValueError:
            number = None
        if number is None or not math.isfinite(number) or (default and not number):
            raise InputError(
                f"the {name} of {self.label} is {', '.join(found[:9])!r}, which cannot scale it. "
                "Correct that attribute."
            )
        return number

    def _epoch(self) -> tuple[float, pd.Timestamp] | None:
        """The unit and origin of "milliseconds since 2026-01-01"."""
        unit, since, origin = self.unit.partition(" since ")
        unit = _CF_UNITS.get(unit.lower().removesuffix("s"), unit)
        if not since or unit not in TIME_UNITS:
            return None
        try:
            return TIME_UNITS[unit], pd.Timestamp(origin)
        except ValueError:
            raise InputError(
                f"{self.label} counts from {origin!r}, which is not a date. Correct its units."
            ) from None


def columns_of(contents: Contents, date_order: str | None) -> tuple[list[Column], set[Place]]:
    """The columns, longest first, and the variables that served as their labels or units.

    Arrays of a shape or type that holds no signal are added to the contents' unreadable ones.
    """
    places = [v.place for v in contents.variables if math.prod(v.shape) > 1]
    labels, units = Claims(_LABELS, places), Claims({"unit", "units"}, places)
    for source, value in contents.facts.items():
        for claims in (labels, units):
            if claims.named(source[-1:]):
                found = texts(value)
                listed = claims is labels and len(found) == 1
                claims.add(source, [t.strip() for t in found[0].split(",")] if listed else found)
    columns: list[Column] = []
    used: set[Place] = set()
    for variable in contents.variables:
        sides = sorted(size for size in variable.shape if size != 1)
        if not sides or not sides[0]:
            continue
        if problem := _misshapen(variable, sides):
            contents.unreadable[variable.place] = problem
            continue
        own = _split(variable, sides[0] if len(sides) == 2 else 1, labels, used, contents)
        count = len(own)
        if fitting := units.on(variable.place, lambda c, n=count: len(c.value) == n):
            claim = fitting[0]
            # A group's one unit is not that of each different signal in it.
            if count > 1 or claim.subject or len(claim.scope) > signal_part(variable.place):
                used.add(claim.source)
                for column, unit in zip(own, claim.value, strict=True):
                    column.unit = unit
        for column in own:
            if column.dtype.kind in "SUOT" and sense(column.place).time:
                cells = [cell for cell in texts(next(column.stored())[:2000]) if cell]
                column.style = DateStyle.of(cells, date_order) if ":" in "".join(cells) else None
            if column.dtype.kind in "fiuMm" or column.style:
                columns.append(_with_time_unit(column))
            elif column.field:
                contents.unreadable[column.place] = "does not hold one number a row"
        if len(columns) > 4 * MAX_COLUMNS:
            break  # The table refuses so many.
    columns = [column for column in columns if column.variable.place not in used]
    repeats = Counter(column.name for column in columns)
    for column in (c for c in columns if c.name and repeats[c.name] > 1):
        column.name = "/".join(column.place)
    return sorted(columns, key=lambda column: -column.length), used


def _misshapen(variable: Variable, sides: list[int]) -> str | None:
    shape = " by ".join(map(str, variable.shape))
    if len(sides) > (1 if variable.dtype.names else 2):
        return f"is {shape}, and only vectors and matrices are read"
    if len(sides) == 2 and sides[0] > MAX_COLUMNS:
        return f"is {shape}, and the limit is {MAX_COLUMNS} columns"
    if len(sides) == 2 and sides[0] == sides[1]:
        return f"is {shape}, so either side could be time"
    return "holds complex numbers" if variable.dtype.kind == "c" else None


def _split(
    variable: Variable, count: int, labels: Claims, used: set[Place], contents: Contents
) -> list[Column]:
    place = variable.place
    if variable.dtype.names:
        return [Column(variable, (*place, name), name, field=name) for name in variable.dtype.names]
    if count == 1 and (sense(place) or not labels.on(place, lambda c: c.scope == place)):
        return [Column(variable, place, "/".join(place))]

    def fits(claim: Any) -> bool:
        numbering = all(text.isdecimal() and int(text) <= count for text in claim.value)
        return len(claim.value) == count and not numbering and claim.source != place

    found = sorted(labels.on(place, fits), key=lambda c: key(c.source[-1]) not in _WAVELENGTHS)
    found.sort(key=lambda claim: not any(map(meaning, claim.value)))
    if any(_contradict(found[0].value, other.value) for other in found[1:]):
        sources = " and ".join("/".join(claim.source) for claim in found)
        contents.notes.append(f"{sources} disagree on the columns, so neither was used.")
        found = []
    used.update(claim.source for claim in found)
    names = found[0].value if found else [""] * count if count > 1 else ["/".join(place)]
    return [Column(variable, (*place, name), name, position) for position, name in enumerate(names)]


def _contradict(first: list[str], second: list[str]) -> bool:
    """Whether two lists of labels differ by more than a colour does from its wavelength."""
    pairs = ((meaning(a).channel, meaning(b).channel) for a, b in zip(first, second, strict=True))
    return any(
        a and b and (a.role != b.role or abs((a.wavelength_nm or 0) - (b.wavelength_nm or 0)) > 120)
        for a, b in pairs
    )


def _with_time_unit(column: Column) -> Column:
    timed = sense(column.place).time and " since " not in column.unit
    if timed and column.unit and meaning(f"time {column.unit}").time_unit:
        column.name = f"{column.name} ({column.unit})"
    return column


def unapplied_scales(attributes: Mapping[str, Any]) -> list[str]:
    """Attributes that may scale an array, by a convention that the file does not state."""
    neutral = {"gain": "1", "scale": "1", "conversion": "1", "offset": "0", "baseline": "0"}
    return [
        name
        for name, value in attributes.items()
        if key(name) in neutral and set(texts(value)) != {neutral[key(name)]}
    ]
