"""Prefect flows: thin wrappers that show the library's work in Prefect.

Flow parameters are stored in clear, so they are paths and options, never patients' details.
"""

from .environment import set_defaults

set_defaults()

from .reprocess import reprocess  # noqa: E402
from .uses import calibrate, nightly, study  # noqa: E402

__all__ = ["calibrate", "nightly", "reprocess", "study"]
