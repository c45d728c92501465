"""Translate an item function for a back end, or find that an earlier process has done so.

A translation depends on this package, on the back end's target, and on what the reader was told of
the function's source and surroundings. The first two are in its file's name. The rest is its
transcript, which is checked in every process, at a small part of the cost of translating.
"""

import hashlib
import marshal
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from .cache import keep, recalled
from .captures import Captures, Fetch, Transcript
from .program import Program
from .reader import REFUSALS, read

_MOST_VARIANTS = 32
"""Of one function: for other types, settled values and edits. The oldest make room."""


def _translator() -> str:
    digest = hashlib.sha256(f"{sys.version} {np.__version__}".encode())
    for file in sorted(resources.files(__package__).iterdir(), key=lambda file: file.name):
        if file.name.endswith((".py", ".ll")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


_TRANSLATOR = _translator()
"""Taken on import, so that it is of the code that runs even if that is upgraded meanwhile."""


@dataclass(frozen=True)
class Translation:
    transcript: Transcript
    fetching_code: bytes
    dtypes: tuple[np.dtype, ...]
    """Of its results."""
    stored: tuple[int, ...]
    """Which of the captured arrays it stores into."""
    several: bool
    """Whether it returns a tuple."""
    made: tuple[Any, ...]
    """By the back end's `translate`, for its `launcher`."""


def translated(
    function: Any, dimensions: int, target: str, translate: Callable[[Program], tuple[Any, ...]]
) -> tuple[Translation, Fetch]:
    key = _TRANSLATOR, target, function.__module__, function.__qualname__, dimensions
    name = f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.loop"
    for known in _variants(name):
        captures = Captures(function)
        with suppress(*REFUSALS):  # The reader will meet the same, and say where.
            if captures.repeats(known.transcript):
                return known, captures.fetch(marshal.loads(known.fetching_code))
    captures = Captures(function)
    program, several = read(captures, dimensions)
    code = captures.fetching_code()
    new = Translation(
        captures.transcript,
        marshal.dumps(code),
        tuple(buffer.dtype for buffer in program.results),
        tuple(number for number, buffer in enumerate(captures.arrays) if buffer.written),
        several,
        translate(program),
    )
    # If two processes add one at the same moment, one of them is made again some other time.
    others = [known for known in _variants(name) if known.transcript != new.transcript]
    with suppress(RecursionError):  # A program too deep to pickle is read in each process.
        keep(name, pickle.dumps([new, *others][:_MOST_VARIANTS]))
    return new, captures.fetch(code)


def _variants(name: str) -> list[Translation]:
    return [known for kept in recalled(name) for known in pickle.loads(kept)]
