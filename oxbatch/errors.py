"""The errors and warnings that oxbatch raises on purpose."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class OxbatchError(Exception):
    """A problem that the user can put right. The message names the cause and the remedy.

    Every error that oxbatch raises on purpose is one of these.

    Examples
    --------
    >>> try:
    ...     oxbatch.Archive("missing.zarr")
    ... except oxbatch.OxbatchError as error:
    ...     print(error)
    /.../missing.zarr is not an archive. Check the path, or make one with ...
    """


class InputError(OxbatchError, ValueError):
    """An argument, a file or a setting cannot be used as it is. A command ends with status 2.

    Examples
    --------
    >>> try:
    ...     oxbatch.Settings(methods=["dts"])
    ... except oxbatch.InputError as error:
    ...     print(error)
    methods: Unknown method 'dts'. Did you mean 'dst'? ...
    """


class BackendError(OxbatchError, RuntimeError):
    """The back end that was asked for cannot run here. ``oxbatch doctor`` says why.

    Examples
    --------
    >>> from oxbatch.errors import BackendError
    >>> try:
    ...     report = oxbatch.run("ward.zarr", "on-card", backend="cupy")
    ... except BackendError:
    ...     report = oxbatch.run("ward.zarr", "on-processor", backend="numba")
    """


class DamagedError(OxbatchError):
    """Stored data is missing or does not match its checksum. A command ends with status 1.

    Examples
    --------
    >>> from oxbatch.errors import DamagedError
    >>> try:
    ...     light = oxbatch.Archive("ward.zarr").read("bed-1")
    ... except DamagedError as error:
    ...     print("Restore this recording:", error)
    """


class UnreadableError(DamagedError):
    """One stored object cannot be read, as in cold storage, though its store can.

    Examples
    --------
    >>> from oxbatch.errors import UnreadableError
    >>> try:
    ...     light = oxbatch.Archive("ward.zarr").read("bed-1")
    ... except UnreadableError as error:
    ...     print("Ask for access to this recording:", error)
    """


class RunStoppedError(OxbatchError):
    """Storage or the cluster failed under a run. A command ends with status 1.

    Finished work is kept, so the same call goes on from where this one stopped.

    Examples
    --------
    >>> from oxbatch.errors import RunStoppedError
    >>> try:
    ...     report = oxbatch.run("ward.zarr", "results", calibration="curve.json")
    ... except RunStoppedError as error:
    ...     print("Put this right, and run again:", error)
    """


class OxbatchWarning(UserWarning):
    """Something that does not stop the work but may change how its numbers should be read.

    Examples
    --------
    This makes a script stop at the first such warning.

    >>> import warnings
    >>> warnings.simplefilter("error", oxbatch.OxbatchWarning)
    """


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
