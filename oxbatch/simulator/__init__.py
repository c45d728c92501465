"""A simulated sensor on a simulated patient, with the truth beside the light."""

from .optics import matching_curve
from .scenario import Scenario
from .sensor import Chunk, simulate, stream

__all__ = ["Chunk", "Scenario", "matching_curve", "simulate", "stream"]
