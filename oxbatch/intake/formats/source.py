"""A text file or a workbook, as blocks of lines."""

from collections.abc import Callable, Iterator
from pathlib import Path

from oxbatch.errors import require

from ..options import ReadOptions
from . import workbook
from .decoding import as_text, line_blocks

_HEAD_BYTES = 2**17
_HEAD_LINES = 3000
_MOST_HEAD_BYTES = 2**22


class TextSource:
    """``known`` tells the names that a workbook's wanted sheet is likely to have."""

    def __init__(self, path: Path, options: ReadOptions, known: Callable[[str], bool]) -> None:
        self._path, self._encoding = path, options.encoding
        is_workbook = path.suffix.lower() in workbook.ENDINGS
        self._sheet = workbook.Sheet(path, options.sheet, known) if is_workbook else None
        self.notes = self._sheet.notes if self._sheet else []
        self.head = self._head()
        """The first lines."""

    def blocks(self) -> Iterator[bytes]:
        return self._sheet.blocks() if self._sheet else line_blocks(self._path, self._encoding)

    def _head(self) -> list[str]:
        head = b""
        for block in (
            self.blocks() if self._sheet else line_blocks(self._path, self._encoding, _HEAD_BYTES)
        ):
            head += block
            if len(head.strip(b" \t\r\n,;")) > _HEAD_BYTES / 2 or len(head) > _MOST_HEAD_BYTES:
                break
        text = as_text(head)[0]
        blank = text.count("\n", 0, len(text) - len(text.lstrip()))
        require(
            blank <= _HEAD_BYTES,
            f"it starts with more than the limit of {_HEAD_BYTES} blank lines. Delete them.",
        )
        require(text.strip(), "it is empty. Check the export or the copy.")
        return text.split("\n", blank + _HEAD_LINES)[: blank + _HEAD_LINES]
