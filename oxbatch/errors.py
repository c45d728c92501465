"""The errors and warnings that oxbatch raises on purpose."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class OxbatchError(Exception):
    """A problem that the user can put right. The message names the cause and the remedy."""


class InputError(OxbatchError, ValueError):
    """An argument, a file or a setting cannot be used as it is."""


class BackendError(OxbatchError, RuntimeError):
    """The back end that was asked for cannot run here."""


class DamagedError(OxbatchError):
    """Stored data is missing or does not match its checksum."""


class UnreadableError(DamagedError):
    """One stored object cannot be read, as in cold storage, though its store can."""


class RunStoppedError(OxbatchError):
    """Storage or the cluster failed under a run. Finished work is kept for the next one."""


class OxbatchWarning(UserWarning):
    """Something that does not stop the work but may change how its numbers should be read."""


def caution(message: str) -> None:
    warnings.warn(message, OxbatchWarning, stacklevel=2)


@contextmanager
def noticed() -> Iterator[list[str]]:
    """A list that gets the text of oxbatch's warnings as the block ends. They are still given."""
    notices: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OxbatchWarning)
            yield notices
    finally:
        for item in caught:
            if issubclass(item.category, OxbatchWarning) and str(item.message) not in notices:
                notices.append(str(item.message))
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)


def unknown(what: str, given: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among ``choices``, with the nearest one as a hint."""
    names = list(choices)
    near = get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    shown = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return InputError(f"Unknown {what} {given!r:.200}.{hint} Choose from: {shown}.")


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)
