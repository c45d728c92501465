"""Prefect flows: thin wrappers that show the library's work in Prefect.

Prefect stores what it is told in clear, so it is told stores' addresses and counts, and no more.
"""

from .environment import set_defaults

set_defaults()

from .intake import ingest  # noqa: E402
from .reprocess import reprocess  # noqa: E402
from .uses import calibrate, nightly, study, validate  # noqa: E402

__all__ = ["calibrate", "ingest", "nightly", "reprocess", "study", "validate"]
