"""The command line. Data goes to standard output; progress and messages go to standard error."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from oxbatch.errors import DamagedError, OxbatchError, OxbatchWarning, RunStoppedError

from .orchestration import serving
from .parser import build

DONE, SOME_FAILED, REFUSED, INTERRUPTED = 0, 1, 2, 130


def say(message: object) -> None:
    print(message, file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build().parse_args(argv)
    # The libraries make millions of objects that are never garbage. Searching them, while they are
    # imported and again at exit, would take a second.
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings(), serving(arguments):
            warnings.simplefilter("default", OxbatchWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            # Imported only now, so that --help need not wait for NumPy.
            module = import_module(f".{arguments.module}", __name__)
            status = int(getattr(module, arguments.command)(arguments))
            sys.stdout.flush()
            return status
    except BrokenPipeError:  # As under `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except (OxbatchError, OSError) as error:
        from oxbatch.system.storage import describe

        message = f"error: {describe(error)}"
        if isinstance(error, OSError):
            message += ". Check the path, the permissions and the free space."
        say(message)
        return SOME_FAILED if isinstance(error, RunStoppedError | DamagedError) else REFUSED
    except KeyboardInterrupt:
        say("Interrupted. Finished work is kept; run the same command again to go on.")
        return INTERRUPTED
