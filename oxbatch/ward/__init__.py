"""The nightly ward run."""

from .config import WardConfig
from .procedure import NightlyReport, nightly

__all__ = ["NightlyReport", "WardConfig", "nightly"]
