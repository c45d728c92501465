"""Run an archive's analysis across workers. Only `dask_pool` knows Dask."""

from .runner import RunReport, run

__all__ = ["RunReport", "run"]
