"""An EDF or BDF header, checked against itself and against the file's size.

edfio gives uncalibrated counts in silence where it cannot use a range, so it gets only this.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from oxbatch.errors import InputError, require

from ..options import ReadOptions
from .limits import MAX_CHUNK_BYTES
from .table import MAX_COLUMNS

_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical minimum": 8, "physical maximum": 8,
    "digital minimum": 8, "digital maximum": 8, "filters": 80, "samples a record": 8, "spare": 32,
}  # fmt: skip
_RANGES = list(_FIELDS)[3:7]
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass
class Signal:
    label: str
    unit: str
    samples: int
    """In each record."""
    ranges: tuple[float, ...] = ()
    """The physical minimum and maximum, and then the digital ones."""
    problem: str | None = None

    @property
    def is_annotations(self) -> bool:
        return self.label.endswith("DF Annotations")


class Header:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.notes: list[str] = []
        self._decimal = options.decimal
        with open(path, "rb") as file:
            self._fixed = fixed = file.read(256)
            require(len(fixed) == 256, "it is truncated inside its header. Copy the file again.")
            count = self._whole(_text(fixed[252:]), "number of signals")
            require(
                0 < count <= MAX_COLUMNS,
                f"its header counts {count} signals, and the limit is {MAX_COLUMNS}. Export "
                "it again.",
            )
            rest = file.read(256 * count)
        require(len(rest) == 256 * count, "it is truncated inside its header. Copy the file again.")
        self.size = 256 * (count + 1)
        self.bdf = fixed[0] == 0xFF
        self.width = 3 if self.bdf else 2
        self.interrupted = fixed[195:197] == b"+D"
        self._fields, at = {}, 0
        for name, size in _FIELDS.items():
            self._fields[name] = [_text(rest[at + size * n :][:size]) for n in range(count)]
            at += size * count
        numbers = [_text(fixed[244:252]), *(t for name in _RANGES for t in self._fields[name])]
        if any("," in text and not _THOUSANDS.fullmatch(text) for text in numbers):
            self._decimal = self._decimal or ","
        self.record_s = self._number(numbers[0], "duration of a record")
        self.signals = [self._signal(number) for number in range(count)]
        self.record_bytes = self.width * sum(signal.samples for signal in self.signals)
        require(
            self.record_s > 0 and not all(signal.is_annotations for signal in self.signals),
            "it holds annotations and no signal, or its records last no time. Give the file "
            "of signals.",
        )
        require(
            self.record_bytes <= MAX_CHUNK_BYTES,
            f"its header declares records of {self.record_bytes:,} bytes, and the limit is "
            f"{MAX_CHUNK_BYTES:,}. Export it again.",
        )
        self.records = self._count_records(path, options)

    def _number(self, text: str, name: str) -> float:
        require(
            self._decimal or not _THOUSANDS.fullmatch(text),
            f"the {name} is {text!r}, where the comma could mark decimals or thousands. "
            "Give --decimal , or --decimal . for the decimal mark.",
        )
        thousands = self._decimal == "." and _THOUSANDS.fullmatch(text)
        plain = text.replace(",", "" if thousands else ".")
        require(
            _NUMBER.fullmatch(plain) and math.isfinite(float(plain)),
            f"the {name} in its header is {text!r}, which is not a number. Export it again.",
        )
        return float(plain)

    def _whole(self, text: str, name: str) -> int:
        number = self._number(text, name)
        require(
            number.is_integer() and abs(number) < 1e8,
            f"the {name} in its header is {text!r}, which is not a count. Export it again.",
        )
        return int(number)

    def _signal(self, number: int) -> Signal:
        own = {name: texts[number] for name, texts in self._fields.items()}
        label = own["label"] or f"signal {number + 1}"
        samples = self._whole(own["samples a record"], f"number of samples of {label}")
        require(
            samples > 0, f"its header gives {label} {samples} samples a record. Export it again."
        )
        signal = Signal(own["label"], own["unit"], samples)
        try:
            low, high = (self._number(own[name], f"{name} of {label}") for name in _RANGES[:2])
            least, most = (self._whole(own[name], f"{name} of {label}") for name in _RANGES[2:])
            require(
                1e-30 < abs(high - low) < 1e30,
                f"the physical minimum and maximum of {label} are {low:g} and {high:g}, so its "
                "values cannot be scaled. Export it again.",
            )
            limit = 2 ** (8 * self.width - 1)
            require(
                -limit <= least < most <= limit,
                f"the digital minimum and maximum of {label} are {least} and {most}, which is no "
                f"range of signed {8 * self.width}-bit samples. Export it again.",
            )
            signal.ranges = (low, high, least, most)
        except InputError as error:
            signal.problem = str(error)
        return signal

    def _count_records(self, path: Path, options: ReadOptions) -> int:
        stated = self._whole(_text(self._fixed[236:244]), "number of data records")
        held, spare = divmod(path.stat().st_size - self.size, self.record_bytes)
        own_size = _text(self._fixed[184:192])
        require(
            own_size.lstrip("0") == str(self.size) or (held == stated and not spare),
            f"its header gives its own size as {own_size!r} bytes, and its signals need "
            f"{self.size}. Export it again.",
        )
        if 0 < stated <= held:
            extra = (held - stated) * self.record_bytes + spare
            with open(path, "rb") as file:
                file.seek(self.size + stated * self.record_bytes)
                padding = not file.read(self.record_bytes + 2**16).strip(b"\0 \x1a\r\n")
            # Bytes that share out evenly among the records mean that their size is misstated.
            even = stated > 1 and extra % (stated * self.width) == 0
            require(
                padding or not spare or options.allow_truncated or (held == stated and not even),
                f"it holds {extra:,} bytes more than the {stated} data records that its header "
                "counts, and they are not whole records. Export it again; or, if it was cut off "
                "while being written, take what is there with --allow-truncated.",
            )
            if padding and extra:
                self.notes.append(
                    f"Left out {extra:,} bytes of padding after the last data record."
                )
                return stated
        else:
            require(
                held and (options.allow_truncated or (stated <= 0 and not spare)),
                f"it is truncated: it holds {held} whole data records"
                f"{f' of {stated}' if stated > 0 else ''}. Copy the file again, or take what is "
                "there with --allow-truncated.",
            )
        if stated >= 0 and stated != held:
            self.notes.append(
                f"The header counts {stated} data records and the file holds {held}, which "
                "were read."
            )
        if spare:
            self.notes.append(f"Left out {spare:,} bytes after the last whole data record.")
        return held

    def tidy(self, records: int) -> bytes:
        """The header of a plain file of so many records, with every signal in digital units."""
        count, limit = len(self.signals), 2 ** (8 * self.width - 1)
        fields = {name: [""] * count for name in _FIELDS}
        fields["samples a record"] = [str(signal.samples) for signal in self.signals]
        for name in _RANGES:
            fields[name] = [str(-limit if name.endswith("minimum") else limit - 1)] * count
        text = f"{self.size:<8}{'':44}{records:<8}{1:<8}{count:<4}" + "".join(
            value.ljust(_FIELDS[name]) for name, values in fields.items() for value in values
        )
        return self._fixed[:184] + text.encode()


def _text(field: bytes) -> str:
    return field.decode("latin-1").replace("\0", " ").strip()
