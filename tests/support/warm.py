"""What the fork server loads once, so that the processes forked from it need not."""

import gc

import dask.cli  # noqa: F401
import distributed.cli.dask_scheduler
import distributed.cli.dask_worker  # noqa: F401

import oxbatch.cli.running
import oxbatch.cluster.analysis_pool

from .patients import patient

oxbatch.analyze(patient(seconds=40, venous=3)[0], 62.5, wavelengths_nm=(660, 940))
gc.freeze()
