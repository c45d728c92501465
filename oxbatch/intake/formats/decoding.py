"""Any text or spreadsheet file as blocks of whole UTF-8 lines."""

import codecs
import csv
import gzip
import io
import warnings
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import IO, Any

from oxbatch.errors import InputError, require

MAX_LINE_BYTES = 2**20
_BLOCK_BYTES = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def is_spreadsheet(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def line_blocks(
    path: Path, encoding: str | None, block_bytes: int = _BLOCK_BYTES
) -> Iterator[bytes]:
    """Every block ends in a line feed, save perhaps the last.

    Bytes that are not UTF-8 in a file with no mark are left for `as_text` to deal with.
    """
    if is_spreadsheet(path):
        yield from _sheet_blocks(path)
        return
    rest = b""
    try:
        for block in _utf8(path, encoding, block_bytes):
            block = rest + block
            if b"\n" not in block[:MAX_LINE_BYTES]:
                block = block.replace(b"\r", b"\n") if b"\r" in block[:-1] else block
            end = block.rfind(b"\n") + 1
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


def _sheet_blocks(path: Path) -> Iterator[bytes]:
    """The largest sheet, as CSV."""
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not data.
        try:
            book = load_workbook(path, read_only=True, data_only=True)
        except Exception as error:
            raise InputError(
                f"it is not a readable workbook ({error}). Save it again as .xlsx."
            ) from None
    try:
        sheet = max(
            book.worksheets, key=lambda sheet: (sheet.max_row or 1) * (sheet.max_column or 1)
        )
        sheet.reset_dimensions()
        rows = sheet.iter_rows(values_only=True)
        width = 1
        while chunk := list(islice(rows, 20_000)):
            width = max(width, *map(len, chunk))
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows(
                [*map(_cell, row), *[""] * (width - len(row))]
                if any(c is not None for c in row)
                else []
                for row in chunk
            )
            yield text.getvalue().encode()
    finally:
        book.close()


def _cell(value: Any) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return "" if value is None else str(value).replace("\n", " ")
