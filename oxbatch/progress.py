"""How long work tells its user what is happening."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], object]


class Progress:
    """Says nothing. Subclass it to listen."""

    def say(self, message: str) -> None:
        """A message for the user."""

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
        with tqdm(
            total=total,
            file=sys.stderr,
            disable=not total,
            # In a log, a line now and then is enough.
            mininterval=0.2 if sys.stderr.isatty() else 30,
            bar_format="{percentage:3.0f}% |{bar:24}| " + amounts + ", {elapsed} gone, {remaining} left",
        ) as bar:
            yield lambda amount: bar.update(min(amount, total - bar.n))
