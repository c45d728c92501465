"""The libraries of formats that come as extras."""

import io
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from logging.handlers import BufferingHandler
from typing import Any

from oxbatch.errors import InputError

_ONE_AT_A_TIME = threading.Lock()


def library(name: str, extra: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"this format is read by the {name.partition('.')[0]} library, which is not installed. "
            f"Install it with: pip install 'oxbatch[{extra}]'"
        ) from None


@contextmanager
def complaints(name: str) -> Iterator[list[str]]:
    """Collect the errors that a library prints or logs, where it should have raised them."""
    found: list[str] = []
    logger, handler = logging.getLogger(name), BufferingHandler(2**31)
    handler.setLevel(logging.ERROR)
    with _ONE_AT_A_TIME, redirect_stdout(io.StringIO()) as printed:
        before = logger.handlers, logger.propagate
        logger.handlers, logger.propagate = [handler], False
        try:
            yield found
        finally:
            logger.handlers, logger.propagate = before
            found += [record.getMessage() for record in handler.buffer]
            found += printed.getvalue().splitlines()
