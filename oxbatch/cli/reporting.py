"""The command that writes one recording's page."""

import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import time

import oxbatch
from oxbatch.system.progress import Console

from . import DONE, say
from .storing import reading_options


def report(arguments: Namespace) -> int:
    budget = {} if arguments.waveform_mb is None else {"waveform_mb": arguments.waveform_mb}
    on_clock = isinstance(arguments.at, time)
    with _unwinding():
        oxbatch.report(
            arguments.results,
            arguments.recording,
            out=arguments.out,
            archive=arguments.archive,
            at_s=None if on_clock else arguments.at,
            at_time=arguments.at if on_clock else None,
            methods=arguments.methods,
            calibration=arguments.calibration,
            settings=oxbatch.Settings.load(arguments.settings) if arguments.settings else None,
            backend=arguments.backend,
            progress=Console(),
            **reading_options(arguments) | budget,
        )
    say(f"Wrote {arguments.out}.")
    return DONE


@contextmanager
def _unwinding() -> Iterator[None]:
    """Being told to stop, or losing the terminal, still removes the temporary copy of a file."""
    ours = threading.current_thread() is threading.main_thread()
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    fatal = [stop for stop in stops if ours and signal.getsignal(stop) == signal.SIG_DFL]
    for stop in fatal:
        signal.signal(stop, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        for stop in fatal:
            signal.signal(stop, signal.SIG_DFL)
