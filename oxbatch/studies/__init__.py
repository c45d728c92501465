"""Population studies over a run's results."""

from .procedure import study
from .result import Study

__all__ = ["Study", "study"]
