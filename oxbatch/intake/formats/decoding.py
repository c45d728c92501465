"""Any text file as blocks of whole rows in UTF-8."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from oxbatch.errors import InputError, require

MAX_LINE_BYTES = 2**20
_BLOCK_BYTES = 2**22
MOST_BLANK_LINES = 2**21
"""More than a worksheet has rows, since a spreadsheet may save them all."""
BREAK = b"\v"
"""What stands for a line break inside a quoted cell."""
_QUOTED = re.compile(
    rb'(?<![^,;|\t\n \xbf])"(?:[^"]|""){0,32768}+(?:(?P<closed>")(?![^,;|\t\r\n ])|\Z)'
)
"""A quoted cell, or the start of one that the next block may end."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def line_blocks(
    path: Path, encoding: str | None, block_bytes: int = _BLOCK_BYTES
) -> Iterator[bytes]:
    """Every block ends in a line feed, save perhaps the last. A row is one line; see `BREAK`.

    Bytes that are not UTF-8 in a file with no mark are left for `as_text` to deal with.
    """
    return _whole_rows(_whole_lines(path, encoding, block_bytes))


def _whole_lines(path: Path, encoding: str | None, block_bytes: int) -> Iterator[bytes]:
    rest, blank = b"", 0
    try:
        for block in _utf8(path, encoding, block_bytes):
            block = rest + block
            if block.find(b"\n", 0, MAX_LINE_BYTES) < 0:
                block = block.replace(b"\r", b"\n") if b"\r" in block[:-1] else block
            if b"\r\r\n" in block[:4096]:  # As Python's csv module writes on Windows.
                block = block.replace(b"\r\r\n", b"\r\n")
            end = block.rfind(b"\n") + 1
            filled = len(block) if block[end - 3 : end].strip() else len(block[:end].rstrip())
            blank = block.count(b"\n", filled) + (0 if filled else blank)
            require(
                blank <= MOST_BLANK_LINES,
                f"it has a run of blank lines longer than the limit of {MOST_BLANK_LINES}. "
                "Delete them.",
            )
            require(
                len(block) - end <= MAX_LINE_BYTES and block.find(b"\n") <= MAX_LINE_BYTES,
                f"it has a line longer than the limit of {MAX_LINE_BYTES} bytes. "
                "Store one sample a row.",
            )
            rest = block[end:]
            if end:
                yield block[:end]
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"the gzip data is truncated or damaged ({error}). Copy the file again."
        ) from None
    except UnicodeError as error:
        raise InputError(
            f"the text is truncated, or not in the encoding that it seems ({error}). "
            "Give --encoding."
        ) from None
    if rest := rest.rstrip(b"\x1a\0"):
        yield rest


def _whole_rows(blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        block, rest = rest + block, b""
        if b'"' in block and _ends_a_line_in_quotes(block):
            joined, end = bytearray(block), len(block)
            for cell in _QUOTED.finditer(block):
                if not cell["closed"]:
                    end = joined.rfind(b"\n", 0, cell.start()) + 1
                elif b"\n" in cell[0] and not _swallows_rows(block, cell):
                    joined[cell.start() : cell.end()] = cell[0].replace(b"\n", BREAK)
            block, rest = bytes(joined[:end]), bytes(joined[end:])
            block = block.replace(b"\r" + BREAK, BREAK)
        if block:
            yield block
    if rest:
        yield rest


def _ends_a_line_in_quotes(block: bytes) -> bool:
    characters = np.frombuffer(block, np.uint8)
    quotes, ends = (np.flatnonzero(characters == ord(mark)) for mark in '"\n')
    return bool((np.searchsorted(quotes, ends) % 2).any())


def _swallows_rows(block: bytes, cell: re.Match[bytes]) -> bool:
    """Two stray quotes, many rows apart, must not turn the rows between into a note."""
    before = block[block.rfind(b"\n", 0, cell.start()) + 1 : cell.start()]
    shape = re.sub(rb"[\d.-]+", b"0", before)
    lines = cell[0].split(b"\n")[1:]
    return b"0" in shape and all(
        re.sub(rb"[\d.-]+", b"0", line).startswith(shape) for line in lines
    )


def _utf8(path: Path, encoding: str | None, block_bytes: int) -> Iterator[bytes]:
    with open(path, "rb") as raw:
        file: IO[bytes] | gzip.GzipFile = (
            gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        )
        block = file.read(block_bytes)
        encoding = _encoding_of(block[:4096], encoding)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        while block:
            yield decoder.decode(block).encode() if decoder else block
            block = file.read(block_bytes)
        if decoder:
            yield decoder.decode(b"", final=True).encode()


def _encoding_of(head: bytes, given: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given or b"\0" not in head.rstrip(b"\0"):
        return given
    for encoding, zeros, others in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if zeros.count(0) > 0.8 * len(zeros) and b"\0" not in others:
            return encoding
    raise InputError(
        "it is not text, and its ending names no format that oxbatch reads. "
        "Convert it, or correct the ending."
    )


def as_text(block: bytes) -> tuple[str, bool]:
    """The text, and whether it had to be taken for Windows-1252."""
    try:
        return block.decode(), False
    except UnicodeDecodeError:
        return block.decode("cp1252", errors="replace"), True
