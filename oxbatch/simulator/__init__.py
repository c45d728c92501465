"""A simulated sensor on a simulated patient, with the truth beside the light."""

from .detector import multiplexed_stream
from .optics import matching_curve
from .scenario import Scenario
from .sensor import Chunk, simulate, stream
from .ward import add_simulated, simulate_ward, ward_scenario

__all__ = [
    "Chunk",
    "Scenario",
    "add_simulated",
    "matching_curve",
    "multiplexed_stream",
    "simulate",
    "simulate_ward",
    "stream",
    "ward_scenario",
]
