"""Spread an ingest, or an archive's analysis, across workers. Only `dask_pool` knows Dask."""

from .report import RunReport
from .runner import run

__all__ = ["RunReport", "run"]
