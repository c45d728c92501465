"""Results: Parquet tables, and the plan that says which of their parts are still to be made."""

from .store import Results

__all__ = ["Results"]
