"""A WFDB header, read strictly.

The wfdb library takes whatever prefix of a field it can, so that a gain of "1,5" or a unit of
"a.u." shifts every later field in silence.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from oxbatch.errors import InputError, require

from .table import MAX_COLUMNS

FORMATS = {
    # The bytes that six samples take, and the bits whose lowest value marks an invalid one.
    "8": (6, 0), "16": (12, 16), "24": (18, 24), "32": (24, 32), "61": (12, 16), "80": (6, 8),
    "160": (12, 16), "212": (9, 12), "310": (8, 10), "311": (8, 10),
    "508": (None, 8), "516": (None, 16), "524": (None, 24), "0": (0, 0),
}  # fmt: skip
MAX_HEADER_BYTES = 2**22
MAX_PER_FRAME = 2**16
_DEFAULT_HZ, _DEFAULT_GAIN = 250.0, 200.0
_REAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_WHOLE, _COUNT, _NAME = r"[+-]?\d{1,10}", r"\d{1,15}", r"~|\w[\w.-]*"
_RECORD = re.compile(
    rf"[^\s/]+(?:/(?P<segments>{_COUNT}))?\s+(?P<signals>{_COUNT})"
    rf"(?:\s+(?P<hz>{_REAL})(?:[/(]\S+)?(?:\s+(?P<frames>{_COUNT})(?:\s+(?P<start>.+))?)?)?"
)
_SEGMENT = re.compile(rf"({_NAME})\s+({_COUNT})")
_SIGNAL = re.compile(
    rf"(?P<file>{_NAME})\s+(?P<format>\d+)(?:x(?P<per_frame>{_COUNT}))?(?::(?P<skew>{_COUNT}))?"
    rf"(?:\+(?P<offset>{_COUNT}))?"
    rf"(?:\s+(?P<gain>{_REAL})(?:\((?P<baseline>{_WHOLE})\))?(?:/(?P<unit>\S*))?"
    rf"(?:\s+\d+(?:\s+(?P<zero>{_WHOLE})(?:\s+(?P<initial>{_WHOLE})(?:\s+(?P<checksum>{_WHOLE})"
    r"(?:\s+\d+(?:\s+(?P<name>.*))?)?)?)?)?)?)?(?:\s+(?P<early_name>[^\W\d].*))?"
)


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    unit: str
    file: str
    format: str
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    initial: int
    checksum: int

    @property
    def stored(self) -> bool:
        return self.file != "~" and self.format != "0"


@dataclass
class Header:
    path: Path
    frame_hz: float
    frames: int
    """0 where it is not stated."""
    start: datetime | None = None
    signals: list[Signal] = field(default_factory=list)
    segments: list[tuple[str, int]] | None = None
    notes: list[str] = field(default_factory=list)

    def files(self) -> dict[str, list[Signal]]:
        found: dict[str, list[Signal]] = {}
        for signal in (signal for signal in self.signals if signal.stored):
            found.setdefault(signal.file, []).append(signal)
        return found


def read_header(path: Path) -> Header:
    require(path.is_file(), f"its segment's header {path.name} is missing. Copy the record again.")
    require(
        path.stat().st_size <= MAX_HEADER_BYTES,
        f"{path.name} is larger than the limit of {MAX_HEADER_BYTES:,} bytes. Is it a WFDB header?",
    )
    lines = map(str.strip, path.read_text("utf-8-sig", errors="replace").splitlines())
    first, *rest = [line for line in lines if line[:1] not in ("", "#")] or [""]

    def parsed(pattern: re.Pattern[str], line: str) -> re.Match[str]:
        if len(line) > 1024 or not (match := pattern.fullmatch(line)):
            raise InputError(
                f"the line {line[:120]!r} of {path.name} is not valid WFDB. Correct it."
            )
        return match

    record = parsed(_RECORD, first)
    header = Header(path, float(record["hz"] or _DEFAULT_HZ), int(record["frames"] or 0))
    require(
        0 < header.frame_hz < math.inf,
        f"{path.name} gives a rate of {record['hz']} Hz. Correct it.",
    )
    if not record["hz"]:
        header.notes.append(f"The header states no rate, which in WFDB means {_DEFAULT_HZ:g} Hz.")
    kind = "segments" if record["segments"] else "signals"
    require(
        int(record[kind]) == len(rest),
        f"{path.name} counts {record[kind]} {kind} and lists {len(rest)}. Copy it again.",
    )
    if record["segments"]:
        matches = [parsed(_SEGMENT, line) for line in rest]
        header.segments = [(match[1], int(match[2])) for match in matches]
    else:
        require(len(rest) <= MAX_COLUMNS, f"it has more than the limit of {MAX_COLUMNS} signals.")
        header.signals = [_signal(parsed(_SIGNAL, line), path) for line in rest]
    for name, signals in header.files().items():
        require(
            len({signal.format for signal in signals}) == 1,
            f"{path.name} gives {name} more than one storage format. Correct it.",
        )
    if len(when := (record["start"] or "").split()) > 1 and when[1].strip("0/"):
        for layout in ("%H:%M:%S.%f", "%H:%M:%S", "%M:%S.%f", "%M:%S"):
            with suppress(ValueError):
                header.start = datetime.strptime(" ".join(when[:2]), f"{layout} %d/%m/%Y")
        if not header.start:
            header.notes.append(
                f"Its start, {record['start']!r}, is not a time and a day/month/year."
            )
    return header


def _signal(match: re.Match[str], path: Path) -> Signal:
    signal = Signal(
        name=match["name"] or match["early_name"] or "",
        unit=match["unit"] or "",
        file=match["file"],
        format=match["format"],
        per_frame=int(match["per_frame"] or 1) or 1,
        skew=int(match["skew"] or 0),
        offset=int(match["offset"] or 0),
        gain=float(match["gain"] or 0) or _DEFAULT_GAIN,
        baseline=int(match["baseline"] or match["zero"] or 0),
        initial=int(match["initial"] or match["zero"] or 0),
        checksum=int(match["checksum"] or 0),
    )
    require(
        signal.format in FORMATS,
        f"{path.name} names the storage format {signal.format}, which WFDB does not have. "
        "Correct it.",
    )
    require(
        signal.per_frame <= MAX_PER_FRAME,
        f"{path.name} declares {signal.per_frame:,} samples a frame, and the limit is "
        f"{MAX_PER_FRAME:,}. Correct it.",
    )
    require(math.isfinite(signal.gain), f"{path.name} gives a gain of {match['gain']}. Correct it.")
    return signal
