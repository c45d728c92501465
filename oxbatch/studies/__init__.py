"""Population studies over a run's results."""

from importlib import import_module
from typing import Any

from .result import Study

__all__ = ["Study", "study"]


def __getattr__(name: str) -> Any:
    """`oxbatch.study` is public here too. It also draws, so it lives above this package."""
    if name != "study":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("oxbatch").study
