"""In columns that are lined up with spaces, a blank cell must not shift the others."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from oxbatch.analysis.spans import stretches

from ..names import meaning

_WORD = re.compile(rb"\S+")
_ROW = re.compile(rb" *[-+]?\.?\d[^\t;|]*")
_WIDEST = 500


def filling_blanks(lines: Sequence[str]) -> Callable[[bytes], bytes] | None:
    """If these lines have fixed columns, a function that writes NaN in their blank cells."""
    encoded = [
        line.rstrip().encode() for line in lines if len(line) < _WIDEST / 2 and line.isascii()
    ]
    numbers = [n for n, line in enumerate(encoded) if b"  " in line and _ROW.fullmatch(line)]
    rows = [encoded[n] for n in numbers if not re.search(rb", |\D,", encoded[n])]
    if 2 * len(rows) < len(encoded) or not rows:
        return None
    used = np.zeros(_WIDEST, dtype=bool)
    for row in rows:
        used[: len(row)] |= np.frombuffer(row, np.uint8) != ord(" ")
    # A column may stay blank for longer than these lines last.
    header = next(
        (line for line in reversed(encoded[: numbers[0]]) if re.search(rb"[a-zA-Z]", line)), b""
    )
    names = len(re.split(rb"\s{2,}", header.strip()))
    if names > stretches(used).shape[1]:
        for word in _WORD.finditer(header):
            if (
                meaning(word[0].decode())
                and not used[max(word.start() - 1, 0) : word.end() + 1].any()
            ):
                used[word.start() : word.end()] = True
    starts, stops = stretches(used)

    def places(line: bytes) -> list[int] | None:
        spans = np.array([word.span() for word in _WORD.finditer(line)])
        overlap = np.minimum(spans[:, 1:], stops) - np.maximum(spans[:, :1], starts)
        columns = overlap.argmax(axis=1)
        return columns.tolist() if (np.diff(columns) > 0).all() else None

    def filled(line: bytes) -> bytes:
        cells = line.split()
        if len(cells) >= len(starts) or not _ROW.fullmatch(line) or not (columns := places(line)):
            return line
        placed = dict(zip(columns, cells, strict=True))
        return b"  ".join(placed.get(column, b"NaN") for column in range(len(starts)))

    if max(len(row.split()) for row in rows) > len(starts) or not all(map(places, rows[::20])):
        return None
    return lambda block: b"\n".join(map(filled, block.split(b"\n")))
