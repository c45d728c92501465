"""Population studies over a run's results."""

from .procedure import Study, study

__all__ = ["Study", "study"]
