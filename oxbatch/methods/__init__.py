"""The insides of the published methods, for looking at and comparing.

Most functions take a signal as `oxbatch.analyze` does and return an xarray Dataset. They treat it
as one piece, so they suit minutes or a few hours; `analyze` and `run` take any length.
"""

from .component import basis_transform, component_transform
from .envelope import derivative_pulse_rate, detect_qrs, envelopes, probe_check
from .separation import separate_sources
from .stack import index_changes, pulse_stack, stack_indices
from .transform import clean_pleth, demodulate, saturation_transform

__all__ = [
    "basis_transform",
    "clean_pleth",
    "component_transform",
    "demodulate",
    "derivative_pulse_rate",
    "detect_qrs",
    "envelopes",
    "index_changes",
    "probe_check",
    "pulse_stack",
    "saturation_transform",
    "separate_sources",
    "stack_indices",
]
