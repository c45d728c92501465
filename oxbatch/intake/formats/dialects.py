"""Text exports that keep their names, rate or date order somewhere other than a header."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

from .fixed_width import filling_blanks

_VSCAPTURE_WAVE = re.compile(r"(NOM_\w+?)WaveExport\b", re.IGNORECASE)
_SERIAL_STAMP = r"(?:(\d\d:\d\d:\d\d\.\d{3}) -> )?"
_LABELLED = re.compile(r"([A-Za-z][\w ]*?) ?[=:\[] ?(-?\d+(?:\.\d+)?)\]?[,;\t ]*")


@dataclass(frozen=True)
class Dialect:
    given_names: tuple[str, ...] = ()
    """For the first columns, where the file names none."""
    date_order: str | None = None
    rate_hz: float | None = None
    start: datetime | None = None
    hidden_lines: int = 0
    """How many of the first lines look like data and are not."""
    rewrite: Callable[[bytes], bytes] = bytes
    """Gives a block as plain delimited text, line for line."""

    def names(self, own: list[str]) -> list[str]:
        return own if any(own) else [*self.given_names, *own[len(self.given_names) :]][: len(own)]

    def head(self, lines: list[str]) -> list[str]:
        lines = self.rewrite("\n".join(lines).encode()).decode().split("\n")
        return [""] * self.hidden_lines + lines[self.hidden_lines :]


def of(file_name: str, lines: Sequence[str]) -> Dialect:
    named = _vscapture(file_name, lines) or _empatica(file_name, lines)
    return (
        named or _serial(lines) or _quoted(lines) or Dialect(rewrite=filling_blanks(lines) or bytes)
    )


def _quoted(lines: Sequence[str]) -> Dialect | None:
    """A spreadsheet that did not split a file's lines saves each as one cell."""
    filled = [line.strip() for line in lines[:200] if line.strip()]
    if re.search(r"[A-Za-z].*[,;\t].*[A-Za-z]", filled[0][:300]) and all(
        line.count('"') == 2 and line[0] == line[-1] == '"' for line in filled
    ):
        return Dialect(rewrite=lambda block: block.replace(b'"', b""))
    return None


def _vscapture(file_name: str, lines: Sequence[str]) -> Dialect | None:
    """Philips monitors through VSCapture: a wave is named by its file, and the day comes first."""
    if wave := _VSCAPTURE_WAVE.search(file_name):
        row = next(line for line in lines if line.strip()).strip().rstrip(",").split(",")
        # Later versions put the monitor's tick and the computer's time before the value.
        between = ("monitor ticks", "computer")[: max(len(row) - 2, 0)]
        return Dialect(("time", *between, wave[1]), "dmy")
    return Dialect(date_order="dmy") if re.match(r"Time,.*\bNOM_", lines[0]) else None


def _empatica(file_name: str, lines: Sequence[str]) -> Dialect | None:
    """The E4's first two rows are its start and its rate."""
    if len(lines) > 2 and re.fullmatch(r"1\d{9}\.0+\s*\n\d{1,3}\.0+\s*", "\n".join(lines[:2])):
        start = datetime.fromtimestamp(float(lines[0]), UTC)
        name = file_name.partition(".")[0]
        return Dialect((name,), rate_hz=float(lines[1]), start=start, hidden_lines=2)
    return None


def _serial(lines: Sequence[str]) -> Dialect | None:
    """A serial monitor's log: ``red=1, ir=2``, perhaps after ``22:30:00.020 ->``."""
    body = [line.strip() for line in lines[len(lines) // 3 :][:50] if line.strip()]
    stamped = (
        sum(bool(re.match(r"\d\d:\d\d:\d\d\.\d{3} -> ", line)) for line in body) > len(body) / 2
    )
    rests = [re.sub(f"^{_SERIAL_STAMP}", "", line) for line in body]
    labels = Counter(
        tuple(name for name, _ in _LABELLED.findall(rest))
        for rest in rests
        if len(rest) < 500 and not _LABELLED.sub("", rest)
    )
    names, count = labels.most_common(1)[0] if labels else ((), 0)
    if count > len(body) / 2:
        cells = "".join(rf"{re.escape(name)} ?[=:\[] ?([-\d.]+)\]?[,;\t ]*" for name in names)
        groups = range(1 if stamped else 2, len(names) + 2)
        pattern = re.compile(rf"(?m)^{_SERIAL_STAMP}[ \t]*{cells}(?=\r?$)".encode())
        plain = "\t".join(rf"\g<{group}>" for group in groups).encode()
        return Dialect(("time",) * stamped + names, rewrite=partial(pattern.sub, plain))
    if stamped:
        mark = next((mark for mark in "\t;," if mark in rests[0]), " ")
        return Dialect(rewrite=partial(re.compile(rb"(?<=\.\d{3}) -> ").sub, mark.encode()))
    return None
