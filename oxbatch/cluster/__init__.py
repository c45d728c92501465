"""Spread an ingest, or an archive's analysis, across workers. No other code knows Dask."""

from typing import TYPE_CHECKING, Any

from .report import RunReport

if TYPE_CHECKING:
    from .runner import run

__all__ = ["RunReport", "run"]


def __getattr__(name: str) -> Any:
    """`run` is imported on first use, so that an ingest does not wait for it."""
    if name != "run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .runner import run

    return run
