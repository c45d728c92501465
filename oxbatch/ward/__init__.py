"""A ward: what comes in each night, whose it is, and who needs a look."""

from importlib import import_module
from typing import Any

from .config import WardConfig
from .report import NightlyReport

__all__ = ["NightlyReport", "WardConfig", "nightly"]


def __getattr__(name: str) -> Any:
    """`oxbatch.nightly` is public here too. It also draws, so it lives above this package."""
    if name != "nightly":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("oxbatch").nightly
