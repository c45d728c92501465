"""How long work tells its user what is happening."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Advance = Callable[[float], object]
Result = TypeVar("Result")
_LOG_EVERY_S = 15


class Progress:
    """Hears how long work is going, and says nothing. Subclass it to listen.

    Examples
    --------
    >>> from oxbatch.system.progress import Progress
    >>> class Printed(Progress):
    ...     def note(self, message):
    ...         print(message)
    >>> report = oxbatch.ingest("night.csv", "ward.zarr", progress=Printed())
    1 files were found, and 0 are skipped.
    1 of 1 recordings are done ...
    """

    def say(self, message: str) -> None:
        """Hear a message for the user, which may name a patient or a file.

        Parameters
        ----------
        message
            The text.

        Examples
        --------
        >>> from oxbatch.system.progress import Progress
        >>> Progress().say("Waiting for another run to end.")
        """

    def note(self, message: str) -> None:
        """Hear a line for a log that others may read. It names no patient and no file.

        Parameters
        ----------
        message
            The text.

        Examples
        --------
        >>> from oxbatch.system.progress import Progress
        >>> Progress().note("4 recordings can be analysed.")
        """

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        """Do one stage of the work.

        Parameters
        ----------
        name
            The stage's name, such as ``"plan"``.
        work
            The function that does it. After an OSError, it is safe to call it again.

        Returns
        -------
        object
            What ``work`` returned.

        Examples
        --------
        >>> from oxbatch.system.progress import Progress
        >>> Progress().step("plan", lambda: "done")
        'done'
        """
        return work()

    @contextmanager
    def bar(self, total: float, unit: str) -> Iterator[Advance]:
        """Follow a stage whose size is known, as a context manager.

        Parameters
        ----------
        total
            The amount to do.
        unit
            What that amount counts.

        Yields
        ------
        callable
            A function that is called with each amount done.

        Examples
        --------
        >>> from oxbatch.system.progress import Progress
        >>> with Progress().bar(2, "files") as advance:
        ...     advance(1)
        """
        yield lambda _: None


class Console(Progress):
    """Messages and a bar with the time remaining, on standard error."""

    def say(self, message: str) -> None:
        from tqdm import tqdm

        tqdm.write(message, file=sys.stderr)

    @contextmanager
    def bar(self, total: float, unit: str) -> Iterator[Advance]:
        from tqdm import tqdm

        digits = 0 if isinstance(total, int) else 1
        amounts = f"{{n:.{digits}f}}/{total:.{digits}f} {unit}"
        layout = "{percentage:3.0f}% |{bar:24}| " + amounts + ", {elapsed} gone, {remaining} left"
        if sys.stderr.isatty() or not total:
            with tqdm(total=total, file=sys.stderr, disable=not total, bar_format=layout) as bar:
                yield lambda amount: bar.update(min(amount, total - bar.n))
            return
        # In a log, a whole line now and then reads better than a bar that redraws itself.
        began = shown = time.monotonic()
        done = 0.0

        def advance(amount: float) -> None:
            nonlocal done, shown
            done, now = min(done + amount, total), time.monotonic()
            if amount and (now - shown > _LOG_EVERY_S or done > total * (1 - 1e-9)):
                shown = now
                self.say(tqdm.format_meter(done, total, now - began, bar_format=layout, ascii=True))

        yield advance
