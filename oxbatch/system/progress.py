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
    """Says nothing. Subclass it to listen."""

    def say(self, message: str) -> None:
        """A message for the user."""

    def note(self, message: str) -> None:
        """A line for a log that others may read. It names no patient and no file."""

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        """Do one stage of the work. After an OSError, it is safe to call ``work`` again."""
        return work()

    @contextmanager
    def bar(self, total: float, unit: str) -> Iterator[Advance]:
        """Yields a function to call with each amount done."""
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
